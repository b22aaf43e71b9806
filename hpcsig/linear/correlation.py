"""Noise that is correlated between the channels of a spectrum."""

from collections.abc import Iterator

import numpy as np

from hpcsig.arrays import Array, packed
from hpcsig.errors import InputError

_LEAST_VARIANCE = 1e-10  # of a channel given those before it, as a fraction of its own


class Correlation:
    """The Cholesky factor L of each spectrum's correlation matrix, on its `live` channels (S, F).

    A flagged channel's row and column go before the matrix is factorised, which marginalises it.
    `matrices` is (F, F) for all spectra, or (S, F, F).
    """

    def __init__(self, matrices: Array, live: Array) -> None:
        channels = live.shape[1]
        if matrices.shape not in ((channels, channels), (len(live), channels, channels)):
            raise InputError(
                f"the correlation has shape {matrices.shape}. Give ({channels}, {channels}), or "
                f"one such matrix for each of the {len(live)} spectra."
            )
        if matrices.ndim == 2:  # spectra with the same flags share a factor
            _, firsts, self._kinds = np.unique(live, axis=0, return_index=True, return_inverse=True)
        else:
            firsts = self._kinds = np.arange(len(live))
        self._factors = np.zeros((len(firsts), channels, channels))
        self._inverses = np.zeros_like(self._factors)
        log_roots = np.zeros(len(firsts))
        for kind, spectrum in enumerate(firsts):
            kept = np.ix_(live[spectrum], live[spectrum])
            factor = _cholesky((matrices if matrices.ndim == 2 else matrices[spectrum])[kept])
            self._factors[kind][kept] = factor
            self._inverses[kind][kept] = np.linalg.inv(factor)
            log_roots[kind] = np.log(np.diag(factor)).sum()
        self.log_root = float(log_roots[self._kinds].sum())  # half the log determinant

    def removed(self, values: Array, spectra: Array | slice = slice(None)) -> Array:
        """Return L^-1 `values`, which are (..., spectra, F) and already divided by the errors."""
        return self._times(self._inverses, values, spectra)

    def imposed(self, values: Array, spectra: Array | slice = slice(None)) -> Array:
        """Return L `values` (..., spectra, F), which turns white noise into this noise."""
        return self._times(self._factors, values, spectra)

    def weighed(self, values: Array, spectra: Array | slice = slice(None)) -> Array:
        """Return L^-T `values`: the transpose of :meth:`removed`."""
        return self._times(self._inverses.mT, values, spectra)

    def inverses(self) -> Iterator[tuple[Array, Array]]:
        """Yield each different L^-1, with the spectra that have it."""
        for kind, inverse in enumerate(self._inverses):
            yield inverse, np.flatnonzero(self._kinds == kind)

    def _times(self, matrices: Array, values: Array, spectra: Array | slice) -> Array:
        kinds = self._kinds[spectra]
        out = np.empty(values.shape)
        for kind in np.unique(kinds):
            part = values[..., kinds == kind, :]
            product = part.reshape(-1, part.shape[-1]) @ matrices[kind].T
            out[..., kinds == kind, :] = product.reshape(part.shape)
        return out


def by_lag(lags: Array, positions: Array) -> Array:
    """Return the matrix with `lags[n]` between channels whose `positions` are n apart."""
    distance = np.abs(positions[:, None] - positions)
    return np.append(packed(lags), 0.0)[np.minimum(distance, len(lags))]


def _cholesky(matrix: Array) -> Array:
    if not np.isfinite(matrix).all() or not np.allclose(matrix, matrix.T, rtol=0, atol=1e-6):
        raise InputError(
            "the matrix is not finite and symmetric in the unflagged channels. Give both triangles."
        )
    try:
        factor = np.linalg.cholesky(matrix)
        if (np.diag(factor) ** 2 > _LEAST_VARIANCE).all():
            return factor
    except np.linalg.LinAlgError:
        pass
    raise InputError(
        "the matrix is not positive definite (as a correlation, its least eigenvalue is "
        f"{np.linalg.eigvalsh(matrix)[0]:.2g}), so no noise has it. Give every lag or element that "
        "is not zero, with more digits, or average the channels."
    )
