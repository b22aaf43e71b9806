"""The regions that hold given shares of the samples of two parameters."""

from typing import NamedTuple

import numpy as np
from contourpy import contour_generator
from matplotlib.path import Path

from hpcsig.arrays import Array

_BINS = 40  # along each principal axis
_REACH = 6  # standard deviations. Samples beyond fall in the outermost bins.
_BLUR = 0.18  # standard deviations, which widen a Gaussian's contours by under 2%


class _Density(NamedTuple):
    """The smoothed `density`, the raw `counts`, and the `x` and `y` of each bin: (bins, bins)."""

    density: Array
    counts: Array
    x: Array
    y: Array


def densest_regions(x: Array, y: Array, shares: list[float]) -> list[list[Path]]:
    """Return, for each of `shares`, the shapes that together hold that share of the samples.

    There are none if the chains hardly moved.
    """
    binned = _density(x, y)
    if binned is None:
        return [[] for _ in shares]
    thinnest_first = np.argsort(binned.density, axis=None)
    share_outside = np.cumsum(binned.counts.ravel()[thinnest_first]) / len(x)
    contours = contour_generator(binned.x, binned.y, binned.density, fill_type="OuterCode")
    # Smoothing must not carry a contour past the last sample, nor over a prior's edge.
    lowest = x.min(), y.min()
    highest = x.max(), y.max()
    regions = []
    for share in shares:
        edge_bin = thinnest_first[np.searchsorted(share_outside, 1 - share)]
        shapes = zip(*contours.filled(binned.density.flat[edge_bin], np.inf), strict=True)
        regions.append([Path(np.clip(points, lowest, highest), codes) for points, codes in shapes])
    return regions


def _density(x: Array, y: Array) -> _Density | None:
    """Bin and smooth the samples along their own principal axes, so that thin ridges stay thin."""
    if len(np.unique(x[:: len(x) // 200 + 1])) < 10:
        return None
    points = np.array([x, y])
    centre = points.mean(axis=1, keepdims=True)
    try:
        root = np.linalg.cholesky(np.cov(points))
    except np.linalg.LinAlgError:
        return None
    white = np.linalg.inv(root) @ (points - centre)  # (2, n), with unit covariance

    low = np.maximum(white.min(axis=1), -_REACH) - 0.5
    high = np.minimum(white.max(axis=1), _REACH) + 0.5
    cells = np.clip((white.T - low) / (high - low) * _BINS, 0, _BINS - 1).astype(int)
    counts = np.bincount(cells @ (1, _BINS), minlength=_BINS**2).reshape(_BINS, _BINS)
    bins = np.arange(_BINS)
    white_centres = low[:, None] + (bins + 0.5) / _BINS * (high - low)[:, None]
    centres = np.tensordot(root, np.meshgrid(*white_centres), 1) + centre[..., None]

    blur_in_bins = max(_BLUR * _BINS / (high - low).max(), 1.0)
    blur = np.exp(-0.5 * (np.subtract.outer(bins, bins) / blur_in_bins) ** 2)
    # The blur spills over a prior's edge. Allow for that, or the contours would shrink from it.
    lowest = points.min(axis=1)[:, None, None]
    highest = points.max(axis=1)[:, None, None]
    weight_inside = blur @ ((centres >= lowest) & (centres <= highest)).all(axis=0) @ blur
    is_near = weight_inside > 0.2 * weight_inside.max()
    density = np.zeros((_BINS, _BINS))
    np.divide(blur @ counts @ blur, weight_inside, out=density, where=is_near)
    return _Density(density, counts, centres[0], centres[1])
