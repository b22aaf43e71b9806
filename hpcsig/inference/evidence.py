"""The Bayesian evidence by importance sampling: the mean of p / q over draws of q (Geweke 1989)."""

import math
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.posterior.draws import LogProb
from hpcsig.inference.proposals.probit import ProbitMixture

MOST_ERROR = 0.3  # in ln Z; beyond it, the estimate of the error is itself unreliable
_LEAST_ESS = 50  # fewer effective draws may all have missed the largest weights
STALLED = "tempering stalled, and may have lost a mode"
_TOO_FEW = "it rests on too few draws. Raise evidence.draws and sampler.min_ess"


@dataclass(frozen=True)
class Evidence:
    """ln Z, its standard error, and any reason to `doubt` it."""

    log_evidence: float
    error: float = 0.0
    doubt: str | None = None

    def with_error(self, further: float, cause: str = _TOO_FEW) -> "Evidence":
        """Add an independent error, which has a `cause`. Doubt the result if the sum is large."""
        error = math.hypot(self.error, further)
        cause = cause if further > self.error else _TOO_FEW
        doubt = self.doubt or (None if error < MOST_ERROR else cause)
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
        log_sum = float(np.logaddexp(self.log_sum, other.log_sum))
        log_square_sum = float(np.logaddexp(self.log_square_sum, other.log_square_sum))
        return Weights(self.count + other.count, log_sum, log_square_sum)

    @property
    def evidence(self) -> Evidence:
        """Their mean, if they are those of draws from one frozen proposal."""
        if self.log_sum == -math.inf:
            return Evidence(math.nan, math.nan, _TOO_FEW)
        effective = math.exp(2 * self.log_sum - self.log_square_sum)
        error = math.sqrt(max(1 / effective - 1 / self.count, 0))
        doubt = None if effective > _LEAST_ESS else _TOO_FEW
        return Evidence(self.log_sum - math.log(self.count), error, doubt)


def importance_sample(
    log_prob: LogProb, proposal: ProbitMixture, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return `count` draws (count, d) of `proposal`, and the logs of their weights."""
    theta, log_density = proposal.draw(rng, count)
    return theta, np.fmax(log_prob(theta), -np.inf) - log_density
