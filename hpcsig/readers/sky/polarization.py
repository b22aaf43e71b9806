"""HEALPix maps of the sky's Q and U, and of its Faraday depth."""

import re
from pathlib import Path

import numpy as np

from hpcsig.config.file_keys import SkyMap
from hpcsig.errors import InputError
from hpcsig.instrument.polarization import SIGN_OF_U, galactic_stokes
from hpcsig.instrument.sky import Sky
from hpcsig.readers.formats.names import listed
from hpcsig.readers.formats.units import KELVIN
from hpcsig.readers.sky.frames import equatorial_axes
from hpcsig.readers.sky.maps import open_companion, read_values, settle
from hpcsig.readers.sky.pixels import open_pixels

KEY = "experiment.sky.polarization"
_CONVENTIONS = {"COSMO": "healpix", "HEALPIX": "healpix", "IAU": "iau"}


def read_stokes(
    config: SkyMap, columns: tuple[int | str, int | str] | None, convention: str | None
) -> tuple[Sky, str, list[str]]:
    """Return the Q + iU of ``experiment.sky.map``, how it was read, and warnings.

    It is in K, and in HEALPix's convention about Galactic axes.
    """
    path = Path(config.map)
    notes = list[str]()
    parts = []
    for column in columns or _by_name(path, config):
        pixels = open_pixels(path, column, f"{KEY}.columns")
        ordering, frame, unit = (  # the map of I has given their warnings
            settle(path, pixels, key, getattr(config, key), [])
            for key in ("ordering", "coordinates", "units")
        )
        sky = read_values(path, pixels, ordering, frame, [])
        parts.append((pixels.name, sky.temperature * KELVIN[unit or "K"]))
    written = str(pixels.cards.get("POLCCONV", "")).strip()
    own = _CONVENTIONS.get(written.upper())
    if not (taken := convention or own):
        raise InputError(
            f"{path} has no POLCCONV that tells the sign of its U. Set {KEY}.convention to healpix "
            "or iau."
        )
    if own and own != taken:
        notes.append(f"{KEY}.convention ({taken}) overrides POLCCONV = {written} in the map.")
    (q_name, q), (u_name, u) = parts
    if q.shape != u.shape:
        raise InputError(f"{path}: {q_name} and {u_name} differ in nside. Give them the same.")
    stokes = Sky(sky.directions, q + 1j * SIGN_OF_U[taken] * u)
    if frame == "equatorial":
        stokes = galactic_stokes(stokes, equatorial_axes(path, pixels.cards)[2])
    return stokes, f"{q_name} and {u_name} of {path.name}, in the {taken} convention", notes


def _by_name(path: Path, config: SkyMap) -> list[str]:
    others = open_pixels(path, config.dataset, "experiment.sky.dataset").unused
    found = [
        [name for name in others if letter in re.split(r"[\W_]+|stokes", name.lower())]
        for letter in "qu"
    ]
    if any(len(names) != 1 for names in found):
        raise InputError(
            f"{path}: Q and U cannot be told among its other columns ({listed(others) or 'none'}). "
            f"Name them in {KEY}.columns."
        )
    return [names[0] for names in found]


def read_depth_map(path: Path, config: SkyMap) -> tuple[Sky, list[str]]:
    """Read a map in rad/m^2. Also return warnings."""
    pixels, ordering, frame, notes = open_companion(path, config)
    sky = read_values(path, pixels, ordering, frame, notes)
    if not np.abs(sky.temperature).max() < 1e5:
        raise InputError(f"{path}: these are not Faraday depths in rad/m^2. Check its blanks.")
    return sky, notes
