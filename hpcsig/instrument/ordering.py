"""Telling from its values whether a HEALPix map is in the ordering that is claimed for it."""

import numpy as np

from hpcsig.arrays import Array
from hpcsig.instrument.sky import tangent_axes

ORDERINGS = ("RING", "NESTED")
_PAIRS = 2000
_APART = 5.0  # degrees, or one pixel: far enough to leave a run of consecutive numbers
_ROUGHER = 1.2  # the sky is 1.5 to 3 times rougher in the wrong ordering, and noise the same


def probes(nside: int) -> Array:
    """Return pairs of pixels that lie close together, numbered in each ordering: (2, 2, pairs)."""
    from astropy_healpix import HEALPix

    count = np.arange(_PAIRS)
    latitude = np.degrees(np.arcsin((2 * count + 1) / _PAIRS - 1))
    south, east, up = tangent_axes(137.508 * count, latitude).transpose(1, 0, 2)  # an even spiral
    step = max(np.radians(_APART), 1 / nside)
    ends = np.array([up, up + step * (0.8 * south + 0.6 * east)]).transpose(2, 0, 1)
    return np.array([HEALPix(nside, name.lower()).xyz_to_healpix(*ends) for name in ORDERINGS])


def smoother_ordering(values: Array, claimed: str) -> str | None:
    """Return the other ordering, if the `values` at the :func:`probes` are far smoother in it."""
    steps = np.abs(values[:, 0] - values[:, 1])
    if np.isfinite(steps).sum(axis=1).min() < _PAIRS / 10:
        return None
    sizes = np.abs(values).sum(axis=1)
    roughness = np.nanmean(steps / np.where(sizes > 0, sizes, np.inf), axis=1)
    claimed_index = ORDERINGS.index(claimed)
    return (
        ORDERINGS[1 - claimed_index]
        if roughness[claimed_index] > _ROUGHER * roughness[1 - claimed_index]
        else None
    )
