"""FEKO's far fields (.ffe): blocks of ``#Key: value`` lines, column names and rows."""

import itertools
import re

import numpy as np

from hpcsig.errors import InputError
from hpcsig.readers.beams.gains import Gains, Lines, from_decibels, from_samples, joined, numbers

SIGNATURE = re.compile(r"^\s*#+\s*(File Type|Frequency)\s*:", re.I | re.M)
_TOTAL = re.compile(r"(realis?z?ed ?)?gain\(total\)|directivity\(total\)")
_FIELDS = ("re(etheta)", "im(etheta)", "re(ephi)", "im(ephi)")
_USUAL_AXES = {"u-vector": [1, 0, 0], "v-vector": [0, 1, 0]}


def read(lines: Lines) -> Gains:
    """Read the file's `lines`, which may hold many frequencies."""
    lines = [line for line in lines if not line[1].startswith("**")]
    runs = [list(run) for _, run in itertools.groupby(lines, lambda line: line[1][0] == "#")]
    blocks, header = [], []
    for run in runs:
        if run[0][1][0] == "#":
            header = run
        elif header:
            blocks.append(_block(header, run))
    if not blocks or any('"' in text for _, text in runs[-1] if text[0] == "#"):
        raise InputError("a header has no rows below it. Check that the file was copied whole.")
    return joined(blocks)


def _block(header: Lines, rows: Lines) -> Gains:
    pairs = (text.lstrip("# ").lower().partition(":") for _, text in header)
    keys = {key.strip(): (header[0][0], value) for key, colon, value in pairs if colon}
    titles = (re.findall(r'"\s*([^"]*?)\s*"', text.lower()) for _, text in header)
    names = next((found for found in titles if found[:2] == ["theta", "phi"]), None)
    if names is None or "frequency" not in keys:
        raise InputError(
            f"line {rows[0][0]}: the header above lacks #Frequency, or the columns Theta and Phi. "
            "Export a far field in spherical coordinates."
        )
    for key, usual in _USUAL_AXES.items():
        given = re.findall(r"[-+]?[\d.]+(?:e[-+]?\d+)?", keys[key][1]) if key in keys else usual
        if len(given) != 3 or not np.allclose(np.array(given, float), usual):
            raise InputError(
                "the far field is on a turned workplane. Request it on the global one."
            )
    values = numbers(rows, len(names))
    counts = [keys.get(f"no. of {angle} samples") for angle in ("theta", "phi")]
    if all(counts) and len(values) != (stated := numbers(list(filter(None, counts)), 1).prod()):
        raise InputError(
            f"line {rows[0][0]}: {len(values)} rows follow, where the header states {stated:.0f}. "
            "Check that the file was copied whole."
        )
    if total := [i for i, name in enumerate(names) if _TOTAL.fullmatch(name)]:
        power = from_decibels(values[:, total[0]])
    elif set(_FIELDS) <= set(names) and not any("rcs" in name for name in names):
        power = (values[:, [names.index(name) for name in _FIELDS]] ** 2).sum(axis=1)
    else:
        raise InputError("it has no total gain or directivity. Export one of them.")
    frequency = np.full(len(values), numbers([keys["frequency"]], 1).item() / 1e6)
    return from_samples(frequency, values[:, 0], values[:, 1], power)
