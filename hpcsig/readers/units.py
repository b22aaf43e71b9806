"""Units of temperature and frequency, and the spectral axis of a file."""

import re
from pathlib import Path

import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import InputError

REST_FREQUENCY = 1420.40575  # MHz
KELVIN = {"K": 1.0, "mK": 1e-3}
MEGAHERTZ = {"Hz": 1e-6, "kHz": 1e-3, "MHz": 1.0, "GHz": 1e3}
UNITS = (*KELVIN, *MEGAHERTZ)
_SPELLED_OUT = {"kelvin": "k", "millikelvin": "mk"}


def unit_in_name(name: str) -> str | None:
    """Return the unit in a column name such as ``Tsky [K]`` or ``freq_mhz``."""
    found = re.search(rf"[\[(]\s*([^\])]+?)\s*[\])]\s*$|[\s_/]({'|'.join(UNITS)})$", name, re.I)
    return (found[1] or found[2]) if found else None


def canonical(unit: str, known: dict[str, float]) -> str | None:
    """Return our spelling of `unit`, which may be qualified as in ``K_RJ``."""
    word = re.split(r"[_,\s]", unit.strip().lower())[0]
    return next((name for name in known if name.lower() == _SPELLED_OUT.get(word, word)), None)


def is_unit(text: str) -> bool:
    """Tell whether `text` is one of our units, in any spelling."""
    return bool(canonical(text, KELVIN | MEGAHERTZ)) and len(text.split()) == 1


def agreed_unit(
    path: Path, known: dict[str, float], stated: str | None, marked: str | None, key: str
) -> str | None:
    """Return the unit that the config states or the file marks. They must not disagree."""
    found = canonical(marked, known) if marked else None
    if marked and not found and not stated:
        raise InputError(
            f"{path}: the unit '{marked}' is not one of {', '.join(known)}. Convert the values, "
            f"or if they are in one of those, set {key}."
        )
    if stated and found and stated != found:
        raise InputError(f"{path} says {found}, but {key} is {stated}. Correct one of them.")
    return stated or found


def to_megahertz(path: Path, values: Array, is_redshift: bool, unit: str | None, key: str) -> Array:
    """Convert and check a spectral axis. `key` is where the config could state its unit."""
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise InputError(f"{path}: the frequencies must be one list of numbers, with no gaps.")
    if values.min() <= (-1 if is_redshift else 0):
        raise InputError(
            f"{path}: the spectral axis reaches {values.min():g}. Remove that channel."
        )
    if is_redshift:
        values = REST_FREQUENCY / (1 + values)
    elif unit:
        values = values * MEGAHERTZ[unit]
    elif not 1.5 < values.max() < 2000:
        raise InputError(
            f"{path}: frequencies from {values.min():g} to {values.max():g} do not look like "
            f"MHz. State their unit in {key}."
        )
    unique, counts = np.unique(values, return_counts=True)
    if counts.max() > 1:
        raise InputError(
            f"{path}: {unique[counts.argmax()]:g} MHz appears {counts.max()} times. Give each "
            "channel once, and each spectrum its own column."
        )
    return values
