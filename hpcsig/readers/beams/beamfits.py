"""pyuvdata's beamfits: fields or power, on a grid or HEALPix. Azimuth runs from East to North."""

import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import InputError
from hpcsig.instrument.fields import field_power, to_cartesian, to_spherical
from hpcsig.readers.beams.gains import KNOWN_FORMATS, Gains, from_decibels
from hpcsig.readers.formats.angles import degrees_in
from hpcsig.readers.formats.units import MEGAHERTZ, canonical

_EAST = 90.0
# The products of a power beam, by AIPS's codes.
_PRODUCTS = dict(enumerate(("I", "Q", "U", "V"), 1)) | {
    -code: name for code, name in enumerate(("rr", "ll", "rl", "lr", "xx", "yy", "xy", "yx"), 1)
}
_WANTED = {"x": ("x", "xx", "I"), "y": ("y", "yy")}
_ORIENTATIONS = dict.fromkeys(("east", "e", "ew"), "e") | dict.fromkeys(("north", "n", "ns"), "n")
_DIRECTIONS = {"az_za": ("ZENANGLE", "AZIMUTH"), "healpix": ("PIX_IND",)}


def read(path: Path, feed: str, fields: bool) -> Gains:
    """Read the power of the feed ``x`` or ``y``; or the `fields` of x, and of y if it is there."""
    from astropy.io import fits

    try:
        with warnings.catch_warnings(action="ignore"), fits.open(path, memmap=False) as parts:
            return _gains(parts, feed, fields)
    except InputError:
        raise
    except (OSError, EOFError, ValueError, TypeError, LookupError, AttributeError) as error:
        raise InputError(
            f"not a whole beamfits file ({error}). Write it with pyuvdata, and copy it whole."
        ) from None


def _word(header: Any, card: str) -> str:
    return str(header.get(card, "")).strip().lower()


def _gains(parts: Any, feed: str, fields: bool) -> Gains:
    header = parts[0].header
    axes = {_word(header, f"CTYPE{n}").upper(): n for n in range(1, header["NAXIS"] + 1)}
    system = next((s for s, names in _DIRECTIONS.items() if set(names) <= set(axes)), None)
    if system is None and "FREQ" not in axes:
        raise InputError(f"this FITS file is no known kind of beam. {KNOWN_FORMATS}")
    if system is None or _word(header, "COORDSYS") not in ("", system):
        raise InputError(
            f"its coordinates are '{_word(header, 'COORDSYS') or ', '.join(axes)}'. Save it in "
            "az_za or on HEALPix."
        )

    def values(name: str, count: int | None = None) -> Array:
        n = axes[name]
        steps = np.arange(1, (count or header[f"NAXIS{n}"]) + 1) - header.get(f"CRPIX{n}", 1)
        return header[f"CRVAL{n}"] + header[f"CDELT{n}"] * steps

    def angles(name: str) -> Array:
        return values(name) * degrees_in(_word(header, f"CUNIT{axes[name]}"), name)

    kind = _word(header, "BTYPE") or ("power" if _word(header, "BUNIT") == "jy/beam" else "")
    if kind not in ("efield", "power", "intensity"):
        raise InputError(f"its BTYPE is '{kind}'. Set that card to efield or power.")
    data = _arranged(parts[0].data, axes, _DIRECTIONS[system])
    feeds = _feeds(header)
    field = None
    if kind == "efield":
        names = feeds
        quantity = "the fields, squared"
        own = data[:, :, chosen := _position(names, feed)]
        basis = np.asarray(parts["BASISVEC"].data, dtype=float)
        power = (np.einsum("cvf...,vk...->ckf...", own, basis) ** 2).sum(axis=(0, 1))
        if fields:
            taken = [chosen] + ([names.index("y")] if feed == "x" and "y" in names else [])
            vectors = data[0][:, taken] + 1j * data[1][:, taken]
            field = np.einsum("vnf...,vk...->knf...", vectors, basis)[::-1]  # it has phi first
    else:
        names = [_PRODUCTS[round(code)] for code in values("STOKES", data.shape[2])]
        power = data[0, :, chosen := _position(names, feed)]
        quantity = "linear power"
        if _word(header, "BUNIT").startswith("db"):
            power = from_decibels(power)
            quantity = "power in dB"
        power = power.sum(axis=0)
    if system == "healpix":
        pixels = parts["HPX_INDS"].data.field(0)
        elevation, azimuth, power = _off_healpix(header, pixels, power)
        if field is not None:
            field = _field_off_healpix(header, pixels, field)
            power = field_power(field[:, 0])
        quantity += f" on HEALPix at nside {header['NSIDE']}"
    else:
        elevation = 90 - angles("ZENANGLE")
        azimuth = angles("AZIMUTH")
    unit = _word(header, f"CUNIT{axes['FREQ']}") or "Hz"
    if not (known := canonical(unit, MEGAHERTZ)):
        raise InputError(f"its frequencies are in '{unit}'. Give them in Hz.")
    which = "Stokes I" if names[chosen] == "I" else f"feed {feed}{_bearing(header, feeds, feed)}"
    gains = Gains(values("FREQ") * MEGAHERTZ[known], elevation, -azimuth, power, _EAST, feed=feed)
    if field is not None:
        if len(taken) > 1:
            which += f" and feed y{_bearing(header, feeds, 'y')}"
        skipped = [name for i, name in enumerate(names) if i not in taken]
        return replace(gains, fields=field.swapaxes(0, 1)).read_as(
            f"beamfits, the fields, {which}", skipped
        )
    return gains.read_as(f"beamfits, {quantity}, {which}", names[:chosen] + names[chosen + 1 :])


def _arranged(data: Array, axes: dict[str, int], directions: tuple[str, ...]) -> Array:
    """Return the data as (real and imaginary, vector, feed or product, frequency, directions)."""
    feeds = "FEEDIND" if "FEEDIND" in axes else "STOKES"
    order = ("COMPLEX", "VECIND", "IF", feeds, "FREQ", *directions)
    if len(axes) != data.ndim or set(axes) - set(order):
        raise InputError(f"its axes are {', '.join(axes)}. Write it again with pyuvdata.")
    data = np.asarray(data, dtype=float).transpose(
        [data.ndim - axes[n] for n in order if n in axes]
    )
    data = np.expand_dims(data, [i for i, name in enumerate(order) if name not in axes])
    # pyuvdata 3 writes the products of a real power beam along IF, and leaves STOKES with one.
    if data.shape[3] == 1 and "STOKES" in axes and "COMPLEX" not in axes:
        data = data.swapaxes(2, 3)
    if data.shape[2] > 1:
        raise InputError(f"its IF axis has length {data.shape[2]}. Save one spectral window.")
    return data[:, :, 0]


def _items(header: Any, card: str) -> list[str]:
    return [item.strip(" '\"") for item in _word(header, card).strip("[]").split(",") if item]


def _x_direction(header: Any) -> str | None:
    """Return e or n, as pyuvdata does: from XORIENT, or else the first of the feeds e and n."""
    if (stated := _word(header, "XORIENT")) and stated not in _ORIENTATIONS:
        raise InputError(f"its XORIENT is '{stated}'. Set that card to east or north.")
    compass = [name for name in _items(header, "FEEDLIST") if name in ("e", "n")]
    return _ORIENTATIONS.get(stated) or (compass[0] if len(compass) == 2 else None)


def _feeds(header: Any) -> list[str]:
    """Return the feeds' names. Older files name x and y by the compass."""
    renamed = {"n": "x", "e": "y"} if _x_direction(header) == "n" else {"e": "x", "n": "y"}
    return [renamed.get(name, name) for name in _items(header, "FEEDLIST")]


def _bearing(header: Any, feeds: list[str], feed: str) -> str:
    """Say which way the file has the feed lie, if it says."""
    if feed in feeds and len(angles := _items(header, "FEEDANG")) == len(feeds):
        return f" (along azimuth {math.degrees(float(angles[feeds.index(feed)])):.4g} in the file)"
    if direction := _x_direction(header):
        return " (east-west)" if (direction == "e") == (feed == "x") else " (north-south)"
    return ""


def _position(present: list[str], feed: str) -> int:
    for name in _WANTED[feed]:
        if name in present:
            return present.index(name)
    other = "y" if feed == "x" else "x"
    remedy = "Save the feeds x and y, or Stokes I."
    if set(_WANTED[other]) & set(present):
        remedy = f"If that is the one you mean, set experiment.beam.feed to {other}."
    raise InputError(f"it has no beam for feed {feed}, but only {', '.join(present)}. {remedy}")


def _field_off_healpix(header: Any, pixels: Array, field: Array) -> Array:
    """Do as :func:`_off_healpix` for `field` (2, feeds, F, pixels), in parts that are smooth."""
    from astropy_healpix import HEALPix

    grid = HEALPix(header["NSIDE"], "ring" if _word(header, "ORDERING") == "ring" else "nested")
    phi, latitude = (angle.rad for angle in grid.healpix_to_lonlat(np.asarray(pixels, dtype=int)))
    vectors = to_cartesian(field, np.pi / 2 - latitude, phi)
    elevation, azimuth, values = _off_healpix(header, pixels, vectors.reshape(-1, len(pixels)))
    vectors = values.reshape(*vectors.shape[:3], *values.shape[1:])
    return to_spherical(vectors, np.radians(90 - elevation)[:, None], np.radians(azimuth))


def _off_healpix(header: Any, pixels: Array, power: Array) -> tuple[Array, Array, Array]:
    """Interpolate onto a grid of one degree, as far down as the pixels go all the way round."""
    from astropy import units
    from astropy_healpix import HEALPix

    if (ordering := _word(header, "ORDERING")) not in ("ring", "nest", "nested"):
        raise InputError(f"its ORDERING is '{ordering}'. Set that card to ring or nested.")
    grid = HEALPix(header["NSIDE"], "ring" if ordering == "ring" else "nested")
    elevation = np.arange(90.0, -91, -1)
    azimuth = np.arange(360.0)
    lon, lat = np.meshgrid(azimuth * units.deg, elevation * units.deg)
    near, weights = grid.bilinear_interpolation_weights(lon, lat)
    place = np.full(grid.npix, -1)
    place[pixels] = np.arange(len(pixels))
    weights = weights * (place[near] >= 0)
    count = int(np.logical_and.accumulate(weights.sum(axis=0).min(axis=1) > 1 - 1e-6).sum())
    if count < 2:
        raise InputError("the beam does not cover the sky: it lacks the zenith. Save all of it.")
    near = place[near[:, :count]]
    weights = weights[:, :count] / weights[:, :count].sum(axis=0)
    gain = np.array([(one[near] * weights).sum(axis=0) for one in power])
    # Pixels that fill the sky above the horizon stop a ring short of it. Continue their slope.
    above = (grid.npix - 4 * grid.nside) // 2
    rings = pixels if ordering == "ring" else grid.nested_to_ring(np.asarray(pixels, dtype=int))
    if elevation[count - 1] > 0 and np.count_nonzero(rings < above) == above:
        steps = np.arange(1, elevation[count - 1] + 1)[:, None]
        below = gain[:, -1:] + steps * (gain[:, -1:] - gain[:, -2:-1])
        gain = np.concatenate([gain, below if np.iscomplexobj(below) else below.clip(0)], axis=1)
    return elevation[: gain.shape[1]], azimuth, gain
