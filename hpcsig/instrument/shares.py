"""Each region's share of the spectra: the one pass over the sky's pixels that a beam needs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array, packed
from hpcsig.doing import doing
from hpcsig.errors import InputError
from hpcsig.instrument.emission import REGIONS, SkyModel
from hpcsig.instrument.site import Exposure, Site
from hpcsig.instrument.sky import unit_vectors
from hpcsig.limits import check_size

_SIZED_BY = (
    "the times (experiment.lst, or data.bin: {times: N} for a file), the channels "
    "(experiment.frequencies, or data.bin: {channels: N}), and the variants and uncertainties in "
    "experiment.beam"
)


@dataclass(frozen=True)
class Pattern:
    """J beams that share one table of gains and one mounting.

    Attributes
    ----------
    table
        (zenith angle, azimuth, C), in even steps: from 0 to `reach` degrees, and clockwise from
        0 to 360 inclusive. The last axis has the tabulated frequencies, or a Gaussian's widths.
    mixing
        (J, F, C): the weights that make each beam in each channel.
    axes
        (3, 3): the antenna's x, y and z in terms of south, east and up.
    stokes
        0 for a power beam. For a dual dipole: 1 for I, or 3 for I, Q and U.
    """

    table: Array
    reach: float
    mixing: Array
    axes: Array
    stokes: int = 0

    def gain(self, weights: Array, elevation: Array, azimuth: Array) -> Array:
        """Return the nearest gain for `weights` (C,), by elevation and compass azimuth."""
        directions = unit_vectors(180 - azimuth, elevation[:, None])
        rows, columns, factors = _look_up(self, self.axes @ directions.reshape(-1, 3).T)
        nearest = self.table[rows.round().astype(int), columns.round().astype(int)]
        return (nearest @ weights * factors[0]).reshape(directions.shape[:2])


def mounting(rotation: float, tilt: Sequence[float] = (0.0, 0.0)) -> Array:
    """Return the axes of an antenna with x at a compass azimuth, leaning to the north and east."""
    from scipy.spatial.transform import Rotation

    turn = Rotation.from_rotvec([0.0, 0.0, 180.0 - rotation], degrees=True)
    lean = Rotation.from_rotvec([-tilt[1], -tilt[0], 0.0], degrees=True)
    return (lean * turn).as_matrix().T


def region_shares(
    patterns: Sequence[Pattern],
    sky: SkyModel,
    frequencies: Array,
    exposures: Sequence[Exposure],
    site: Site | None,
) -> Array:
    """Return sum(B T) / sum(B) by region, with shape (F, J, exposures, P, regions + 1) in K.

    The last region is a uniform sky of 1 K. The pass is over a pattern's table, so its cost does
    not grow with the number of channels. With no `site`, the whole sky is open.
    """
    from hpcsig.instrument.kernels import add_pixels

    maps, spectra = sky.factors(frequencies)
    maps = packed(
        np.column_stack([maps, np.ones(len(maps))]) * np.reshape(sky.pixels.area, (-1, 1))
    )
    regions, count = sky.regions(), REGIONS if any(sky.uncertainty) else 1
    directions, parameters = packed(sky.pixels.directions.T), max(patterns[0].stokes, 1)
    edges = np.cumsum([0, *(len(pattern.mixing) for pattern in patterns)])
    shape = len(frequencies), int(edges[-1]), len(exposures), parameters, count + 1
    size, remedy = math.prod(shape), f"Its size is set by {_SIZED_BY}. Use fewer of one of them."
    check_size("experiment", "values in the instrument's response", size, 8.0 * size, remedy)

    def add(exposure: Exposure, out: Array) -> None:
        sums = [np.zeros((count, parameters, maps.shape[1], p.table.shape[2])) for p in patterns]
        for axes, weight in zip(exposure.axes, exposure.weights, strict=True):
            pixels, local, open_share = _open_sky(axes @ directions, site)
            for pattern, total in zip(patterns, sums, strict=True):
                rows, columns, response = _look_up(pattern, pattern.axes @ local)
                weights, scratch = response * (weight * open_share), np.empty(total.shape[-1])
                add_pixels(
                    total, pattern.table, rows, columns, weights, pixels, maps, regions, scratch
                )
            step.done += 1
        for pattern, total, first in zip(patterns, sums, edges, strict=False):
            for beam, mixing in enumerate(pattern.mixing, first):
                _normalise(total, mixing, spectra, out[:, beam])

    instants = sum(len(exposure.axes) for exposure in exposures)
    with doing("summing the sky at each instant or pointing", _SIZED_BY, instants) as step:
        shares = np.zeros(shape)
        for time, exposure in enumerate(exposures):
            if exposure.weights.ndim == 1:
                add(exposure, shares[:, :, time])
                continue
            instant = np.empty_like(shares[:, :, time])
            for axes, by_channel in zip(exposure.axes, exposure.weights, strict=True):
                add(Exposure(axes[None], np.ones(1)), instant)
                instant *= by_channel[:, None, None, None]
                shares[:, :, time] += instant
    return shares


def _open_sky(local: Array, site: Site | None) -> tuple[Array, Array, Array]:
    """Return the pixels that can be seen, their directions, and how much of each is open."""
    if site is None:
        return np.arange(local.shape[1]), local, np.ones(local.shape[1])
    size = math.degrees(math.sqrt(4 * math.pi / local.shape[1]))
    pixels = np.flatnonzero(local[2] > math.sin(math.radians(max(site.lowest - size / 2, -90))))
    local = local.take(pixels, axis=1)
    south, east, up = local
    skyline = site.lowest
    if np.ndim(site.horizon):
        skyline = site.skyline(np.degrees(np.arctan2(east, -south)))  # type: ignore[assignment]
    elevation = np.degrees(np.arcsin(np.clip(up, -1, 1)))
    return pixels, local, np.clip(0.5 + (elevation - skyline) / size, 0, 1)


def _look_up(pattern: Pattern, local: Array) -> tuple[Array, Array, Array]:
    """Return positions in the table, and the factors (P, n) that multiply its gain."""
    x, y, z = local
    last_row, last_column = (size - 1 for size in pattern.table.shape[:2])
    angle = np.arccos(np.clip(z, -1, 1))
    rows = np.minimum(angle * (last_row / math.radians(pattern.reach)), last_row)
    if pattern.stokes:
        factors = [1 + z * z] if pattern.stokes == 1 else [1 + z * z, y * y - x * x, -2 * x * y]
        return rows, np.zeros(len(z)), np.array(factors)
    columns = (np.arctan2(y, -x) + math.pi) * (last_column / (2 * math.pi))
    return rows, columns, np.ones((1, len(z)))


def _normalise(sums: Array, mixing: Array, spectra: Array, out: Array) -> None:
    """Turn one exposure's `sums` (regions, P, M, C) into shares `out` (F, P, regions + 1)."""
    uniform = mixing @ sums[:, :, -1].sum(axis=0).T  # (F, P): the response to a uniform sky
    if not (uniform[:, 0] > 0).all():
        raise InputError("the beam has no gain above the horizon. Check its angles and the site.")
    weights = spectra.T[:, :, None] * (mixing / uniform[:, :1])[:, None]
    for parameter in range(sums.shape[1]):
        by_region = sums[:, parameter, :-1].reshape(len(sums), -1)
        out[:, parameter, :-1] = weights.reshape(len(mixing), -1) @ by_region.T
    out[:, :, -1] = uniform / uniform[:, :1]
