"""Step 2: from the linear fit to the chains' first points. The truth is never seen here."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array, squared_norm
from hpcsig.errors import InputError
from hpcsig.inference.likelihood import ReducedLikelihood
from hpcsig.inference.mixture import Mixture
from hpcsig.inference.optimize import LeastSquares
from hpcsig.signals.models import Model
from hpcsig.signals.priors import Prior

_RIVAL = 12.0  # an optimum within this much ln mass of the best gets chains of its own
_SAME, _SEPARATE = 4.0, 100.0  # squared distances between optima, in deviations
_CONFIRMATIONS = 3  # searches from different places that must end at the best optimum


@dataclass(frozen=True)
class Bank:
    """Draws from the prior and their curves, from which the searches set out."""

    theta: Array
    curves: Array


@dataclass(frozen=True)
class Start:
    """The optima of the step 3 posterior, best first, and what led to them."""

    optima: Mixture
    separate: int  # how many of the optima are far from one another
    best_curve: Array
    linear_optimum: Array  # the paper's theta-bar
    linear_covariance: Array  # and its Lambda(0)


class _Scout:
    """Deals out promising points of a bank, none of them close to one dealt before.

    Points are ranked in turn by their cost, and by their shape at its best amplitude. Under a
    wide prior, the cost alone favours the curves that are nearly zero.
    """

    def __init__(self, bank: Bank, problem: LeastSquares) -> None:
        self._bank = bank
        seen = bank.curves @ problem.matrix.T
        power, overlap = squared_norm(seen), seen @ problem.target
        cost = power - 2 * overlap - 2 * problem.prior.log_density(bank.theta)
        self._is_open = np.isfinite(cost)
        if not self._is_open.any():
            raise InputError(
                f"the signal model is not finite at any of {len(cost)} draws from the prior. "
                "Check the model and signal.priors."
            )
        self._rankings = cost, -overlap / np.sqrt(np.maximum(power, 1e-300))
        self._places = bank.theta / problem.prior.width
        self._dealt = 0

    def deal(self, count: int) -> tuple[Array, Array]:
        """Return up to `count` points, and their curves."""
        chosen: list[int] = []
        while len(chosen) < count and self._is_open.any():
            ranking = self._rankings[self._dealt % 2]
            chosen.append(int(np.where(self._is_open, ranking, np.inf).argmin()))
            distance = squared_norm(self._places - self._places[chosen[-1]])
            neighbours = len(distance) // 200
            self._is_open &= distance > np.partition(distance, neighbours)[neighbours]
            self._dealt += 1
        return self._bank.theta[chosen], self._bank.curves[chosen]


def find_start(
    model: Model,
    prior: Prior,
    bank: Bank,
    coefficient_space: tuple[Array, Array],
    likelihood: ReducedLikelihood,
    slow: bool = False,
) -> Start:
    """Fit the model to the SVD coefficients, then check and polish on the marginal likelihood.

    The linear fit can be many deviations off, so the second search also has starts of its own.
    It goes on for as long as it finds new optima, or has met the best one too seldom.
    """
    starts, iterations, rounds = (8, 25, 4) if slow else (16, 50, 10)
    linear = LeastSquares(model, prior, *coefficient_space)
    theta, curves, cost = linear.polish(*_Scout(bank, linear).deal(starts // 4), iterations)
    best = [cost.argmin()]
    linear_optimum, linear_covariance = theta[best], linear.covariance(theta[best], curves[best])

    marginal = LeastSquares(model, prior, *likelihood.least_squares())
    scout, known = _Scout(bank, marginal), 1
    setting_out = _joined([theta, curves], scout.deal(starts))
    ends = [theta[:0], curves[:0], cost[:0], linear_covariance[:0]]  # the best come first
    for _ in range(rounds):
        theta, curves, cost = marginal.polish(setting_out[0], setting_out[1], iterations)
        near = cost < np.append(cost, ends[2]).min() + 6 * _RIVAL
        if near.any():
            covariance = marginal.covariance(theta[near], curves[near])
            ends = _joined(ends, [theta[near], curves[near], cost[near], covariance])
            ends = [part[np.argsort(ends[2], kind="stable")] for part in ends]
        optima, separate = _rivals(ends[0], ends[2], ends[3])
        if separate <= known and (ends[2] < ends[2][0] + 1).sum() >= _CONFIRMATIONS:
            break
        setting_out, known = list(scout.deal(starts)), separate
        if not len(setting_out[0]):
            break
    return Start(optima, separate, ends[1][0], linear_optimum[0], linear_covariance[0])


def _joined(first: Sequence[Array], second: Sequence[Array]) -> list[Array]:
    return [np.concatenate(pair) for pair in zip(first, second, strict=True)]


def _rivals(theta: Array, cost: Array, covariances: Array) -> tuple[Mixture, int]:
    """Merge searches that ended together, and drop those with no posterior mass."""
    factors = np.linalg.cholesky(covariances)
    offsets = np.linalg.solve(factors, (theta - theta[:, None]).mT)
    distances = squared_norm(offsets.mT)  # [i, j]: of j from i, in the deviations of i

    def thinned(candidates: Array, limit: float) -> Array:
        kept: list[int] = []
        for index in candidates:
            if (distances[kept, index] > limit).all():
                kept.append(index)
        return np.array(kept)

    kept = thinned(np.arange(len(theta)), _SAME)
    log_mass = np.log(np.einsum("kii->ki", factors[kept])).sum(axis=1) - cost[kept] / 2
    rivals = kept[log_mass > log_mass.max() - _RIVAL]
    optima = Mixture.of(np.ones(len(rivals)), theta[rivals], covariances[rivals])
    return optima, len(thinned(rivals, _SEPARATE))


def first_points(
    model: Model,
    prior: Prior,
    likelihood: ReducedLikelihood,
    optima: Mixture,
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
    problem = LeastSquares(model, prior, np.diag(precision), precision * curves[0])
    return problem.covariance(theta[None], curves)[0]
