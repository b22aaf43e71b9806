"""Every kernel of some processes, in the units that the noise and the foreground leave.

Q is the inverse covariance of the data under the noise and all the linear priors. Each kernel's
curves are turned until they are orthogonal under Q. Mode j then has a variance lambda_j in noise
levels for an amplitude of 1 K, and most modes are far too faint to matter. None of this depends
on the data, so the fits of an ensemble share it.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hpcsig.arrays import Array, packed
from hpcsig.inference.likelihood.curve_products import CurveProducts
from hpcsig.inference.likelihood.fixed_noise import Marginalizer
from hpcsig.inference.likelihood.mixture import Embedding
from hpcsig.inference.processes.covariances import Family, Process
from hpcsig.linear.expansion import Expansion

# A mode with less variance than this, in noise levels, changes ln L by about 0.002. It is left out.
# A process that changes with time has hundreds of modes, so it is cut higher.
_FAINT, _FAINT_OF_MANY = 3e-3, 3e-2
_MOST_DENSE = 1024  # cells, up to which Q is held as a matrix
_REMEMBERED = 2**23  # values in the curves of the modes that were last used: 64 MB
_FEWEST = 16  # modes in a set


@dataclass(frozen=True)
class Modes:
    """Curves with unit normal coefficients, (m, cells); Q times them; and T^T of that, (m, P F)."""

    curves: Array
    weighed: Array
    onto: Array

    @classmethod
    def joined(cls, parts: Sequence["Modes"]) -> "Modes":
        """Put the modes of `parts` in one set."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def scaled(self, count: int, factor: float) -> "Modes":
        """Return the first `count`, each times `factor`."""
        return Modes(*(factor * rows[:count] for rows in vars(self).values()))


class ModeSet(NamedTuple):
    """The first modes of one `kernel` of one `process`.

    They come in sets of a few fixed sizes, so that no bit depends on what was asked for before.
    """

    process: int
    kernel: int
    size: int


class Used(NamedTuple):
    """The first `rank` modes of a `set`, at an `amplitude` in K."""

    set: ModeSet
    rank: int
    amplitude: float


@dataclass(frozen=True)
class Kernels:
    """A `family`, the `rotations` (K, r, rank) to its modes, and their `variances` (K, r).

    A family with one factor in time is held as its modes, and needs no rotations.
    """

    family: Family
    rotations: Array | None
    variances: Array

    @classmethod
    def of(cls, family: Family, rotations: Array, variances: Array) -> "Kernels":
        """Apply the `rotations` now, if that can be done."""
        if len(family.times) == 1:
            return cls(replace(family, channels=rotations @ family.channels), None, variances)
        return cls(family, rotations, variances)

    def curves(self, kernel: int, count: int) -> Array:
        """Return the first `count` modes of one kernel, as (count, S, F)."""
        if self.rotations is None:
            return self.family.times.T * self.family.channels[kernel, :count, None]
        return self.family.combined(kernel, self.rotations[kernel, :count])

    def overlaps(self, in_time: Array) -> Array:
        """Return what :meth:`Family.overlaps` does, for the modes."""
        overlaps = self.family.overlaps(in_time)
        return overlaps if self.rotations is None else self.rotations @ overlaps


@dataclass(frozen=True)
class Options:
    """What one process may be. Option 0 is absence, and 1 + k A + a is kernel k at amplitude a.

    Attributes
    ----------
    log_prior, ranks
        Of each option. One that has no mode above the noise is counted with absence.
    places
        Each kernel's family, and its position there.
    """

    process: Process
    pattern: Array
    kernels: list[Kernels]
    log_prior: Array
    ranks: Array
    places: list[tuple[int, int]]

    def used(self, process: int, option: int) -> Used:
        """Return the modes of an option, where these are the options of `process`."""
        amplitudes, rank = self.process.amplitudes[0], int(self.ranks[option])
        kernel, index = divmod(option - 1, len(amplitudes))
        size = max(1 << (rank - 1).bit_length(), _FEWEST)
        return Used(ModeSet(process, kernel, size), rank, amplitudes[index])

    def scaled(self, option: int, factor: float) -> int:
        """Return the option with the same kernel, and about `factor` times the amplitude."""
        amplitudes = self.process.amplitudes[0]
        index = (option - 1) % len(amplitudes)
        nearest = np.abs(np.log(amplitudes / (factor * amplitudes[index]))).argmin()
        return option and option - index + int(nearest)

    def shape(self, option: int) -> tuple[float, float | None, float, int]:
        """Return the timescale, length and rate of an option, and its position in its family."""
        family, position = self.places[(option - 1) // len(self.process.amplitudes[0])]
        timescale, length, rates, _ = self.process.shapes[family]
        return timescale, length, rates[position], position


class Library:
    """Q, and the options of each process, on the spectra that the signal or any of them touches."""

    def __init__(
        self, marginalizer: Marginalizer, embedding: Embedding, processes: Sequence[Process]
    ) -> None:
        self.marginalizer, self.embedding, self._processes = marginalizer, embedding, processes
        patterns = np.array([*embedding.patterns, *(process.pattern for process in processes)])
        self.spectra = np.flatnonzero(patterns.any(axis=(0, 2)))
        self.shape = len(self.spectra), embedding.channels
        self._patterns = embedding.patterns[:, self.spectra]
        # A slot holds one copy of one process. A hypothesis gives each slot an option.
        self.slots = [i for i, process in enumerate(processes) for _ in range(process.copies)]
        self._inverse = marginalizer.inverse_covariance(self.spectra)
        self._dense: Array | None = None
        self._remembered: dict[ModeSet, Modes] = {}  # with the last to be used at the end
        self._held = 0  # values in those
        if (cells := math.prod(self.shape)) <= _MOST_DENSE:
            self._dense = self.weighed(np.eye(cells))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_remembered": {}, "_held": 0}

    def forget(self) -> None:
        """Give up the memory of the modes that were last asked for."""
        self._remembered, self._held = {}, 0

    def weighed(self, curves: Array) -> Array:
        """Return Q times `curves` (n, cells)."""
        if self._dense is not None:
            return curves @ self._dense
        return self._inverse.times(curves.reshape(-1, *self.shape)).reshape(curves.shape)

    def touched(self, spectra: Array) -> Array:
        """Return the cells (n, cells) that count, of `spectra` (n, S, F)."""
        return spectra[:, self.spectra].reshape(len(spectra), math.prod(self.shape))

    def onto(self, cells: Array) -> Array:
        """Return T^T `cells`, from (n, cells) to (n, P F)."""
        products = np.einsum("nsf,psf->npf", cells.reshape(-1, *self.shape), self._patterns)
        return products.reshape(len(cells), self._patterns[:, 0].size)

    def expanded(self, vectors: Array) -> Array:
        """Return T `vectors`, from (n, P F) to (n, cells)."""
        curves = vectors.reshape(len(vectors), len(self._patterns), self.shape[1])
        cells = np.einsum("npf,psf->nsf", curves, self._patterns)
        return cells.reshape(len(vectors), math.prod(self.shape))

    def modes(self, curves: Array) -> Modes:
        """Weigh `curves` (m, cells)."""
        weighed = self.weighed(curves)
        return Modes(curves, weighed, self.onto(weighed))

    @cached_property
    def gram(self) -> Array:
        """T^T Q T."""
        observation = self.marginalizer.observation
        expansion = Expansion(observation, self.embedding.patterns / observation.error)
        return self.marginalizer.covariance.gram(expansion)

    @cached_property
    def options(self) -> list[Options]:
        """Of each process."""
        return [self._options(process) for process in self._processes]

    def used(self, hypothesis: Sequence[int]) -> list[Used]:
        """Return the modes of each slot that `hypothesis` fills."""
        return [
            self.options[process].used(process, option)
            for process, option in zip(self.slots, hypothesis, strict=True)
            if option
        ]

    def modes_in(self, hypothesis: Sequence[int]) -> list[Modes]:
        """Return what each slot that `hypothesis` fills adds to the data."""
        return [self.modes_of(u.set).scaled(u.rank, u.amplitude) for u in self.used(hypothesis)]

    def modes_of(self, which: ModeSet) -> Modes:
        """Return them for an amplitude of 1 K."""
        if (modes := self._remembered.pop(which, None)) is None:
            options = self.options[which.process]
            family, position = options.places[which.kernel]
            curves = options.kernels[family].curves(position, which.size)
            modes = self.modes((curves * options.pattern).reshape(len(curves), -1))
            self._held += modes.curves.size
            while self._remembered and self._held > _REMEMBERED:
                self._held -= self._remembered.pop(next(iter(self._remembered))).curves.size
        self._remembered[which] = modes
        return modes

    def variances(self, which: ModeSet) -> Array:
        """Return those of the modes, in noise levels, for an amplitude of 1 K."""
        family, position = self.options[which.process].places[which.kernel]
        return self.options[which.process].kernels[family].variances[position]

    def _options(self, process: Process) -> Options:
        """Find the modes of each of a process's kernels, and how many each amplitude needs."""
        amplitudes, amplitude_prior = process.amplitudes
        faint = _FAINT_OF_MANY if process.kind == "changing" else _FAINT
        kernels = []
        ranks = []  # of each family, (kernels, amplitudes)
        for family, grams in self._grams(process):
            variances, axes = np.linalg.eigh(grams)
            variances = variances[:, ::-1]  # the strongest first
            rotations = axes.mT[:, ::-1]
            ranks.append((variances[:, None] * amplitudes[:, None] ** 2 > faint).sum(axis=2))
            kept = max(ranks[-1].max(), 1)
            variances = np.maximum(variances[:, :kept], 0)
            kernels.append(Kernels.of(family, packed(rotations[:, :kept]), variances))

        counts = np.concatenate(ranks).ravel()
        kernel_prior = np.concatenate([prior for _, _, _, prior in process.shapes])
        prior = process.probability * np.outer(kernel_prior, amplitude_prior).ravel()
        absent = 1 - process.probability + prior[counts == 0].sum()
        with np.errstate(divide="ignore"):
            log_prior = np.log(np.append(absent, np.where(counts > 0, prior, 0.0)))
        places = [
            (family, position)
            for family, members in enumerate(kernels)
            for position in range(len(members.variances))
        ]
        pattern = process.pattern[self.spectra]
        return Options(process, pattern, kernels, log_prior, np.append(0, counts), places)

    def _grams(self, process: Process) -> Iterator[tuple[Family, Array]]:
        """Yield each family, and the products under Q of its kernels' curves, (K, rank, rank)."""
        products = None
        times = np.empty(0)
        for whole in process.families():
            family = whole.on(self.spectra)
            if products is None or not np.array_equal(family.times, times):
                times = family.times
                on_all = np.zeros((len(times), len(process.pattern)))
                on_all[:, self.spectra] = times
                products = CurveProducts(self.marginalizer.covariance, on_all, process.pattern)
            yield family, products.of(family.channels)
