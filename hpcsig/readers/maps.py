"""HEALPix sky maps."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from hpcsig.arrays import Array, packed
from hpcsig.config.file_keys import SkyMap
from hpcsig.errors import InputError
from hpcsig.instrument.sky import SKY_FREQUENCY, Sky, fill_unseen
from hpcsig.readers.containers import file_kind, open_container
from hpcsig.readers.table import read_table
from hpcsig.readers.units import KELVIN, canonical

_FINEST = 256  # nside; far finer than any beam here
_ORDERINGS = {"RING": "RING", "NESTED": "NESTED", "NEST": "NESTED"}
_FRAMES = {
    **dict.fromkeys(("G", "GALACTIC"), "galactic"),
    **dict.fromkeys(("C", "Q", "CELESTIAL", "EQUATORIAL", "ICRS"), "equatorial"),
}


def read_sky(config: SkyMap) -> tuple[Sky, list[str]]:
    """Read ``experiment.sky.map``. Also return warnings."""
    from astropy_healpix import HEALPix

    path = Path(config.map)
    values, header = _read_pixels(path)
    nside = math.isqrt(values.size // 12)
    if values.size != 12 * nside**2 or nside.bit_count() != 1:
        raise InputError(
            f"{path} has {values.size} values. A HEALPix map has 12 nside^2, with nside a power "
            "of 2."
        )
    notes: list[str] = []
    ordering, frame, unit = _conventions(path, config, header, notes)
    if ordering == "RING":
        values = values[HEALPix(nside).nested_to_ring(np.arange(values.size))]

    unseen = ~np.isfinite(values) | (values < -1e30) | (values == header.get("BAD_DATA"))
    if unseen.mean() > 0.5:
        raise InputError(f"{path}: {unseen.mean():.0%} of the sky is UNSEEN. Use an all-sky map.")
    if unseen.any():
        notes.append(
            f"{unseen.mean():.2%} of the sky map is UNSEEN, and was filled from its neighbours."
        )
    values = fill_unseen(np.where(unseen, np.nan, values)) * KELVIN[unit or "K"]
    typical = np.median(values) * (config.frequency / SKY_FREQUENCY) ** 2.5
    if typical <= 0 or (unit is None and typical > 2000):
        raise InputError(
            f"{path}: a median of {np.median(values):g} K is not the sky at "
            f"{config.frequency:g} MHz. Check experiment.sky.units and experiment.sky.frequency."
        )
    nside = min(nside, _FINEST)
    values = values.reshape(12 * nside**2, -1).mean(axis=1)
    directions = np.array(HEALPix(nside, "nested").healpix_to_xyz(np.arange(values.size))).T
    return Sky(_to_galactic(directions) if frame == "equatorial" else directions, values), notes


def _conventions(
    path: Path, config: SkyMap, header: dict[str, Any], notes: list[str]
) -> tuple[str, str, str | None]:
    """Return the ordering, frame and unit. The config overrides the header, with a warning."""

    def settle(key: str, card: str, meaning: str | None, options: str, needed: bool) -> Any:
        stated, written = getattr(config, key), str(header.get(card, "")).strip()
        if stated and meaning and stated != meaning:
            notes.append(
                f"experiment.sky.{key} ({stated}) overrides {card} = {written} in the map."
            )
        if not (stated or meaning) and (needed or written.lower() not in ("", "unknown")):
            found = f"{card} = '{written}' is not understood" if written else f"no {card} is given"
            raise InputError(f"{path}: {found}. Set experiment.sky.{key} to {options}.")
        return stated or meaning

    def word(card: str) -> str:
        return str(header.get(card, "")).strip().upper()

    ordering = settle(
        "ordering", "ORDERING", _ORDERINGS.get(word("ORDERING")), "RING or NESTED", True
    )
    frame = settle(
        "coordinates", "COORDSYS", _FRAMES.get(word("COORDSYS")), "galactic or equatorial", False
    )
    unit = settle("units", "TUNIT", canonical(word("TUNIT"), KELVIN), "K or mK", False)
    if frame is None:
        notes.append("The sky map does not state its coordinates; they were taken as Galactic.")
    return ordering, frame or "galactic", unit


def _read_pixels(path: Path) -> tuple[Array, dict[str, Any]]:
    kind = file_kind(path)
    if kind == "fits":
        return _read_fits(path)
    if kind == "text":
        values = read_table(path).matrix()
    else:
        with open_container(path, kind) as file:
            values = file.read("curves" if kind == "npy" else "map")
    if np.squeeze(values).ndim != 1:
        raise InputError(f"{path} has shape {values.shape}. Give one value for each pixel.")
    return values.ravel(), {}


def _read_fits(path: Path) -> tuple[Array, dict[str, Any]]:
    from astropy.io import fits

    try:
        with warnings.catch_warnings(action="ignore"), fits.open(path, memmap=False) as parts:
            table = next(part for part in parts if isinstance(part, fits.BinTableHDU))
            header = dict(parts[0].header) | dict(table.header)
            column = int(str(header.get("INDXSCHM")).strip().upper() == "EXPLICIT")
            header["TUNIT"] = header.get(f"TUNIT{column + 1}", "")
            values = packed(table.data.field(column)).ravel()
            if column:  # a list of pixels, then their values
                listed, values = values, np.full(12 * header["NSIDE"] ** 2, np.nan)
                values[table.data.field(0).ravel()] = listed
    except (OSError, ValueError, TypeError, LookupError, StopIteration) as error:
        raise InputError(
            f"{path}: not a whole HEALPix table in FITS ({error or 'it has no table'}). Check "
            "that it was copied whole."
        ) from None
    return values, header


def _to_galactic(directions: Array) -> Array:
    from astropy.coordinates import SkyCoord

    axes = SkyCoord(ra=[0, 90, 0], dec=[0, 0, 90], unit="deg", frame="icrs")
    return directions @ axes.galactic.cartesian.xyz.value.T
