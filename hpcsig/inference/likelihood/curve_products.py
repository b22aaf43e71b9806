"""The Gram matrices of many sets of curves, which all enter the spectra in the same way."""

import numpy as np

from hpcsig.arrays import Array, compressed, packed
from hpcsig.inference.likelihood.covariance import Covariance
from hpcsig.linear.expansion import Expansion


class CurveProducts:
    """Products under a `covariance`'s inverse, of curves that are spread over the spectra.

    Each of a set's f curves c enters in t ways, as ``times[a, s] x pattern[s, nu] x c[nu]``, for
    `times` (t, S) and `pattern` (S, F). With X for those t f shapes and L for what the modes take,

        X^T C^-1 X = X^T X - (L X)^T (L X)

    L is summed over the spectra once, for all the sets.
    """

    def __init__(self, covariance: Covariance, times: Array, pattern: Array) -> None:
        observation = covariance.observation
        self._observation = observation
        self._factor = pattern / observation.error
        self._pairs = times[:, None] * times  # (t, t, S)
        expansion = Expansion(observation, times[..., None] * self._factor)
        self._losses = packed(compressed(covariance.losses(expansion)))
        is_one_gram = observation.correlation is not None and len(times) == 1
        self._gram = expansion.gram() if is_one_gram else None

    def of(self, curves: Array) -> Array:
        """Return X^T C^-1 X (n, t f, t f), for n sets of `curves` (n, f, F) in K."""
        sets, size, channels = curves.shape
        modes = len(self._losses)
        lost = curves.reshape(-1, channels) @ self._losses.reshape(-1, channels).T
        lost = lost.reshape(sets, size, modes, -1).transpose(0, 3, 1, 2).reshape(sets, -1, modes)
        products = lost @ (-lost).mT  # numpy's own route for A A^T is slower at this size
        return products + self._under_noise(curves).reshape(products.shape)

    def _under_noise(self, curves: Array) -> Array:
        """Return X^T X, with its axes in the order (n, t, f, t, f)."""
        if self._gram is not None:
            weighed = curves.reshape(-1, curves.shape[-1]) @ self._gram
            return weighed.reshape(curves.shape) @ curves.mT
        if self._observation.correlation:
            return np.array([self._spectrum_by_spectrum(one_set) for one_set in curves])
        sets, _, channels = curves.shape
        rows = []
        for weights in self._pairs @ self._factor**2:  # (t, F): only equal channels meet
            weighed = curves[:, :, None] * weights
            rows.append(weighed.reshape(sets, -1, channels) @ curves.mT)
        return np.stack(rows, axis=1)

    def _spectrum_by_spectrum(self, curves: Array) -> Array:
        """Return X^T X (t, f, t, f) for one set of `curves` (f, F), under correlated noise."""
        whitened = self._observation.decorrelate(curves[:, None] * self._factor).swapaxes(0, 1)
        return np.tensordot(self._pairs, whitened @ whitened.mT, 1).transpose(0, 2, 1, 3)
