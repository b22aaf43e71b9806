"""CST's far-field text: theta, phi, the total and its components, with units in brackets."""

import re

import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import InputError
from hpcsig.instrument.fields import to_spherical
from hpcsig.readers.beams.gains import (
    Gains,
    Lines,
    from_complex,
    from_decibels,
    from_samples,
    numbers,
)
from hpcsig.readers.formats.angles import degrees_in

_ANGLE = r"[\w.]+\s*\[[^\]\n]*\]"
SIGNATURE = re.compile(rf"^[^\w\n]*{_ANGLE}\s+{_ANGLE}\s+Abs\(", re.I | re.M)
_COLUMN = re.compile(r"([^\[\]]+?)\s*\[([^\]]*)\]")
# For each total: the exponent that makes it a power, and its linear units. Their size does not
# matter, since a file holds one frequency and each frequency is normalised.
_TOTALS = {
    **dict.fromkeys(("v", "e", "h"), (2, r"([kmuµn]?[va](/m)?)?")),
    **dict.fromkeys(("dir", "gain", "grlz"), (1, r"(1|-|lin|linear)?")),
    "p": (1, r"([kmuµn]?(w|va)(/m\^?[2²]|/sr)?)?"),
}


def read(lines: Lines, fields: bool) -> Gains:
    """Read the total in the file's `lines`, or the `fields`. The frequency is not among them."""
    first = next((i for i, (_, text) in enumerate(lines) if SIGNATURE.match(text)), None)
    if first is None:
        raise InputError("its header is broken over several lines. Restore it.")
    columns = [
        (re.sub(r"[#\"'\s]", "", name), unit.strip())
        for name, unit in _COLUMN.findall(lines[first][1])
    ]
    if len(columns) < 3 or [name.lower() for name, _ in columns[:2]] != ["theta", "phi"]:
        raise InputError(
            f"its columns are {', '.join(name for name, _ in columns[:3])}. Export it with "
            "spherical axes, Theta and Phi."
        )
    rows = [line for line in lines[first + 1 :] if line[1].strip("-") and line[1][0] != "#"]
    values = numbers(rows, len(columns))
    (name, unit) = columns[2]
    if (quantity := name.lower().partition("(")[2].strip(".)")) not in _TOTALS:
        raise InputError(f"'{name}' is not a total. Export the gain or the E-pattern.")
    theta, phi = (values[:, i] * degrees_in(columns[i][1], columns[i][0]) for i in (0, 1))
    power, scale = _power(values[:, 2], name, unit, quantity)
    if not fields:
        gains = from_samples(None, theta, phi, power)
        return gains.read_as(f"CST's text, {name} {scale}", (name for name, _ in columns[3:]))
    names = [name.lower() for name, _ in columns]
    for pair in (("theta", "phi"), ("horiz", "verti")):
        if all(f"{part}({each})" in names for part in ("abs", "phase") for each in pair):
            break
    else:
        raise InputError(
            "it lacks the field's size and phase, as Theta and Phi or as Ludwig 3's Horiz and "
            "Verti. Export it with spherical components, or as a .ffs."
        )
    sizes, phases = ([names.index(f"{part}({each})") for each in pair] for part in ("abs", "phase"))
    if any(columns[i][1] != unit for i in sizes):
        raise InputError(f"the field's parts are not in '{unit}', as {name} is. Export them alike.")
    size = np.sqrt(_power(values[:, sizes].T, name, unit, quantity)[0])
    field = size * np.exp(
        1j * np.radians([values[:, i] * degrees_in(*columns[i][::-1]) for i in phases])
    )
    if pair[0] == "horiz":
        field = to_spherical(np.array([*field, 0 * field[0]]), 0.0, np.radians(phi))
    return from_complex(None, theta, phi, field).read_as(f"CST's text, the fields of {name}")


def _power(values: Array, name: str, unit: str, quantity: str) -> tuple[Array, str]:
    """Return linear power, and how it was made."""
    exponent, linear = _TOTALS[quantity]
    if unit.lower().startswith("db"):
        return from_decibels(values), "in dB"
    if not re.fullmatch(linear, unit.lower()):
        raise InputError(f"{name} cannot be in '{unit}'. Export it again, linear or in dB.")
    if values.min() < 0:
        raise InputError("it has negative values, but no dB in its header. Correct the header.")
    return values**exponent, "squared" if exponent == 2 else "as linear power"
