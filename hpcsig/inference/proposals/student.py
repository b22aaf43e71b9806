"""Mixtures of Student's t, fitted to weighted points (after Cappé et al. 2008)."""

import math
from functools import cached_property

import numpy as np

from hpcsig.arrays import Array, packed, squared_norm
from hpcsig.inference.proposals import student_kernels as kernels
from hpcsig.inference.proposals.mixture import Mixture

_DEGREES = 4  # of freedom, or one more, so that the density's power is whole


class StudentMixture(Mixture):
    """A mixture whose tails fall as a power."""

    @classmethod
    def around(cls, points: Array) -> "StudentMixture":
        """Return one component with the mean and covariance of `points` (n, d)."""
        covariance = np.atleast_2d(np.cov(points.T))
        return cls(np.ones(1), points.mean(axis=0)[None], _roots(covariance[None]))

    def __getitem__(self, chosen: Array) -> "StudentMixture":
        weights = self.weights[chosen]
        return StudentMixture(weights / weights.sum(), self.means[chosen], self.factors[chosen])

    @property
    def degrees(self) -> int:
        """The degrees of freedom."""
        return _DEGREES + self.means.shape[1] % 2

    @cached_property
    def _density(self) -> kernels.Density:
        nu = self.degrees
        size = self.means.shape[1]
        diagonals, inverses = self.inverted()
        gammas = math.exp(math.lgamma((nu + size) / 2) - math.lgamma(nu / 2))
        scales = gammas * self.weights / (diagonals * math.sqrt(nu * math.pi)).prod(axis=1)
        width = -(-size // 4) * 4
        means = np.zeros((len(self), width))
        padded = np.zeros((len(self), width, width))
        means[:, :size] = self.means
        padded[:, :size, :size] = np.tril(inverses) / math.sqrt(nu)
        return means, padded, scales, (nu + size) // 2

    def _scratch(self) -> kernels.Scratch:
        block, offsets = np.zeros((2, self._density[0].shape[1], kernels.BLOCK))
        return block, offsets, np.empty((3, kernels.BLOCK))

    def density(self, points: Array) -> Array:
        """Evaluate at `points` (n, d)."""
        out = np.empty(len(points))
        kernels.total(self._density, packed(points), out, self._scratch())
        return out

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Return `count` draws, with shape (count, d)."""
        chosen = np.searchsorted(np.cumsum(self.weights[:-1]), rng.random(count))
        steps = rng.standard_normal((count, self.means.shape[1]))
        steps *= np.sqrt(self.degrees / rng.chisquare(self.degrees, (count, 1)))
        points = self.means[chosen]
        kernels.displace(points, packed(self.factors), chosen, steps)
        return points

    def evened(self, power: float) -> "StudentMixture":
        """Raise the weights to a `power` below 1, which favours the light components."""
        weights = self.weights**power
        return StudentMixture(weights / weights.sum(), self.means, self.factors)

    def thinned(self, precisions: Array) -> "StudentMixture":
        """Keep about each component's extent along the axes, but add `precisions` (K, d, d)."""
        extents = np.sqrt(squared_norm(self.factors) / 2)
        scale = extents[:, :, None] * extents[:, None, :]
        values, axes = np.linalg.eigh(precisions * scale)
        covariances = axes / (1 + np.clip(values, 0, 1e12))[:, None] @ axes.mT * scale
        return StudentMixture(self.weights, self.means, _roots(covariances))

    def moved_to(self, points: Array) -> "StudentMixture":
        """Return a component at each of `points` (n, d), shaped like the one that it lies in."""
        means, inverses, scales, power = self._density
        size = points.shape[1]
        whitened = (points - means[:, None, :size]) @ inverses[:, :size, :size].mT
        log_terms = np.log(scales)[:, None] - power * np.log1p(squared_norm(whitened))
        factors = self.factors[log_terms.argmax(axis=0)]
        return StudentMixture(np.full(len(points), 1 / len(points)), packed(points), 0.8 * factors)

    def refitted(self, points: Array, weights: Array, iterations: int = 6) -> "StudentMixture":
        """Improve the fit to `points` (n, d) by expectation-maximisation.

        The `weights` sum to the number of independent points that they are worth. A component's
        old self counts as a few more, so that none can collapse. Its scale is the covariance
        of its points, which leaves it a little wider than they are.
        """
        mixture = self
        size = points.shape[1]
        points = packed(points)
        scratch = self._scratch()
        shares = np.empty((len(self), kernels.BLOCK))
        width = len(scratch[0])
        anchor = size + 2
        anchors = anchor * self.factors @ self.factors.mT
        for _ in range(iterations if len(self) > 1 else 1):
            sums = np.zeros((len(self), width + 1, width + 1))
            kernels.moments(mixture._density, points, weights, sums, scratch, shares)
            counts = sums[:, -1, -1] + 1e-3
            firsts = sums[:, -1, :size]
            shifts = firsts / (counts[:, None] + 1)
            scatter = sums[:, :size, :size] - firsts[..., None] * shifts[:, None]
            covariances = (scatter + anchors) / (counts + anchor)[:, None, None]
            means = mixture.means + shifts
            mixture = StudentMixture(counts / counts.sum(), means, _roots(covariances))
        return mixture


def _roots(covariances: Array) -> Array:
    """Return Cholesky factors from lower triangles, even if rounding has left them singular."""
    floor = 1e-12 * np.einsum("kii->ki", covariances) + 1e-30
    return np.linalg.cholesky(covariances + floor[..., None] * np.eye(floor.shape[1]))
