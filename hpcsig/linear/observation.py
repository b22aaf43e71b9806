"""Spectra with independent noise, and how the signal enters them."""

import numpy as np
from numpy.typing import ArrayLike

from hpcsig.arrays import Array, packed
from hpcsig.errors import InputError


class Observation:
    """S spectra of F channels.

    Parameters
    ----------
    frequencies
        (F,) in MHz.
    data, error
        (S, F) in K. A channel is flagged if its data are not finite or its error is NaN or
        infinite. It then has no weight, and does not count.
    signal_weight
        (S,): the factor on the signal in each spectrum. Default 1.
    group
        (S,): spectra with one label share their foreground coefficients. Default 0.
    """

    def __init__(
        self,
        frequencies: ArrayLike,
        data: ArrayLike,
        error: ArrayLike,
        signal_weight: ArrayLike = 1.0,
        group: ArrayLike = 0,
    ) -> None:
        self.frequencies = packed(frequencies)
        data = np.atleast_2d(packed(data))
        if data.ndim != 2 or data.shape[1:] != self.frequencies.shape:
            raise InputError(
                f"the data have shape {data.shape}, but there are {self.frequencies.size} "
                "frequencies. Arrange them as (spectra, frequencies)."
            )
        error = _broadcast("error", error, data.shape)
        self.signal_weight = packed(_broadcast("signal_weight", signal_weight, data.shape[:1]))
        self.group = _broadcast("group", group, data.shape[:1]).copy()
        self.live = np.isfinite(data) & np.isfinite(error)
        if (error[self.live] <= 0).any():
            spectrum, channel = np.argwhere(self.live & (error <= 0))[0]
            raise InputError(
                f"the error of spectrum {spectrum} at {self.frequencies[channel]:g} MHz is "
                f"{error[spectrum, channel]:g}. Errors must be above zero; flag a channel with NaN."
            )
        self.data = packed(np.where(self.live, data, 0.0))
        self.error = packed(np.where(self.live, error, np.inf))
        self.size = int(self.live.sum())  # N
        # The whitened expansion E of the signal, and the inverse of its combined noise.
        self.expansion = self.signal_weight[:, None] / self.error
        self.signal_precision = np.sqrt((self.expansion**2).sum(axis=0))
        if not np.isfinite(self.signal_weight).all() or not self.signal_precision.any():
            raise InputError(
                "no unflagged channel carries the signal. Check the flags and weights, and give "
                "each spectrum a finite signal_weight that is not zero for all."
            )

    @property
    def groups(self) -> list[Array]:
        """The spectra of each group that is not wholly flagged, in the order of the labels."""
        labels = np.unique(self.group[self.live.any(axis=1)])
        return [np.flatnonzero(self.group == label) for label in labels]

    def whiten(self, spectra: Array) -> Array:
        """Divide `spectra` (..., S, F) by the noise, with zero in flagged channels."""
        if self.size < self.live.size:
            spectra = np.where(self.live, spectra, 0.0)
        return spectra / self.error


def _broadcast(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Array:
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise InputError(f"'{name}' has shape {np.shape(values)}; it must be {shape}.") from None
