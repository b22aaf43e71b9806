"""Step 2: from the linear fit to the chains' first points. The truth is never seen here."""

from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array, squared_norm
from hpcsig.errors import InputError
from hpcsig.inference.likelihood.interface import Likelihood
from hpcsig.inference.optimize.least_squares import TOLERANCE, Descents, LeastSquares, Points
from hpcsig.inference.proposals.gaussian import GaussianMixture
from hpcsig.signals.models import Model
from hpcsig.signals.priors import Prior

_RIVAL = 12.0  # an optimum within this much ln mass of the best gets chains of its own
_SAME, _SEPARATE = 4.0, 100.0  # squared distances between optima, in standard deviations
_CONFIRMATIONS = 3  # searches from different places that must end at the best optimum


@dataclass(frozen=True)
class Search:
    """Up to `rounds` of `starts` descents. One that is `exhaustive` goes on after a new optimum."""

    starts: int = 16
    iterations: int = 50
    rounds: int = 10
    exhaustive: bool = True
    tolerance: float = TOLERANCE


@dataclass(frozen=True)
class PriorSamples(Points):
    """Draws from the prior and their curves, from which the searches set out."""


@dataclass(frozen=True)
class _Ends(Descents):
    """Searches that ended well, best first, with the Fisher `covariance` (n, d, d) of each."""

    covariance: Array

    @classmethod
    def of(cls, problem: LeastSquares, found: Descents, chosen: Array) -> "_Ends":
        theta, curves = found.theta[chosen], found.curves[chosen]
        return cls(theta, curves, found.cost[chosen], problem.covariance(theta, curves))

    def merged(self, other: "_Ends") -> "_Ends":
        order = np.argsort(np.append(self.cost, other.cost), kind="stable")
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return _Ends(*(np.concatenate(pair)[order] for pair in pairs))


@dataclass(frozen=True)
class Start:
    """The optima of the step 3 posterior, best first, and what led to them."""

    optima: GaussianMixture
    separate: int  # how many of the optima are far from one another
    best_curve: Array
    linear_optimum: Array  # the paper's theta-bar
    linear_covariance: Array  # and its Lambda(0)


class _StartPicker:
    """Deals out promising points of the prior samples, none of them close to one dealt before.

    Points are ranked in turn by their cost, and by their shape at its best amplitude. Under a
    wide prior, the cost alone favours the curves that are nearly zero.
    """

    def __init__(self, prior_samples: PriorSamples, problem: LeastSquares) -> None:
        self._samples = prior_samples
        seen = prior_samples.curves @ problem.matrix.T
        power, overlap = squared_norm(seen), seen @ problem.target
        cost = power - 2 * overlap - 2 * problem.prior.log_density(prior_samples.theta)
        self._is_open = np.isfinite(cost)
        if not self._is_open.any():
            raise InputError(
                f"the signal model is not finite at any of {len(cost)} draws from the prior. "
                "Check the model and signal.priors."
            )
        self._rankings = cost, -overlap / np.sqrt(np.maximum(power, 1e-300))
        self._places = prior_samples.theta / problem.prior.width
        self._dealt = 0

    def deal(self, count: int) -> Points:
        """Return up to `count` points."""
        chosen: list[int] = []
        while len(chosen) < count and self._is_open.any():
            ranking = self._rankings[self._dealt % 2]
            chosen.append(int(np.where(self._is_open, ranking, np.inf).argmin()))
            distance = squared_norm(self._places - self._places[chosen[-1]])
            neighbours = len(distance) // 200
            self._is_open &= distance > np.partition(distance, neighbours)[neighbours]
            self._dealt += 1
        return Points(self._samples.theta[chosen], self._samples.curves[chosen])


def find_start(
    model: Model,
    prior: Prior,
    prior_samples: PriorSamples,
    coefficient_space: tuple[Array, Array],
    squares: tuple[Array, Array],
    search: Search | None = None,
) -> Start:
    """Fit the model to the SVD coefficients, then check and polish on the marginal likelihood.

    The linear fit can be many sigma off, so the second search also has starts of its own.
    It goes on for as long as it finds new optima, or has met the best one too seldom.
    """
    search = search or Search()
    starts, limits = search.starts, (search.iterations, search.tolerance)
    linear = LeastSquares(model, prior, *coefficient_space)
    found = linear.polish(_StartPicker(prior_samples, linear).deal(starts // 4), *limits)
    first = _Ends.of(linear, found, found.cost.argmin(axis=0, keepdims=True))

    marginal = LeastSquares(model, prior, *squares)
    picker, known = _StartPicker(prior_samples, marginal), 1
    own = picker.deal(starts)
    setting_out = Points(np.vstack([found.theta, own.theta]), np.vstack([found.curves, own.curves]))
    ends = _Ends(*(part[:0] for part in vars(first).values()))
    for _ in range(search.rounds):
        found = marginal.polish(setting_out, *limits)
        near = found.cost < np.append(found.cost, ends.cost).min() + 6 * _RIVAL
        if near.any():
            ends = ends.merged(_Ends.of(marginal, found, near))
        optima, separate = _rivals(ends)
        is_new = search.exhaustive and separate > known
        if not is_new and (ends.cost < ends.cost[0] + 1).sum() >= _CONFIRMATIONS:
            break
        setting_out, known = picker.deal(starts), separate
        if not len(setting_out.theta):
            break
    return Start(optima, separate, ends.curves[0], first.theta[0], first.covariance[0])


def _rivals(ends: _Ends) -> tuple[GaussianMixture, int]:
    """Merge searches that ended together, and drop those with no posterior mass."""
    theta, cost, covariances = ends.theta, ends.cost, ends.covariance
    factors = np.linalg.cholesky(covariances)
    offsets = np.linalg.solve(factors, (theta - theta[:, None]).mT)
    distances = squared_norm(offsets.mT)  # [i, j]: of j from i, in the widths of i

    def thinned(candidates: Array, limit: float) -> Array:
        kept: list[int] = []
        for index in candidates:
            if (distances[kept, index] > limit).all():
                kept.append(index)
        return np.array(kept)

    kept = thinned(np.arange(len(theta)), _SAME)
    log_mass = np.log(np.einsum("kii->ki", factors[kept])).sum(axis=1) - cost[kept] / 2
    rivals = kept[log_mass > log_mass.max() - _RIVAL]
    optima = GaussianMixture.of(np.ones(len(rivals)), theta[rivals], covariances[rivals])
    return optima, len(thinned(rivals, _SEPARATE))


def first_points(
    model: Model,
    prior: Prior,
    likelihood: Likelihood,
    optima: GaussianMixture,
    chains: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Draw a point for each chain, dealing the chains out among `optima`. Also return ln p.

    A draw outside the prior, or far down a side that the Fisher matrix did not foresee, is
    redrawn, a little closer each time.
    """
    size = len(prior.names)
    home = np.arange(chains) % len(optima.weights)
    peaks = likelihood(model(optima.means)) + prior.log_density(optima.means)
    points, values = optima.means[home], peaks[home]
    waiting = np.arange(chains)
    for attempt in range(100):
        normals = rng.standard_normal((len(waiting), 8, size)) * 0.8**attempt
        trials = optima.means[home[waiting], None] + normals @ optima.factors[home[waiting]].mT
        trials = trials[np.arange(len(waiting)), prior.contains(trials).argmax(axis=1)]
        tried = prior.log_density(trials)
        inside = np.isfinite(tried)
        tried[inside] += likelihood(model(trials[inside]))
        good = tried > peaks[home[waiting]] - size - 10
        points[waiting[good]], values[waiting[good]] = trials[good], tried[good]
        waiting = waiting[~good]
        if not len(waiting):
            break
    return points, values


def noise_only_covariance(model: Model, prior: Prior, theta: Array, precision: Array) -> Array:
    """Return the Fisher covariance at `theta` if the foreground were known exactly."""
    curves = model(theta[None])
    matrix = np.eye(len(precision), curves.shape[1]) * precision[:, None]  # of the signal alone
    problem = LeastSquares(model, prior, matrix, precision * curves[0, : len(precision)])
    return problem.covariance(theta[None], curves)[0]
