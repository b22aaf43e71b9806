"""The inverse covariance of some spectra, under the noise and the linear terms' priors."""

from collections.abc import Iterable

import numpy as np

from hpcsig.arrays import Array, packed
from hpcsig.linear.components import as_slice
from hpcsig.linear.observation import Observation


class InverseCovariance:
    """In noise levels it is 1 - L^T L. It is applied to curves that are zero outside `spectra`.

    Each of the `blocks` of L is some spectra, and modes (m, those spectra, F).
    """

    def __init__(
        self, observation: Observation, spectra: Array, blocks: Iterable[tuple[Array, Array]]
    ) -> None:
        self._observation = observation
        self._spectra = spectra
        self._blocks: list[tuple[slice | Array, Array]] = []
        for spanned, modes in blocks:
            is_here = np.isin(spanned, spectra)
            if len(modes) and is_here.any():
                rows = as_slice(np.searchsorted(spectra, spanned[is_here]))
                self._blocks.append((rows, packed(modes[:, is_here]).reshape(len(modes), -1)))

    def times(self, curves: Array) -> Array:
        """Return its product with `curves` (n, spectra, F) in K, on the same spectra."""
        whitened = self._observation.whiten_part(self._spectra, curves)
        left = whitened.copy()
        for rows, modes in self._blocks:
            part = whitened[:, rows]
            along = part.reshape(len(part), modes.shape[1]) @ modes.T
            left[:, rows] -= (along @ modes).reshape(part.shape)
        return self._observation.weigh(left, self._spectra)
