"""Probit coordinates, without edges, in which a uniform prior is a standard normal.

A parameter that the data leave free, or limit on one side only, is then nearly Gaussian too.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.proposals.gaussian import GaussianMixture
from hpcsig.inference.proposals.student import StudentMixture
from hpcsig.signals.priors import Prior

_EDGE = 1e-15  # of a range: the nearest to a bound that a point is taken to be


@dataclass(frozen=True)
class ProbitMap:
    """theta = origin + scale Phi(z) for the `bounded` parameters, and scale z for the others."""

    origin: Array
    scale: Array
    bounded: Array

    @classmethod
    def of(cls, prior: Prior) -> "ProbitMap":
        """Choose them for `prior`."""
        span = prior.high - prior.low
        bounded = span < 100 * prior.width  # bounds far out in a prior's tails are no edges
        return cls(np.where(bounded, prior.low, 0.0), np.where(bounded, span, prior.width), bounded)

    def theta(self, z: Array) -> Array:
        """Convert points `z` (..., d) to parameters."""
        from scipy.special import ndtr

        return self.origin + self.scale * np.where(self.bounded, ndtr(z), z)

    def z(self, theta: Array) -> Array:
        """Convert parameters (..., d) to `z`."""
        from scipy.special import ndtri

        unit = (theta - self.origin) / self.scale
        return np.where(self.bounded, ndtri(np.clip(unit, _EDGE, 1 - _EDGE)), unit)

    def reflected(self, theta: Array) -> Array:
        """Mirror points (..., d) that lie beyond a bound back inside."""
        inside = self.origin + self.scale * np.abs(((theta - self.origin) / self.scale + 1) % 2 - 1)
        return np.where(self.bounded, inside, theta)

    def slopes(self, z: Array) -> Array:
        """Return d theta / d z of each parameter."""
        return self.scale * np.where(self.bounded, np.exp(-z * z / 2) / math.sqrt(2 * math.pi), 1)

    def log_volume(self, z: Array) -> Array:
        """Return ln |d theta / d z|, which turns a density of theta into one of z."""
        return self._constant - (z * z * self.bounded).sum(axis=-1) / 2

    @cached_property
    def _constant(self) -> float:
        return float(np.log(self.scale).sum() - self.bounded.sum() * math.log(2 * math.pi) / 2)


@dataclass(frozen=True)
class ProbitMixture:
    """A `mixture` in `probit` coordinates, as a distribution of theta."""

    probit: ProbitMap
    mixture: StudentMixture

    @classmethod
    def like(cls, gaussians: GaussianMixture, prior: Prior) -> "ProbitMixture":
        """Give `gaussians` heavier tails, in coordinates that only change the units."""
        scale = prior.width
        probit = ProbitMap(np.zeros(len(scale)), scale, np.zeros(len(scale), dtype=bool))
        means = gaussians.means / scale
        factors = gaussians.factors / scale[:, None]
        return cls(probit, StudentMixture(gaussians.weights, means, factors))

    def at(self, z: Array) -> tuple[Array, Array]:
        """Return theta (n, d) at the points `z`, and the log density there."""
        return self.probit.theta(z), np.log(self.mixture.density(z)) - self.probit.log_volume(z)

    def draw_z(self, rng: np.random.Generator, count: int) -> Array:
        """Return draws (count, d) in probit coordinates."""
        return self.mixture.draw(rng, count)

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        """Return draws (count, d), and their log density."""
        return self.at(self.draw_z(rng, count))

    def log_density(self, theta: Array) -> Array:
        """Evaluate at the rows of `theta` (n, d)."""
        return self.at(self.probit.z(theta))[1]
