"""Curves in a table: one in each column beside their axis, or one in each row."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from hpcsig.arrays import Array, packed
from hpcsig.config import file_keys
from hpcsig.errors import InputError
from hpcsig.readers.curves.layout import CurveLocation, axis_advice
from hpcsig.readers.formats.axis import stated_axis
from hpcsig.readers.formats.columns import HEADER, FileTable
from hpcsig.readers.formats.names import AXES, chosen, listed, role_of, unused_note
from hpcsig.readers.formats.numbers import is_number
from hpcsig.readers.formats.units import KELVIN, agreed_unit, to_megahertz

_NOT_CURVES = (*AXES, "error", "weight", "flag")


def table_layout(table: FileTable, config: file_keys.CurveFile, key: str) -> CurveLocation:
    """Find the curves and their axis."""
    roles = chosen(
        table.path, config.columns, f"{key}.columns", lambda c, _: table.find_or_header(c)
    )
    taken = {item for items in roles.values() for item in items}
    free = [p for p in range(table.has_row_numbers, table.width) if p not in taken]
    axes = [(role, roles[role][0]) for role in AXES if role in roles]
    axes += [(role, p) for p in free if (role := role_of(table.label(p)) or "") in AXES]
    numeric = [p for p in free if not table.is_text(p)]
    is_stated = bool(config.frequencies or config.redshifts)
    guess = None
    if not (axes or is_stated):
        guess = _guess_axis(table, numeric, key)
        axes = [("frequency", guess)]
    if axes and is_stated:
        raise _two_axes(table, key)
    if axes and axes[0][1] != HEADER:
        role, axis = axes[0]
        curves = roles.get("curves") or [p for p in numeric if p != axis and _is_curve(table, p)]
        layout = _in_columns(table, curves, axis, role, config, key)
        used = {axis, *curves}
    else:
        curves = roles.get("curves") or _channels(table, numeric)
        layout = _in_rows(table, curves, axes[0][0] if axes else None, config, key)
        used = {*curves, *range(table.has_index)}
    unused = [table.label(p) for p in free if p not in used and not table.is_index(p)]
    notes = [] if "curves" in roles else unused_note(table.path.name, unused, f"{key}.columns")
    if config.dataset != file_keys.CurveFile().dataset:
        notes.append(f"{table.path.name} is a table, so {key}.dataset has no effect.")
    if not (layout.unit or config.units):
        notes += table.remark_on_units(f"{key}.units")
    is_marked = isinstance(guess, int) and table.unit(guess)
    place = None if guess is None or is_marked else str(guess)
    return replace(layout, notes=layout.notes + notes, guess=place)


def _is_axis(values: Array) -> bool:
    return len(values) > 1 and all(values > 0) and len(set(np.sign(np.diff(values)))) == 1


def _is_curve(table: FileTable, position: int) -> bool:
    """Tell a curve from a column that has another usual role, or that counts the rows."""
    is_index = table.is_index(position) or (position == 0 and table.has_index)
    return role_of(table.label(position)) not in _NOT_CURVES and not (
        table.is_count(position) or is_index
    )


def _guess_axis(table: FileTable, numeric: list[int], key: str) -> Any:
    top, rows = _first_row(table, _channels(table, numeric))
    is_across = _is_axis(top) and top.max() > 1.5
    if len(numeric) > 1 and _is_axis(table.values[:, numeric[0]]):
        if is_across and not rows and table.has_index:
            raise InputError(
                f"{table.path}: either its first column or its header could be the spectral axis. "
                f"Set {key}.columns.frequency, or .redshift, to 0 or to {HEADER}."
            )
        return numeric[0]
    if is_across:
        return HEADER
    raise InputError(
        f"{table.path}: no column holds the frequencies, in order. If one does, name it in "
        f"{key}.columns.frequency. If each row is a curve: {axis_advice(key)}"
    )


def _channels(table: FileTable, numeric: list[int]) -> list[int]:
    """Return the columns that are channels, where each row is a curve.

    Beside names that are numbers, the others label the curves or hold their parameters.
    """
    if table.has_index or table.is_count(0):
        numeric = [p for p in numeric if p]
    labelled = [p for p in numeric if table.names and table.names[p] and is_number(table.names[p])]
    return labelled if 2 * len(labelled) > len(numeric) else numeric


def _first_row(table: FileTable, channels: list[int]) -> tuple[Array, int]:
    """Return what may be an axis along the top, and how many rows of values it takes."""
    labels = table.numeric_names(channels)
    return (table.values[0, channels], 1) if labels is None else (labels, 0)


def _two_axes(table: FileTable, key: str) -> InputError:
    return InputError(
        f"{table.path} seems to hold its own frequencies or redshifts, and {key} gives them too. "
        f"Remove them there, and say where they are: {key}.columns: {{frequency: 0}} or "
        f"{{redshift: 0}} for the first column, or {HEADER} in place of 0 for the first row."
    )


def _in_rows(
    table: FileTable, channels: list[int], role: str | None, config: file_keys.CurveFile, key: str
) -> CurveLocation:
    values, unit = _with_one_unit(table, channels, config, key)
    top, rows = _first_row(table, channels)
    reading = f"a curve in each row, of {len(channels)} columns"
    if role:
        is_redshift = role == "redshift"
        unit_key = f"{key}.frequency_units"
        grid = to_megahertz(table.path, top, is_redshift, config.frequency_units, unit_key)
        values = values[rows:]
        reading = f"{reading}; the first row: {role}"
        return CurveLocation(values.shape, grid, unit, reading, values=values)
    stated = stated_axis(table.path, config, key, len(channels))[0]
    ends = stated.ravel()[[0, -1]]
    if any(np.allclose(edge, ends, rtol=0.01) for edge in (values[0, [0, -1]], values[[0, -1], 0])):
        raise _two_axes(table, key)
    notes = []
    if not rows and (top.shape != stated.shape or not np.allclose(top, stated, rtol=1e-3)):
        notes.append(
            f"The header of {table.path.name} runs from {top[0]:g} to {top[-1]:g}, and is not the "
            f"axis that {key} gives. To use it, set {key}.columns: {{frequency: {HEADER}}} or "
            f"{{redshift: {HEADER}}} instead."
        )
    return CurveLocation(values.shape, None, unit, reading, notes, values=values)


def _in_columns(
    table: FileTable, curves: list[int], axis: int, role: str, config: file_keys.CurveFile, key: str
) -> CurveLocation:
    stated = config.frequency_units
    unit_key = f"{key}.frequency_units"
    grid, _ = table.frequencies(axis, role == "redshift", stated, unit_key)
    values, unit = _with_one_unit(table, curves, config, key)
    reading = f"{table.label(axis)}: {role}; {listed([table.label(p) for p in curves], 4)}: curves"
    return CurveLocation(values.T.shape, grid, unit, reading, values=packed(values.T))


def _with_one_unit(
    table: FileTable, positions: list[int], config: file_keys.CurveFile, key: str
) -> tuple[Array, str | None]:
    """Return some columns, and their unit. Those that have none are in the first that is given."""
    if not positions:
        raise InputError(
            f"{table.path}: no column holds a curve. Name them in {key}.columns.curves."
        )
    marks = [table.unit(position) or "" for position in positions]
    units = {
        mark: agreed_unit(table.path, KELVIN, config.units, mark, f"{key}.units")
        for mark in dict.fromkeys(marks)
        if mark and not re.search(r"^\W*\d[^K]*$|=", mark)  # "T(3)" and "T(f=0.1)" have labels
    }
    values = table.matrix(positions)
    first = next(iter(units.values()), None)
    if len(set(units.values())) > 1:
        return values * [KELVIN[units.get(mark) or str(first)] for mark in marks], "K"
    return values, first
