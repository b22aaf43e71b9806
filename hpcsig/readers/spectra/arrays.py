"""Spectra in named arrays, whose last axis is frequency."""

import math
from functools import partial

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config.file_keys import DataFile
from hpcsig.errors import InputError
from hpcsig.readers.formats.containers import Container
from hpcsig.readers.formats.names import USUAL_NAMES, chosen, listed, unused_note
from hpcsig.readers.formats.units import KELVIN, MEGAHERTZ
from hpcsig.readers.spectra.measured import RawSpectra, Spectra, span, wanted_columns
from hpcsig.readers.spectra.roles import (
    AXIS_UNIT,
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
from hpcsig.readers.spectra.times import times_of_arrays

_OF_CELLS = ("temperature", "error", "weight", "flag", "signal_response")


def spectra_of_arrays(file: Container, config: DataFile, is_bare: bool) -> Spectra:
    """Find the spectra, and what goes with them. A file that `is_bare` holds nothing else."""
    path = file.path
    roles = (
        {"temperature": file.names} if is_bare else chosen(path, config.columns, KEY, file.named)
    )
    assign(path, roles, {name: name for name in file.items}, list(USUAL_NAMES))
    if not roles["temperature"]:
        raise _unknown(file, "temperature")
    frequencies, axis_unit, warnings = _axis(file, config, roles, is_bare)
    count = _count_spectra(file, roles, len(frequencies))
    columns = wanted_columns(path, frequencies, config)
    units = temperature_units(path, config, roles, lambda name: file.unit(name, KELVIN))

    def read(role: str, rows: slice) -> Array | None:
        parts = []
        first = 0
        is_shared = sum(_rows(file, name) for name in roles[role]) < count
        for name in roles[role]:
            own = slice(max(rows.start - first, 0), max(rows.stop - first, 0))
            values = _cells(file, name, slice(0, 1) if is_shared else own, columns)
            parts.append(values * KELVIN[units.get(name, "K")])
            first += _rows(file, name)
        return np.concatenate(parts) if parts else None

    def by_spectrum(role: str, default: float) -> Array:
        if roles[role] and (shape := file.lazy(roles[role][0]).shape) not in ((), (1,), (count,)):
            raise InputError(f"{path}: '{role}' has shape {shape}; it must be {(count,)}.")
        return file.read(roles[role][0]) if roles[role] else np.array(default)

    group = by_spectrum("group", 0.0)
    if (group != np.round(group)).any():
        raise InputError(f"{path}: 'group' must hold a whole number for each spectrum.")
    taken = {name for names in roles.values() for name in names}
    label = (lambda _: "each row") if is_bare else str
    return Spectra(
        frequencies,
        columns,
        count,
        lambda rows: RawSpectra(*(read(role, rows) for role in _OF_CELLS)),  # type: ignore[arg-type]
        signal_weight=by_spectrum("signal_weight", 1.0),
        group=group.astype(int),
        sky=file.note("sky"),
        scan=scan_of(path, roles, count, partial(times_of_arrays, file)),
        reading=describe(roles, label, units | dict.fromkeys(roles["frequency"], axis_unit)),
        warnings=warnings + unused_note(path.name, file.others(taken), KEY),
    )


def _unknown(file: Container, role: str, advice: str = "") -> InputError:
    return InputError(
        f"{file.path}: cannot tell which dataset holds the {role}. It has {listed(file.names)}. "
        f"Name one in {KEY}.{role}. {advice}".strip()
    )


def _axis(
    file: Container, config: DataFile, roles: Roles, is_bare: bool
) -> tuple[Array, str | None, list[str]]:
    """Return the frequencies in MHz, the unit that the file has them in, and warnings."""
    for axis in roles["frequency"] or roles["redshift"]:
        refuse_second_axis(file.path, config)
        stated = config.frequency_units
        frequencies = file.frequencies(stated, AXIS_UNIT, axis, not roles["frequency"])
        return frequencies, stated or file.unit(axis, MEGAHERTZ) or "MHz", []
    name = roles["temperature"][0]
    shape = file.lazy(name).shape or (1,)
    others = file.others([name for names in roles.values() for name in names])
    if has_axis(config, any(file.items[other].shape == shape[-1:] for other in others)):
        frequencies, warnings = supplied_axis(file.path, config, shape)
        if len(shape) == 2:
            check_not_axis(file.path, file.read(name, 0), frequencies)
        return frequencies, None, warnings
    if not is_bare:
        raise _unknown(file, "frequency", NO_AXIS)
    raise InputError(
        f"{file.path} is a bare array of shape {shape}. {NO_AXIS} If each row is a channel, give "
        f"the positions from 0 of its columns in {KEY}.frequency and {KEY}.temperature."
    )


def _rows(file: Container, name: str) -> int:
    return math.prod(file.lazy(name).shape[:-1])


def _count_spectra(file: Container, roles: Roles, width: int) -> int:
    """Return how many there are, having checked the shapes of all that goes with them."""
    count = sum(_rows(file, name) for name in roles["temperature"])
    for role in _OF_CELLS:
        for name in roles[role]:
            shape = file.lazy(name).shape
            is_number = shape in ((), (1,)) and role != "temperature"
            if not is_number and (len(shape) > 2 or shape[-1:] != (width,) or not all(shape)):
                raise InputError(
                    f"{file.path}: '{name}' has shape {shape}, but there are {width} frequencies. "
                    "Arrange it as (spectra, frequencies)."
                )
        check_rows(file.path, role, sum(_rows(file, name) for name in roles[role]), count)
    return count


def _cells(file: Container, name: str, rows: slice, columns: Array) -> Array:
    """Return some `rows` and `columns` of a dataset, which may be one row or one number."""
    shape = file.lazy(name).shape
    if shape in ((), (1,)):
        return np.full((1, len(columns)), file.read(name))[rows]
    if len(shape) == 1:
        return file.read(name, span(columns))[None, columns - columns[0]][rows]
    return file.read(name, (rows, span(columns)))[:, columns - columns[0]]
