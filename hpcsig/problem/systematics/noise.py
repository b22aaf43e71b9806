"""The noise as the config states it: its level, which may be fitted, and its correlation."""

import math
from dataclasses import dataclass
from pathlib import Path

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
    def priors(self) -> dict[str, Distribution]:
        return {self.name: self.prior}

    @property
    def units(self) -> dict[str, str]:
        return {self.name: "K"} if self.name.endswith("noise") else {}

    @property
    def least_scale(self) -> float:
        """The lowest factor on the errors that a fit could favour."""
        edge, rare = self.prior.support[0], self._quantile(_RARE)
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
    if isinstance(config.noise_scale, float):
        return observation.with_noise_scaled(config.noise_scale)
    return observation


def with_lags(
    key: str, lags: list[float], observation: Observation, measured: Measured | None
) -> Observation:
    """Correlate the noise by lag. Flagged and missing channels count in a lag."""
    frequencies = observation.frequencies
    positions = measured.ranks if measured else np.arange(len(frequencies))
    steps = (frequencies - frequencies[0]) / np.median(np.diff(frequencies) / np.diff(positions))
    if np.abs(steps - np.rint(steps)).max() < 0.1:  # an even grid, though rows may be left out
        positions = np.rint(steps).astype(int)
    with at_key(key):
        return _correlated(observation, observation.error, by_lag(np.array(lags), positions))


def _with_covariance(
    path: Path, observation: Observation, measured: Measured | None
) -> Observation:
    covariance = read_covariance(path, observation.frequencies, measured)
    spectra, channels = observation.data.shape
    if covariance.shape not in ((channels, channels), (spectra, channels, channels)):
        raise InputError(
            f"{path} has shape {covariance.shape}, but the data are {spectra} spectra of "
            f"{channels} channels. Give ({channels}, {channels}), or one such for each spectrum."
        )
    variance = np.einsum("...ii->...i", covariance)
    if (unusable := observation.live & ~(variance > 0)).any():
        raise InputError(
            f"{path} is not positive definite: it has no variance at "
            f"{observation.frequencies[unusable.any(axis=0)][0]:g} MHz. Flag that channel."
        )
    error = np.sqrt(np.where(variance > 0, variance, 1.0))
    with at_key(str(path)):
        return _correlated(observation, error, covariance / error[..., None] / error[..., None, :])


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
