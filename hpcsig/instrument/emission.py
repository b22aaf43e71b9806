"""The sky across the band, and how far it may be from the truth."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcsig.arrays import Array, in_unit, packed
from hpcsig.errors import InputError
from hpcsig.instrument.interpolation import Nodes
from hpcsig.instrument.ordering import ORDERINGS, probes, smoother_ordering
from hpcsig.instrument.sky import (
    SKY_FREQUENCY,
    Sky,
    analytic_sky,
    averaged,
    nested_pixels,
    values_at,
)
from hpcsig.reuse import Memo, remembered

CMB = 2.725  # K
UNCERTAINTY = (0.2, 0.2, 0.2, 0.2, 0.1, 0.1, 0.1)
_NSIDE = 64  # of the pixels that a drift scan sums
_CELLS = (1, 12, 48, 192, 768)  # the whole sky, then HEALPix at nside 1, 2, 4 and 8
REGIONS = _CELLS[-1]
_KEPT = 32  # blocks of fields, of 3 MB each: those of 2,000 curves


@dataclass(frozen=True)
class SkyModel:
    """T = (map - cmb) (nu / frequency)^spectral_index exp(sum of c_k y^k) + cmb.

    Here y = ln(nu / the channels' geometric centre), and c_k is a Gaussian field on the sky, of
    deviation ``uncertainty[k]``. With no `uncertainty`, the sky is exactly known.
    """

    pixels: Sky
    frequency: float = SKY_FREQUENCY
    spectral_index: Array | float = -2.5
    cmb: float = CMB
    uncertainty: Sequence[float] = UNCERTAINTY
    _centre: float | None = None  # of y, where several bands share the fields

    def __post_init__(self) -> None:
        units = {"frequency": "MHz", "spectral_index": "", "cmb": "K", "uncertainty": ""}
        for name, unit in units.items():
            object.__setattr__(self, name, in_unit(getattr(self, name), unit))

    @classmethod
    def analytic(
        cls,
        spectral_index: float = -2.5,
        cmb: float = CMB,
        uncertainty: Sequence[float] = UNCERTAINTY,
    ) -> "SkyModel":
        """Take the built-in smooth Galaxy."""
        return cls(analytic_sky(), SKY_FREQUENCY, spectral_index, cmb, uncertainty)

    @classmethod
    def healpix(
        cls,
        temperature: ArrayLike,
        frequency: float = SKY_FREQUENCY,
        spectral_index: ArrayLike = -2.5,
        cmb: float = CMB,
        uncertainty: Sequence[float] = UNCERTAINTY,
        nested: bool = False,
    ) -> "SkyModel":
        """Take a Galactic map in K at `frequency` MHz, and one index or a map of it."""
        pixels = on_scan_pixels(as_nested(packed(temperature, "K"), nested))
        index = packed(spectral_index)
        if not index.ndim:
            return cls(pixels, frequency, float(index), cmb, uncertainty)
        return cls(pixels, frequency, index_at(as_nested(index, nested), pixels), cmb, uncertainty)

    def centred_on(self, frequency: float | None) -> "SkyModel":
        """Internal: return it with y counted from `frequency`, whatever the channels."""
        return replace(self, _centre=frequency)

    def factors(self, frequencies: Array) -> tuple[Array, Array]:
        """Internal: maps (pixels, M) and spectra (M, F) whose product is the sky less the CMB.

        One index needs M = 1. A map of it needs about ten, to be exact to rounding.
        """
        if not np.abs(self.spectral_index).max() <= 10:
            raise InputError("a spectral index must be a number from -10 to 10.")
        index = packed(self.spectral_index)
        centre = _centre(frequencies)
        y = np.log(frequencies / centre)
        reach = np.ptp(index) * np.abs(y).max() / 4
        count = 1
        while reach**count / math.factorial(count) > 1e-13:
            count += 1
        nodes = Nodes(index.min(), index.max(), count)
        at_centre = (self.pixels.temperature - self.cmb) * (centre / self.frequency) ** index
        return at_centre[:, None] * nodes.weights(index), np.exp(np.outer(nodes.points, y))

    def deviations(self, frequencies: Array) -> Array:
        """Internal: return (F, K): what one sigma of each field adds to ln T."""
        powers = log_powers(frequencies, len(self.uncertainty), self._centre)
        return powers * packed(self.uncertainty)

    def regions(self) -> Array:
        """Internal: return the region of each pixel."""
        return nested_pixels(self.pixels.directions, math.isqrt(REGIONS // 12))


def draw_fields(rng: np.random.Generator, count: int, memo: Memo | None = None) -> Array:
    """Return `count` unit Gaussian fields, (count, REGIONS), with equal variance on five scales.

    Independent regions would average away under a wide beam. The variants of one job have one
    seed, and so the same fields. With a `memo` they are drawn once, and must not be written to.
    Either way, `rng` is left as if it had drawn them.
    """
    if memo is None:
        return _fields(rng, count)

    def draw() -> tuple[Array, Mapping[str, Any]]:
        return _fields(rng, count), rng.bit_generator.state

    fields, state_after = remembered(memo, "fields", (rng.bit_generator.state, count), draw, _KEPT)
    rng.bit_generator.state = state_after
    return fields


def _fields(rng: np.random.Generator, count: int) -> Array:
    fields = rng.standard_normal((count, 1))
    for cells in _CELLS[1:]:
        finer = rng.standard_normal((count, cells))
        finer += np.repeat(fields, cells // fields.shape[1], axis=1)
        fields = finer
    fields *= len(_CELLS) ** -0.5
    return fields


def index_at(indices: Sky, pixels: Sky) -> Array:
    """Look up a map of the spectral index at `pixels`. One that is all positive is minus it."""
    return values_at(indices, pixels.directions) * (-1 if (indices.temperature > 0).all() else 1)


def on_scan_pixels(sky: Sky) -> Sky:
    """Bring a NESTED map to the resolution at which a beam and a horizon are sampled."""
    if len(sky.temperature) >= 12 * _NSIDE**2:
        return averaged(sky, 12 * _NSIDE**2)
    directions = _directions(_NSIDE)
    return Sky(directions, values_at(sky, directions))


def log_powers(frequencies: Array, count: int, centre: float | None = None) -> Array:
    """Return (F, count): the powers of ln(nu / `centre`), which by default is the channels'."""
    return np.log(frequencies / (centre or _centre(frequencies)))[:, None] ** np.arange(count)


def _centre(frequencies: Array) -> float:
    return math.sqrt(frequencies.min() * frequencies.max())


def as_nested(values: Array, nested: bool) -> Sky:
    """Check a Galactic HEALPix map, and put it in NESTED order."""
    from astropy_healpix import HEALPix

    nside = math.isqrt(values.size // 12)
    if values.shape != (12 * nside**2,) or nside.bit_count() != 1:
        raise InputError(
            f"a map has shape {values.shape}. Give 12 nside^2 values, with nside a power of 2."
        )
    if not (np.abs(values) < 1e29).all():
        raise InputError("a map has pixels that are NaN or UNSEEN. Fill them in.")
    if other := smoother_ordering(values[probes(nside)], ORDERINGS[bool(nested)]):
        message = f"a map is smooth only in {other} ordering. Check the argument `nested`."
        warnings.warn(message, stacklevel=3)
    if not nested:
        values = values[HEALPix(nside).nested_to_ring(np.arange(values.size))]
    return Sky(_directions(nside), values)


def _directions(nside: int) -> Array:
    from astropy_healpix import HEALPix

    return np.array(HEALPix(nside, "nested").healpix_to_xyz(np.arange(12 * nside**2))).T
