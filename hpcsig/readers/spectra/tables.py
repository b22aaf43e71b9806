"""Spectra in a table, which has a row for each channel, for each cell, or for each spectrum."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config.file_keys import DataFile
from hpcsig.errors import InputError, at_key
from hpcsig.instrument.times import CLOCKS, Times
from hpcsig.readers.formats.columns import HEADER, FileTable
from hpcsig.readers.formats.names import AXES, USUAL_NAMES, chosen, listed, unused_note
from hpcsig.readers.formats.numbers import is_number
from hpcsig.readers.formats.units import KELVIN, to_megahertz
from hpcsig.readers.spectra.measured import RawSpectra, Scan, Spectra, wanted_columns
from hpcsig.readers.spectra.roles import (
    AXIS_UNIT,
    BY_SPECTRUM,
    KEY,
    NO_AXIS,
    Roles,
    assign,
    check_not_axis,
    check_rows,
    describe,
    has_axis,
    refuse_second_axis,
    scan_of,
    supplied_axis,
    temperature_units,
)
from hpcsig.readers.spectra.times import times_of_table

_OF_CELLS = ("temperature", "error", "weight", "flag")


@dataclass(frozen=True)
class _Arrangement:
    """`arrange` turns some of the table's columns, (n, rows), to (spectra, channels)."""

    frequencies: Array
    arrange: Callable[[Array], Array]
    scan: Scan | None = None
    axis_unit: str | None = None
    warnings: list[str] = field(default_factory=list)


def spectra_of_table(table: FileTable, config: DataFile) -> Spectra:
    """Find the spectra, and what goes with them."""
    path = table.path
    roles = chosen(path, config.columns, KEY, lambda column, _: table.find_or_header(column))
    if misplaced := [role for role in BY_SPECTRUM if role in roles]:
        raise InputError(
            f"a table has no {KEY}.{misplaced[0]}. Use data.signal_weight or data.group."
        )
    wanted = [role for role in USUAL_NAMES if role not in BY_SPECTRUM]
    assign(path, roles, dict(enumerate(table.names)), wanted)
    if any(HEADER in items for role, items in roles.items() if role not in AXES):
        raise InputError(f"only the frequency or the redshift in {KEY} can be the {HEADER}.")
    layout = _layout(table, roles, config)
    columns = wanted_columns(path, layout.frequencies, config)
    units = temperature_units(path, config, roles, table.unit)

    def read(role: str) -> Array:
        values = np.array([table.numbers(p) * KELVIN[units.get(p, "K")] for p in roles[role]])
        # An empty cell in a column of flags means that there is none.
        return layout.arrange(np.nan_to_num(values) if role == "flag" else values)[:, columns]

    cells = [read(role) if roles[role] else None for role in _OF_CELLS]
    counts = [0 if values is None else len(values) for values in cells]
    for role, rows in zip(_OF_CELLS, counts, strict=True):
        check_rows(path, role, rows, counts[0])

    def part(rows: slice) -> RawSpectra:
        return RawSpectra(*(x if x is None or len(x) < counts[0] else x[rows] for x in cells))  # type: ignore[arg-type]

    left = _left(table, roles)
    roles["row numbers"] = [position for position in left if table.is_index(position)]
    unused = [table.label(position) for position in left if not table.is_index(position)]
    warnings = unused_note(path.name, unused, KEY) + layout.warnings
    if not config.units and not all(map(table.unit, units)):
        warnings += table.remark_on_units("data.units")
    return Spectra(
        *(layout.frequencies, columns, counts[0], part),
        scan=layout.scan,
        reading=describe(
            roles,
            lambda item: "the first row" if item == HEADER else table.label(item),
            units | dict.fromkeys(roles["frequency"], layout.axis_unit),
        ),
        warnings=warnings,
    )


def _left(table: FileTable, roles: Roles) -> list[int]:
    taken = {item for items in roles.values() for item in items}
    return [position for position in range(table.width) if position not in taken]


def _layout(table: FileTable, roles: Roles, config: DataFile) -> _Arrangement:
    axis = next(iter(roles["frequency"] or roles["redshift"]), None)
    if isinstance(axis, int) and roles["temperature"]:
        refuse_second_axis(table.path, config)
        return _with_axis_column(table, roles, config, axis)
    if axis is None and table.width == 1:
        roles["temperature"] = [0]
    if axis is None and roles["temperature"] and _has_channel_rows(table, roles, config):
        shape = len(roles["temperature"]), len(table.values)
        frequencies, warnings = supplied_axis(table.path, config, shape)
        return _Arrangement(frequencies, np.asarray, warnings=warnings)
    if not isinstance(axis, int) and (layout := _by_spectrum(table, roles, config)):
        return layout
    labels = listed([table.label(position) for position in range(table.width)])
    have = f"It has {labels}" if table.names else "It has no header"
    raise InputError(
        f"{table.path}: cannot tell which columns hold the frequency and the temperature. {have}. "
        f"Give their names, or positions from 0, in {KEY}.frequency and {KEY}.temperature. "
        + NO_AXIS
    )


def _has_channel_rows(table: FileTable, roles: Roles, config: DataFile) -> bool:
    """Tell whether the config supplies an axis that runs down the temperature's columns."""
    others = [position for position in _left(table, roles) if not table.is_index(position)]
    return has_axis(config, bool(others)) and not any(map(roles.get, CLOCKS))


def _with_axis_column(table: FileTable, roles: Roles, config: DataFile, axis: int) -> _Arrangement:
    """Each row is a channel; or, if there are times and channels recur, a cell."""
    listing = table.axis(axis)
    warnings = []
    in_megahertz = partial(
        table.frequencies, axis, not roles["frequency"], config.frequency_units, AXIS_UNIT
    )
    if table.has_index and axis == 0 and table.numeric_names(roles["temperature"]) is not None:
        warnings.append(
            f"The first row of {table.path.name} has no frequency, and was taken as names."
        )
    clock = next(filter(roles.get, CLOCKS), None)
    values, channels = np.unique(listing, return_inverse=True)
    stamps = list(zip(*map(table.cells, roles[clock]), strict=True)) if clock else []
    firsts = {stamp: row for row, stamp in reversed(list(enumerate(stamps)))}
    if not clock or (len(values) == len(listing) and len(firsts) > 1):
        roles.update((clock, []) for clock in CLOCKS)  # those of a sweep are not a spectrum's
        frequencies, unit = in_megahertz(listing)
        return _Arrangement(frequencies, np.asarray, None, unit, warnings)

    with at_key(str(table.path)):
        times = times_of_table(table, roles[clock], clock)
    starts, spectra = np.unique([firsts[stamp] for stamp in stamps], return_inverse=True)
    places = spectra * len(values) + channels
    if len(roles["temperature"]) > 1 or np.bincount(places).max() > 1:
        raise InputError(
            f"{table.path} has several temperatures for one time and channel. Give each cell one "
            f"row and one column; or, if they are from other days, give their dates in {KEY}.times."
        )

    def arrange(columns: Array) -> Array:
        cells = np.full((len(columns), len(starts) * len(values)), np.nan)
        cells[:, places] = columns
        return cells.reshape(-1, len(values))

    frequencies, unit = in_megahertz(values)
    scan = Scan(clock, Times(times.ranges[starts], times.date))
    return _Arrangement(frequencies, arrange, scan, unit, warnings)


def _is_label(name: str) -> bool:
    return bool(name) and is_number(name)


def _by_spectrum(table: FileTable, roles: Roles, config: DataFile) -> _Arrangement | None:
    """Each row is a spectrum, if the header or the config gives the channels."""
    channels = roles["temperature"] or [
        p for p in _left(table, roles) if not table.is_text(p) and (p or not table.has_index)
    ]
    if labelled := [p for p in channels if table.names and _is_label(table.names[p])]:
        channels = labelled
    labels = table.numeric_names(channels)
    is_stated = bool(roles["frequency"] or roles["redshift"])
    has_times = any(map(roles.get, CLOCKS))
    first = 0
    warnings = list[str]()
    if channels and (is_stated or (labels is not None and has_times)):
        refuse_second_axis(table.path, config)
        if labels is None:
            first = 1
            labels = table.matrix(channels)[0]
        is_redshift = bool(roles["redshift"])
        roles["redshift" if is_redshift else "frequency"] = [HEADER]
        frequencies = to_megahertz(
            table.path, labels, is_redshift, config.frequency_units, AXIS_UNIT
        )
    elif channels and has_axis(config, len(channels) < 3):
        frequencies, warnings = supplied_axis(
            table.path, config, (len(table.values), len(channels))
        )
        check_not_axis(table.path, table.matrix(channels)[0], frequencies)
        if labels is not None and not np.allclose(labels, frequencies, rtol=1e-3):
            warnings.append(
                f"The header of {table.path.name} runs from {labels[0]:g} to {labels[-1]:g}, and "
                f"was not taken for its frequencies. If it is, set {KEY}.frequency to {HEADER}."
            )
    else:
        return None
    if beside := [role for role in _OF_CELLS[1:] if roles[role]]:
        raise InputError(
            f"{table.path} has a spectrum in each row, so a column cannot hold its {beside[0]}. "
            f"List that in {KEY}.skip, and flag with NaN; or save the arrays in HDF5 or npz."
        )
    roles["temperature"] = channels
    read = partial(times_of_table, table.without_rows(first))
    scan = scan_of(table.path, roles, len(table.values) - first, read)
    unit = config.frequency_units or "MHz"
    return _Arrangement(frequencies, lambda columns: columns.T[first:], scan, unit, warnings)
