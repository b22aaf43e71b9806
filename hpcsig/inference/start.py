"""Step 2: from the linear fit to the chains' first points. The truth is never seen here."""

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


@dataclass(frozen=True)
class Bank:
    """Draws from the prior and their curves, from which the searches set out."""

    theta: Array
    curves: Array

    def best(self, problem: LeastSquares, count: int) -> tuple[Array, Array]:
        """Return the `count` entries with the least cost."""
        cost = problem.score(self.theta, self.curves)
        if not np.isfinite(cost).any():
            raise InputError(
                f"the signal model is not finite at any of {len(cost)} draws from the prior. "
                "Check the model and signal.priors."
            )
        chosen = np.argsort(cost, kind="stable")[:count]
        chosen = chosen[np.isfinite(cost[chosen])]
        return self.theta[chosen], self.curves[chosen]


@dataclass(frozen=True)
class Start:
    """The optima of the step 3 posterior, best first, and what led to them."""

    optima: Mixture
    best_curve: Array
    linear_optimum: Array  # the paper's theta-bar
    linear_covariance: Array  # and its Lambda(0)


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
    """
    starts, iterations = (2, 25) if slow else (6, 60)
    linear = LeastSquares(model, prior, *coefficient_space)
    theta, curves, cost = linear.polish(*bank.best(linear, starts), iterations)
    best = [cost.argmin()]
    linear_optimum, linear_covariance = theta[best], linear.covariance(theta[best], curves[best])

    marginal = LeastSquares(model, prior, *likelihood.least_squares())
    more_theta, more_curves = bank.best(marginal, starts)
    theta, curves, cost = marginal.polish(
        np.concatenate([theta, more_theta]), np.concatenate([curves, more_curves]), iterations
    )
    order = np.argsort(cost, kind="stable")
    order = order[cost[order] < cost.min() + 6 * _RIVAL]
    optima = _distinct(theta[order], cost[order], marginal.covariance(theta[order], curves[order]))
    return Start(optima, curves[order[0]], linear_optimum[0], linear_covariance[0])


def _distinct(theta: Array, cost: Array, covariances: Array) -> Mixture:
    """Merge searches that ended together, and drop those with no posterior mass."""
    factors = np.linalg.cholesky(covariances)
    kept: list[int] = []
    for index, point in enumerate(theta):
        distances = [squared_norm(np.linalg.solve(factors[k], point - theta[k])) for k in kept]
        if min(distances, default=np.inf) > 4:
            kept.append(index)
    log_mass = np.log(np.einsum("kii->ki", factors[kept])).sum(axis=1) - cost[kept] / 2
    rivals = np.array(kept)[log_mass > log_mass.max() - _RIVAL]
    return Mixture.of(np.ones(len(rivals)), theta[rivals], covariances[rivals])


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
