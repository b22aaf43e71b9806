"""A beam on a grid of directions and frequencies, as an electromagnetic solver gives it."""

import copy
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcsig.arrays import Array, in_unit, packed
from hpcsig.errors import InputError
from hpcsig.instrument.fields import field_power, to_cartesian

_WIDEST_GAP = 30.0  # degrees between samples
_STEP = 1.0  # degrees; coarser grids are refined, so that bilinear interpolation will do
_FINEST = 0.25
_ROUNDING = 1e-6
_POWERS = ("", "1/sr", "W", "W/sr", "W/m2", "V2", "V2/m2", "m2", "K")  # units that a gain may have
_MOSTLY_DOWN = 2 / 3  # of the power; an antenna in free space sends half below the horizon
_NO_GAIN = 1e-12  # of the peak; solvers write -999 dB under a ground plane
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
    fields
        (feeds, 2, F, elevation, azimuth): E_theta and E_phi of the feed x, and of any feed y.
        :meth:`from_fields` takes them as solvers give them.
    """

    achromatic = False  # for beams that were pickled without these
    fields: Array | None = None

    def __init__(
        self,
        frequencies: ArrayLike,
        elevation: ArrayLike,
        azimuth: ArrayLike,
        gain: ArrayLike,
        rotation: float = 0.0,
        achromatic: bool = False,
        fields: Array | None = None,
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
        if fields is not None and not (
            fields.shape in ((1, 2, *gain.shape), (2, 2, *gain.shape)) and np.isfinite(fields).all()
        ):
            raise InputError(
                f"the fields have shape {fields.shape}, or are not finite. Give E_theta and E_phi "
                f"of one or two feeds, each with shape {gain.shape}."
            )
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
                fields = None if fields is None else fields.take(first, axis=position + 2)
        self.frequencies, self.elevation, self.azimuth = axes
        self.gain = gain
        self.rotation = float(in_unit(rotation, "deg"))
        self.achromatic = achromatic
        self.fields = fields
        self.check_cover(0.0)

    @classmethod
    def from_fields(
        cls,
        frequencies: ArrayLike,
        theta: ArrayLike,
        phi: ArrayLike,
        e_theta: ArrayLike,
        e_phi: ArrayLike,
        rotation: float = 0.0,
        achromatic: bool = False,
    ) -> "Beam":
        """Take complex fields (F, theta, phi) of the feed x, or (2, F, theta, phi) of x and y.

        Theta is from the zenith, and phi runs anticlockwise as seen from above, in degrees. The
        components lie along increasing theta and phi, and time goes as exp(+i omega t).
        """
        if np.shape(e_theta) != np.shape(e_phi) or np.ndim(e_theta) not in (3, 4):
            raise InputError(
                "give E_theta and E_phi one shape: (frequency, theta, phi) for a feed."
            )
        fields = np.array([e_theta, e_phi], dtype=complex)
        fields = fields[None] if fields.ndim == 4 else fields.swapaxes(0, 1)
        angles = 90 - packed(theta, "deg"), -packed(phi, "deg")
        return cls(frequencies, *angles, field_power(fields[0]), rotation, achromatic, fields)

    def with_turned_feed(self) -> "Beam":
        """Return the antenna whose feed y is its feed x, turned anticlockwise by 90 degrees."""
        x = self._fields(1)[0]
        other = copy.copy(self)
        other.fields = np.array([x, self._around(x, self.azimuth + 90)])
        return other

    def _fields(self, feeds: int) -> Array:
        if self.fields is None:
            raise InputError(
                "products and a polarised sky need the beam's complex fields, and it has only its "
                "power. Give E_theta and E_phi."
            )
        if len(self.fields) < feeds:
            raise InputError(
                "these spectra need two feeds, and the beam has one. Set beam.y_feed to `turned` "
                "or to that feed's file; in Python, call with_turned_feed."
            )
        return self.fields[:feeds]

    @property
    def lowest_gain(self) -> float:
        """Internal: -90; or 0 for a beam that stops at the horizon, or has no gain under it."""
        below = self.gain[:, self.elevation < -_ROUNDING]
        return -90.0 if below.max(initial=0) > _NO_GAIN * self.gain.max() else 0.0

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
        warnings = []
        below, above = (
            self._integral(self.gain, sign * self.elevation > _ROUNDING) for sign in (-1, 1)
        )
        if (share := below / np.maximum(below + above, np.finfo(float).tiny)).max() > _MOSTLY_DOWN:
            warnings.append(
                f"The beam points down: {share.max():.0%} of its power at "
                f"{self.frequencies[share.argmax()]:g} MHz is below the horizon, and only the rest "
                "is used. Its +z must be the zenith; if it is not, turn the antenna over."
            )
        spread = np.ptp(self.gain[:, -1], axis=1) / self.gain.max(axis=(1, 2))
        if self.elevation[-1] > 90 - _ROUNDING and spread.max() > _AT_POLE:
            warnings.append(
                f"The beam disagrees with itself at the zenith, by {spread.max():.0%} of its peak "
                f"at {self.frequencies[spread.argmax()]:g} MHz. Check that it is the total of both "
                "polarisations, that its cuts share one scale, and that theta is not elevation."
            )
        elif self.fields is not None and self.elevation[-1] > 90 - _ROUNDING:
            x_and_y = to_cartesian(
                self.fields[..., -1, :].swapaxes(0, 1), 0.0, -np.radians(self.azimuth)
            )
            spread = field_power(x_and_y - x_and_y.mean(axis=-1, keepdims=True)).max(axis=-1)
            if (spread > _AT_POLE * field_power(self.fields.swapaxes(0, 1)).max(axis=(2, 3))).any():
                warnings.append(
                    "The beam's field at the zenith changes with phi, so its polarisation is "
                    "wrong. Check that its parts are E_theta and E_phi, in that order and with "
                    "their signs."
                )
        return warnings

    def check_cover(self, lowest: float) -> None:
        """Internal: refuse a beam that lacks part of the sky above the elevation `lowest`."""
        around = np.sort(np.diff(self.azimuth, append=self.azimuth[0] + 360))
        up = np.diff(self.elevation)
        remedy = "Export the whole pattern."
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
        return packed(self._on_grid(self.gain[kept], lowest).transpose(1, 2, 0))

    def field_table(self, lowest: float, kept: Array, feeds: int) -> tuple[Array, Array]:
        """Internal: return the fields on that grid, (feeds, 2, frequency, zenith angle, azimuth).

        Each feed is scaled to the solid angle of `gain`. Also return the factors (feeds, frequency)
        by which that multiplied their power.
        """
        fields = self._fields(feeds)[:, :, kept]
        solid_angles = self._integral(field_power(fields.swapaxes(0, 1)), self.elevation > 0)
        if not (solid_angles > 0).all():
            raise InputError("a feed has no field above the horizon. Check its angles.")
        scales = self.solid_angles()[kept] / solid_angles
        return self._on_grid(fields * np.sqrt(scales)[:, None, :, None, None], lowest), scales

    def _on_grid(self, values: Array, lowest: float) -> Array:
        self.check_cover(lowest)
        # Below a ground plane the gain may drop to nothing, which must not ring in the spline.
        first = max(np.searchsorted(self.elevation, lowest + _ROUNDING) - 1, 0)
        elevation = self.elevation[first:]
        wanted = np.linspace(90, lowest, _steps(90 - lowest, elevation) + 1)
        values = _resampled(values[..., first:, :], -2, elevation, wanted, None)
        steps = _steps(360, np.append(self.azimuth, self.azimuth[0] + 360))
        return self._around(values, np.linspace(0, 360, steps + 1))

    def _around(self, values: Array, azimuth: Array) -> Array:
        closed = np.append(self.azimuth, self.azimuth[0] + 360)
        values = np.concatenate([values, values[..., :1]], axis=-1)
        return _resampled(values, -1, closed, azimuth, "periodic")

    def solid_angles(self) -> Array:
        """Return the gain integrated over the upper half of the sky, (F,)."""
        if not ((total := self._integral(self.gain, self.elevation > 0)) > 0).all():
            raise InputError("the beam has no gain above the horizon. Check its angles.")
        return total

    def _integral(self, gain: Array, is_counted: Array) -> Array:
        up = np.gradient(self.elevation) * np.cos(np.radians(self.elevation)) * is_counted
        around = np.diff(self.azimuth, append=self.azimuth[0] + 360)
        return gain @ np.radians(around) @ np.radians(up)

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
    return weights @ gain if axis == -2 else gain @ weights.T
