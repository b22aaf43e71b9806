"""CST's far-field sources (.ffs). Values are known by their order; ``//`` starts a comment."""

import re

import numpy as np

from hpcsig.errors import InputError
from hpcsig.readers.beams.gains import (
    Gains,
    Lines,
    check_axis,
    from_fields,
    joined,
    megahertz,
    numbers,
)

SIGNATURE = re.compile(r"^\s*//\s*CST Farfield Source File", re.I | re.M)
_CUT_SHORT = "Check that the file was copied whole."


def read(lines: Lines) -> Gains:
    """Read the file's `lines`, which may hold many frequencies."""
    lines = [(n, kept) for n, text in lines if (kept := text.partition("//")[0].strip())]
    lines = [line for line in lines if line[1][0] != "#"]
    if len(lines) < 10:
        raise InputError(f"it ends within its header. {_CUT_SHORT}")
    version = numbers(lines[:1], 1).item()
    kind = lines[1][1]
    if not 2 <= version < 4 or kind.lower() != "farfield":
        raise InputError(
            f"it is of version {version:g}, and holds '{kind[:30]}'. Export the far field, not its "
            "multipoles, in version 2 or 3."
        )
    # Version 2 has one frequency, and no line to count them.
    count, at = (_counts(lines[2], 1)[0], 3) if version >= 3 else (1, 2)
    _, z_axis, x_axis = numbers(lines[at : at + 3], 3)
    check_axis(z_axis, (0, 0, 1))
    check_axis(x_axis, (1, 0, 0))
    # Each frequency follows its radiated, accepted and stimulated power.
    frequencies = [megahertz(*line) for line in lines[at + 6 : at + 3 + 4 * count : 4]]
    blocks = []
    at = at + 3 + 4 * count
    for frequency in frequencies:
        size = int(np.prod(_counts(lines[at], 2))) if at < len(lines) else 1
        if len(rows := lines[at + 1 : at + 1 + size]) < size:
            raise InputError(f"it ends within the field at {frequency:g} MHz. {_CUT_SHORT}")
        values = numbers(rows, 6)
        gains = from_fields(np.full(size, frequency), values[:, 1], values[:, 0], values[:, 2:])
        blocks.append(gains.read_as("CST's .ffs, the fields, squared"))
        at += 1 + size
    if at < len(lines):
        raise InputError(
            f"line {lines[at][0]}: more follows than the header states. Export it again."
        )
    return joined(blocks)


def _counts(line: tuple[int, str], width: int) -> list[int]:
    values = numbers([line], width)[0]
    if not all(value >= 1 and value.is_integer() for value in values):
        raise InputError(f"line {line[0]}: '{line[1]}' is not a count. Export the file again.")
    return [int(value) for value in values]
