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

_COMPETITIVE = 12.0  # an optimum within this much ln mass of the best gets chains of its own
# In chi2, which is -2 ln p. It allows for an optimum that is far lower than the best, but wider.
_WORTH_A_COVARIANCE = 6 * _COMPETITIVE
# Squared distances between optima, in standard deviations.
_SAME = 4.0  # two descents that end within 2 sigma have found one optimum
_SEPARATE = 100.0  # a random walk will not cross 10 sigma, so these are modes
_CONFIRMATIONS = 3  # descents from different places that must end at the best optimum
_REGIONS = 200  # a start rules out the nearest 1 in so many samples, which would descend as it does

# Drawing the chains' first points. Each attempt is narrower, so that all succeed in the end.
_MOST_ATTEMPTS = 100
_SHRINKAGE = 0.8
_TRIALS = 8  # in an attempt, of which the first inside the prior is taken
_LOWEST_START = 10  # in ln p below the peak, beyond d. A Gaussian's draws lie d / 2 below it.


@dataclass(frozen=True)
class SearchEffort:
    """How hard to search for optima: up to `rounds` of `starts` descents.

    A descent ends after so many `iterations`, or when one gains less than `tolerance` in chi2.
    An `exhaustive` search takes another round whenever the last has found a new mode.
    """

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
    def of(cls, problem: LeastSquares, descents: Descents, chosen: Array) -> "_Ends":
        theta = descents.theta[chosen]
        curves = descents.curves[chosen]
        return cls(theta, curves, descents.cost[chosen], problem.covariance(theta, curves))

    def emptied(self) -> "_Ends":
        return _Ends(self.theta[:0], self.curves[:0], self.cost[:0], self.covariance[:0])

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
        power = squared_norm(seen)
        overlap = seen @ problem.target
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
            neighbours = len(distance) // _REGIONS
            self._is_open &= distance > np.partition(distance, neighbours)[neighbours]
            self._dealt += 1
        return Points(self._samples.theta[chosen], self._samples.curves[chosen])


def find_start(
    model: Model,
    prior: Prior,
    prior_samples: PriorSamples,
    coefficient_space: tuple[Array, Array],
    squares: tuple[Array, Array],
    effort: SearchEffort | None = None,
) -> Start:
    """Fit the model to the SVD coefficients, then check and polish on the marginal likelihood.

    The linear fit can be many sigma off, so the second search also has starts of its own.
    It goes on for as long as it finds new optima, or has met the best one too seldom.
    """
    effort = effort or SearchEffort()
    linear = LeastSquares(model, prior, *coefficient_space)
    starts = _StartPicker(prior_samples, linear).deal(effort.starts // 4)
    descents = linear.polish(starts, effort.iterations, effort.tolerance)
    linear_best = _Ends.of(linear, descents, descents.cost.argmin(axis=0, keepdims=True))

    marginal = LeastSquares(model, prior, *squares)
    picker = _StartPicker(prior_samples, marginal)
    fresh = picker.deal(effort.starts)
    starts = Points(
        np.vstack([descents.theta, fresh.theta]), np.vstack([descents.curves, fresh.curves])
    )
    ends = linear_best.emptied()
    known_modes = 1
    for _ in range(effort.rounds):
        descents = marginal.polish(starts, effort.iterations, effort.tolerance)
        least_cost = np.append(descents.cost, ends.cost).min()
        is_near = descents.cost < least_cost + _WORTH_A_COVARIANCE
        if is_near.any():
            ends = ends.merged(_Ends.of(marginal, descents, is_near))
        optima, modes = _distinct_optima(ends)

        has_new_mode = effort.exhaustive and modes > known_modes
        is_confirmed = (ends.cost < ends.cost[0] + 1).sum() >= _CONFIRMATIONS
        if is_confirmed and not has_new_mode:
            break
        known_modes = modes
        starts = picker.deal(effort.starts)
        if not len(starts.theta):
            break
    return Start(optima, modes, ends.curves[0], linear_best.theta[0], linear_best.covariance[0])


def _distinct_optima(ends: _Ends) -> tuple[GaussianMixture, int]:
    """Merge descents that ended together, and drop those with no mass. Also count the modes."""
    theta = ends.theta
    factors = np.linalg.cholesky(ends.covariance)
    offsets = np.linalg.solve(factors, (theta - theta[:, None]).mT)
    distances = squared_norm(offsets.mT)  # [i, j]: of j from i, in the widths of i

    def thinned(candidates: Array, limit: float) -> Array:
        kept: list[int] = []
        for index in candidates:
            if (distances[kept, index] > limit).all():
                kept.append(index)
        return np.array(kept)

    kept = thinned(np.arange(len(theta)), _SAME)
    log_volume = np.log(np.einsum("kii->ki", factors[kept])).sum(axis=1)
    log_mass = log_volume - ends.cost[kept] / 2  # by Laplace's approximation
    kept = kept[log_mass > log_mass.max() - _COMPETITIVE]
    optima = GaussianMixture.of(np.ones(len(kept)), theta[kept], ends.covariance[kept])
    return optima, len(thinned(kept, _SEPARATE))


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
    points = optima.means[home]
    values = peaks[home]
    waiting = np.arange(chains)
    for attempt in range(_MOST_ATTEMPTS):
        normals = rng.standard_normal((len(waiting), _TRIALS, size)) * _SHRINKAGE**attempt
        trials = optima.means[home[waiting], None] + normals @ optima.factors[home[waiting]].mT
        trials = trials[np.arange(len(waiting)), prior.contains(trials).argmax(axis=1)]
        tried = prior.log_density(trials)
        inside = np.isfinite(tried)
        tried[inside] += likelihood(model(trials[inside]))
        good = tried > peaks[home[waiting]] - size - _LOWEST_START
        points[waiting[good]] = trials[good]
        values[waiting[good]] = tried[good]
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
