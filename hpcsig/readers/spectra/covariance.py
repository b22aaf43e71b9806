"""The covariance of the noise between channels."""

import math
from pathlib import Path

import numpy as np

from hpcsig.arrays import Array, packed
from hpcsig.errors import InputError
from hpcsig.limits import check_size
from hpcsig.readers.formats.containers import Container, file_kind, open_container
from hpcsig.readers.formats.names import bare_name, listed
from hpcsig.readers.formats.table import read_table
from hpcsig.readers.formats.units import KELVIN, match_channels, squared_unit, to_megahertz
from hpcsig.readers.spectra.measured import Measured

_NAMES = ("covariance", "covariances", "cov", "noisecovariance")
_AXIS_UNIT = "the name of its axis, as in freq_Hz"


def read_covariance(path: Path, wanted: Array, measured: Measured | None = None) -> Array:
    """Return a covariance in K^2, of shape (F, F) or (S, F, F).

    It is cut to the `wanted` frequencies, in their order. They are found by the file's own; if it
    has none, it must have a row for each channel of the file of any `measured` data.
    """
    kind = file_kind(path)
    if kind == "text":
        values, grid, unit = _from_table(path)
        columns = _columns(path, values.shape, grid, wanted, measured)
        values = values[np.ix_(columns, columns)]
    else:
        with open_container(path, kind) as file:
            name = _dataset(file)
            shape = file.lazy(name).shape
            grid = file.frequencies(None, _AXIS_UNIT) if file.axis_name else None
            columns = _columns(path, shape, grid, wanted, measured)
            part = slice(int(columns.min()), int(columns.max()) + 1)
            cells = math.prod(shape[:-2]) * (part.stop - part.start) ** 2
            check_size(str(path), "cells in a table", cells, 24.0 * cells, "Use fewer channels.")
            values = file.read(name, (slice(None),) * (len(shape) - 2) + (part, part))
            values = values[..., columns[:, None] - part.start, columns - part.start]
            marked = file.note("units", name) or file.note("units")
            unit = squared_unit(path, marked or name, is_unit=bool(marked))
    if measured and values.ndim == 3 and len(values) == measured.spectrum_count:
        values = values[measured.spectra]
    return packed(values * KELVIN[unit] ** 2)


def _dataset(file: Container) -> str:
    names = [name for name in file.names if bare_name(name).split("mk")[0].rstrip("k2") in _NAMES]
    names = names or [name for name in file.names if len(file.items[name].shape or ()) >= 2]
    if len(names) != 1:
        raise InputError(
            f"{file.path}: cannot tell which of {listed(file.names)} is the covariance. Save it "
            "under the name 'covariance'."
        )
    return names[0]


def _from_table(path: Path) -> tuple[Array, Array | None, str]:
    """A first column beside the square holds its frequencies, or pandas' row numbers."""
    table = read_table(path)
    values = table.matrix()
    grid = None
    if table.has_index or table.width == len(values) + 1:
        if not table.has_row_numbers:
            grid = table.frequencies(0, False, None, _AXIS_UNIT)[0]
        values = values[:, 1:]
    if (
        grid is None
        and (labels := table.numeric_names(range(table.width)[-values.shape[1] :])) is not None
    ):
        grid = to_megahertz(path, labels, False, None, _AXIS_UNIT)
    return values, grid, squared_unit(path, " ".join([*table.names, *table.remarks]))


def _columns(
    path: Path, shape: tuple[int, ...], grid: Array | None, wanted: Array, measured: Measured | None
) -> Array:
    size = shape[-1] if shape else 0
    if len(shape) not in (2, 3) or shape[-2] != size or not all(shape):
        raise InputError(
            f"{path} has shape {shape}. A covariance is (channels, channels), or (spectra, "
            "channels, channels)."
        )
    if grid is not None and len(grid) != size:
        raise InputError(f"{path} has {len(grid)} frequencies for {size} rows. Give one for each.")
    if grid is not None:
        columns, missing = match_channels(grid, wanted)
        if missing.any():
            raise InputError(
                f"{path} has no channel at {wanted[missing][0]:g} MHz, where the data have one. "
                "Flag that channel, or narrow data.band."
            )
        return columns
    if measured is None:
        return np.arange(size)
    if size == measured.channel_count:
        return measured.columns
    if size == len(wanted) and (np.diff(measured.columns) > 0).all():
        return np.arange(size)
    raise InputError(
        f"{path} has {size} rows, but data.file has {measured.channel_count} channels. Give a row "
        "for each, in that file's order; or save the covariance with its 'frequencies'."
    )
