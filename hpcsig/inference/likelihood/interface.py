"""What the sampler needs of a likelihood, and the names of the columns that it is given."""

from collections.abc import Mapping
from itertools import accumulate
from typing import Protocol

import numpy as np

from hpcsig.arrays import Array


class Likelihood(Protocol):
    """ln L as a function of the model's output, whose first block is the signal."""

    def __call__(self, outputs: Array, /) -> Array:
        """Return the normalised ln L of `outputs` (n, width)."""

    def least_squares(self) -> tuple[Array, Array]:
        """Return (R, b) such that |R output - b|^2 is about -2 ln L, for the search for optima."""

    def centred(self, output: Array, /) -> "Likelihood":
        """Return the same function, in the form that is most precise near `output`."""

    def truncated(self) -> "Likelihood":
        """Return a cheaper function that is as good wherever the posterior has mass."""


class Blocks:
    """Names for consecutive columns: of the parameters, or of the model's output."""

    def __init__(self, sizes: Mapping[str, int]) -> None:
        self.width = sum(sizes.values())
        self._columns = {
            name: slice(end - size, end)
            for (name, size), end in zip(sizes.items(), accumulate(sizes.values()), strict=True)
        }

    def __getitem__(self, name: str) -> slice:
        return self._columns[name]

    def split(self, values: Array) -> dict[str, Array]:
        """Return a view of each block of `values` (..., width)."""
        return {name: values[..., columns] for name, columns in self._columns.items()}

    def widened(self, name: str, matrix: Array) -> Array:
        """Let a `matrix` that acts on one block act on whole rows."""
        whole = np.zeros((len(matrix), self.width))
        whole[:, self[name]] = matrix
        return whole
