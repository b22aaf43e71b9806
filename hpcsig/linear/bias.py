"""The signal bias statistic, and the sigma levels that its distribution implies."""

import numpy as np

from hpcsig.arrays import Array, packed

LEVELS = (68, 95, 99)  # per cent


def bias_statistic(signal: Array, mean: Array, error: Array) -> Array:
    """Return the paper's epsilon: the RMS of (mean - signal) / error over the last axis.

    Channels that the basis cannot move are left out. Every turning-point curve is zero at
    200 MHz, for one, where the ratio is 0 / 0.
    """
    signal, mean, error = (packed(values, "K") for values in (signal, mean, error))
    movable = error > 1e-9 * np.nanmax(error, axis=-1, keepdims=True)
    ratio = np.divide(mean - signal, error, out=np.zeros(np.shape(mean)), where=movable)
    return np.sqrt((ratio**2).sum(axis=-1) / movable.sum(axis=-1))


def sigma_level(epsilon: Array, percent: float) -> tuple[float, float]:
    """Return the value under which `percent` of `epsilon` lie, and its sampling error.

    The error is half the distance between the quantiles one binomial sigma either side.
    """
    fraction = percent / 100
    step = np.sqrt(fraction * (1 - fraction) / len(epsilon))
    low, level, high = np.quantile(epsilon, np.clip(fraction + step * np.arange(-1, 2), 0, 1))
    return float(level), float(high - low) / 2
