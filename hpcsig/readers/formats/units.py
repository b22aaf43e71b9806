"""Units of temperature and frequency, and the spectral axis of a file."""

import re
from pathlib import Path

import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import InputError

REST_FREQUENCY = 1420.40575  # MHz
BRIGHTEST_SIGNAL = 5.0  # K
KELVIN = {"K": 1.0, "mK": 1e-3}
MEGAHERTZ = {"Hz": 1e-6, "kHz": 1e-3, "MHz": 1.0, "GHz": 1e3}
UNITS = (*KELVIN, *MEGAHERTZ)
_SPELLED_OUT = {"kelvin": "k", "millikelvin": "mk", "kelvins": "k", "millikelvins": "mk"}
_SAME_CHANNEL = 1e-6  # relative; frequencies may have passed through single precision
# Units that are never converted. One that is stated must not pass for none, nor for one of ours.
_FOREIGN = r"[uµμnk]K|THz|dB[a-zA-Z]?|%|percent|[kMm]?Jy|m?K\s*(?:\^|\*\*)?[2²]"
_SCALE = r"[x×*/]\s*\d|\d[eE][-+]?\d|10\s*(?:\^|\*\*)|\^\s*-?\d"
# At the end of a name: in brackets, after a separator, or run on as in "errmK".
UNIT_IN_NAME = re.compile(
    r"\s*[\[({]\s*([^\])}]*?)\s*[\])}]\s*$"
    rf"|(?:[\s_]+in)?[\s_/]+((?i:{'|'.join((*UNITS, *_SPELLED_OUT))})|{_FOREIGN})$"
    r"|(?<=[a-zT])(mK|[kMG]Hz)$"
)
_UNIT_WITHIN = re.compile(rf"[\[(]({'|'.join(UNITS)})[\])]|[\s_](mK)[\s_](?![\s_]*/)")
_FUNCTION = re.compile(
    r"\s*(\d+\s*[x×*]?\s*)?(log\d*|ln|lg|dB|sqrt)\s*[(\[]|\s*[\d.e^]+\s*[×*]", re.I
)


def unit_in_name(name: str) -> str | None:
    """Return the unit in a column name such as ``Tsky [K]`` or ``freq_mhz``.

    An expression such as ``T [K] * 1000`` is its own unit, which is none of ours.
    """
    within = _UNIT_WITHIN.search(name)
    if within and (re.search(_SCALE, name[within.end() :]) or _FUNCTION.match(name)):
        return name
    match = within or UNIT_IN_NAME.search(name)
    return next(filter(None, match.groups()), None) if match else None


def _is_foreign(unit: str) -> bool:
    """Tell whether `unit` is plainly none of ours, and not just a word that we do not know."""
    return bool(
        re.fullmatch(_FOREIGN, unit.strip()) or re.search(_SCALE, unit) or _FUNCTION.match(unit)
    )


def canonical(unit: str, known: dict[str, float]) -> str | None:
    """Return our spelling of `unit`, which may be qualified as in ``K_RJ``."""
    if re.search(r"[/^*]|\s(s|m|sr|km|[kMG]?Hz)\b", unit) or _is_foreign(unit):  # as in "K / Hz"
        return None
    word = re.split(r"[_,\s]", unit.strip().lower())[0]
    return next((name for name in known if name.lower() == _SPELLED_OUT.get(word, word)), None)


def is_any_unit(text: str) -> bool:
    """Tell whether `text` is a unit: ours, a foreign one, or one of time or angle."""
    return is_unit(text) or bool(re.fullmatch(rf"{_FOREIGN}|s|h|hours?|deg|rad|counts", text))


def is_unit(text: str) -> bool:
    """Tell whether `text` is one of our units, in any spelling."""
    return bool(canonical(text, KELVIN | MEGAHERTZ)) and len(text.split()) == 1


def agreed_unit(
    path: Path, known: dict[str, float], stated: str | None, marked: str | None, key: str
) -> str | None:
    """Return the unit that the config states or the file marks. They must not disagree."""
    in_file = canonical(marked, known) if marked else None
    if marked and _is_foreign(marked):
        raise InputError(
            f"{path}: the unit '{marked}' is not one of {', '.join(known)}. Convert the values, "
            "and their heading."
        )
    if marked and not in_file and not stated:
        raise InputError(
            f"{path}: the unit '{marked}' is not one of {', '.join(known)}. Convert the values, "
            f"or if they are in one of those, set {key}."
        )
    if stated and in_file and stated != in_file:
        raise InputError(f"{path} says {in_file}, but {key} is {stated}. Correct one of them.")
    return stated or in_file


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
            "channel once, and each spectrum its own column. Or, if a column of data.file tells "
            "the spectra apart by their times, name it in data.columns as times, lst or gha."
        )
    return values


def match_channels(grid: Array, wanted: Array) -> tuple[Array, Array]:
    """Return the nearest place in `grid` for each of `wanted`, and whether it misses."""
    order = np.argsort(grid)
    nearest = order[np.searchsorted((grid[order][1:] + grid[order][:-1]) / 2, wanted)]
    return nearest, np.abs(grid[nearest] / wanted - 1) > _SAME_CHANNEL


def squared_unit(path: Path, text: str, is_unit: bool = False) -> str:
    """Return K or mK, whose square is in `text`. It may have neither, unless `is_unit`."""
    units = set(re.findall(r"(?<![A-Za-z])([a-zµμ]?K)\s*(?:\^|\*\*)?\s*[2²]", text))
    if len(units) > 1 or units - set(KELVIN) or (not units and (is_unit or "mK" in text)):
        raise InputError(f"{path}: the unit in '{text[:80]}' is not clear. Write K^2 or mK^2.")
    return units.pop() if units else "K"


def brightness_note(path: Path, frequencies: Array, values: Array, key: str) -> list[str]:
    """Warn of spectra (..., F) in K that are far brighter than the sky and a receiver together."""
    brightest = 100 * (frequencies / 408) ** -2.5 + 100
    peaks = np.abs(values).reshape(-1, len(frequencies)).max(axis=0)  # Stokes I, among others
    if np.median(peaks / brightest) < 30:
        return []
    return [
        f"{path.name} reaches {peaks.max():.3g} K, which is far brighter than the "
        f"sky. If it is in mK, say so in {key}."
    ]
