"""A site's skyline, as a table of compass azimuth and elevation."""

import re
from pathlib import Path

import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import InputError
from hpcsig.readers.formats.names import listed
from hpcsig.readers.formats.table import read_table

_NAMES = ("az|bearing", "el|alt|horiz")


def read_horizon(path: Path) -> Array:
    """Return rows of azimuth and elevation, in degrees."""
    table = read_table(path)
    names = [name.lower() for name in table.names]
    found = [[i for i, name in enumerate(names) if re.search(rf"\b({s})", name)] for s in _NAMES]
    found[1] = [i for i in found[1] if i not in found[0]]
    if [len(each) for each in found] == [1, 1]:
        positions = found[0] + found[1]
    elif table.width - table.has_index == 2 and not any("zen" in name for name in names):
        positions = [table.width - 2, table.width - 1]
    else:
        raise InputError(
            f"{path} has {table.width} columns ({listed(table.names) or 'unnamed'}). Head two of "
            "them azimuth and elevation."
        )
    rows = np.column_stack([table.numbers(position) for position in positions])
    for column, position in enumerate(positions):
        if names and re.search(r"(?<![a-z])rad", names[position]):
            rows[:, column] = np.degrees(rows[:, column])
    if not np.isfinite(rows).all():
        raise InputError(f"{path}: an azimuth or an elevation is missing. Fill it in.")
    if np.abs(rows[:, 1]).max() >= 90 or np.ptp(rows[:, 0]) > 360 + 1e-6:
        raise InputError(
            f"{path}: the columns are not azimuth, over one turn, and then elevation. Head them so."
        )
    if len(rows) > 1 and np.ptp(rows[:, 0]) < 90:
        raise InputError(
            f"{path}: the azimuths span only {np.ptp(rows[:, 0]):g} degrees. Give the whole "
            "skyline, in degrees."
        )
    return rows
