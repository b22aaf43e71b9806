"""Spectra, their noise, and how the signal enters them."""

import copy

import numpy as np
from numpy.typing import ArrayLike

from hpcsig.arrays import Array, in_unit, packed
from hpcsig.errors import InputError
from hpcsig.linear.correlation import Correlation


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
    correlation
        (F, F) or (S, F, F): of the noise between channels. Default: none.
    response
        (S, F): the factor on the signal in each spectrum and channel, where the instrument makes
        it differ from `signal_weight`.
    """

    def __init__(
        self,
        frequencies: ArrayLike,
        data: ArrayLike,
        error: ArrayLike,
        signal_weight: ArrayLike = 1.0,
        group: ArrayLike = 0,
        correlation: ArrayLike | None = None,
        response: ArrayLike | None = None,
    ) -> None:
        self.frequencies = packed(frequencies, "MHz")
        data = np.atleast_2d(packed(data, "K"))
        if data.ndim != 2 or data.shape[1:] != self.frequencies.shape:
            raise InputError(
                f"the data have shape {data.shape}, but there are {self.frequencies.size} "
                "frequencies. Arrange them as (spectra, frequencies)."
            )
        error = _broadcast("error", in_unit(error, "K"), data.shape)
        self.signal_weight = packed(_broadcast("signal_weight", signal_weight, data.shape[:1]))
        response = self.signal_weight[:, None] if response is None else response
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
        self.correlation = (
            None if correlation is None else Correlation(packed(correlation), self.live)
        )
        self._respond(response)

    def _respond(self, response: ArrayLike) -> None:
        self.response = packed(_broadcast("response", response, self.data.shape))
        # The expansion E of the signal in noise levels, and the inverse of its combined noise.
        self.expansion = self.response / self.error
        self.signal_precision = np.sqrt((self.expansion**2).sum(axis=0))
        if not np.isfinite(self.response).all() or not self.signal_precision.any():
            raise InputError(
                "no unflagged channel carries the signal. Check the flags and weights, and give "
                "each spectrum a finite signal_weight that is not zero for all."
            )

    @property
    def groups(self) -> list[Array]:
        """The spectra of each group that is not wholly flagged, in the order of the labels."""
        labels = np.unique(self.group[self.live.any(axis=1)])
        return [np.flatnonzero(self.group == label) for label in labels]

    @property
    def log_normaliser(self) -> float:
        """Half the log determinant of the noise's covariance, in K."""
        log_root = self.correlation.log_root if self.correlation else 0.0
        return float(np.log(self.error[self.live]).sum()) + log_root

    def whiten(self, spectra: Array) -> Array:
        """Turn `spectra` (..., S, F) in K to independent noise levels, with zero where flagged."""
        return self.whiten_part(slice(None), np.asarray(in_unit(spectra, "K")))

    def whiten_flat(self, spectra: Array, curves: Array) -> Array:
        """Internal: whiten n `curves` of some `spectra`, and lay each end to end."""
        curves = curves.reshape(len(curves), len(spectra), -1)
        return self.whiten_part(spectra, curves).reshape(len(curves), -1)

    def whiten_part(self, spectra: Array | slice, curves: Array) -> Array:
        """Whiten `curves` (..., len(spectra), F), which cover only some `spectra`."""
        if self.size < self.live.size:
            curves = np.where(self.live[spectra], curves, 0.0)
        return self.decorrelate(curves / self.error[spectra], spectra)

    def decorrelate(self, values: Array, spectra: Array | slice = slice(None)) -> Array:
        """Finish whitening `values`, which are already divided by the errors."""
        return self.correlation.removed(values, spectra) if self.correlation else values

    def correlate(self, values: Array) -> Array:
        """The inverse of :meth:`decorrelate`, for all the spectra."""
        return self.correlation.imposed(values) if self.correlation else values

    def weigh(self, values: Array, spectra: Array | slice = slice(None)) -> Array:
        """Internal: the transpose of :meth:`whiten_part`."""
        if self.correlation:
            values = self.correlation.weighed(values, spectra)
        return values / self.error[spectra]

    def unwhiten(self, values: Array) -> Array:
        """The inverse of :meth:`whiten`."""
        return self.correlate(values) * np.where(self.live, self.error, 0.0)

    def unwhiten_part(self, spectra: Array, values: Array) -> Array:
        """Internal: the inverse of :meth:`whiten_part`."""
        if self.correlation:
            values = self.correlation.imposed(values, spectra)
        return values * np.where(self.live[spectra], self.error[spectra], 0.0)

    def with_data(self, data: Array) -> "Observation":
        """Return other `data` (S, F), under the same noise and flags."""
        other = copy.copy(self)
        other.data = packed(np.where(self.live, in_unit(data, "K"), 0.0))
        return other

    def with_response(self, response: Array) -> "Observation":
        """Internal: return the same data, which the signal enters by `response` (S, F)."""
        other = copy.copy(self)
        other._respond(response)
        return other

    def with_noise_scaled(self, scale: float | Array) -> "Observation":
        """Return the same data, with errors `scale` times as large: one number, or (S,)."""
        other = copy.copy(self)
        if np.ndim(scale):
            other.error = self.error * np.reshape(scale, (len(self.error), 1))
            other._respond(self.response)
            return other
        other.error = self.error * scale
        other.expansion = self.expansion / scale
        other.signal_precision = self.signal_precision / scale
        return other


def _broadcast(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Array:
    values = in_unit(values)
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise InputError(f"'{name}' has shape {np.shape(values)}; it must be {shape}.") from None
