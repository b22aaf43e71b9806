"""pyuvdata's beamfits: fields or power, on a grid or HEALPix. Azimuth runs from East to North."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import InputError
from hpcsig.readers.beams.gains import Gains
from hpcsig.readers.formats.units import MEGAHERTZ, canonical

_EAST = 90.0
_PRODUCTS = {"x": (-5, 1), "y": (-6,)}  # AIPS's codes: xx or else Stokes I, and yy


def read(path: Path, feed: str) -> Gains:
    """Read the power of the feed ``x`` or ``y``."""
    from astropy.io import fits

    try:
        with warnings.catch_warnings(action="ignore"), fits.open(path, memmap=False) as parts:
            return _gains(parts, feed)
    except InputError:
        raise
    except (OSError, EOFError, ValueError, TypeError, LookupError, AttributeError) as error:
        raise InputError(
            f"not a whole beamfits file ({error}). Write it with pyuvdata, and copy it whole."
        ) from None


def _gains(parts: Any, feed: str) -> Gains:
    header, data = parts[0].header, np.asarray(parts[0].data, dtype=float)
    numbers = {header[f"CTYPE{n}"].strip().upper(): n for n in range(1, data.ndim + 1)}

    def axis(name: str) -> Array:
        n = numbers[name]
        steps = np.arange(1, header[f"NAXIS{n}"] + 1) - header.get(f"CRPIX{n}", 1)
        values = header[f"CRVAL{n}"] + header[f"CDELT{n}"] * steps
        unit = header.get(f"CUNIT{n}", "").strip()
        if name == "FREQ":
            return values * MEGAHERTZ[canonical(unit or "Hz", MEGAHERTZ) or unit]
        return np.degrees(values) if unit.lower().startswith("rad") else values

    system = header["COORDSYS"].strip().lower()
    if system not in ("az_za", "healpix"):
        raise InputError(f"its coordinates are '{system}'. Save it in az_za or on HEALPix.")
    if "COMPLEX" not in numbers:
        data = data[None]
    data = data[:, :, 0]  # of the one spectral window: (complex, vector, feed, frequency, ...)
    if header["BTYPE"].strip().lower() == "efield":
        feeds = [name.strip(" '\"") for name in header["FEEDLIST"].strip("[] ").lower().split(",")]
        fields = data[:, :, _position(feeds, (feed, {"x": "e", "y": "n"}[feed]), feed)]
        basis = np.asarray(parts["BASISVEC"].data, dtype=float)
        power = (np.einsum("cvf...,vk...->ckf...", fields, basis) ** 2).sum(axis=(0, 1))
    else:
        power = data[0, :, _position(axis("STOKES").tolist(), _PRODUCTS[feed], feed)].sum(axis=0)
    if system == "healpix":
        elevation, azimuth, power = _off_healpix(header, parts["HPX_INDS"].data.field(0), power)
    else:
        elevation, azimuth = 90 - axis("ZENANGLE"), axis("AZIMUTH")
    return Gains(axis("FREQ"), elevation, -azimuth, power, _EAST)


def _position(present: list[Any], wanted: tuple[Any, ...], feed: str) -> int:
    for name in wanted:
        if name in present:
            return present.index(name)
    raise InputError(f"it has no beam for feed {feed}. Set experiment.beam.feed to the other.")


def _off_healpix(header: Any, pixels: Array, power: Array) -> tuple[Array, Array, Array]:
    """Interpolate onto a grid of one degree, as far down as the pixels go all the way round."""
    from astropy import units
    from astropy_healpix import HEALPix

    grid = HEALPix(header["NSIDE"], "nested" if "nest" in header["ORDERING"].lower() else "ring")
    elevation, azimuth = np.arange(90.0, -91, -1), np.arange(360.0)
    lon, lat = np.meshgrid(azimuth * units.deg, elevation * units.deg)
    near, weights = grid.bilinear_interpolation_weights(lon, lat)
    place = np.full(grid.npix, -1)
    place[pixels] = np.arange(len(pixels))
    weights = weights * (place[near] >= 0)
    rows = np.logical_and.accumulate(weights.sum(axis=0).min(axis=1) > 0.25)
    if not rows.any():
        raise InputError("the beam does not cover the sky: it lacks the zenith. Save all of it.")
    near, weights = place[near[:, rows]], weights[:, rows] / weights[:, rows].sum(axis=0)
    return elevation[rows], azimuth, np.array([(one[near] * weights).sum(axis=0) for one in power])
