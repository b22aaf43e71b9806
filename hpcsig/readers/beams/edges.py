"""EDGES's tables: for each frequency, gains in dB by clockwise azimuth and by elevation."""

import re

import numpy as np

from hpcsig.errors import InputError
from hpcsig.readers.beams.gains import Gains, Lines, from_decibels, joined, numbers
from hpcsig.readers.formats.numbers import is_number

SIGNATURE = re.compile(r"^\s*#\s*FREQUENCY\s+(\d+[.,]?\d*)\s*MHz", re.I | re.M)


def read(lines: Lines) -> Gains:
    """Read the file's `lines`."""
    starts = [i for i, (_, text) in enumerate(lines) if SIGNATURE.match(text)]
    if stray := [number for number, text in lines[: starts[0]] if text.lower().startswith("az ")]:
        raise InputError(f"line {stray[0]}: no #FREQUENCY line comes before it. Restore it.")
    ends = [*starts[1:], len(lines)]
    return joined([_block(lines[start:end]) for start, end in zip(starts, ends, strict=True)])


def _block(lines: Lines) -> Gains:
    (number, title), *rest = lines
    if (scale := re.search(r"amp in (\w+)", title, re.I)) and scale[1].lower() not in ("db", "dbi"):
        raise InputError(f"line {number}: the gains are in '{scale[1]}'. Give them in dB.")
    headers = [(n, text[1:]) for n, text in rest if text[0] == "#"]
    headers = [(n, text) for n, text in headers if text and all(map(is_number, text.split()))]
    if len(headers) != 1:
        raise InputError(f"line {number}: one `#` line of elevations must follow it. Restore it.")
    elevation = numbers(headers, len(headers[0][1].split()))[0]
    rows = [(n, text.lower().removeprefix("az")) for n, text in rest if text[0] != "#"]
    values = numbers(rows, len(elevation) + 1)
    frequency = float(SIGNATURE.findall(title)[0].replace(",", "."))
    gain = from_decibels(values[:, 1:].T[None])
    return Gains(np.array([frequency]), elevation, values[:, 0], gain).read_as(
        "an EDGES table of power in dB"
    )
