"""CST's far-field text: theta, phi, the total and its components, with units in brackets."""

import re

from hpcsig.errors import InputError
from hpcsig.readers.beams.gains import Gains, Lines, from_decibels, from_samples, numbers

SIGNATURE = re.compile(r"^\W*[\w.]+\s*\[deg\.?\]\s+[\w.]+\s*\[deg\.?\]\s+Abs\(", re.I | re.M)
_COLUMN = re.compile(r"([^\[\]]+?)\s*\[([^\]]*)\]")
_EXPONENTS = dict.fromkeys(("v", "e", "h"), 2) | dict.fromkeys(("dir", "gain", "grlz", "p"), 1)


def read(lines: Lines) -> Gains:
    """Read the file's `lines`. The frequency is not among them."""
    first = next(i for i, (_, text) in enumerate(lines) if SIGNATURE.match(text))
    columns = _COLUMN.findall(lines[first][1].lower())
    angles = [name.strip("#\"' \t") for name, _ in columns[:2]]
    if angles != ["theta", "phi"]:
        raise InputError(
            f"its angles are '{angles[0]}' and '{angles[1]}'. Export it with spherical axes, "
            "Theta and Phi."
        )
    rows = [line for line in lines[first + 1 :] if line[1].strip("-") and line[1][0] != "#"]
    values, (name, unit) = numbers(rows, len(columns)), columns[2]
    quantity = name.partition("(")[2].strip(" .)")
    if quantity not in _EXPONENTS:
        raise InputError(f"'Abs({quantity})' is not a total. Export the gain or the E-pattern.")
    if unit.strip().startswith("db"):
        power = from_decibels(values[:, 2])
    elif values[:, 2].min() < 0:
        raise InputError("it has negative values, but no dB in its header. Correct the header.")
    else:
        power = values[:, 2] ** _EXPONENTS[quantity]
    return from_samples(None, values[:, 0], values[:, 1], power)
