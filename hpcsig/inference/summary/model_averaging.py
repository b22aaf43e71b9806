"""Posterior odds among models, and bands averaged over them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array

_POINTS = 2000  # that stand for one model's distribution in a channel


@dataclass(frozen=True)
class Quantiles:
    """The `values` (levels, F) under which the ascending fractions `levels` of a posterior lie."""

    levels: Array
    values: Array


def probabilities(log_evidences: Array) -> Array:
    """Return each model's posterior probability, if all were equally likely beforehand."""
    weights = np.exp(log_evidences - log_evidences.max())
    return weights / weights.sum()


def averaged(bands: Sequence[Quantiles], weights: Array, levels: Array) -> Array:
    """Return the quantiles (levels, F) of the mixture of `bands`.

    Between its levels, each is taken as linear in the normal score, which is exact for a normal.
    """
    from scipy.interpolate import make_interp_spline
    from scipy.special import ndtri

    scores = ndtri((np.arange(_POINTS) + 0.5) / _POINTS)
    counted = np.flatnonzero(weights > 1e-6).tolist()
    splines = [make_interp_spline(ndtri(bands[i].levels), bands[i].values, k=1) for i in counted]
    points = np.vstack([spline(scores) for spline in splines])
    shares = np.broadcast_to(np.repeat(weights[counted], _POINTS)[:, None], points.shape)
    return np.quantile(points, levels, axis=0, weights=shares, method="inverted_cdf")
