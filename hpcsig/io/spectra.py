"""Measured spectra, from a table or from named arrays."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import InputError
from hpcsig.io import schema
from hpcsig.io.containers import Container, file_kind, open_container
from hpcsig.io.limits import check_data_size
from hpcsig.io.table import Table, bare_name, read_table
from hpcsig.io.units import KELVIN, MEGAHERTZ, agreed_unit, to_megahertz, unit_in_name
from hpcsig.linear.observation import Observation

USUAL_NAMES = {
    "frequency": ("frequency", "frequencies", "freq", "nu"),
    "redshift": ("redshift", "redshifts", "z"),
    "temperature": ("temperature", "temp", "tsky", "t", "data"),
    "error": ("error", "errors", "err", "sigma", "uncertainty", "noise"),
    "weight": ("weight", "weights"),
}


@dataclass(frozen=True)
class _Raw:
    """Spectra in K and MHz, as the file has them."""

    frequencies: Array
    data: Array
    error: Array | None
    weight: Array | None
    signal_weight: Array | float = 1.0
    group: Array | int = 0
    sky: str | None = None


@dataclass(frozen=True)
class Measured:
    """An observation on ascending channels, less those that are outside the band or all flagged."""

    observation: Observation
    extent: tuple[float, float]  # of the file's channels
    sky: str | None  # if hpcsig simulated it


def read_spectra(config: schema.Data) -> Measured:
    """Read ``data.file``."""
    path = Path(str(config.file))
    kind = file_kind(path)
    if kind == "text":
        raw = _from_table(read_table(path), config)
    else:
        with open_container(path, kind) as container:
            read = _from_npy if kind == "npy" else _from_arrays
            raw = read(container, config)
    if config.signal_weight is not None:
        raw = replace(raw, signal_weight=np.array(config.signal_weight))
    if config.group is not None:
        raw = replace(raw, group=np.array(config.group))
    try:
        error = np.where(in_band(raw.frequencies, config.band), _error(raw, config.noise), np.nan)
        whole = Observation(raw.frequencies, raw.data, error, raw.signal_weight, raw.group)
    except InputError as problem:
        raise InputError(f"{path}: {problem}") from None
    order = np.argsort(whole.frequencies)
    kept = order[whole.live.any(axis=0)[order]]
    check_data_size(str(path), len(whole.data), len(kept))
    arrays = whole.frequencies[kept], whole.data[:, kept], whole.error[:, kept]
    extent = float(whole.frequencies.min()), float(whole.frequencies.max())
    return Measured(Observation(*arrays, whole.signal_weight, whole.group), extent, raw.sky)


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
    for name, values in (("error", raw.error), ("weight", raw.weight)):
        shapes = (), (1,), raw.data.shape, raw.data.shape[-1:], (1, raw.data.shape[-1])
        if values is not None and values.shape not in shapes:
            raise InputError(f"'{name}' has shape {values.shape}; the data have {raw.data.shape}.")
    if (weight < 0).any() or np.isinf(weight).any():
        raise InputError("a weight is negative or infinite. Use 0 to flag a channel.")
    usable = np.where(weight > 0, weight, np.nan)
    if raw.error is not None and noise is not None:
        raise InputError("the file has errors, and data.noise is set too. Remove data.noise.")
    if raw.error is not None:
        return raw.error * np.sign(usable)
    if noise is None:
        raise InputError("no errors were found. Set data.noise in K, or data.columns.error.")
    return noise / np.sqrt(usable)


def _kelvin(path: Path, config: schema.Data, marked: str | None, default: float = 1.0) -> float:
    unit = agreed_unit(path, KELVIN, config.units, marked, "data.units")
    return KELVIN[unit] if unit else default


def _from_arrays(file: Container, config: schema.Data) -> _Raw:
    shape = file.lazy("data").shape
    check_data_size(
        str(file.path), np.prod(shape[:-1]), shape[-1] if shape and not config.band else 1
    )
    scale = _kelvin(file.path, config, file.note("units", "data"))
    error = None
    if file.find("error"):
        error = file.read("error") * _kelvin(file.path, config, file.note("units", "error"), scale)
    weight = file.read("weight") if file.find("weight") else None
    group = file.read("group") if file.find("group") else np.zeros(())
    if (group != np.round(group)).any():
        raise InputError(f"{file.path}: 'group' must hold a whole number for each spectrum.")
    frequencies = file.frequencies(config.frequency_units, "data.frequency_units")
    data = np.atleast_2d(file.read("data")) * scale
    if data.shape[1:] != frequencies.shape:
        raise InputError(
            f"{file.path}: 'data' has shape {shape}, but there are {len(frequencies)} "
            "frequencies. Arrange it as (spectra, frequencies)."
        )
    signal_weight = file.read("signal_weight") if file.find("signal_weight") else 1.0
    return _Raw(
        frequencies, data, error, weight, signal_weight, group.astype(int), file.note("sky")
    )


def _from_npy(file: Container, config: schema.Data) -> _Raw:
    values = file.read("curves")
    if values.ndim != 2 or values.shape[1] > values.shape[0]:
        raise InputError(
            f"{file.path} has shape {values.shape}. An observation in .npy is a table, with one "
            "row for each channel and columns such as frequency, temperature and error."
        )
    rows = [[repr(value) for value in row] for row in values.tolist()]
    return _from_table(Table(file.path, [], rows, list(range(len(rows))), "."), config)


def _from_table(table: Table, config: schema.Data) -> _Raw:
    columns = _assign_columns(table, config.columns)

    def marked(position: int) -> str | None:
        return unit_in_name(table.names[position]) if table.names else None

    def temperatures(positions: list[int], default: float) -> Array:
        scales = [_kelvin(table.path, config, marked(p), default) for p in positions]
        return np.array([table.numbers(p) * s for p, s in zip(positions, scales, strict=True)])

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
        np.array([table.numbers(p) for p in columns["weight"]]) if columns["weight"] else None,
    )


def _assign_columns(table: Table, given: schema.Columns) -> dict[str, list[int]]:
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
    for role, usual in USUAL_NAMES.items():
        if role not in columns:
            found = [
                i for i, n in enumerate(table.names) if bare_name(n) in usual and i not in taken
            ]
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
