"""Summaries of a posterior, and of how often posteriors hold the truth."""

import math
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.linear.bias import LEVELS

# What 1,000 fits must show, in per cent. The allowance widens for fewer fits.
_ALLOWED = {68: (63.0, 78.0), 95: (92.5, 100.0)}
LEAST_FITS = 100  # with fewer, that allowance reaches 100%, so no interval is too wide for it


def quantiles(values: Array) -> dict[str, Array]:
    """Return ``median``, ``lower_68``, ``upper_68`` and so on, along the last axis."""
    points = {"median": 0.5}
    for level in LEVELS:
        points |= {f"lower_{level}": 0.5 - level / 200, f"upper_{level}": 0.5 + level / 200}
    ordered = np.sort(np.ascontiguousarray(values))  # one sort is quicker than seven selections
    fraction, below = np.modf(np.array(list(points.values())) * (ordered.shape[-1] - 1))
    low = ordered[..., below.astype(int)]
    high = ordered[..., np.ceil(below + fraction).astype(int)]
    return dict(zip(points, (low + fraction * (high - low)).T, strict=True))


def describe(draws: Array) -> dict[str, Any]:
    """Return the median, mean, standard deviation and central intervals of all of `draws`."""
    at_levels = quantiles(draws.ravel())
    intervals = {
        f"interval_{n}": [at_levels[f"lower_{n}"], at_levels[f"upper_{n}"]] for n in LEVELS
    }
    return {"median": at_levels["median"], "mean": draws.mean(), "std": draws.std()} | intervals


def uniformity(ranks: Array) -> float:
    """Return the Kolmogorov-Smirnov p-value for `ranks` being uniform on [0, 1]."""
    from scipy.special import kolmogorov

    count = len(ranks)
    excess = np.sort(ranks) - np.arange(count) / count
    distance = max(excess.max(), 1 / count - excess.min())
    return float(kolmogorov(distance * (math.sqrt(count) + 0.12 + 0.11 / math.sqrt(count))))


def is_calibrated(fraction: float, percent: int, fits: int) -> bool:
    """Judge intervals of `percent` that held the truth in `fraction` of `fits`."""
    stretch = math.sqrt(max(1000 / fits, 1))
    low, high = (percent + (limit - percent) * stretch for limit in _ALLOWED[percent])
    return low - 1e-9 <= 100 * fraction <= high + 1e-9
