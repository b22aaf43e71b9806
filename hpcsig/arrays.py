"""Array types and small helpers that every layer shares."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpcsig.errors import InputError

Array = NDArray[Any]


def packed(values: ArrayLike, unit: str = "") -> Array:
    """Return `values` as a writable, C-ordered float64 array, copying only if need be.

    BLAS rounds differently for different memory layouts, and sending an array to another rank
    repacks it. Whatever is shared between ranks is therefore packed when it is made. Quantities
    are converted to `unit`, as by :func:`in_unit`.
    """
    return np.require(in_unit(values, unit), dtype=np.float64, requirements=["C", "W", "E"])


def in_unit(values: Any, *units: str) -> Any:
    """Turn astropy quantities, alone or in lists, to numbers in the first of `units` that fits.

    numpy would drop their units in silence. With no unit, only pure numbers fit. Anything that is
    not a quantity is returned as it is.
    """
    if type(values) is np.ndarray:
        return values
    if isinstance(values, list | tuple):
        items = [item if type(item) in (float, int) else in_unit(item, *units) for item in values]
        return items if isinstance(values, list) else tuple(items)
    if (unit := unit_of(values)) is None:
        return values
    from astropy.units import Quantity

    numbers = np.where(np.ma.getmask(values), np.nan, np.array(values, dtype=float))
    for wanted in units or [""]:
        with suppress(ValueError, TypeError):
            return Quantity(numbers, unit).to_value(wanted)
    raise InputError(
        f"a quantity in '{unit}' was given. Give plain numbers"
        + (f", or an astropy quantity that converts to {units[0]}." if any(units[:1]) else ".")
    )


def unit_of(value: Any) -> Any:
    """Return the unit that `value` carries, if any. pint and unyt call it ``units``."""
    unit = getattr(value, "unit", None)
    units = getattr(value, "units", "")
    return str(units) if unit is None and not isinstance(units, str | None) else unit


def squared_norm(rows: Array) -> Array:
    """Sum the squares along the last axis."""
    return np.einsum("...i,...i->...", rows, rows)


def spread_indices(size: int, most: int) -> Array:
    """Return at most `most` evenly spaced indices into `size` items."""
    count = min(size, most)
    return np.arange(count) * size // max(count, 1)


def blocks(size: int, length: int) -> list[range]:
    """Cut ``range(size)`` into consecutive ranges of `length`; the last may be shorter."""
    return [range(first, min(first + length, size)) for first in range(0, size, length)]


def compressed(rows: Array) -> Array:
    """Return R with R^T R that of `rows`, and no more rows than columns."""
    return np.linalg.qr(rows).R if len(rows) > rows.shape[1] else rows
