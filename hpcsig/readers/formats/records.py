"""Tables in binary files: FITS tables, and the record arrays of astropy, pandas and numpy."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from hpcsig.errors import InputError
from hpcsig.limits import check_size
from hpcsig.readers.formats.columns import FileTable
from hpcsig.readers.formats.containers import as_text, open_container


def read_records(path: Path, kind: str, plain: bool = False) -> FileTable | None:
    """Return the table in a file, or None if it holds arrays.

    With `plain`, rows of numbers in ``.npy`` are a table with no header.
    """
    if kind == "fits":
        return _read_astropy(path, "fits")
    with open_container(path, kind) as file:
        # astropy keeps the units of a table in a second dataset.
        names = [name for name in file.names if not name.endswith(".__table_column_meta__")]
        found = file.items[names[0]] if len(names) == 1 else None
        if found is None or not (found.dtype.names or (plain and kind == "npy")):
            return None
        _check_size(path, math.prod(found.shape) * len(found.dtype.names or [None]))
        if not found.dtype.names:
            if len(found.shape) != 2:
                return None
            return FileTable(path, [], file.read(names[0]))
        if kind == "hdf5":
            return _read_astropy(found, "hdf5", path)
        if found.dtype.hasobject:
            raise InputError(f"{path} holds pickled objects. Save the columns of numbers alone.")
        records = found[()].ravel()
        return _table(path, {name: records[name] for name in records.dtype.names})


def _check_size(path: Path, cells: int) -> None:
    check_size(str(path), "cells in a table", cells, 24.0 * cells, "Save it as arrays in HDF5.")


def _read_astropy(source: Any, kind: str, path: Path | None = None) -> FileTable:
    from astropy.io import fits
    from astropy.table import Table as Records

    path = path or source
    try:
        with warnings.catch_warnings(action="ignore"):
            if kind == "fits":
                header = fits.getheader(path, 1)
                _check_size(path, header["NAXIS1"] * header["NAXIS2"] // 8)
                records = Records.read(path, format=kind, hdu=1, memmap=False)
            else:
                records = Records.read(source.parent, format=kind, path=source.name)
    except InputError:
        raise
    except (OSError, ValueError, TypeError, LookupError, fits.VerifyError) as error:
        raise InputError(
            f"{path}: no table can be read from it ({error}). Check that it was copied whole, or "
            "save its arrays as HDF5 or npz."
        ) from None
    return _table(path, {name: records[name] for name in records.colnames})


def _table(path: Path, columns: dict[str, Any]) -> FileTable:
    names = []
    values = []
    texts = {}
    for position, (name, column) in enumerate(columns.items()):
        unit = str(getattr(column, "unit", None) or "")
        names.append(f"{name} [{unit}]" if unit else name)
        if not len(column):
            raise InputError(f"{path}: the table has no rows. Check that it was saved whole.")
        if getattr(column, "dtype", np.dtype(object)).kind in "fiub" and column.ndim == 1:
            mask = getattr(column, "mask", False)
            values.append(np.where(mask, np.nan, np.asarray(column, dtype=float)))
        elif np.ndim(column) > 1:
            raise InputError(
                f"{path}: each cell of '{name}' is an array. Save it as a dataset in HDF5 or npz."
            )
        else:
            values.append(np.full(len(column), np.nan))
            texts[position] = dict(enumerate(map(as_text, column)))
    return FileTable(path, names, np.column_stack(values), texts=texts)
