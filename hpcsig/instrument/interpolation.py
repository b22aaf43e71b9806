"""Polynomial interpolation through Chebyshev points, which has no kinks to become modes."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from hpcsig.arrays import Array


@dataclass(frozen=True)
class Nodes:
    """`count` points between `low` and `high`, which may be arrays of one shape."""

    low: Array | float
    high: Array | float
    count: int

    @property
    def points(self) -> Array:
        """The points, along a first axis."""
        fractions = (chebyshev.chebpts1(self.count) + 1) / 2
        return self.low + np.multiply.outer(fractions, self.high - self.low)

    def weights(self, x: Array) -> Array:
        """Return the weight of each point in the value at `x`, along a last axis."""
        width = self.high - self.low
        scaled = (2 * x - self.low - self.high) / np.where(width > 0, width, np.inf)
        at_points = chebyshev.chebvander(chebyshev.chebpts1(self.count), self.count - 1)
        return chebyshev.chebvander(scaled, self.count - 1) @ np.linalg.inv(at_points)
