"""Bases placed on the spectra that they touch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from hpcsig.arrays import Array, packed
from hpcsig.errors import InputError
from hpcsig.linear.basis import Basis, basis_from_blocks, basis_of_whitened
from hpcsig.linear.correlation import Correlation
from hpcsig.linear.observation import Observation


@dataclass(frozen=True)
class Component:
    """A basis over the channels of some spectra, laid end to end in the order of `spectra`."""

    spectra: Array
    basis: Basis

    def truncated(self, terms: int) -> "Component":
        """Keep the first `terms` modes."""
        return Component(self.spectra, self.basis.truncated(terms))

    def with_prior_widened(self, factor: float) -> "Component":
        """Internal: multiply the standard deviation of each coefficient's prior by `factor`."""
        return Component(self.spectra, replace(self.basis, prior_std=factor * self.basis.prior_std))

    def with_noise_scaled(self, scale: float) -> "Component":
        """Internal: return the same curves and prior, whitened by errors `scale` times as large."""
        mean = self.basis.prior_mean / scale
        std = self.basis.prior_std / scale
        return Component(self.spectra, replace(self.basis, prior_mean=mean, prior_std=std))


def train_signal(observation: Observation, curves: ArrayLike, terms: int) -> Basis:
    """Train on `curves` (n, F), weighted by the combined noise of the spectra that carry them."""
    precision = observation.signal_precision
    whitened = packed(curves, "K") * precision
    return basis_from_blocks([whitened], len(whitened), precision > 0, terms)


def train_foreground(observation: Observation, curves: ArrayLike, terms: int) -> list[Component]:
    """Train one basis for each group of spectra, on `curves` (n, S, F)."""
    curves = packed(curves, "K")
    return [train_component(observation, s, curves[:, s], terms) for s in observation.groups]


def train_component(
    observation: Observation, spectra: Array, curves: Array, terms: int
) -> Component:
    """Train on `curves` (n, len(spectra), F)."""
    whitened = observation.whiten_flat(spectra, curves)
    live = observation.live[spectra].ravel()
    whitened = whitened if live.all() else whitened[:, live]
    return Component(spectra, basis_of_whitened(packed(whitened), live, terms))


def expand(components: Sequence[Component], shape: tuple[int, ...]) -> Array:
    """Stack the modes of `components` on all the spectra, with shape (k, S, F)."""
    stacked = np.zeros((sum(c.basis.terms for c in components), *shape))
    first = 0
    for component in components:
        terms = component.basis.terms
        modes = component.basis.modes.reshape(terms, -1, shape[1])
        stacked[first : first + terms, component.spectra] = modes
        first += terms
    return stacked


def stacked_priors(components: Sequence[Component]) -> tuple[Array, Array]:
    """Return the mean and the standard deviation (k,) of the modes that :func:`expand` stacks."""
    mean = np.concatenate([[], *(c.basis.prior_mean for c in components)])
    std = np.concatenate([[], *(c.basis.prior_std for c in components)])
    return mean, std


class GroupedModes:
    """The block-diagonal foreground modes U, for G groups of spectra.

    Coefficients have shape (G, K), where K is the most modes that a group has. A group with fewer
    is padded: there its coefficients, and the mean and width of their prior, are zero.

    Work on it grows only in proportion to the number of spectra, however they are grouped.
    """

    def __init__(self, components: Sequence[Component]) -> None:
        spectra = np.concatenate([c.spectra for c in components])
        if len(set(spectra)) < len(spectra):
            raise InputError(
                "foreground groups must not share spectra. Pass any other component as an extra."
            )
        self._blocks = [(as_slice(c.spectra), packed(c.basis.modes)) for c in components]
        self.groups = len(components)
        self.terms = max(c.basis.terms for c in components)
        self.prior_mean = np.zeros((self.groups, self.terms))
        self.prior_std = np.zeros((self.groups, self.terms))
        for group, component in enumerate(components):
            basis = component.basis
            self.prior_mean[group, : basis.terms] = basis.prior_mean
            self.prior_std[group, : basis.terms] = basis.prior_std

    @property
    def blocks(self) -> list[tuple[slice | Array, Array]]:
        """The spectra of each group, and its modes (k, those spectra x F)."""
        return self._blocks

    @cached_property
    def is_mode(self) -> Array:
        """(G, K): true for a mode, and false for padding."""
        counts = np.array([len(modes) for _, modes in self._blocks])
        return np.arange(self.terms) < counts[:, None]

    def project(self, spectra: Array) -> Array:
        """Return U^T y, with shape (n, G, K), for whitened `spectra` (n, S, F)."""
        count = len(spectra)
        coefficients = np.zeros((count, self.groups, self.terms))
        for group, (rows, modes) in enumerate(self._blocks):
            cells = spectra[:, rows].reshape(count, modes.shape[1])
            coefficients[:, group, : len(modes)] = cells @ modes.T
        return coefficients

    def subtract(self, spectra: Array, coefficients: Array) -> None:
        """Take U `coefficients` from `spectra`, in place."""
        for group, (rows, modes) in enumerate(self._blocks):
            cells = coefficients[:, group, : len(modes)] @ modes
            spectra[:, rows] -= cells.reshape(spectra[:, rows].shape)

    def remove_from(self, curves: Array) -> Array:
        """Make `curves` (n, S, F) orthogonal to U, in place, and return what U^T of them was."""
        coefficients = np.zeros((len(curves), self.groups, self.terms))
        for _ in range(2):  # one pass leaves a curve that nearly repeats U far from orthogonal
            projected = self.project(curves)
            self.subtract(curves, projected)
            coefficients += projected
        return coefficients

    def overlap(self, factors: Array, correlation: Correlation | None = None) -> Array:
        """Return U^T T, with shape (G, K, P, F).

        T scales a curve's channels by each of the `factors` (P, S, F), and then removes any
        `correlation`.
        """
        patterns, _, channels = factors.shape
        overlap = np.zeros((self.groups, self.terms, patterns, channels))
        for group, (rows, modes) in enumerate(self._blocks):
            curves = modes.reshape(len(modes), -1, channels)
            if correlation:
                curves = correlation.weighed(curves, rows)
            overlap[group, : len(modes)] = np.einsum("ksf,psf->kpf", curves, factors[:, rows])
        return overlap

    def leverage(self, is_used: Array, shape: tuple[int, ...]) -> Array:
        """Return the diagonal of U U^T, with `shape` (S, F), for the modes in `is_used` (G, K)."""
        diagonal = np.zeros(shape)
        for group, (rows, modes) in enumerate(self._blocks):
            used = modes[is_used[group, : len(modes)]]
            diagonal[rows] = (used**2).sum(axis=0).reshape(-1, shape[1])
        return diagonal


def most_terms(foreground: Sequence[Component]) -> int:
    """Return the most modes that a trained group has, or a fixed one if none is trained."""
    trained = [component for component in foreground if component.basis.is_trained]
    return max(component.basis.terms for component in trained or foreground)


def as_slice(spectra: Array) -> slice | Array:
    """Consecutive spectra can be viewed, where others must be copied."""
    return slice(spectra[0], spectra[-1] + 1) if (np.diff(spectra) == 1).all() else spectra
