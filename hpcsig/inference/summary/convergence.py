"""Rank-normalised R-hat and effective sample sizes (Vehtari et al. 2021), as in ArviZ."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from hpcsig.arrays import Array, blocks, packed
from hpcsig.linear.bias import LEVELS

_GAP = 0.2  # of the 5% to 95% range, if it holds under 1% of the draws; a Gaussian has 0.03


@dataclass(frozen=True)
class Diagnostics:
    """Of one parameter. All are NaN if there are too few draws, or it never moved."""

    rhat: float
    ess_bulk: float
    ess_tail: float
    stuck: bool  # some chain never moved
    ess_ends: float = math.nan  # tail ESS, beyond the worse end of the 99% interval


def diagnose(draws: ArrayLike) -> Diagnostics:
    """Judge the draws of one parameter, with shape (chain, draw)."""
    draws = packed(draws)
    stuck = bool((draws == draws[:, :1]).all(axis=1).any())
    half = draws.shape[1] // 2
    if half < 2 or not np.isfinite(draws).all() or np.ptp(draws) == 0:
        return Diagnostics(math.nan, math.nan, math.nan, stuck)
    halves = np.concatenate([draws[:, :half], draws[:, -half:]])
    scores, ordered = _normal_scores(halves)
    median = (ordered[(halves.size - 1) // 2] + ordered[halves.size // 2]) / 2
    folded, _ = _normal_scores(np.abs(halves - median))
    limits = np.quantile(draws if draws.size > halves.size else ordered, [0.05, 0.95, 0.005, 0.995])
    sizes = [_ess((halves <= limit).astype(float)) for limit in limits]
    rhat = max(_rhat(scores), _rhat(folded))
    return Diagnostics(rhat, _ess(scores), min(sizes[:2]), stuck, min(sizes[2:]))


def gelman_rubin(means: Array, squares: Array, length: int) -> tuple[float, float]:
    """Return the worst plain R-hat (Gelman & Rubin 1992), and the ESS that the means imply.

    Chains of `length` draws have `means` and summed `squares` about them, both (chains, d).
    """
    within = squares.mean(axis=0) / max(length - 1, 1)
    if len(means) < 2 or not (within > 0).all():
        return math.inf, 0.0
    ratio = float((means.var(axis=0, ddof=1) / within).max())
    return math.sqrt(ratio + (length - 1) / length), len(means) / max(ratio, 1e-300)


def quantile_errors(draws: Array, probabilities: Sequence[float]) -> list[float]:
    """Return the Monte Carlo standard error of each quantile of `draws` (chain, draw).

    It is half the distance between the draws that lie one standard error of the probability to
    either side, so it needs no estimate of the density.
    """
    half = draws.shape[1] // 2
    if half < 2 or not np.ptp(draws) > 0:
        return [math.nan] * len(probabilities)
    halves = np.concatenate([draws[:, :half], draws[:, -half:]])
    ordered = np.sort(draws, axis=None)
    last = ordered.size - 1
    errors = []
    for level in probabilities:
        size = _ess((halves <= ordered[int(level * last)]).astype(float))
        step = math.sqrt(level * (1 - level) / size)
        low, high = np.clip(np.rint([(level - step) * last, (level + step) * last]), 0, last)
        errors.append(float(ordered[int(high)] - ordered[int(low)]) / 2)
    return errors


def interval_errors(draws: Array) -> dict[str, list[float]]:
    """Return ``interval_68_error`` and so on: the Monte Carlo errors of the intervals' ends."""
    ends = [0.5 + side * level / 200 for level in LEVELS for side in (-1, 1)]
    errors = quantile_errors(draws, ends)
    return {f"interval_{n}_error": errors[2 * i : 2 * i + 2] for i, n in enumerate(LEVELS)}


def separate_groups(values: Array) -> int:
    """Count the groups of 5% or more of `values` that wide, all but empty gaps separate."""
    percentiles = np.quantile(values, np.linspace(0.05, 0.95, 91))
    is_gap = np.diff(percentiles) > _GAP * np.ptp(percentiles)
    return 1 + int((np.diff(np.flatnonzero(is_gap), prepend=-5) >= 5).sum())


def _normal_scores(values: Array) -> tuple[Array, Array]:
    """Return the normal quantile of each rank, with ties averaged, and the sorted values."""
    order = np.argsort(values, axis=None)
    ordered = values.ravel()[order]
    edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
    scores = np.empty(values.size)
    scores[order] = np.repeat(_score_table(values.size)[edges[:-1] + edges[1:] - 1], np.diff(edges))
    return scores.reshape(values.shape), ordered


@lru_cache(maxsize=1)
def _score_table(size: int) -> Array:
    """Return the scores of the ranks 1, 1.5, 2 ... `size`."""
    from scipy.special import ndtri

    lower = ndtri((np.arange(size) / 2 + 5 / 8) / (size + 1 / 4))
    return np.concatenate([lower, -lower[-2::-1]])


def _rhat(chains: Array) -> float:
    length = chains.shape[1]
    means = chains.mean(axis=1, keepdims=True)
    variances = chains.var(axis=1, keepdims=True)
    return gelman_rubin(means, length * variances, length)[0]


def _ess(chains: Array) -> float:
    """Sum the autocorrelations over Geyer's initial monotone sequence."""
    length = chains.shape[1]
    means = chains.mean(axis=1)
    centred = chains - means[:, None]
    # Chains that mix well need only the first lags, which cost less than a transform.
    for lags in sorted({min(length, 24), length}):
        covariance = _autocovariance(centred, lags)
        pooled = covariance[0] + means.var(ddof=1)
        if pooled == 0:
            return float(chains.size)
        rho = 1 - (covariance[0] * length / (length - 1) - covariance) / pooled
        rho[0] = 1.0
        pairs = rho[: lags // 2 * 2].reshape(-1, 2).sum(axis=1)[: max((length - 1) // 2, 1)]
        if (pairs <= 0).any():
            break
    last = int(np.argmax(pairs <= 0)) if (pairs <= 0).any() else len(pairs) - 1
    remainder = rho[2 * last] if pairs[last] >= 0 else max(rho[2 * last], 0.0)
    time = 2 * np.minimum.accumulate(pairs[:last]).sum() - 1 + remainder
    return float(chains.size / max(time, 1 / math.log10(chains.size)))


def _autocovariance(centred: Array, lags: int) -> Array:
    """Return the mean over chains of the first `lags` autocovariances."""
    chains, length = centred.shape
    if lags < length:
        padded = np.zeros((chains, length + lags))
        padded[:, :length] = centred
        flat = padded.ravel()
        sums = [flat[: flat.size - lag] @ flat[lag:] for lag in range(lags)]
        return np.array(sums) / centred.size
    size = 1 << (2 * length - 1).bit_length()
    power = np.zeros(size // 2 + 1)
    for rows in blocks(chains, max(1, 2**20 // size)):
        spectrum = np.fft.rfft(centred[rows.start : rows.stop], size)
        power += (spectrum.real**2 + spectrum.imag**2).sum(axis=0)
    return np.fft.irfft(power, size)[:length] / centred.size
