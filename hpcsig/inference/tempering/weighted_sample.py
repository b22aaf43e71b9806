"""Every point that tempering has paid for, weighted as one importance sample."""

import math

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.proposals.probit import ProbitMap, ProbitMixture
from hpcsig.inference.proposals.screened import ScreenedMixture
from hpcsig.inference.proposals.student import StudentMixture
from hpcsig.signals.priors import Prior

_NEGLIGIBLE = 1e-5  # of the mean weight


def effective_size(weights: Array) -> float:
    """Return the number of independent points that `weights` are worth (Kish)."""
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0


def relative(log_weights: Array) -> Array:
    """Return weights of which the greatest is 1, or else all are 0."""
    top = log_weights.max(initial=-np.inf)
    return np.exp(log_weights - top) if top > -np.inf else np.zeros(len(log_weights))


def resample(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Return `count` ascending indices, each as often as its weight asks, to within one."""
    return systematic(weights, count, rng.random())


def systematic(weights: Array, count: int, uniform: float) -> Array:
    """Do the same with one `uniform` random number."""
    total = np.cumsum(weights)
    return np.searchsorted(total[:-1], (np.arange(count) + uniform) / count * total[-1])


class WeightedSample:
    """Points `z` (n, d) in probit coordinates, from the prior and from any number of mixtures.

    Each is weighted against the sum of all the proposals, whichever it came from (Cornuet et al.
    2012). The later ones were fitted to the earlier points, so the weights of the tails are
    too low. They serve to shape proposals, and no result is taken from them.
    """

    def __init__(self, prior: Prior) -> None:
        self.probit = ProbitMap.of(prior)
        self._prior = prior
        self.z = np.empty((0, len(prior.names)))
        self._log_prior = self._log_likelihood = self._proposal_sum = self._chance = np.empty(0)
        self._proposals: list[StudentMixture] = []
        self._counts: list[float] = []
        self._from_prior = 0

    def add(self, theta: Array, log_prob: Array, source: ProbitMixture | None) -> None:
        """Take in all the draws `theta` of one `source`, which is the prior if None.

        A draw that has passed a screen also stands for those like it that did not.
        """
        count = float(len(theta))
        chance = np.ones(len(theta))
        if isinstance(source, ScreenedMixture):
            count = count / source.screen.rate
            chance = source.chance(self.probit.z(theta))
        if source is None:
            self._from_prior += len(theta)
            self._proposal_sum = self._proposal_sum + len(theta) * np.exp(self._log_prior)
        else:
            self._proposals.append(source.mixture)
            self._counts.append(count)
            self._proposal_sum = self._proposal_sum + count * source.mixture.density(self.z)
        self._chance = np.append(self._chance, chance[np.isfinite(log_prob)])
        theta = theta[np.isfinite(log_prob)]
        log_prob = log_prob[np.isfinite(log_prob)]
        z = self.probit.z(theta)
        log_prior = self._prior.log_density(theta)
        self._log_likelihood = np.append(self._log_likelihood, log_prob - log_prior)
        log_prior += self.probit.log_volume(z)
        proposal_sum = self._from_prior * np.exp(log_prior)
        if self._proposals:
            proposal_sum += StudentMixture.joined(self._proposals, self._counts).density(z)
        self.z = np.concatenate([self.z, z])
        self._log_prior = np.append(self._log_prior, log_prior)
        self._proposal_sum = np.append(self._proposal_sum, proposal_sum)

    def log_target(self, beta: float) -> Array:
        """Return ln (prior x L^beta) at each point, as a density of `z`."""
        return self._log_prior + beta * self._log_likelihood

    def weights(self, beta: float) -> Array:
        """Return each point's weight under prior x L^beta."""
        return relative(self._log_weights(beta))

    def next_beta(self, beta: float, size: float) -> float:
        """Return the exponent from `beta` to 1 at which the effective size falls to `size`."""
        base = self._log_weights(beta)

        def allows(step: float) -> bool:
            return effective_size(relative(base + step * self._log_likelihood)) >= size

        if allows(1 - beta):
            return 1.0
        low = -40.0
        high = math.log(1 - beta)
        for _ in range(10):
            middle = (low + high) / 2
            low, high = (middle, high) if allows(math.exp(middle)) else (low, middle)
        return beta + math.exp(low)

    def prune(self, beta: float) -> None:
        """Forget the points that count for nothing at `beta`, nor at 1."""
        now = self.weights(beta)
        last = self.weights(1.0)
        kept = (now > _NEGLIGIBLE * now.mean()) | (last > _NEGLIGIBLE * last.mean())
        self.z, self._proposal_sum = self.z[kept], self._proposal_sum[kept]
        self._log_prior, self._log_likelihood = self._log_prior[kept], self._log_likelihood[kept]
        self._chance = self._chance[kept]

    def _log_weights(self, beta: float) -> Array:
        return self.log_target(beta) - np.log(self._proposal_sum * self._chance)
