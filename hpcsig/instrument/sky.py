"""The sky at 408 MHz, as temperatures in a set of Galactic directions."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hpcsig.arrays import Array

SKY_FREQUENCY = 408.0  # MHz


@dataclass(frozen=True)
class Sky:
    """Temperatures (n,) in K at unit vectors (n, 3), each standing for a relative `area`."""

    directions: Array
    temperature: Array
    area: Array | float = 1.0


def unit_vectors(longitude: ArrayLike, latitude: ArrayLike) -> Array:
    """Turn angles in degrees into vectors of shape (..., 3)."""
    lon, lat = np.broadcast_arrays(np.radians(longitude), np.radians(latitude))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def tangent_axes(longitude: ArrayLike, latitude: Array | float) -> Array:
    """Return rows that point south, east and up at a place on a sphere, with shape (..., 3, 3)."""
    lon = np.asarray(longitude)
    rows = (lon, latitude - 90), (lon + 90, 0), (lon, latitude)
    return np.stack([unit_vectors(*row) for row in rows], axis=-2)


def analytic_sky() -> Sky:
    """Return a smooth Galaxy that needs no download: a floor, a disc, a bulge and a spur.

    The constants are a least-squares fit to the Haslam survey as beams of 50 to 90 degrees see
    it. It is no model of anything smaller.
    """
    sine, weight = np.polynomial.legendre.leggauss(128)
    lat, lon = np.meshgrid(np.degrees(np.arcsin(sine)), np.arange(256) * 360 / 256, indexing="ij")
    directions = unit_vectors(lon.ravel(), lat.ravel())
    x, y, z = directions.T

    def patch(longitude: float, latitude: float, width: float) -> Array:
        return np.exp((directions @ unit_vectors(longitude, latitude) - 1) / np.radians(width) ** 2)

    disc = np.exp(-np.hypot(z, 0.05) / 0.17) * (64.4 + 30.3 * (x + y))
    bulge = 58.3 * patch(0, 0, 26)
    spur = 5.4 * patch(17, 52, 27)
    return Sky(directions, 17.9 + disc + bulge + spur, np.repeat(weight, 256))


def nested_pixels(directions: Array, nside: int) -> Array:
    """Return the NESTED HEALPix pixel of each of `directions` (n, 3).

    astropy_healpix does the same, but takes longer to import than a drift scan does to set up.
    """
    x, y, z = directions.T
    turned = np.arctan2(y, x) / (np.pi / 2) + 1e-10  # a point on a border goes to its east
    quarter, within = np.divmod(turned, 1)
    # HEALPix's equal-area map, along whose diagonals the 12 base pixels are unit squares.
    is_polar = np.abs(z) > 2 / 3
    width = np.sqrt(3 * np.maximum(1 - np.abs(z), 1e-9))
    east = quarter + 0.5 + (within - 0.5) * np.where(is_polar, width, 1)
    north = np.where(is_polar, np.sign(z) * (1 - width / 2), 0.75 * z)
    base, inside = np.divmod(np.floor(nside * (0.5 + north + [east, -east])).astype(int), nside)
    row = base.sum(axis=0)  # 1 in the north, 0 on the equator and -1 in the south
    face = 4 * (1 - row) + (base[0] - (row == 1)) % 4
    spread = sum((inside >> bit & 1) << 2 * bit for bit in range(nside.bit_length()))
    return face * nside**2 + np.dot([1, 2], spread)


def averaged(sky: Sky, most: int) -> Sky:
    """Merge the pixels of a NESTED map into their parents, until there are no more than `most`."""
    children = 1
    while len(sky.temperature) > most * children:
        children *= 4
    if children == 1:
        return sky
    centres = sky.directions.reshape(-1, children, 3).sum(axis=1)
    centres /= np.linalg.norm(centres, axis=1, keepdims=True)
    return Sky(centres, sky.temperature.reshape(-1, children).mean(axis=1))


def values_at(sky: Sky, directions: Array) -> Array:
    """Look up a NESTED map in `directions` (n, 3), at about their resolution."""
    sky = averaged(sky, 2 * len(directions))
    if np.array_equal(sky.directions, directions):
        return sky.temperature
    from scipy.spatial import KDTree

    return sky.temperature[KDTree(sky.directions).query(directions)[1]]


def fill_unseen(nested: Array) -> Array:
    """Give each NaN pixel of a NESTED map the mean of the smallest parent that has any data."""
    filled = nested.copy()
    seen = np.isfinite(nested)
    total = np.where(seen, nested, 0.0)
    count = seen.astype(float)
    while np.isnan(filled).any():
        children = 4 if len(total) > 12 else 12
        total, count = (sums.reshape(-1, children).sum(axis=1) for sums in (total, count))
        mean = np.divide(total, count, out=np.full(len(total), np.nan), where=count > 0)
        holes = np.flatnonzero(np.isnan(filled))
        filled[holes] = mean[holes // (len(nested) // len(total))]
    return filled
