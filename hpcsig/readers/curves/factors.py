"""Pure numbers by frequency, such as an efficiency or a correction that data were divided by."""

from pathlib import Path

import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import InputError
from hpcsig.readers.formats.containers import file_kind, open_container
from hpcsig.readers.formats.names import listed, role_of
from hpcsig.readers.formats.table import read_table

_UNIT = "the heading, as in 'frequency [Hz]'"


def read_factors(path: Path) -> tuple[Array | None, Array]:
    """Return the frequencies in MHz, if the file has any, and the factors (n, frequencies)."""
    if (kind := file_kind(path)) != "text":
        with open_container(path, kind) as file:
            names = [name for name in file.names if name != file.axis_name]
            if len(names) != 1:
                raise InputError(
                    f"{path} holds {listed(file.names)}. Give `frequencies`, and one other array."
                )
            frequencies = file.frequencies(None, "a `units` attribute") if file.axis_name else None
            values = np.atleast_2d(file.read(names[0]))
        if values.ndim > 2 or (frequencies is not None and values.shape[1] != len(frequencies)):
            raise InputError(f"{path} has shape {values.shape}. Make frequency its last axis.")
        return frequencies, values
    table = read_table(path)
    positions = list(range(table.has_row_numbers, table.width))
    if len(positions) == 1:
        return None, table.matrix(positions).T
    named = [i for i in positions if table.names and role_of(table.names[i]) == "frequency"]
    positions.remove(axis := (named or positions)[0])
    for position in positions:
        if (unit := table.unit(position) or "").lower().startswith(("db", "%", "percent")):
            raise InputError(f"{path}: {table.label(position)} is in {unit}. Give plain ratios.")
    return table.frequencies(axis, False, None, _UNIT)[0], table.matrix(positions).T
