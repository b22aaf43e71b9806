"""Every kernel of some processes, in the units that the noise and the foreground leave.

Q is the inverse covariance of the data under the noise and all the linear priors. It is needed only
on the *cells*: all the channels of the spectra that the model or a process touches. T puts the
model's output (P F,), which is a curve for each of P patterns, into those cells.

None of this depends on the data, so the fits of an ensemble share it.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.likelihood.fixed_noise import Marginalizer
from hpcsig.inference.likelihood.mixture import Embedding
from hpcsig.inference.processes.covariances import Process
from hpcsig.inference.processes.grid import ProcessGrid, process_grid
from hpcsig.inference.processes.modes import ModeSet, UsedModes, WeighedModes
from hpcsig.linear.expansion import Expansion

_MOST_DENSE = 1024  # cells, up to which Q is held as a matrix: 8 MB
_REMEMBERED = 2**23  # values in the curves of the modes that were last used: 64 MB


class Library:
    """Q, T, and the grid of each process.

    Attributes
    ----------
    spectra, shape
        The indices of the spectra that have cells, and the cells' shape, (spectra, F).
    slots
        The process of each slot. A slot holds one copy of one process.
    """

    def __init__(
        self, marginalizer: Marginalizer, embedding: Embedding, processes: Sequence[Process]
    ) -> None:
        self.marginalizer = marginalizer
        self.embedding = embedding
        self._processes = processes
        self.slots = [i for i, process in enumerate(processes) for _ in range(process.copies)]

        patterns = np.array([*embedding.patterns, *(process.pattern for process in processes)])
        self.spectra = np.flatnonzero(patterns.any(axis=(0, 2)))
        self.shape = len(self.spectra), embedding.channels
        self._cells = math.prod(self.shape)
        self._patterns = embedding.patterns[:, self.spectra]

        self._inverse = marginalizer.inverse_covariance(self.spectra)
        self._dense: Array | None = None
        if self._cells <= _MOST_DENSE:
            self._dense = self.weighed(np.eye(self._cells))
        self._remembered: dict[ModeSet, WeighedModes] = {}  # with the last to be used at the end
        self._held = 0  # values in those

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_remembered": {}, "_held": 0}

    def forget(self) -> None:
        """Give up the memory of the modes that were last asked for."""
        self._remembered = {}
        self._held = 0

    def weighed(self, curves: Array) -> Array:
        """Return Q times `curves` (n, cells)."""
        if self._dense is not None:
            return curves @ self._dense
        return self._inverse.times(curves.reshape(-1, *self.shape)).reshape(curves.shape)

    def touched(self, spectra: Array) -> Array:
        """Return the cells (n, cells) of `spectra` (n, S, F)."""
        return spectra[:, self.spectra].reshape(len(spectra), self._cells)

    def as_spectra(self, cells: Array) -> Array:
        """Return the spectra (n, S, F) that have these `cells` (n, cells), and are 0 elsewhere."""
        spectra = np.zeros((len(cells), *self.embedding.patterns.shape[1:]))
        spectra[:, self.spectra] = cells.reshape(len(cells), *self.shape)
        return spectra

    def onto(self, cells: Array) -> Array:
        """Return T^T `cells`, from (n, cells) to (n, P F)."""
        products = np.einsum("nsf,psf->npf", cells.reshape(-1, *self.shape), self._patterns)
        return products.reshape(len(cells), self._patterns[:, 0].size)

    def expanded(self, vectors: Array) -> Array:
        """Return T `vectors`, from (n, P F) to (n, cells)."""
        curves = vectors.reshape(len(vectors), len(self._patterns), self.shape[1])
        cells = np.einsum("npf,psf->nsf", curves, self._patterns)
        return cells.reshape(len(vectors), self._cells)

    def modes(self, curves: Array) -> WeighedModes:
        """Weigh `curves` (m, cells)."""
        weighed = self.weighed(curves)
        return WeighedModes(curves, weighed, self.onto(weighed))

    @cached_property
    def gram(self) -> Array:
        """T^T Q T."""
        observation = self.marginalizer.observation
        expansion = Expansion(observation, self.embedding.patterns / observation.error)
        return self.marginalizer.covariance.gram(expansion)

    @cached_property
    def grids(self) -> list[ProcessGrid]:
        """Of each process."""
        return [
            process_grid(process, self.marginalizer, self.spectra) for process in self._processes
        ]

    @cached_property
    def slot_grids(self) -> list[ProcessGrid]:
        """Of each slot's process."""
        return [self.grids[process] for process in self.slots]

    def used(self, hypothesis: Sequence[int]) -> list[UsedModes]:
        """Name the modes of each slot that `hypothesis` fills."""
        return [
            self.grids[process].used(process, option)
            for process, option in zip(self.slots, hypothesis, strict=True)
            if option
        ]

    def modes_in(self, hypothesis: Sequence[int]) -> list[WeighedModes]:
        """Return what each slot that `hypothesis` fills adds to the data."""
        return [
            self.modes_of(used.set).scaled(used.rank, used.amplitude)
            for used in self.used(hypothesis)
        ]

    def modes_of(self, mode_set: ModeSet) -> WeighedModes:
        """Return them for an amplitude of 1 K. The least recently used are forgotten first."""
        modes = self._remembered.pop(mode_set, None)
        if modes is None:
            curves = self.grids[mode_set.process].curves(mode_set.kernel, mode_set.size)
            modes = self.modes(curves.reshape(len(curves), -1))
            self._held += modes.curves.size
            while self._remembered and self._held > _REMEMBERED:
                oldest = next(iter(self._remembered))
                self._held -= self._remembered.pop(oldest).curves.size
        self._remembered[mode_set] = modes
        return modes

    def variances(self, mode_set: ModeSet) -> Array:
        """Return those of the modes, in noise levels, for an amplitude of 1 K."""
        return self.grids[mode_set.process].variances(mode_set.kernel)
