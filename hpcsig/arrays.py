"""Array types and small helpers that every layer shares."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]


def packed(values: ArrayLike) -> Array:
    """Return `values` as a writable, C-ordered float64 array, copying only if need be.

    BLAS rounds differently for different memory layouts, and sending an array to another rank
    repacks it. Whatever is shared between ranks is therefore packed when it is made.
    """
    return np.require(values, dtype=np.float64, requirements=["C", "W", "E"])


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
