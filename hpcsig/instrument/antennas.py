"""Antennas whose beams are uncertain. Any one beam is a weighted sum of a few fixed ones."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from hpcsig.arrays import Array, in_unit, packed
from hpcsig.errors import InputError, at_key
from hpcsig.instrument.beam import Beam
from hpcsig.instrument.dipole import NARROWEST, Beams, gaussian_rings
from hpcsig.instrument.interpolation import Nodes
from hpcsig.instrument.shares import Pattern, mounting

HALF_SKY = (
    "The horizon dips to {:.3g} degrees, but the beam stops at 0, as over an infinite ground "
    "plane. It was given no gain below that plane."
)


class Blend(Protocol):
    """How to weight the fixed beams. Shapes are (F or 1, J, beams)."""

    def nominal(self) -> Array:
        """Return the weights of the one nominal beam."""

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Return the weights of `count` random beams."""


@dataclass(frozen=True)
class Antenna:
    """The fixed beams, their blend, their least `width`, and the `floor` of their gain.

    The last two are in degrees. There is no gain below the elevation `floor`.
    """

    patterns: list[Pattern]
    blend: Blend
    width: float
    floor: float = -90.0

    def picture(self, channel: int, elevation: Array, azimuth: Array) -> Array:
        """Return the nominal gain over its peak, on a grid of elevation and compass azimuth."""
        pattern, weights = self.patterns[0], self.blend.nominal()
        weights = weights[min(channel, len(weights) - 1), : len(pattern.mixing), 0]
        gain = pattern.gain(weights @ pattern.mixing[:, channel], elevation, azimuth)
        return gain / gain.max()


@dataclass(frozen=True)
class BeamErrors:
    """Standard deviations: of `rotation` and of each `tilt` in degrees, and a fractional one of
    the `frequency_scale`, as from an error in the antenna's size."""

    rotation: float = 0.0
    tilt: float = 0.0
    frequency_scale: float = 0.0

    def __post_init__(self) -> None:
        for name, unit in {"rotation": "deg", "tilt": "deg", "frequency_scale": ""}.items():
            object.__setattr__(self, name, in_unit(getattr(self, name), unit))


@dataclass(frozen=True)
class _Variants:
    """The nominal beam, then a pair at +1 and -1 sigma for each error, then other beams."""

    errors: int
    others: int

    def nominal(self) -> Array:
        return np.eye(1 + 2 * self.errors + self.others, 1)[None]

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        normal = rng.standard_normal((self.errors + self.others, count))
        error = normal[: self.errors]
        pairs = np.stack([error * (error + 1) / 2, error * (error - 1) / 2], axis=1)  # a parabola
        # So scaled, a draw is as far from the nominal beam as the others are, in the mean square.
        others = normal[self.errors :] / math.sqrt(max(self.others, 1))
        weights = np.concatenate([pairs.reshape(-1, count), others])
        return np.vstack([1 - weights.sum(axis=0), weights])[None]


def tabulated(
    beam: Beam,
    frequencies: Array,
    lowest: float,
    variants: Sequence[Beam],
    errors: BeamErrors,
    tilt: Sequence[float],
) -> Antenna:
    """Mount `beam` under a sky that is open down to the elevation `lowest`."""
    if (width := beam.width) < NARROWEST:
        raise InputError(
            f"the beam is only {width:.1f} degrees wide, and would resolve the sky's pixels; the "
            f"least is {NARROWEST:g}. Check its units and angles."
        )
    if errors.frequency_scale and len(beam.frequencies) == 1:
        raise InputError("an error in frequency_scale needs a beam of several frequencies.")
    lowest = max(each.floor(lowest) for each in (beam, *variants))
    nominal = _pattern(beam, frequencies, lowest, errors.frequency_scale, tilt)
    patterns = [nominal]
    for turn, north, east in np.diag([errors.rotation, errors.tilt, errors.tilt]):
        for sign in (1, -1) if turn or north or east else ():
            leaning = tilt[0] + sign * north, tilt[1] + sign * east
            axes = mounting(beam.rotation + sign * turn, leaning)
            patterns.append(replace(nominal, mixing=nominal.mixing[:1], axes=axes))
    pairs = sum(len(pattern.mixing) for pattern in patterns) // 2
    for number, variant in enumerate(variants):
        with at_key(f"variant {number}"):
            patterns.append(_pattern(variant, frequencies, lowest, 0.0, tilt))
    return Antenna(patterns, _Variants(pairs, len(variants)), width, lowest)


def _pattern(
    beam: Beam, frequencies: Array, lowest: float, scale_error: float, tilt: Sequence[float]
) -> Pattern:
    value, slope, curvature = beam.spline(frequencies)
    mixing = value[None]
    if scale_error:  # by Taylor's series, which needs no beam beyond the band
        shift = scale_error * frequencies[:, None]
        even = value + curvature * shift**2 / 2
        mixing = np.array([value, even + slope * shift, even - slope * shift])
    needed = (np.abs(mixing) > 1e-14 * np.abs(value).max(axis=1, keepdims=True)).any(axis=(0, 1))
    table = beam.table(lowest, np.flatnonzero(needed))
    return Pattern(table, 90 - lowest, mixing[..., needed], mounting(beam.rotation, tilt))


@dataclass(frozen=True)
class _Widths:
    """Gaussian beams at a few widths in each channel, between which a drawn width lies."""

    beams: Beams
    nodes: Nodes  # in ln FWHM

    def nominal(self) -> Array:
        return self._weights((self.beams.mean @ self.beams.legendre)[None])

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return self._weights(self.beams.draw(rng, count))

    def _weights(self, fwhm: Array) -> Array:
        return self.nodes.weights(np.log(fwhm)).transpose(1, 2, 0)


def dual_dipole(beams: Beams, polarised: bool, axes: Array, is_exact: bool = False) -> Antenna:
    """Return the paper's antenna, mounted on `axes`.

    Widths are interpolated to about 1e-10. If it `is_exact`, they are to rounding, which takes
    half as many fixed beams again: a small cost only where the sky is one region.
    """
    low, high = np.log(np.clip(beams.bounds(5.0), *beams.limits))
    near = _width_nodes(low, high, 1e-13 if is_exact else 1e-8)
    whole = _width_nodes(low.min(), high.max(), 1e-15 if is_exact else 1e-13)
    rings = gaussian_rings(np.exp(whole.points)).T
    table = packed(np.stack([rings, rings], axis=1))
    pattern = Pattern(table, 180.0, whole.weights(near.points), axes, 3 if polarised else 1)
    return Antenna([pattern], _Widths(beams, near), float(np.exp(low.min())))


def _width_nodes(low: Array, high: Array, tolerance: float) -> Nodes:
    """A Gaussian is bounded within pi / 4 of the real axis of ln FWHM, which sets the count."""
    half = float(np.max(high - low)) / 2
    count = math.ceil(-math.log(tolerance) / math.asinh(math.pi / 4 / half)) if half else 1
    return Nodes(low, high, count)
