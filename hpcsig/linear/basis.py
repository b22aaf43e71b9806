"""Orthonormal bases in whitened channels, by SVD of a training set or from a fixed basis."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from hpcsig.arrays import Array, in_unit, packed, squared_norm
from hpcsig.errors import InputError
from hpcsig.streams import Purpose, stream

_OVERSAMPLING = 24
_TESTS = 16  # further random vectors, which measure what a sketch misses to within a factor of two
_FAINTEST = 1e-6  # of the first mode; squaring leaves the size of such a mode good to 1e-4


@dataclass(frozen=True)
class Basis:
    """Nested modes, with a Gaussian prior on the coefficient of each.

    Attributes
    ----------
    modes
        (k, channels): orthonormal rows, in units of the noise (the paper's U, transposed).
    prior_mean, prior_std
        (k,): of the coefficients over the training set. An infinite one is a flat prior.
    rms
        (k + 1,): element n is the RMS, in noise levels, that n modes leave of the training set.
        Empty for a fixed basis.
    """

    modes: Array
    prior_mean: Array
    prior_std: Array
    rms: Array

    @property
    def terms(self) -> int:
        """The number of modes."""
        return len(self.modes)

    @property
    def is_trained(self) -> bool:
        """Whether the modes came from a training set, so that a fit may leave out the last."""
        return self.rms.size > 0

    def truncated(self, terms: int) -> "Basis":
        """Keep the first `terms` modes."""
        kept = slice(terms)
        return replace(
            self,
            modes=self.modes[kept],
            prior_mean=self.prior_mean[kept],
            prior_std=self.prior_std[kept],
        )


def train_basis(curves: ArrayLike, error: ArrayLike, terms: int) -> Basis:
    """Find the first `terms` noise-weighted SVD modes of `curves` (n, channels).

    No mean is subtracted. `error` (channels,) is infinite in channels that are to be left out.
    """
    curves = packed(curves, "K")
    error = packed(error, "K")
    live = np.isfinite(error)
    whitened = (curves if live.all() else curves[:, live]) / error[live]
    return basis_of_whitened(whitened, live, terms)


def basis_of_whitened(whitened: Array, live: Array, terms: int) -> Basis:
    """Do the same for curves in units of the noise, which hold only the `live` channels."""
    _check_terms(terms, *whitened.shape)
    if not np.isfinite(whitened).all():
        raise InputError("a training curve is not finite in an unflagged channel. Remove it.")
    coefficients, values, modes, remainder = _leading_svd(whitened, terms)
    coefficients = coefficients[:, :terms] * values[:terms]
    return Basis(
        _scatter(modes[:terms], live),
        coefficients.mean(axis=0),
        coefficients.std(axis=0),
        _rms_spectrum(values, remainder, terms, whitened.size),
    )


def compress(whitened: Array) -> Array:
    """Return at most F rows with the same singular values and modes as `whitened` (n, F)."""
    from scipy.linalg.lapack import dgeqrt

    rows, columns = whitened.shape
    if rows <= columns:
        return whitened
    factored, _, _ = dgeqrt(min(32, columns), whitened)
    return packed(np.triu(factored[:columns]))


def compress_leading(factor: Array, curves: Array, precision: Array, terms: int) -> Array:
    """Compress an earlier `factor` with `curves` x `precision`, for the first `terms` modes.

    The Cholesky factor of their Gram matrix is several times quicker to find. It serves unless
    those modes are so faint that squaring the curves would lose them.
    """
    from scipy.linalg.lapack import dpstrf

    if len(curves) > len(precision):
        gram = factor.T @ factor + curves.T @ curves * np.outer(precision, precision)
        root, order, rank, _ = dpstrf(gram, tol=0.0)
        if rank >= terms and root[terms - 1, terms - 1] > _FAINTEST * root[0, 0]:
            return packed(np.triu(root[:rank])[:, np.argsort(order)])
    return compress(np.concatenate([factor, curves * precision]))


def basis_from_blocks(factors: Iterable[Array], count: int, live: Array, terms: int) -> Basis:
    """Train on `count` whitened curves that arrive in blocks, compressed or not.

    Only one small factor is in memory at a time. The coefficients get flat priors.
    """
    _check_terms(terms, count, int(live.sum()))
    factor = np.empty((0, len(live)))
    for block in factors:
        factor = compress(np.concatenate([factor, block]))
    if not factor.any():
        raise InputError("every training curve is zero in the band. Check the band and the units.")
    _, values, modes = np.linalg.svd(factor[:, live], full_matrices=False)
    rms = _rms_spectrum(values, 0.0, terms, count * int(live.sum()))
    return Basis(_scatter(modes[:terms], live), np.zeros(terms), np.full(terms, np.inf), rms)


@dataclass(frozen=True)
class Moments:
    """Some whitened curves, as their `count`, their `mean` and a `factor` of their scatter."""

    count: int
    mean: Array
    factor: Array

    @classmethod
    def of(cls, whitened: Array) -> "Moments":
        """Reduce curves (n, channels)."""
        mean = whitened.mean(axis=0)
        return cls(len(whitened), mean, packed(compress(whitened - mean)))


def basis_from_moments(
    parts: Sequence[Moments], span: Array | None, live: Array, terms: int
) -> Basis:
    """Do what :func:`train_basis` does, for curves that arrive in `parts`.

    Their coordinates are along the orthonormal rows of `span`, or else the `live` channels.
    """
    count = sum(part.count for part in parts)
    channels = int(live.sum())
    _check_terms(terms, count, channels)
    mean = np.sum([part.count * part.mean for part in parts], axis=0) / count
    between = np.array([np.sqrt(part.count) * (part.mean - mean) for part in parts])
    scatter = compress(np.concatenate([between, *(part.factor for part in parts)]))
    _, values, modes = np.linalg.svd(np.vstack([np.sqrt(count) * mean, scatter]), False)
    modes = modes[:terms]
    return Basis(
        _scatter(modes if span is None else modes @ span, live),
        modes @ mean,
        np.sqrt(squared_norm(modes @ scatter.T) / count),
        _rms_spectrum(values, 0.0, terms, count * channels),
    )


def fixed_basis(modes: ArrayLike, error: ArrayLike) -> Basis:
    """Whiten and orthonormalise `modes` (k, channels), with flat priors on the coefficients."""
    live = np.isfinite(error := packed(error, "K"))
    whitened = packed(in_unit(modes, "", "K"))[:, live] / error[live]
    terms = len(whitened)
    _check_terms(terms, terms, whitened.shape[1])
    orthonormal, triangle = np.linalg.qr(whitened.T)
    dependent = ~(np.abs(np.diag(triangle)) > 1e-13 * np.sqrt(squared_norm(whitened)))
    if dependent.any():
        raise InputError(
            f"mode {dependent.argmax()} of the basis adds nothing to those before it in this "
            "band. Use fewer terms."
        )
    return Basis(
        _scatter(orthonormal.T, live), np.zeros(terms), np.full(terms, np.inf), np.empty(0)
    )


def _check_terms(terms: int, curves: int, channels: int) -> None:
    if not 1 <= terms <= min(curves, channels):
        raise InputError(
            f"{terms} terms cannot come from {curves} curves of {channels} unflagged channels. "
            f"Ask for 1 to {min(curves, channels)}."
        )


def _leading_svd(matrix: Array, terms: int) -> tuple[Array, Array, Array, float]:
    """Return the leading part of the SVD, and the sum of the other singular values' squares.

    Foreground sets have a low numerical rank, so a random sketch finds their range many times
    faster than a full SVD. It is accepted only if what it misses is rounding error, or is far
    smaller than the last mode wanted.
    """
    size = terms + _OVERSAMPLING
    while 3 * size < min(matrix.shape):
        rng = stream(0, Purpose.SKETCH)
        probes = [rng.standard_normal((matrix.shape[1], count)) for count in (size, _TESTS)]
        sketch, tests = np.hsplit(matrix @ np.hstack(probes), [size])
        span, _ = np.linalg.qr(sketch)
        missed = float(squared_norm((tests - span @ (span.T @ tests)).T).mean())
        modes, values, turn = np.linalg.svd((span.T @ matrix).T, full_matrices=False)
        if np.sqrt(missed) <= max(1e-4 * values[terms - 1], 1e-14 * values[0]):
            return span @ turn.T, values, modes.T, missed
        size *= 2
    return *np.linalg.svd(matrix, full_matrices=False), 0.0


def _rms_spectrum(values: Array, remainder: float, terms: int, size: int) -> Array:
    left = np.append(np.cumsum(values[::-1] ** 2)[::-1], 0.0) + remainder
    return np.sqrt(left[: terms + 1] / size)


def _scatter(modes: Array, live: Array) -> Array:
    full = np.zeros((len(modes), len(live)))
    full[:, live] = modes
    return full
