"""Measured spectra, from a table or from named arrays."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config.file_keys import Columns, DataFile
from hpcsig.errors import InputError, at_key
from hpcsig.limits import check_data_size
from hpcsig.linear.observation import Observation
from hpcsig.readers.containers import Container, file_kind, open_container
from hpcsig.readers.names import USUAL_NAMES, role_of
from hpcsig.readers.table import Table, read_table
from hpcsig.readers.units import KELVIN, MEGAHERTZ, agreed_unit, to_megahertz, unit_in_name

_MIGHT_FLAG = re.compile("flag|mask|weight|rfi|good|bad|valid", re.I)


@dataclass(frozen=True)
class _Raw:
    """Spectra in K and MHz, as the file has them."""

    frequencies: Array
    data: Array
    error: Array | None
    weight: Array | None
    flag: Array | None
    unused: list[str]  # names that might have been meant to count
    signal_weight: Array | float = 1.0
    group: Array | int = 0
    sky: str | None = None


@dataclass(frozen=True)
class Measured:
    """An observation on ascending channels, less those that are outside the band or all flagged."""

    observation: Observation
    extent: tuple[float, float]  # of the file's channels
    sky: str | None  # if hpcsig simulated it
    warnings: list[str]


def read_spectra(config: DataFile, noise: float | None = None) -> Measured:
    """Read ``data.file``. `noise`, in K, stands for errors that the file lacks."""
    path = Path(str(config.file))
    kind = file_kind(path)
    if kind == "text":
        raw = _from_table(read_table(path), config)
    else:
        with open_container(path, kind) as container:
            read = _from_npy if kind == "npy" else _from_arrays
            raw = read(container, config)
    for name in ("signal_weight", "group"):
        if (given := getattr(config, name)) is not None:
            if len(given) != len(raw.data):
                raise InputError(
                    f"data.{name} must give a number for each of {len(raw.data)} spectra."
                )
            raw = replace(raw, **{name: np.array(given)})  # type: ignore[arg-type]
    with at_key(str(path)):
        error = np.where(in_band(raw.frequencies, config.band), _error(raw, noise), np.nan)
        whole = Observation(raw.frequencies, raw.data, error, raw.signal_weight, raw.group)
    order = np.argsort(whole.frequencies)
    kept = order[whole.live.any(axis=0)[order]]
    check_data_size(str(path), len(whole.data), len(kept))
    arrays = whole.frequencies[kept], whole.data[:, kept], whole.error[:, kept]
    extent = float(whole.frequencies.min()), float(whole.frequencies.max())
    notes = [f"{path.name} holds {', '.join(raw.unused)}, which the fit does not use."] * bool(
        raw.unused
    )
    return Measured(Observation(*arrays, whole.signal_weight, whole.group), extent, raw.sky, notes)


def in_band(frequencies: Array, band: tuple[float, float] | None) -> Array:
    """Tell which channels ``data.band`` keeps."""
    low, high = band or (0, np.inf)
    inside = (frequencies >= low * (1 - 1e-12)) & (frequencies <= high * (1 + 1e-12))
    if inside.sum() < 3:
        raise InputError(
            f"{inside.sum()} channels lie in data.band {[low, high]}, too few for a fit. The "
            f"channels run from {frequencies.min():g} to {frequencies.max():g} MHz."
        )
    return inside


def _error(raw: _Raw, noise: float | None) -> Array:
    """Return the noise of each channel, or NaN where it has no weight."""
    weight = np.ones(1) if raw.weight is None else raw.weight
    for name, values in (("error", raw.error), ("weight", raw.weight), ("flag", raw.flag)):
        shapes = (), (1,), raw.data.shape, raw.data.shape[-1:], (1, raw.data.shape[-1])
        if values is not None and values.shape not in shapes:
            raise InputError(f"'{name}' has shape {values.shape}; the data have {raw.data.shape}.")
    if (weight < 0).any() or np.isinf(weight).any():
        raise InputError("a weight is negative or infinite. Use 0 to flag a channel.")
    usable = np.where((weight > 0) & (True if raw.flag is None else raw.flag == 0), weight, np.nan)
    if raw.error is not None and noise is not None:
        raise InputError("the file has errors, and data.noise is set too. Remove data.noise.")
    if raw.error is not None:
        return raw.error * np.sign(usable)
    if noise is None:
        raise InputError("no errors were found. Set data.noise in K, or data.columns.error.")
    return noise / np.sqrt(usable)


def _kelvin(path: Path, config: DataFile, marked: str | None, default: float = 1.0) -> float:
    unit = agreed_unit(path, KELVIN, config.units, marked, "data.units")
    return KELVIN[unit] if unit else default


def _from_arrays(file: Container, config: DataFile) -> _Raw:
    if config.columns != Columns():
        raise InputError(f"data.columns applies to tables, and {file.path} is not one. Remove it.")
    names = {role: file.holding(role) for role in USUAL_NAMES}

    def optional(role: str, default: Any = None) -> Any:
        name = names[role]
        return file.read(name) if name else default

    name = names["temperature"] or "data"
    shape = file.lazy(name).shape
    check_data_size(
        str(file.path), np.prod(shape[:-1]), shape[-1] if shape and not config.band else 1
    )
    scale = _kelvin(file.path, config, file.unit(name, KELVIN))
    data, error, group = (
        np.atleast_2d(file.read(name)) * scale,
        optional("error"),
        optional("group", np.zeros(())),
    )
    if names["error"]:
        error *= _kelvin(file.path, config, file.unit(names["error"], KELVIN), scale)
    if (group != np.round(group)).any():
        raise InputError(f"{file.path}: 'group' must hold a whole number for each spectrum.")
    frequencies = file.frequencies(config.frequency_units, "data.frequency_units")
    if data.shape[1:] != frequencies.shape:
        raise InputError(
            f"{file.path}: '{name}' has shape {shape}, but there are {len(frequencies)} "
            "frequencies. Arrange it as (spectra, frequencies)."
        )
    is_ours = file.note("program") == "hpcsig"
    unused = [] if is_ours else [key for key in file.items if key not in names.values()]
    flags = optional("weight"), optional("flag"), unused
    return _Raw(
        frequencies,
        data,
        error,
        *flags,
        optional("signal_weight", 1.0),
        group.astype(int),
        file.note("sky"),
    )


def _from_npy(file: Container, config: DataFile) -> _Raw:
    values = file.read("curves")
    if values.ndim != 2 or values.shape[1] > values.shape[0]:
        raise InputError(
            f"{file.path} has shape {values.shape}. An observation in .npy is a table, with one "
            "row for each channel and columns such as frequency, temperature and error."
        )
    rows = [[repr(value) for value in row] for row in values.tolist()]
    return _from_table(Table(file.path, [], rows, list(range(len(rows))), "."), config)


def _from_table(table: Table, config: DataFile) -> _Raw:
    columns = _assign_columns(table, config.columns)

    def marked(position: int) -> str | None:
        return unit_in_name(table.names[position]) if table.names else None

    def temperatures(positions: list[int], default: float) -> Array:
        scales = [_kelvin(table.path, config, marked(p), default) for p in positions]
        return np.array([table.numbers(p) * s for p, s in zip(positions, scales, strict=True)])

    def plain(role: str) -> Array | None:
        return np.array([table.numbers(p) for p in columns[role]]) if columns[role] else None

    is_redshift = not columns["frequency"]
    (axis,) = columns["frequency"] or columns["redshift"]
    key = "data.frequency_units"
    own = None if is_redshift else marked(axis)
    unit = agreed_unit(table.path, MEGAHERTZ, config.frequency_units, own, key)
    scale = _kelvin(table.path, config, marked(columns["temperature"][0]))
    return _Raw(
        to_megahertz(table.path, table.axis(axis), is_redshift, unit, key),
        temperatures(columns["temperature"], scale),
        temperatures(columns["error"], scale) if columns["error"] else None,
        plain("weight"),
        # An empty cell in a column of flags means that there is none.
        np.nan_to_num(flags) if (flags := plain("flag")) is not None else None,
        [
            n
            for i, n in enumerate(table.names)
            if _MIGHT_FLAG.search(n) and not any(i in c for c in columns.values())
        ],
    )


def _assign_columns(table: Table, given: Columns) -> dict[str, list[int]]:
    """Take the columns that the config names, and find the others by their usual names."""
    columns = {
        role: [table.find(c) for c in (value if isinstance(value, list) else [value])]
        for role, value in given
        if value is not None
    }
    if "frequency" in columns and "redshift" in columns:
        raise InputError("data.columns has both frequency and redshift. Keep one.")
    taken = [position for positions in columns.values() for position in positions]
    if len(set(taken)) < len(taken):
        raise InputError(f"data.columns uses a column of {table.path} twice. Name each once.")
    if "redshift" in columns:
        columns["frequency"] = []
    for role in Columns.model_fields:
        if role not in columns:
            found = [i for i, n in enumerate(table.names) if role_of(n) == role and i not in taken]
            if len(found) > 1:
                raise InputError(
                    f"{table.path}: several columns could be the {role}. Name one in data.columns."
                )
            columns[role] = found
    if not (columns["frequency"] or columns["redshift"]) or not columns["temperature"]:
        have = f"Its columns are {table.names}" if table.names else "It has no header"
        raise InputError(
            f"{table.path}: cannot tell which columns hold the frequency and the temperature. "
            f"{have}. Give their names, or positions from 0, in data.columns."
        )
    return columns
