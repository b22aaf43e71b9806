"""How curves in frequency enter the whitened spectra: the paper's expansion matrix."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpcsig.arrays import Array
from hpcsig.linear.components import Component, GroupedModes
from hpcsig.linear.observation import Observation


class Expansion:
    """The map T from P curves of F channels, laid end to end, to the whitened data.

    Curve p is multiplied by ``factors[p]`` (S, F), which includes the division by the errors.
    T is never formed: it has F times as many elements as the data.
    """

    def __init__(self, observation: Observation, factors: Array) -> None:
        self._correlation, self._factors = observation.correlation, factors

    def onto(self, spectra: Array) -> Array:
        """Return T^T `spectra`, from (n, S, F) to (n, P F)."""
        if self._correlation:
            spectra = self._correlation.weighed(spectra)
        return np.hstack([np.einsum("nsf,sf->nf", spectra, each) for each in self._factors])

    def overlap(self, foreground: Sequence[Component]) -> Array:
        """Return U^T T for the `foreground`'s modes, with shape (groups, terms, P F)."""
        modes = GroupedModes([self._weighed(component) for component in foreground])
        return np.concatenate([modes.overlap(each) for each in self._factors], axis=-1)

    def gram(self) -> Array:
        """Return T^T T."""
        count, spectra, channels = self._factors.shape
        white = [(np.eye(channels), np.arange(spectra))]
        gram = np.zeros((count * channels,) * 2)
        for inverse, rows in self._correlation.inverses() if self._correlation else white:
            factors = np.hstack(list(self._factors[:, rows]))
            gram += factors.T @ factors * np.tile(inverse.T @ inverse, (count, count))
        return gram

    def _weighed(self, component: Component) -> Component:
        if not self._correlation:
            return component
        basis, spectra = component.basis, component.spectra
        curves = basis.modes.reshape(basis.terms, len(spectra), -1)
        modes = self._correlation.weighed(curves, spectra).reshape(basis.modes.shape)
        return Component(spectra, replace(basis, modes=modes))
