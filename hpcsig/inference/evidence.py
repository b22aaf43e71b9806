"""The Bayesian evidence, from importance weights or by bridge sampling (Meng & Wong 1996)."""

import math
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.posterior.draws import Draws, LogProb
from hpcsig.inference.proposals.gaussian import Mixture, affordable_components
from hpcsig.inference.summary.convergence import diagnose

_MOST_ERROR = 0.3  # in ln Z; beyond it, the estimate of the error is itself unreliable
_LEAST_ESS = 50  # fewer effective draws may all have missed the largest weights
_TOO_FEW = "it rests on too few draws. Raise evidence.draws and sampler.min_ess"


@dataclass(frozen=True)
class Evidence:
    """ln Z, its standard error, and any reason to `doubt` it."""

    log_evidence: float
    error: float = 0.0
    doubt: str | None = None

    def with_error(self, further: float) -> "Evidence":
        """Add an independent error, and doubt the result if the sum is large."""
        error = math.hypot(self.error, further)
        doubt = self.doubt or (None if error < _MOST_ERROR else _TOO_FEW)
        return Evidence(self.log_evidence, error, doubt)


@dataclass(frozen=True)
class Weights:
    """The `count` of some importance weights, and the logs of their sum and sum of squares."""

    count: int = 0
    log_sum: float = -math.inf
    log_square_sum: float = -math.inf

    @classmethod
    def of(cls, log_weights: Array) -> "Weights":
        """Sum the exponentials of `log_weights`."""
        top = float(log_weights.max())
        if top == -math.inf:
            return cls(log_weights.size)
        weights = np.exp(log_weights - top)
        sums = math.log(weights.sum()), math.log((weights * weights).sum())
        return cls(log_weights.size, top + sums[0], 2 * top + sums[1])

    def __add__(self, other: "Weights") -> "Weights":
        return Weights(
            self.count + other.count,
            float(np.logaddexp(self.log_sum, other.log_sum)),
            float(np.logaddexp(self.log_square_sum, other.log_square_sum)),
        )

    @property
    def evidence(self) -> Evidence:
        """Their mean, if they are those of draws from one frozen proposal."""
        if self.log_sum == -math.inf:
            return Evidence(math.nan, math.nan, _TOO_FEW)
        effective = math.exp(2 * self.log_sum - self.log_square_sum)
        error = math.sqrt(max(1 / effective - 1 / self.count, 0))
        return Evidence(
            self.log_sum - math.log(self.count), error, None if effective > _LEAST_ESS else _TOO_FEW
        )


def bridge(draws: Draws, log_prob: LogProb, count: int, rng: np.random.Generator) -> Evidence:
    """Estimate the integral of exp(`log_prob`), from `draws` of it.

    A mixture is fitted to the first half of each chain. The second half is bridged to `count`
    draws from that mixture; using the same draws for both would bias the result.
    """
    chains, size, length = draws.theta.shape
    half = length // 2
    fitting = np.concatenate(draws.theta[:, :, :half].mT)
    if half < 4 or len(fitting) < 10 * size:
        return Evidence(math.nan, math.nan, _TOO_FEW)
    try:
        covariance = np.atleast_2d(np.cov(fitting.T))
        mixture = Mixture.of(np.ones(1), fitting.mean(axis=0)[None], covariance[None])
        for components in (2, 4, 8):
            if components <= affordable_components(*fitting.shape):
                mixture = mixture.split(components).refitted(fitting)
    except np.linalg.LinAlgError:
        return Evidence(math.nan, math.nan, _TOO_FEW)
    mixture = mixture.guarded()

    held = np.concatenate(draws.theta[:, :, half:], axis=1)
    ours = draws.log_prob[:, half:].ravel() - mixture.log_density(held)
    (points,), (density,) = mixture.draw(
        rng.standard_normal((1, count, size)), rng.random((1, count))
    )
    theirs = np.fmax(log_prob(points.T), -np.inf) - density

    log_evidence = float(np.median(ours))
    for _ in range(200):
        forward, backward = _logistic(theirs - log_evidence), _logistic(log_evidence - ours)
        change = math.log(forward.mean() / backward.mean())
        log_evidence += change
        if abs(change) < 1e-9:
            break
    effective = np.fmin(diagnose(backward.reshape(chains, -1)).ess_bulk, backward.size)
    variance = forward.var() / count + backward.var() / effective
    return Evidence(
        log_evidence,
        math.sqrt(variance) / forward.mean(),
        None if forward.mean() > 0.025 else _TOO_FEW,
    )


def _logistic(x: Array) -> Array:
    return 1 / (1 + np.exp(-np.clip(x, -300, 300)))
