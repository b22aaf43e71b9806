"""How curves in frequency enter the whitened spectra: the paper's expansion matrix."""

import numpy as np

from hpcsig.arrays import Array
from hpcsig.linear.components import GroupedModes
from hpcsig.linear.observation import Observation


class Expansion:
    """The map T from P curves of F channels, laid end to end, to the whitened data.

    Curve p is multiplied by ``factors[p]`` (S, F), which includes the division by the errors.
    T is never formed: it has F times as many elements as the data.
    """

    def __init__(self, observation: Observation, factors: Array) -> None:
        self._correlation = observation.correlation
        self._factors = factors

    def onto(self, spectra: Array) -> Array:
        """Return T^T `spectra`, from (n, S, F) to (n, P F)."""
        if self._correlation:
            spectra = self._correlation.weighed(spectra)
        return np.hstack([np.einsum("nsf,sf->nf", spectra, factor) for factor in self._factors])

    def overlap(self, foreground: GroupedModes) -> Array:
        """Return U^T T for the `foreground`'s modes U, with shape (G, K, P F)."""
        overlap = foreground.overlap(self._factors, self._correlation)
        return overlap.reshape(foreground.groups, foreground.terms, -1)

    def gram(self) -> Array:
        """Return T^T T, with shape (P F, P F)."""
        patterns, _, channels = self._factors.shape
        if self._correlation:
            gram = np.zeros((patterns * channels, patterns * channels))
            for root, spectra in self._correlation.inverses():
                factors = np.hstack(list(self._factors[:, spectra]))
                gram += factors.T @ factors * np.tile(root.T @ root, (patterns, patterns))
            return gram
        gram = np.zeros((patterns, channels, patterns, channels))
        channel = np.arange(channels)  # under white noise, only equal channels meet
        gram[:, channel, :, channel] = np.einsum("asf,bsf->fab", self._factors, self._factors)
        return gram.reshape(patterns * channels, -1)
