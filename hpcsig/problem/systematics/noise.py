"""The noise as the config states it: its level, which may be fitted, and its correlation."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config import schema
from hpcsig.config.fields import distribution
from hpcsig.errors import InputError, at_key
from hpcsig.limits import check_size
from hpcsig.linear.correlation import by_lag
from hpcsig.linear.observation import Observation
from hpcsig.readers.spectra.covariance import read_covariance
from hpcsig.readers.spectra.measured import Measured
from hpcsig.signals.priors import Distribution, Prior

_RARE = 1e-3  # the share of the noise's prior that is ignored at an end which trails off
_QUIETEST = 1e-4  # of the nominal noise; modes for less would be rounding error
_SCALE_STEP = 0.05  # in ln noise, between the levels that the linear fit tries
_OFF_GRID = 0.1  # of a step: frequencies that were rounded in a file are still an even grid
_ASYMMETRY = 1e-6  # of a correlation, which a file may hold in single precision
# How far under 0 an eigenvalue of a correlation may lie before it is binned. Oversampled channels
# have some near 0, which lags of two decimals move by about this much.
_ROUNDED = 0.02
_NO_SUCH_NOISE = (
    "the matrix is not positive definite in the file's own channels, so no noise has it. Give "
    "every lag or element that is not zero, with more digits."
)


@dataclass(frozen=True)
class NoiseLevel:
    """A fitted noise level. The observation's errors are those at its `nominal` value."""

    name: str
    prior: Distribution
    nominal: float

    @classmethod
    def of(cls, config: schema.Data) -> "NoiseLevel | None":
        """Return the level that `config` asks to fit, if any."""
        for name in ("noise_scale", "covariance"):
            if config.noise is not None and getattr(config, name) is not None:
                raise InputError(f"data.noise and data.{name} both set the noise. Keep one.")
        if isinstance(config.noise_scale, dict):
            return cls("noise_scale", distribution(config.noise_scale), 1.0)
        if isinstance(config.noise, dict):
            prior = distribution(config.noise)
            return cls("noise", prior, float(Prior({"noise": prior}).transform([0.5])[0]))
        return None

    @property
    def units(self) -> dict[str, str]:
        return {self.name: "K"} if self.name.endswith("noise") else {}

    @property
    def least_scale(self) -> float:
        """The lowest factor on the errors that a fit could favour."""
        edge = self.prior.support[0]
        rare = self._quantile(_RARE)
        return max((edge if edge > rare / 2 else rare) / self.nominal, _QUIETEST)

    @property
    def scales(self) -> Array:
        """Factors on the errors, from the least to the greatest that a fit could favour."""
        least = self.least_scale
        most = max(self._quantile(1 - _RARE) / self.nominal, least)
        return np.geomspace(least, most, math.ceil(math.log(most / least) / _SCALE_STEP) + 1)

    def _quantile(self, fraction: float) -> float:
        """Return a quantile of the part of the prior that is above zero."""
        below = self.prior.cdf(np.array(max(self.prior.support[0], 0.0)))
        return float(self.prior.quantile(below + fraction * (1 - below)))


def stated_noise(
    config: schema.Data, observation: Observation, measured: Measured | None
) -> Observation:
    """Give `observation` the covariance, correlation and scale that `config` states."""
    if config.covariance and config.correlation:
        raise InputError("data.covariance holds the correlation already. Remove data.correlation.")
    if config.covariance:
        with at_key("data.covariance"):
            observation = _with_covariance(Path(config.covariance), observation, measured)
    elif config.correlation:
        observation = with_lags("data.correlation", config.correlation, observation, measured)
    # The noise of correlated bins is worked out from the file's, with the scale already in it.
    is_scaled = measured and measured.unbinned and (config.covariance or config.correlation)
    if isinstance(config.noise_scale, float) and not is_scaled:
        return observation.with_noise_scaled(config.noise_scale)
    return observation


def with_lags(
    key: str, lags: list[float], observation: Observation, measured: Measured | None
) -> Observation:
    """Correlate the noise by lag in the file's own channels, before any are binned."""
    with at_key(key):
        if measured and measured.unbinned:
            positions = _positions(measured.unbinned.frequencies, measured.unbinned.ranks)
            return _binned(observation, measured, _sparse_by_lag(np.array(lags), positions))
        frequencies = observation.frequencies
        ranks = measured.ranks if measured else np.arange(len(frequencies))
        correlation = by_lag(np.array(lags), _positions(frequencies, ranks))
        return _correlated(observation, observation.error, correlation)


def unbinned_covariance(path: Path, measured: Measured) -> tuple[Array, Array]:
    """Read the covariance of the C channels that go into the bins of `measured`.

    Return the variance in K^2, (chosen spectra, all the file's channels), and the correlation,
    (C, C) or (chosen spectra, C, C). Both are 0 for a channel that has no variance.
    """
    unbinned = measured.unbinned
    assert unbinned is not None
    spectra = len(measured.spectra)
    in_file = replace(measured, columns=unbinned.columns)
    matrices = _read_covariance(path, unbinned.frequencies, spectra, in_file)
    variance = np.zeros((*matrices.shape[:-2], measured.channel_count))
    variance[..., unbinned.columns] = np.einsum("...ii->...i", matrices)
    for matrix in matrices if matrices.ndim == 3 else [matrices]:  # in place, since they are large
        is_usable = np.diag(matrix) > 0
        error = np.sqrt(np.where(is_usable, np.diag(matrix), 1.0))
        matrix /= error
        matrix /= error[:, None]
        matrix[~is_usable] = 0.0
        matrix[:, ~is_usable] = 0.0
        with at_key(str(path)):
            _check_dense(matrix)
    return np.broadcast_to(variance, (spectra, measured.channel_count)), matrices


def _positions(frequencies: Array, ranks: Array) -> Array:
    """Number the channels, so that flagged and missing ones count in a lag."""
    steps = (frequencies - frequencies[0]) / np.median(np.diff(frequencies) / np.diff(ranks))
    is_even = np.abs(steps - np.rint(steps)).max() < _OFF_GRID  # though rows may be left out
    return np.rint(steps).astype(int) if is_even else ranks


def _sparse_by_lag(lags: Array, positions: Array) -> Any:
    """Return what `by_lag` does as a sparse matrix, since a file's channels may be very many."""
    from scipy import sparse
    from scipy.linalg import cholesky_banded

    count = len(positions)
    width = min(len(lags), count)
    check_size(
        "its matrix", "cells in a table", width * count, 64.0 * width * count, "Give fewer lags."
    )
    values = np.append(lags, 0.0)
    diagonals = np.zeros((width, count))  # the main one, and those below it
    for offset in range(width):
        distance = positions[offset:] - positions[: count - offset]
        diagonals[offset, : count - offset] = values[np.minimum(distance, len(lags))]
    lower = sparse.dia_array((diagonals, -np.arange(width)), shape=(count, count)).tocsr()
    matrix = lower + sparse.tril(lower, -1).T
    diagonals[0] += _ROUNDED
    try:
        cholesky_banded(diagonals, lower=True)
    except np.linalg.LinAlgError:
        raise InputError(_NO_SUCH_NOISE) from None
    return matrix


def _check_dense(correlation: Array) -> None:
    """Refuse a correlation that no noise has, which the bins' own might not show."""
    from scipy.linalg import cholesky

    if not np.abs(correlation - correlation.T).max() <= _ASYMMETRY:
        raise InputError("the matrix is not finite and symmetric. Give both triangles.")
    raised = correlation.copy()
    raised[np.diag_indices(len(raised))] += _ROUNDED
    try:
        cholesky(raised.T, overwrite_a=True)
    except np.linalg.LinAlgError:
        raise InputError(_NO_SUCH_NOISE) from None


def _binned(observation: Observation, measured: Measured, correlation: Any) -> Observation:
    """Give `observation` the noise of bins, whose channels have the `correlation` in the file."""
    from hpcsig.problem.experiment.binned_noise import binned_covariance

    if correlation.ndim == 2:
        correlation = [correlation] * len(measured.spectra)
    return _with_matrices(observation, binned_covariance(measured, correlation))


def _with_covariance(
    path: Path, observation: Observation, measured: Measured | None
) -> Observation:
    if measured and measured.unbinned:
        with at_key(str(path)):
            return _binned(observation, measured, measured.unbinned.correlation)
    covariance = _read_covariance(path, observation.frequencies, len(observation.data), measured)
    is_unusable = observation.live & ~(np.einsum("...ii->...i", covariance) > 0)
    if is_unusable.any():
        raise InputError(
            f"{path} is not positive definite: it has no variance at "
            f"{observation.frequencies[is_unusable.any(axis=0)][0]:g} MHz. Flag that channel."
        )
    with at_key(str(path)):
        return _with_matrices(observation, covariance)


def _read_covariance(
    path: Path, frequencies: Array, spectra: int, measured: Measured | None
) -> Array:
    covariance = read_covariance(path, frequencies, measured)
    channels = len(frequencies)
    if covariance.shape not in ((channels, channels), (spectra, channels, channels)):
        raise InputError(
            f"{path} has shape {covariance.shape}, but the data are {spectra} spectra of "
            f"{channels} channels. Give ({channels}, {channels}), or one such for each spectrum."
        )
    return covariance


def _with_matrices(observation: Observation, covariance: Array) -> Observation:
    """Split `covariance`, (F, F) or (S, F, F), into errors and a correlation, and overwrite it."""
    variance = np.einsum("...ii->...i", covariance)
    error = np.sqrt(np.where(variance > 0, variance, 1.0))
    covariance /= error[..., None]
    covariance /= error[..., None, :]
    return _correlated(observation, error, covariance)


def _correlated(observation: Observation, error: Array, correlation: Array) -> Observation:
    kinds = len(np.unique(observation.live, axis=0)) if correlation.ndim == 2 else len(correlation)
    values = kinds * len(observation.frequencies) ** 2
    check_size("its factors", "cells in a table", values, 16.0 * values, "Use fewer channels.")
    return Observation(
        observation.frequencies,
        observation.data,
        np.where(observation.live, error, np.inf),
        observation.signal_weight,
        observation.group,
        correlation,
        observation.response,
    )
