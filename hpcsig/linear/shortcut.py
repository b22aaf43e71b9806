"""A quick way from whitened spectra to the few numbers on which the grid of fits depends."""

import numpy as np

from hpcsig.arrays import Array, packed, squared_norm
from hpcsig.linear.components import GroupedModes
from hpcsig.linear.expansion import Expansion
from hpcsig.linear.observation import Observation

# The shortcut takes differences of large sums. It is refused where their rounding would exceed
# this, in chi2 or in sigmas of a coefficient. So it adds under 1% to any variance of mock fits.
_ROUNDING = 0.1


class Shortcut:
    """Multiplies the data by the foreground's modes once, and by the signal's only in frequency.

    The other modes are the `extras` (k, S, F), and then the `signal`'s (terms, F), in K. They have
    an `overlap` (others, groups, terms) with the foreground's, and `triangle` is the QR factor of
    what that leaves.
    """

    def __init__(
        self,
        observation: Observation,
        foreground: GroupedModes,
        extras: Array,
        signal: Array,
        overlap: Array,
        triangle: Array,
    ) -> None:
        self._foreground, self._extras = foreground, extras
        self._signal, self._overlap = signal, overlap
        self._expansion = Expansion(observation, observation.expansion[None])
        self._mean = np.zeros((1, *observation.data.shape))
        foreground.subtract(self._mean, -foreground.prior_mean[None])
        self._to_axes = packed(np.linalg.pinv(triangle))
        most, least = _ROUNDING / np.finfo(float).eps, np.linalg.svd(triangle)[1][-1]
        self._largest_chi2 = min(most, (most * least) ** 2)

    def reduce(self, spectra: Array) -> tuple[Array, Array, Array] | None:
        """Return what ``LinearModel._reduce`` would, or None if rounding would spoil it."""
        spectra = spectra - self._mean
        flat = spectra.reshape(len(spectra), -1)
        if (total := np.vecdot(flat, flat)).max() > self._largest_chi2:
            return None
        projected, both = self._foreground.project(spectra), ((1, 2), (1, 2))
        of_signal = self._expansion.onto(spectra) @ self._signal.T
        products = np.hstack([np.tensordot(spectra, self._extras, both), of_signal])
        along = (products - np.tensordot(projected, self._overlap, both)) @ self._to_axes
        unexplained = total - squared_norm(projected).sum(axis=1) - squared_norm(along)
        return projected + self._foreground.prior_mean, along, np.maximum(unexplained, 0)
