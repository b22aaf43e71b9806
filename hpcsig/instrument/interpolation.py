"""Interpolation that has no kinks to become modes: through Chebyshev points, or by a spline."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from hpcsig.arrays import Array
from hpcsig.errors import InputError

_ROUNDING = 1e-6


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
        values = np.moveaxis(chebyshev.chebvander(scaled, self.count - 1), -1, 0)  # as it is stored
        return np.moveaxis(np.tensordot(np.linalg.inv(at_points).T, values, 1), 0, -1)


def at_channels(tabulated: Array, values: Array, frequencies: Array, what: str) -> Array:
    """Pass a cubic spline through `values` (..., tabulated), and return it at the channels."""
    from scipy.interpolate import CubicSpline

    order = np.argsort(tabulated)
    low = tabulated.min()
    high = tabulated.max()
    if not (len(order) > 1 and (np.diff(tabulated[order]) > 0).all() and np.isfinite(values).all()):
        raise InputError(f"{what} needs two or more frequencies, each once, and has to be finite.")
    if frequencies.min() < low * (1 - _ROUNDING) or frequencies.max() > high * (1 + _ROUNDING):
        raise InputError(
            f"{what} covers {low:g} to {high:g} MHz, but the channels run from "
            f"{frequencies.min():g} to {frequencies.max():g} MHz. Extend it, or narrow the band."
        )
    return CubicSpline(tabulated[order], values[..., order], axis=-1)(frequencies)
