"""The times of spectra: in columns or datasets beside them, or in a file of their own."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from hpcsig.errors import InputError, at_key
from hpcsig.instrument.times import CLOCKS, Times
from hpcsig.limits import check_size
from hpcsig.readers.formats.angles import DEGREES
from hpcsig.readers.formats.columns import FileTable
from hpcsig.readers.formats.containers import Container, as_text, file_kind, open_container
from hpcsig.readers.formats.names import bare_name, listed, role_of
from hpcsig.readers.formats.records import read_records
from hpcsig.readers.formats.table import read_table
from hpcsig.readers.formats.units import unit_in_name

_HOURS = {
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "hourangle"), 1.0),
    **{unit: degrees / 15 for unit, degrees in DEGREES.items()},
}
_DAY_ZERO = dict.fromkeys(("jd", "d", "day", "days", "utc", "iso"), 0.0) | {"mjd": 2400000.5}
_ENDS = {"start": 0, "begin": 0, "end": 1, "stop": 1}


def times_of_table(table: FileTable, positions: list[int], clock: str) -> Times:
    """Read a column of instants, or two columns of starts and ends."""
    names = [table.names[position] if table.names else "" for position in positions]
    columns = [
        _converted(table.cells(position), name, unit_in_name(name), clock)
        for position, name in zip(positions, names, strict=True)
    ]
    return _parsed(columns, clock)


def times_of_arrays(file: Container, names: list[str], clock: str) -> Times:
    """Read a dataset of instants (T,) or of ranges (T, 2), or two of starts and ends."""
    columns = []
    for name in names:
        dataset = file.items[name]
        shape = getattr(dataset, "shape", None)
        if shape is None or shape[1:] not in ((), (1,), (2,)):
            raise InputError(f"'{name}' has shape {shape}. Give a time for each spectrum, or two.")
        count = math.prod(shape)
        check_size(f"'{name}'", "data points", count, 200.0 * count, "Give one time a spectrum.")
        if dataset.dtype.kind in "fiu":
            values = file.read(name)
        else:
            values = np.vectorize(as_text, otypes=[object])(_as_stored(dataset))
        unit = file.note("units", name) or unit_in_name(name)
        for column in values.reshape(shape[0] if shape else 1, -1).T:
            columns.append(_converted(column.tolist(), name, unit, clock))
    return _parsed(columns, clock)


def _as_stored(dataset: Any) -> Any:
    values = np.asarray(dataset[()])
    return np.datetime_as_string(values, "us") if values.dtype.kind == "M" else values


def _words(name: str) -> list[str]:
    return re.findall(r"[a-z]+", name.lower())


def _converted(cells: list[Any], name: str, unit: str | None, clock: str) -> list[Any]:
    """Turn numbers to hours or Julian dates. A word of their `name` may be the unit."""
    known = _DAY_ZERO if clock == "times" else _HOURS
    units = [unit.lower()] if unit else []
    if units and units[0] not in known:
        raise InputError(
            f"the unit of '{name}', {unit}, is not one of {', '.join(known)}. Convert the times."
        )
    factors = [known[word] for word in (*units, *_words(name)) if word in known]
    if clock == "times":
        return [x if isinstance(x, str) else x + max(factors, default=0.0) for x in cells]
    factor = factors[0] if factors else 1.0
    if factor != 1 and any(isinstance(cell, str) for cell in cells):
        raise InputError(f"'{name}' is an angle, but holds text. Write decimal degrees or hours.")
    return [x if isinstance(x, str) else x * factor for x in cells]


def _parsed(columns: list[list[Any]], clock: str) -> Times:
    if len(columns) > 2 or len(columns[0]) != len(columns[-1]):
        raise InputError("give one time for each spectrum, or its start and its end.")
    return Times.parse(clock, list(zip(columns[0], columns[-1], strict=True)))


def read_times(path: Path, clock: str) -> Times:
    """Read the file that ``experiment.lst``, ``gha`` or ``times`` names."""
    kind = file_kind(path)
    if table := read_table(path) if kind == "text" else read_records(path, kind):
        with at_key(str(path)):
            return _listed_in(table, clock)
    with open_container(path, kind) as file, at_key(str(path)):
        return times_of_arrays(file, [file.names[i] for i in _choose(file.names, clock)], clock)


def _listed_in(table: FileTable, clock: str) -> Times:
    if table.names:
        first = int(table.has_row_numbers)
        positions = [first + i for i in _choose(table.names[first:], clock)]
        return times_of_table(table, positions, clock)
    if len(table.values) == 1 and table.width > 2:
        return Times.parse(clock, [table.cells(position)[0] for position in range(table.width)])
    times = times_of_table(table, list(range(table.width)), clock)
    # Two bare columns could as well be row numbers and times, or times with a decimal comma.
    steps = np.diff(times.ranges[:, 0])
    lengths = np.diff(times.ranges)[:-1, 0]
    if (lengths > (steps if clock == "times" else steps % 24) + 1e-6).any():
        raise InputError(
            "its two columns would be ranges that overlap. If they are, head them start and end. "
            f"If not, head the times {clock}, and write them with a decimal point."
        )
    return times


def _choose(names: list[str], clock: str) -> list[int]:
    """Return which of `names` hold the times: a start and an end, or else the instants."""
    clocks = [{role_of(word) for word in _words(name)} & set(CLOCKS) for name in names]
    ours = [i for i, found in enumerate(clocks) if found <= {clock}]
    ends = sorted((_ENDS[word], i) for i in ours for word in _words(names[i]) if word in _ENDS)
    if [end for end, _ in ends] == [0, 1]:
        return [i for _, i in ends]
    named = [i for i in ours if clocks[i]]
    plain = [i for i in named if role_of(bare_name(names[i])) == clock]
    found = plain or named or (ours if len(names) == 1 else [])
    if len(found) != 1 or ends:
        raise InputError(
            f"it holds {listed(names)}, where one list of {clock} is needed. Name that {clock}, or "
            "name two lists start and end; or check which key names this file."
        )
    return found
