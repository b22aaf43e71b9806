"""FEKO's far fields (.ffe): blocks of ``#Key: value`` lines, column names and rows."""

import itertools
import re

import numpy as np

from hpcsig.errors import InputError
from hpcsig.readers.beams.gains import (
    Gains,
    Lines,
    check_axis,
    from_decibels,
    from_fields,
    from_samples,
    joined,
    megahertz,
    numbers,
)
from hpcsig.readers.formats.angles import degrees_in

SIGNATURE = re.compile(r"^\s*#+\s*(File Type|Frequency)\s*:", re.I | re.M)
_TOTAL = re.compile(r"(realis?z?ed ?)?gain\(total\)|directivity\(total\)")
_FIELDS = ("re(etheta)", "im(etheta)", "re(ephi)", "im(ephi)")
_USUAL_AXES = {"u-vector": [1, 0, 0], "v-vector": [0, 1, 0]}


def read(lines: Lines, fields: bool) -> Gains:
    """Read the file's `lines`, which may hold many frequencies. The `fields` may be needed too."""
    lines = [line for line in lines if not line[1].startswith("**")]
    runs = [list(run) for _, run in itertools.groupby(lines, lambda line: line[1][0] == "#")]
    blocks = []
    header = []
    for run in runs:
        if run[0][1][0] == "#":
            header = run
        elif header:
            blocks.append(_block(header, run, fields))
    if not blocks or any('"' in text for _, text in runs[-1] if text[0] == "#"):
        raise InputError("a header has no rows below it. Check that the file was copied whole.")
    return joined(blocks)


def _block(header: Lines, rows: Lines, fields: bool) -> Gains:
    pairs = (text.lstrip("# ").lower().partition(":") for _, text in header)
    keys = {key.strip(): (header[0][0], value) for key, colon, value in pairs if colon}
    titles = [re.findall(r'"\s*([^"]*?)\s*"', text) for _, text in header]
    headings = next((t for t in titles if [name.lower() for name in t[:2]] == ["theta", "phi"]), [])
    names = [name.lower() for name in headings]
    if not names or "frequency" not in keys:
        raise InputError(
            f"line {rows[0][0]}: the header above lacks #Frequency, or the columns Theta and Phi. "
            "Export a far field in spherical coordinates."
        )
    for key, usual in _USUAL_AXES.items():
        given = re.findall(r"[-+]?[\d.]+(?:e[-+]?\d+)?", keys[key][1]) if key in keys else usual
        check_axis([float(part) for part in given], usual)
    values = numbers(rows, len(names))
    counts = [keys.get(f"no. of {angle} samples") for angle in ("theta", "phi")]
    if all(counts) and len(values) != (stated := numbers(list(filter(None, counts)), 1).prod()):
        raise InputError(
            f"line {rows[0][0]}: {len(values)} rows follow, where the header states {stated:.0f}. "
            "Check that the file was copied whole."
        )
    # A second line of titles gives the columns' units.
    below = [t for t in titles[titles.index(headings) + 1 :] if len(t) == len(names)]
    units = [unit.strip("[]() ") for unit in below[0]] if below else [""] * len(names)
    theta, phi = (values[:, i] * degrees_in(units[i], headings[i]) for i in (0, 1))
    frequency = np.full(len(values), megahertz(*keys["frequency"]))
    has_fields = set(_FIELDS) <= set(names) and not any("rcs" in name for name in names)
    if used := [i for i, name in enumerate(names) if _TOTAL.fullmatch(name)][:1]:
        if units[used[0]].lower() not in ("", "db", "dbi"):
            raise InputError(f"{headings[used[0]]} is in '{units[used[0]]}'. Export it in dB.")
        gain = from_decibels(values[:, used[0]])
        quantity = f"{headings[used[0]]} in dB"
    elif not has_fields:
        raise InputError("it has no total gain or directivity. Export one of them.")
    if used and not (fields and has_fields):
        gains = from_samples(frequency, theta, phi, gain)
    else:
        columns = [names.index(name) for name in _FIELDS]
        if len({units[i] for i in columns}) > 1:
            raise InputError("the parts of the field differ in their units. Export them in V.")
        parts = values[:, columns]
        parts *= np.sqrt(gain.sum() / (parts**2).sum()) if used else 1
        quantity = f"the fields, scaled to {quantity}" if used else "the fields, squared"
        gains = from_fields(frequency, theta, phi, parts)
        used = used + columns
    skipped = (name for i, name in enumerate(headings) if i not in (0, 1, *used))
    return gains.read_as(f"FEKO's .ffe, {quantity}", skipped)
