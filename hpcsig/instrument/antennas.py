"""Antennas whose beams are uncertain. Any one beam is a weighted sum of a few fixed ones."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from hpcsig.arrays import Array, in_unit, packed
from hpcsig.errors import InputError, at_key
from hpcsig.instrument.beam import Beam
from hpcsig.instrument.dipole import NARROWEST, Beams, dipole_fields, gaussian_rings
from hpcsig.instrument.interpolation import Nodes
from hpcsig.instrument.pattern import Leakage, Pattern, mounting
from hpcsig.instrument.products import TOTALS, responses
from hpcsig.instrument.site import Site

HALF_SKY = (
    "The horizon dips to {:.3g} degrees, but the beam stops at 0, as over an infinite ground "
    "plane. It was given no gain below that plane."
)


_MOST_GAIN = 1.02  # over 4 pi; a solver's own error, and that of the grid
_DIPOLE_ROWS = 16  # of the Gaussian's rings go to one row of its response to Q and U


@dataclass(frozen=True)
class Wanted:
    """What an antenna's tables must give.

    That is the quantities to be `summed`; any `leakage` of the sky's Q and U into them; the
    `whole_sphere`, and not only the open sky; and the `shortfall` of the gain from 4 pi.
    """

    summed: tuple[str, ...] = ("I",)
    leakage: bool = False
    whole_sphere: bool = False
    shortfall: bool = False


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
    leakage: Leakage | None = None

    @property
    def nominal_mixing(self) -> Array:
        """The weights (F, C) that make the nominal beam of the first pattern's table."""
        mixing = self.patterns[0].mixing
        return (self.blend.nominal()[:, : len(mixing)] * mixing.swapaxes(0, 1)).sum(axis=1)

    def picture(self, channel: int, elevation: Array, azimuth: Array) -> Array:
        """Return the nominal gain over its peak, on a grid of elevation and compass azimuth."""
        gain = self.patterns[0].gain(self.nominal_mixing[channel], elevation, azimuth)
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
    wanted: Wanted,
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
    nominal, leakage = _pattern(beam, frequencies, lowest, errors.frequency_scale, tilt, wanted)
    patterns = [nominal]
    for turn, north, east in np.diag([errors.rotation, errors.tilt, errors.tilt]):
        for sign in (1, -1) if turn or north or east else ():
            leaning = tilt[0] + sign * north, tilt[1] + sign * east
            axes = mounting(beam.rotation + sign * turn, leaning)
            patterns.append(replace(nominal, mixing=nominal.mixing[:1], axes=axes))
    pairs = sum(len(pattern.mixing) for pattern in patterns) // 2
    for number, variant in enumerate(variants):
        with at_key(f"variant {number}"):
            patterns.append(_pattern(variant, frequencies, lowest, 0.0, tilt, wanted)[0])
    return Antenna(patterns, _Variants(pairs, len(variants)), width, lowest, leakage)


def _pattern(
    beam: Beam,
    frequencies: Array,
    lowest: float,
    scale_error: float,
    tilt: Sequence[float],
    wanted: Wanted,
) -> tuple[Pattern, Leakage | None]:
    value, slope, curvature = beam.spline(frequencies)
    mixing = value[None]
    if scale_error:  # by Taylor's series, which needs no beam beyond the band
        shift = scale_error * frequencies[:, None]
        even = value + curvature * shift**2 / 2
        mixing = np.array([value, even + slope * shift, even - slope * shift])
    needed = (np.abs(mixing) > 1e-14 * np.abs(value).max(axis=1, keepdims=True)).any(axis=(0, 1))
    kept = np.flatnonzero(needed)
    summed = wanted.summed
    leakage = None
    lowest = beam.lowest_gain if wanted.whole_sphere else lowest
    if summed == ("I",):
        table = beam.table(lowest, kept)
        scales = np.ones((1, len(kept)))
    else:
        fields, scales = beam.field_table(lowest, kept, 1 if summed == ("xx",) else 2)
        table = packed(np.moveaxis(responses(fields, summed, "I"), (0, 1), (2, 3)))
        table = table.reshape(*table.shape[:2], -1)
        scales = np.array([scales[int(name == "yy")] * (name in TOTALS) for name in summed])
        leakage = partial(_of_fields, fields, summed) if wanted.leakage else None
    axes = mounting(beam.rotation, tilt)
    pattern = Pattern(table, 90 - lowest, mixing[..., needed], axes, summed)
    return _with_shortfall(pattern, scales) if wanted.shortfall else pattern, leakage


def _of_fields(fields: Array, summed: tuple[str, ...], mixing: Array) -> Array:
    """A `Leakage`, for `fields` (feeds, 2, C, zenith angle, azimuth)."""
    table = np.empty((*fields.shape[3:], len(summed), 2, len(mixing)), np.float32)
    for position, parameter in enumerate("QU"):
        for product, response in enumerate(responses(fields, summed, parameter)):
            table[:, :, product, position] = np.tensordot(response, mixing, (0, 1))
    return table


def _with_shortfall(pattern: Pattern, isotropic: Array) -> Pattern:
    """Refuse gains that cannot be over those of an isotropic antenna."""
    feeds = isotropic.any(axis=1)
    covered = Site(0.0, horizon=90 - pattern.reach)
    shares = pattern.integrals(covered)[0, feeds] / (4 * math.pi * isotropic[feeds])
    peaks = pattern.table.max(axis=(0, 1))[: isotropic.shape[1]] / isotropic[0]
    if shares.max() > _MOST_GAIN or peaks.max() < _MOST_GAIN:
        raise InputError(
            f"the beam integrates to {shares.min():.3g} to {shares.max():.3g} of 4 pi, and peaks "
            f"at {peaks.max():.3g}, so it is not the gain over an isotropic antenna. Export that "
            "gain, or remove the ground's shortfall."
        )
    return replace(pattern, isotropic=isotropic)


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
        return packed(self.nodes.weights(np.log(fwhm)).transpose(1, 2, 0))


def dual_dipole(beams: Beams, wanted: Wanted, axes: Array, is_exact: bool = False) -> Antenna:
    """Return the paper's antenna, mounted on `axes`.

    Widths are interpolated to about 1e-10. If it `is_exact`, they are to rounding, which takes
    half as many fixed beams again: a small cost only where the sky is one region.
    """
    if wanted.shortfall:
        raise InputError("the ground's shortfall is that of a solver's gains. Give a beam file.")
    low, high = np.log(np.clip(beams.bounds(5.0), *beams.limits))
    near = _width_nodes(low, high, 1e-13 if is_exact else 1e-8)
    whole = _width_nodes(low.min(), high.max(), 1e-15 if is_exact else 1e-13)
    rings = gaussian_rings(np.exp(whole.points)).T
    table = packed(np.stack([rings, rings], axis=1))
    pattern = Pattern(table, 180.0, whole.weights(near.points), axes, wanted.summed, True)
    leakage = partial(_of_dipole, rings[::_DIPOLE_ROWS], wanted.summed)
    return Antenna([pattern], _Widths(beams, near), float(np.exp(low.min())), leakage=leakage)


def _of_dipole(rings: Array, summed: tuple[str, ...], mixing: Array) -> Array:
    """A `Leakage`. The dipole's I, Q and U are xx + yy, xx - yy and twice re_xy."""
    theta = np.linspace(0, np.pi, len(rings))
    phi = np.linspace(0, -2 * np.pi, 361)
    fields = dipole_fields(theta[:, None], phi)
    is_stokes = summed[0] == "I"
    names = ("xx", "yy", "re_xy") if is_stokes else summed
    factors = np.stack([responses(fields, names, parameter) for parameter in "QU"], axis=-1)
    if is_stokes:
        factors = np.tensordot([(1, 1, 0), (1, -1, 0), (0, 0, 2)][: len(summed)], factors, 1)
    gain = (rings @ mixing.T)[:, None, None, None]
    return np.multiply(np.moveaxis(factors, 0, 2)[..., None], gain, dtype=np.float32, order="C")


def _width_nodes(low: Array, high: Array, tolerance: float) -> Nodes:
    """A Gaussian is bounded within pi / 4 of the real axis of ln FWHM, which sets the count."""
    half = float(np.max(high - low)) / 2
    count = math.ceil(-math.log(tolerance) / math.asinh(math.pi / 4 / half)) if half else 1
    return Nodes(low, high, count)
