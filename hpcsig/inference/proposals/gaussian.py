"""Gaussian mixtures fitted to the chains' draws: the independence proposal of their own warm-up."""

import math
from functools import cached_property

import numpy as np

from hpcsig.arrays import Array, packed, squared_norm
from hpcsig.inference.proposals import gaussian_kernels as kernels
from hpcsig.inference.proposals.mixture import Mixture
from hpcsig.inference.proposals.student import StudentMixture

_SPREAD = 1.05  # of each fitted width, since a proposal that is too narrow traps chains
_GUARD_WEIGHT, _GUARD_SPREAD = 0.04, 1.8  # of a broad component, which bounds the weights in tails


class GaussianMixture(Mixture):
    """A mixture whose `factors` are those of the covariances."""

    @classmethod
    def of(cls, weights: Array, means: Array, covariances: Array) -> "GaussianMixture":
        """Build from covariances. Raises LinAlgError if one is not positive definite."""
        factors = np.linalg.cholesky(covariances)
        return cls(packed(weights / weights.sum()), packed(means), packed(factors))

    @cached_property
    def density(self) -> kernels.Density:
        """The arrays that the compiled density takes."""
        diagonals, inverses = self.inverted()
        log_scales = np.log(self.weights) - np.log(diagonals * math.sqrt(2 * math.pi)).sum(axis=1)
        return self.means, packed(inverses), log_scales

    def draw(self, normals: Array, choices: Array) -> tuple[Array, Array]:
        """Return draws (chains, d, n) and their log density.

        They are made from standard `normals` (chains, n or more, d) and uniform `choices`
        (chains, n).
        """
        (chains, count) = choices.shape
        size = self.means.shape[1]
        points = np.empty((chains, size, count))
        log_density = np.empty((chains, count))
        components = np.cumsum(self.weights), self.means, self.factors
        work = np.empty((len(self) + 1, count))
        kernels.mixture_draw(components, self.density, normals, choices, points, log_density, work)
        return points, log_density

    def log_density(self, columns: Array) -> Array:
        """Evaluate at the columns of (d, n)."""
        out = np.empty(columns.shape[1])
        work = np.empty((len(self) + 1, len(out)))
        kernels.mixture_log_density(self.density, np.ascontiguousarray(columns), out, work)
        return out

    def guarded(self) -> "GaussianMixture":
        """Widen a little, and add one broad component that covers the tails (Hesterberg 1995)."""
        mean = self.weights @ self.means
        offsets = self.means - mean
        within = np.tensordot(self.weights, self.factors @ self.factors.mT, 1)
        try:
            broad = np.linalg.cholesky(within + offsets.T * self.weights @ offsets)
        except np.linalg.LinAlgError:  # distant modes, too thin to register beside their distance
            broad = self.factors[0]
        guard = GaussianMixture(np.ones(1), mean[None], _GUARD_SPREAD * broad[None])
        return self.joined([self.widened(_SPREAD), guard], [1 - _GUARD_WEIGHT, _GUARD_WEIGHT])

    def split(self, components: int) -> "GaussianMixture":
        """Halve the heaviest components along their longest axes, up to `components` in all."""
        chosen = np.argsort(-self.weights, kind="stable")[: max(components - len(self), 0)]
        if not len(chosen):
            return self
        covariances = self.factors @ self.factors.mT
        stds = np.sqrt(np.einsum("kii->ki", covariances[chosen]))
        values, axes = np.linalg.eigh(covariances[chosen] / _outer(stds))
        shift = 0.7 * stds * axes[..., -1] * np.sqrt(values[:, -1:])
        weights = self.weights.copy()
        means = self.means.copy()
        weights[chosen] /= 2
        means[chosen] -= shift
        covariances[chosen] -= _outer(shift)
        return GaussianMixture.of(
            np.append(weights, weights[chosen]),
            np.vstack([means, means[chosen] + 2 * shift]),
            np.concatenate([covariances, covariances[chosen]]),
        )

    def refitted(self, points: Array) -> "GaussianMixture":
        """Improve the fit to `points` (n, d), as a Student mixture's is improved.

        Each old mean counts as a point, so a mode that the others missed can still be reached.
        """
        unit = np.sqrt(squared_norm(self.factors[0]))  # the Student density is not a logarithm
        student = StudentMixture(self.weights, self.means / unit, self.factors / unit[:, None])
        points = np.vstack([points, self.means]) / unit
        fit = student.refitted(points, np.ones(len(points)))
        return GaussianMixture(fit.weights, fit.means * unit, packed(fit.factors * unit[:, None]))


def affordable_components(points: int, size: int) -> int:
    """Return how many components `points` correlated draws in `size` dimensions can fix."""
    return max(1, points // (3 * (size + 1) * (size + 2)))


def _outer(vectors: Array) -> Array:
    return vectors[:, :, None] * vectors[:, None, :]
