"""Spectra from columns or datasets, each of which is given a role or is named as unused."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config.file_keys import DataFile
from hpcsig.errors import InputError
from hpcsig.readers.formats.columns import Table
from hpcsig.readers.formats.containers import Container
from hpcsig.readers.formats.names import (
    AXES,
    USUAL_NAMES,
    chosen,
    likeliest,
    listed,
    role_of,
    unused_note,
)
from hpcsig.readers.formats.units import KELVIN, MEGAHERTZ
from hpcsig.readers.spectra.measured import Spectra, span, temperature_unit, wanted_columns

_KEY, _AXIS_UNIT = "data.columns", "data.frequency_units"
_BY_SPECTRUM = ("signal_weight", "signal_response", "group")


def _assign(path: Path, roles: dict[str, Any], names: dict[Any, str], wanted: list[str]) -> None:
    """Fill the `wanted` roles that the config left, with those of `names` that are usual."""
    taken = {item for items in roles.values() for item in items}
    for role in wanted:
        if role in roles or (role in AXES and any(roles.get(axis) for axis in AXES)):
            roles.setdefault(role, [])
            continue
        found = {i: name for i, name in names.items() if role_of(name) == role and i not in taken}
        best = likeliest(list(found.values()))
        if USUAL_NAMES[role][0] in found:  # a dataset, under the name that hpcsig writes
            best = [USUAL_NAMES[role][0]]
        if len(best) > 1:
            raise InputError(
                f"{path}: several columns could be the {role}: {listed(best)}. Name one in "
                f"{_KEY}.{role}."
            )
        roles[role] = [i for i, name in found.items() if name in best]


def _describe(roles: dict[str, Any], label: Callable[[Any], str], units: dict) -> list[str]:
    return [
        f"{listed([label(item) for item in items if units.get(item) == unit], 4)}: "
        + ("skipped" if role == "skip" else role)
        + (f" in {unit}" if unit else "")
        for role, items in roles.items()
        for unit in dict.fromkeys(map(units.get, items))
    ]


def _units(path: Path, config: DataFile, roles: dict[str, Any], marked: Callable) -> dict:
    """Return K or mK for each temperature and error. Those with no unit follow the first."""
    first = temperature_unit(path, config, marked(roles["temperature"][0]))
    items = roles["temperature"] + roles["error"]
    return {item: temperature_unit(path, config, marked(item), first) for item in items}


def spectra_of_table(table: Table, config: DataFile) -> Spectra:
    """Read a table that has a row for each channel."""
    path = table.path
    roles = chosen(path, config.columns, _KEY, lambda column, _: table.find(column))
    if misplaced := [role for role in _BY_SPECTRUM if role in roles]:
        raise InputError(
            f"a table has no {_KEY}.{misplaced[0]}. Use data.signal_weight or data.group."
        )
    wanted = [role for role in USUAL_NAMES if role not in _BY_SPECTRUM]
    _assign(path, roles, dict(enumerate(table.names)), wanted)
    if not (roles["frequency"] or roles["redshift"]) or not roles["temperature"]:
        labels = listed([table.label(position) for position in range(table.width)])
        have = f"It has {labels}" if table.names else "It has no header"
        raise InputError(
            f"{path}: cannot tell which columns hold the frequency and the temperature. {have}. "
            f"Give their names, or positions from 0, in {_KEY}.frequency and {_KEY}.temperature."
        )
    (axis,) = roles["frequency"] or roles["redshift"]
    is_redshift = not roles["frequency"]
    frequencies, axis_unit = table.frequencies(
        axis, is_redshift, config.frequency_units, _AXIS_UNIT
    )
    columns = wanted_columns(path, frequencies, len(roles["temperature"]), config)
    units = _units(path, config, roles, table.unit)

    def read(role: str) -> Any:
        rows = [table.numbers(p)[columns] * KELVIN[units.get(p, "K")] for p in roles[role]]
        return np.array(rows) if rows else None

    taken = {position for positions in roles.values() for position in positions}
    left = [position for position in range(table.width) if position not in taken]
    roles["row numbers"] = [position for position in left if table.is_index(position)]
    unused = [table.label(position) for position in left if not table.is_index(position)]
    warnings = unused_note(path.name, unused, _KEY)
    if table.has_index and axis == 0 and table.numeric_names(roles["temperature"]) is not None:
        warnings.append(f"The first row of {path.name} has no frequency, and was taken as names.")
    if not config.units and not all(map(table.unit, units)):
        warnings += table.remark_on_units("data.units")
    return Spectra(
        *(frequencies, columns, read("temperature"), read("error"), read("weight")),
        # An empty cell in a column of flags means that there is none.
        flag=np.nan_to_num(read("flag")) if roles["flag"] else None,
        reading=_describe(roles, table.label, units | {axis: axis_unit}),
        warnings=warnings,
    )


def spectra_of_arrays(file: Container, config: DataFile) -> Spectra:
    """Read named arrays, whose last axis is frequency."""
    path = file.path
    roles = chosen(path, config.columns, _KEY, file.named)
    _assign(path, roles, {name: name for name in file.items}, list(USUAL_NAMES))
    for role in ("temperature", "redshift" if roles["redshift"] else "frequency"):
        if not roles[role]:
            raise InputError(
                f"{path}: cannot tell which dataset holds the {role}. It has {listed(file.names)}. "
                f"Name one in {_KEY}.{role}."
            )
    (axis,) = roles["frequency"] or roles["redshift"]
    frequencies = file.frequencies(config.frequency_units, _AXIS_UNIT, axis, not roles["frequency"])
    shapes = {name: file.lazy(name).shape for name in roles["temperature"]}
    for name, shape in shapes.items():
        if len(shape) > 2 or shape[-1:] != frequencies.shape:
            raise InputError(
                f"{path}: '{name}' has shape {shape}, but there are {len(frequencies)} "
                "frequencies. Arrange it as (spectra, frequencies)."
            )
    count = sum(math.prod(shape[:-1]) for shape in shapes.values())
    columns = wanted_columns(path, frequencies, count, config)
    units = _units(path, config, roles, lambda name: file.unit(name, KELVIN))

    def read(role: str) -> Any:
        parts = [
            _channels(file, name, count, len(frequencies), columns) * KELVIN[units.get(name, "K")]
            for name in roles[role]
        ]
        return np.concatenate(parts) if parts else None

    def by_spectrum(role: str, default: float) -> Array:
        if roles[role] and (shape := file.lazy(roles[role][0]).shape) not in ((), (1,), (count,)):
            raise InputError(f"{path}: '{role}' has shape {shape}; it must be {(count,)}.")
        return file.read(roles[role][0]) if roles[role] else np.array(default)

    group = by_spectrum("group", 0.0)
    if (group != np.round(group)).any():
        raise InputError(f"{path}: 'group' must hold a whole number for each spectrum.")
    taken = {name for names in roles.values() for name in names}
    marked = config.frequency_units or file.unit(axis, MEGAHERTZ) or "MHz"
    return Spectra(
        *(frequencies, columns, read("temperature"), read("error"), read("weight"), read("flag")),
        signal_weight=by_spectrum("signal_weight", 1.0),
        response=read("signal_response"),
        group=group.astype(int),
        sky=file.note("sky"),
        reading=_describe(roles, str, units | {axis: marked if roles["frequency"] else None}),
        warnings=unused_note(path.name, file.others(taken), _KEY),
    )


def _channels(file: Container, name: str, spectra: int, width: int, columns: Array) -> Array:
    """Return the `columns` of a dataset, with a row for each spectrum or one for all."""
    shape = file.lazy(name).shape
    if shape in ((), (1,)):
        return np.full((1, len(columns)), file.read(name))
    if len(shape) > 2 or shape[-1] != width or math.prod(shape[:-1]) > spectra:
        raise InputError(
            f"{file.path}: '{name}' has shape {shape}; the data have {(spectra, width)}."
        )
    part = (slice(None),) * (len(shape) - 1) + (span(columns),)
    return np.atleast_2d(file.read(name, part))[:, columns - columns[0]]
