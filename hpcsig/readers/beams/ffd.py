"""HFSS's far-field data (.ffd): the ranges of theta and phi, then fields, with phi the faster."""

import re

import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import InputError
from hpcsig.readers.beams.gains import Gains, Lines, from_fields, joined, megahertz, numbers

_NUMBER = r"[-+]?[\d.]+(?:e[-+]?\d+)?"
_GAP = r"[ \t,;]+"
_THREE = rf"{_NUMBER}{_GAP}{_NUMBER}{_GAP}{_NUMBER}"
SIGNATURE = re.compile(
    rf"\A\s*(?:#.*\n\s*)*(?:{_THREE}[ \t]*\n\s*){{2}}(?:frequenc|{_THREE}{_GAP}{_NUMBER})", re.I
)
_KEYWORD = re.compile(r"frequenc(y|ies)[\s,;]*(.*)", re.I)


def read(lines: Lines) -> Gains:
    """Read the file's `lines`. Without ``Frequency`` lines, they hold one beam."""
    lines = [line for line in lines if line[1][0] != "#"]
    theta, phi = numbers(lines[:2], 3)
    if not all(count >= 1 and count.is_integer() for count in (theta[2], phi[2])):
        raise InputError(
            "its first two lines must give the start, stop and count of theta and phi."
        )
    stated = None
    blocks: list[tuple[float | None, Lines]] = []
    for number, text in lines[2:]:
        if not (text[0] in "Ff" and (match := _KEYWORD.fullmatch(text))):
            blocks = blocks or [(None, [])]
            blocks[-1][1].append((number, text))
        elif match[1].lower() == "y":
            blocks.append((megahertz(number, match[2]), []))
        else:
            stated = numbers([(number, match[2])], 1).item()
    given = sum(frequency is not None for frequency, _ in blocks)
    if not blocks or stated not in (None, given) or 0 < given < len(blocks):
        raise InputError(
            f"it has {given} Frequency lines, where the header states {stated or 0:g}. Check that "
            "the file was copied whole."
        )
    parts = [_block(theta, phi, frequency, rows) for frequency, rows in blocks]
    return joined(parts) if given else parts[0]


def _block(theta: Array, phi: Array, frequency: float | None, rows: Lines) -> Gains:
    fields = numbers(rows, 4)
    if len(rows) != theta[2] * phi[2]:
        raise InputError(
            f"line {rows[0][0]}: {len(rows)} rows follow, where the header states "
            f"{theta[2] * phi[2]:.0f}. Check that the file was copied whole."
        )
    axes = (np.linspace(start, stop, int(count)) for start, stop, count in (theta, phi))
    down, around = (grid.ravel() for grid in np.meshgrid(*axes, indexing="ij"))
    each = None if frequency is None else np.full(len(rows), frequency)
    return from_fields(each, down, around, fields).read_as("HFSS's .ffd, the fields, squared")
