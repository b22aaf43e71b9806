"""The options of one process: its kernels as modes, at each amplitude, with their priors.

Each kernel's curves are rotated until they are orthogonal under Q, the inverse covariance of the
data. Mode j then has a variance lambda_j in noise levels for an amplitude of 1 K, and a^2 lambda_j
for an amplitude a. Most modes are far too faint to matter, and are left out.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hpcsig.arrays import Array, packed
from hpcsig.inference.likelihood.curve_products import CurveProducts
from hpcsig.inference.likelihood.fixed_noise import Marginalizer
from hpcsig.inference.processes.covariances import Family, Process
from hpcsig.inference.processes.modes import ModeSet, UsedModes

# A mode with less variance than this, in noise levels, changes ln L by about 0.002. It is left out.
_FAINT = 3e-3
_FAINT_IF_CHANGING = 3e-2  # a process that changes with time has hundreds of modes
# A set of modes has this many, or a higher power of 2. So most amplitudes of a kernel share a set.
_SMALLEST_SET = 16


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
        """Apply the `rotations` at once, if that can be done."""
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


class KernelShape(NamedTuple):
    """A `timescale` in hours, a `length` in MHz, and a `rate`, which is 1 / period.

    `position` is the kernel's place in its family. For a spike, that is its channel.
    """

    timescale: float
    length: float | None
    rate: float
    position: int


@dataclass(frozen=True)
class ProcessGrid:
    """What one process may be. Option 0 is absence, and 1 + k A + a is kernel k at amplitude a.

    Attributes
    ----------
    pattern
        The process's, on the library's spectra.
    kernels
        By family.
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

    def used(self, process: int, option: int) -> UsedModes:
        """Return the modes of an option, where this is the grid of a library's `process`."""
        kernel, index = divmod(option - 1, len(self._amplitudes))
        rank = int(self.ranks[option])
        size = max(2 ** (rank - 1).bit_length(), _SMALLEST_SET)
        return UsedModes(ModeSet(process, kernel, size), rank, self._amplitudes[index])

    def scaled(self, option: int, factor: float) -> int:
        """Return the option with the same kernel, and about `factor` times the amplitude."""
        if option == 0:
            return 0
        index = (option - 1) % len(self._amplitudes)
        wanted = factor * self._amplitudes[index]
        nearest = np.abs(np.log(self._amplitudes / wanted)).argmin()
        return option - index + int(nearest)

    def shape(self, option: int) -> KernelShape:
        """Return that of an option's kernel."""
        family, position = self.places[(option - 1) // len(self._amplitudes)]
        timescale, length, rates, _ = self.process.shapes[family]
        return KernelShape(timescale, length, rates[position], position)

    def curves(self, kernel: int, count: int) -> Array:
        """Return a kernel's first `count` modes in the data, (count, spectra, F), for 1 K."""
        family, position = self.places[kernel]
        return self.kernels[family].curves(position, count) * self.pattern

    def variances(self, kernel: int) -> Array:
        """Return lambda of a kernel's modes."""
        family, position = self.places[kernel]
        return self.kernels[family].variances[position]

    @property
    def _amplitudes(self) -> Array:
        return self.process.amplitudes[0]


def process_grid(process: Process, marginalizer: Marginalizer, spectra: Array) -> ProcessGrid:
    """Find the modes of each kernel on some `spectra`, and how many each amplitude needs."""
    amplitudes, amplitude_prior = process.amplitudes
    faint = _FAINT_IF_CHANGING if process.kind == "changing" else _FAINT
    kernels = []
    ranks = []  # of each family, (kernels, amplitudes)
    for family, grams in _grams(process, marginalizer, spectra):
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
    pattern = process.pattern[spectra]
    return ProcessGrid(process, pattern, kernels, log_prior, np.append(0, counts), places)


def _grams(
    process: Process, marginalizer: Marginalizer, spectra: Array
) -> Iterator[tuple[Family, Array]]:
    """Yield each family, and the products under Q of its kernels' curves, (K, rank, rank)."""
    products = None
    times = np.empty(0)
    for whole in process.families():
        family = whole.on(spectra)
        if products is None or not np.array_equal(family.times, times):  # those in a row share them
            times = family.times
            on_all = np.zeros((len(times), len(process.pattern)))
            on_all[:, spectra] = times
            products = CurveProducts(marginalizer.covariance, on_all, process.pattern)
        yield family, products.of(family.channels)
