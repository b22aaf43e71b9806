"""The linear fit's coordinates of spectra that are mixtures of a few curves.

The 24 spectra of one of the paper's pointings are mixtures of three. Mock fits never form them.
"""

import numpy as np

from hpcsig.arrays import Array, packed, squared_norm
from hpcsig.linear.fit import LinearModel
from hpcsig.linear.fit_records import Projections

# The chi2 outside the modes is a difference of large sums. Beyond this size their rounding would
# pass 0.1, which is still nothing beside the scatter that the noise gives it.
_LARGEST_CHI2 = 0.1 / np.finfo(float).eps


class Shortcut:
    """For spectra in which each of C curves has its own `factors` (C, S, F), under white noise.

    Curves are taken as offsets from `nominal` ones (F, C, 1), which spares most of the rounding.
    """

    def __init__(self, model: LinearModel, factors: Array, nominal: Array) -> None:
        self._model = model
        self._nominal = packed(nominal)
        factors = factors / model.observation.error
        self._factors = packed(factors.T)  # (F, S, C)
        left = self._spectra(nominal)
        self._origin = model.coordinates(left)
        left -= np.tensordot(self._origin.along, model.axes, 1)
        foreground = model.foreground.overlap(factors).swapaxes(2, 3)  # (G, K, F, C)
        others = np.concatenate([model.axes, left]).transpose(2, 0, 1) @ self._factors
        self._onto = packed(np.concatenate([*foreground, others.swapaxes(0, 1)]))  # (axes, F, C)
        self._gram = packed(self._factors.mT @ self._factors)

    def _spectra(self, curves: Array) -> Array:
        return packed((self._factors @ curves).T)

    def coordinates(self, curves: Array) -> Projections:
        """Return those of the n spectra that `curves` (F, C, n) make."""
        offsets = curves - self._nominal
        origin = self._origin
        total = np.einsum("fcn,fcn->n", offsets, self._gram @ offsets)
        if total.max() > _LARGEST_CHI2:
            return self._model.coordinates(self._spectra(curves))
        products = np.tensordot(self._onto, offsets, 2).T
        inside = products[:, :-1]  # with the fit's axes
        with_left = products[:, -1]  # with what they leave of the nominal spectra
        projected, along = np.hsplit(inside, [origin.projected.size])
        return Projections(
            origin.projected + projected.reshape(-1, *origin.projected.shape[1:]),
            origin.along + along,
            np.maximum(origin.unexplained + 2 * with_left + total - squared_norm(inside), 0),
        )
