"""A power beam on a grid of directions and frequencies, as an electromagnetic solver gives it."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcsig.arrays import Array, in_unit, packed
from hpcsig.errors import InputError

_WIDEST_GAP = 30.0  # degrees between samples
_STEP = 1.0  # degrees; coarser grids are refined, so that bilinear interpolation will do
_FINEST = 0.25
_ROUNDING = 1e-6
_POWERS = ("", "1/sr", "W", "W/sr", "W/m2", "V2", "V2/m2", "m2", "K")  # units that a gain may have
_MOSTLY_DOWN = 2 / 3  # of the power; an antenna in free space sends half below the horizon
_AT_POLE = 0.02  # of the peak; solvers' gains at the zenith agree to their last digits


class Beam:
    """Linear power gains, in any normalisation.

    Parameters
    ----------
    frequencies
        (F,) in MHz.
    elevation, azimuth
        In degrees, in any order. Azimuth runs clockwise as seen from above, like a compass's.
    gain
        (F, elevation, azimuth).
    rotation
        The compass azimuth of the beam's azimuth 0.
    achromatic
        Whether the beam, which must then have one frequency, holds at every other.
    """

    achromatic = False  # for beams that were pickled without it

    def __init__(
        self,
        frequencies: ArrayLike,
        elevation: ArrayLike,
        azimuth: ArrayLike,
        gain: ArrayLike,
        rotation: float = 0.0,
        achromatic: bool = False,
    ) -> None:
        given = (frequencies, "MHz"), (elevation, "deg"), (azimuth, "deg")
        axes = [np.atleast_1d(packed(axis, unit)) for axis, unit in given]
        gain = packed(in_unit(gain, *_POWERS))
        gain = gain[None] if gain.ndim == 2 and axes[0].size == 1 else gain
        if achromatic and axes[0].size > 1:
            raise InputError(
                f"an achromatic beam has one frequency, but this has {axes[0].size}. Give one of "
                "them, or do not call it achromatic."
            )
        if gain.shape != tuple(axis.size for axis in axes) or max(a.ndim for a in axes) > 1:
            raise InputError(
                f"the gains have shape {gain.shape}. Arrange them as (frequency, elevation, "
                f"azimuth), which is {tuple(axis.size for axis in axes)}."
            )
        if not gain.size or not all(np.isfinite(a).all() for a in (*axes, gain)):
            raise InputError("the beam has values that are missing or not finite. Fill them in.")
        if gain.min() < -1e-3 * gain.max() or not (gain.max(axis=(1, 2)) > 0).all():
            raise InputError(
                f"the gains run from {gain.min():g} to {gain.max():g}. Give linear power, not dB, "
                "with some gain at every frequency."
            )
        if np.abs(axes[1]).max() > 90 + _ROUNDING:
            raise InputError("the beam has elevations beyond 90 degrees. Check its axes.")
        axes[2] = axes[2].round(6) % 360  # 0 and 360 are often both there
        for position, axis in enumerate(axes):
            axes[position], first = np.unique(axis, return_index=True)
            if position < 2 and len(first) < len(axis):
                name = ("frequency", "elevation")[position]
                raise InputError(f"the beam has one {name} twice. Give each once.")
            if not np.array_equal(first, np.arange(len(axis))):
                gain = gain.take(first, axis=position)
        self.frequencies, self.elevation, self.azimuth = axes
        self.gain, self.rotation = gain, float(in_unit(rotation, "deg"))
        self.achromatic = achromatic
        self.check_cover(0.0)

    def floor(self, lowest: float) -> float:
        """Internal: return `lowest`, or 0 if the beam stops at the horizon, short of that.

        Such a beam was modelled over an infinite ground plane, and has no gain below it.
        """
        return 0.0 if lowest < self._bottom and self.elevation[0] > -_ROUNDING else lowest

    @property
    def _bottom(self) -> float:
        """The lowest elevation covered. A grid of cells' centres stops half a step short."""
        return float(self.elevation[0] - 0.51 * (self.elevation[1] - self.elevation[0]))

    def doubts(self) -> list[str]:
        """Internal: return warnings of a pattern that can hardly be meant."""
        found = []
        below, above = (self._integral(sign * self.elevation > _ROUNDING) for sign in (-1, 1))
        if (share := below / np.maximum(below + above, np.finfo(float).tiny)).max() > _MOSTLY_DOWN:
            found.append(
                f"The beam points down: {share.max():.0%} of its power at "
                f"{self.frequencies[share.argmax()]:g} MHz is below the horizon, and only the rest "
                "is used. Its +z must be the zenith; if it is not, turn the antenna over."
            )
        spread = np.ptp(self.gain[:, -1], axis=1) / self.gain.max(axis=(1, 2))
        if self.elevation[-1] > 90 - _ROUNDING and spread.max() > _AT_POLE:
            found.append(
                f"The beam disagrees with itself at the zenith, by {spread.max():.0%} of its peak "
                f"at {self.frequencies[spread.argmax()]:g} MHz. Check that it is the total of both "
                "polarisations, that its cuts share one scale, and that theta is not elevation."
            )
        return found

    def check_cover(self, lowest: float) -> None:
        """Internal: refuse a beam that lacks part of the sky above the elevation `lowest`."""
        around = np.sort(np.diff(self.azimuth, append=self.azimuth[0] + 360))
        up, remedy = np.diff(self.elevation), "Export the whole pattern."
        if np.ptp(self.elevation) < 2 * math.pi:
            remedy = "Give its angles in degrees, or state their unit."
        if around[-1] > _WIDEST_GAP + _ROUNDING or around[-1] > 2.5 * around[-2]:
            fault = f"has a gap of {around[-1]:g} degrees among its {len(around)} azimuths"
        elif not len(up) or up.max() > _WIDEST_GAP + _ROUNDING:
            fault = f"has only {len(self.elevation)} elevations, or a wide gap among them"
        elif self._bottom > lowest or self.elevation[-1] + 0.51 * up[-1] < 90:
            fault = (
                f"has elevations from {self.elevation[0]:g} to {self.elevation[-1]:g} degrees, "
                f"where {lowest:g} to 90 are open"
            )
            if lowest < 0:
                remedy = f"Export more of it, or raise the site's horizon to {self.elevation[0]:g}."
        else:
            return
        raise InputError(f"the beam does not cover the sky: it {fault}. {remedy}")

    def check_band(self, frequencies: Array) -> None:
        """Internal: refuse channels that lie beyond the tabulated frequencies."""
        low, high = self.frequencies[[0, -1]]
        is_within = (frequencies >= low * (1 - _ROUNDING)) & (frequencies <= high * (1 + _ROUNDING))
        if self.achromatic or is_within.all():
            return
        has = f"covers {low:g} to {high:g} MHz"
        remedy = "Narrow the band, or simulate the beam over more of it."
        if low == high:
            has = f"is for {low:g} MHz alone"
            remedy = "Simulate it over the band, or set `achromatic` to use it at every frequency."
        raise InputError(
            f"the beam {has}, but the channels run from {frequencies.min():g} to "
            f"{frequencies.max():g} MHz, and a beam is never extrapolated. {remedy}"
        )

    def table(self, lowest: float, kept: Array) -> Array:
        """Internal: return the `kept` frequencies on an even grid, down to the elevation `lowest`.

        The shape is (zenith angle, azimuth, frequency), and azimuth ends with 360.
        """
        self.check_cover(lowest)
        # Below a ground plane the gain may drop to nothing, which must not ring in the spline.
        first = max(np.searchsorted(self.elevation, lowest + _ROUNDING) - 1, 0)
        elevation, gain = self.elevation[first:], self.gain[kept, first:]
        wanted = np.linspace(90, lowest, _steps(90 - lowest, elevation) + 1)
        gain = _resampled(gain, 1, elevation, wanted, None)
        closed = np.append(self.azimuth, self.azimuth[0] + 360)
        gain = np.concatenate([gain, gain[..., :1]], axis=2)
        wanted = np.linspace(0, 360, _steps(360, closed) + 1)
        return packed(_resampled(gain, 2, closed, wanted, "periodic").transpose(1, 2, 0))

    def solid_angles(self) -> Array:
        """Return the gain integrated over the upper half of the sky, (F,)."""
        if not ((total := self._integral(self.elevation > 0)) > 0).all():
            raise InputError("the beam has no gain above the horizon. Check its angles.")
        return total

    def _integral(self, is_counted: Array) -> Array:
        up = np.gradient(self.elevation) * np.cos(np.radians(self.elevation)) * is_counted
        around = np.diff(self.azimuth, append=self.azimuth[0] + 360)
        return self.gain @ np.radians(around) @ np.radians(up)

    @property
    def width(self) -> float:
        """The side, in degrees, of a square with the solid angle of the narrowest beam."""
        return math.degrees(math.sqrt((self.solid_angles() / self.gain.max(axis=(1, 2))).min()))

    def spline(self, frequencies: Array) -> Array:
        """Internal: return weights (3, F, tabulated) for the beam and its first two derivatives.

        The spline is cubic and passes through every tabulated beam. Each is normalised first,
        since an antenna's total gain may resonate where its shape does not.
        """
        from scipy.interpolate import CubicSpline

        self.check_band(frequencies)
        scales = np.diag(1 / self.solid_angles())
        if len(scales) == 1:
            return np.multiply.outer(np.outer([1, 0, 0], np.ones(len(frequencies))), scales[0])
        curve = CubicSpline(self.frequencies, scales)
        return np.array([curve(frequencies, order) for order in range(3)])


def _steps(span: float, samples: Array) -> int:
    return math.ceil(span / np.clip(np.median(np.diff(samples)), _FINEST, _STEP) - _ROUNDING)


def _resampled(gain: Array, axis: int, grid: Array, wanted: Array, ends: Any) -> Array:
    for order in (1, -1):
        if len(grid) == len(wanted) and np.allclose(grid[::order], wanted, 0, _ROUNDING):
            return np.flip(gain, axis) if order < 0 else gain
    from scipy.interpolate import CubicSpline

    unit = np.eye(len(grid))
    if ends:
        unit[-1] = unit[0]
    weights = CubicSpline(grid, unit, bc_type=ends or "not-a-knot")(wanted)
    return weights @ gain if axis == 1 else gain @ weights.T
