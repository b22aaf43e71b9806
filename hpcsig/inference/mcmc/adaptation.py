"""The proposal, and how it learns from a window of warm-up.

This is adaptive Metropolis (Haario et al. 2001), but the adaptation ends before any draw is kept.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from hpcsig.arrays import Array, packed
from hpcsig.inference.mcmc.metropolis import Report
from hpcsig.inference.proposals.gaussian import GaussianMixture, affordable_components

_LOST = 20.0  # in ln p, beyond the spread that d parameters explain


@dataclass(frozen=True)
class Proposal:
    """Random-walk steps of `scale` times the Cholesky `factor`, and an independence `mixture`."""

    factor: Array
    scale: float
    mixture: GaussianMixture

    @classmethod
    def first(cls, optima: GaussianMixture, acceptance: float) -> "Proposal":
        """Start from the paper's Lambda / c(alpha), with Lambda from the first of `optima`."""
        size = optima.means.shape[1]
        return cls(packed(optima.factors[0]), float(np.sqrt(acceptance ** (-2 / size) - 1)), optima)

    def rescaled(self, observed: float, target: float) -> "Proposal":
        """Correct the scale from the observed acceptance.

        c(alpha) is right only for a step from the mean. In many dimensions the acceptance is
        2 Phi(-length / 2); in few it responds more weakly, hence the exponent.
        """
        quantile = NormalDist().inv_cdf
        ratio = quantile(target / 2) / quantile(min(max(observed, 1e-4), 0.95) / 2)
        change = min(ratio ** (1 + 1 / len(self.factor)), 5.0)
        return replace(self, scale=self.scale * change)

    def reshaped(self, report: Report, draws: int, chains: Array) -> "Proposal":
        """Take the covariance of `chains`, unless it is not positive definite."""
        size = len(self.factor)
        means = report.mean[chains]
        offsets = means - means.mean(axis=0)
        scatter = report.scatter[chains].sum(axis=0) + draws * offsets.T @ offsets
        stds = np.sqrt(np.diag(scatter))
        if report.counts[chains, :2].sum() < 5 * size or not (stds > 0).all():
            return self
        with suppress(np.linalg.LinAlgError):
            # Scales differ by many orders of magnitude, so judge the correlation matrix.
            root = np.linalg.cholesky(scatter / np.outer(stds, stds))
            if np.diag(root).min() > 1e-7:
                factor = stds[:, None] * root / np.sqrt(len(means) * draws - 1)
                return replace(self, factor=packed(factor))
        return self

    def refitted(self, samples: Array, most: int) -> "Proposal":
        """Fit the mixture to `samples` (n, d), with up to `most` components."""
        components = min(most, affordable_components(*samples.shape))
        with suppress(np.linalg.LinAlgError):
            return replace(self, mixture=self.mixture.split(components).refitted(samples))
        return self

    def grown(self, samples: Array) -> "Proposal":
        """Give the mixture 8 components, if `samples` (n, d) can fix so many."""
        proposal = self
        for components in (2, 4, 8):
            if len(proposal.mixture) < components:
                proposal = proposal.refitted(samples, components)
        return proposal


def lost_chains(report: Report) -> Array:
    """Tell which chains spent the window where the posterior has no mass worth the name."""
    level = report.mean_log_prob
    # A low plateau may outweigh a high spike, so allow for the volume that each chain saw.
    mass = level + np.log(np.maximum(report.squares, 1e-300)).sum(axis=1) / 2
    spread = report.mean.shape[1] + 1
    return (level < level.max() - _LOST - spread) & (mass < mass.max() - _LOST / 2)
