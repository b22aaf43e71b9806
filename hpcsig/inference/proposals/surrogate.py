"""A cheap stand-in for a slow model: a spline through outputs that have been paid for.

It is a polyharmonic spline, r^3 plus a linear term. That has no length scale, so it suits points
that crowd together as a posterior is approached. What it needs is a metric, in which the outputs
bend about as much in every direction. Each fit takes that from the slopes of the last.
"""

from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array, blocks, spread_indices, squared_norm

_FEW = 200  # points that decide the outputs' principal components, and the metric
_MODES = 48  # principal components, at most
_ROUNDING = 1e-6  # of the first component: a weaker one may be a single-precision model's noise
_NUGGET = 1e-10  # lets two points coincide. Distances are about 1.
_LEAST_STRETCH = 0.02  # of one direction over another, so that none is ignored
_ROWS = 64  # points whose distances to every centre stay in the processor's cache
# Failures that must lie nearer than any sound point. A sound point that is taken for a failure is
# seldom drawn and gets a heavy weight, which costs far more than a call made in vain.
_WITNESSES = 4


@dataclass(frozen=True)
class FailureMap:
    """Points (p, d) at which the model was called, and whether it `has_failed` (p,) at each."""

    probes: Array
    has_failed: Array

    def __call__(self, theta: Array) -> Array:
        """Tell whether it failed at all the few probes nearest to each of `theta` (n, d)."""
        centre = self.probes.mean(axis=0)
        widths = self.probes.std(axis=0)
        left, right = _factors_of_distances(
            (theta - centre) / widths, (self.probes - centre) / widths
        )
        is_failure = np.empty(len(theta), bool)
        for rows in blocks(len(theta), _ROWS):
            here = slice(rows.start, rows.stop)
            distances = left[here] @ right
            to_sound = distances[:, ~self.has_failed].min(axis=1, initial=np.inf)
            nearer_failures = (distances[:, self.has_failed] < to_sound[:, None]).sum(axis=1)
            is_failure[here] = nearer_failures >= _WITNESSES
        return is_failure


@dataclass(frozen=True)
class Surrogate:
    """Maps parameters (n, d) to outputs (n, F), and passes through those at its `centres` (m, d).

    Attributes
    ----------
    metric
        Distances are those of theta @ metric.
    coefficients
        Of each centre, the constant and each coordinate, for each of the `modes` (k, F).
    failures
        Where the model gives NaN, if it has been seen to.
    """

    centres: Array
    metric: Array
    coefficients: Array
    modes: Array
    mean: Array
    failures: FailureMap | None = None

    def __call__(self, theta: Array) -> Array:
        points = self._placed(theta)
        centres = self._placed(self.centres)
        weights, linear = np.split(self.coefficients, [len(centres)])
        values = _with_ones(points) @ linear
        left, right = _factors_of_distances(points, centres)
        for rows in blocks(len(theta), _ROWS):
            here = slice(rows.start, rows.stop)
            values[here] += _cubed(left[here] @ right) @ weights
        return values @ self.modes + self.mean

    def better_metric(self) -> Array:
        """Return a root of the slopes' covariance, which is great along where the spline bends."""
        centres = self._placed(self.centres)
        widths = self.centres.std(axis=0)
        points = centres[spread_indices(len(centres), _FEW)]
        weights = self.coefficients
        offsets = points[:, None] - centres
        slopes = (offsets * np.sqrt(squared_norm(offsets))[..., None]).mT @ weights[: len(centres)]
        slopes = (widths[:, None] * self.metric) @ (slopes - slopes.mean(axis=0))
        values, axes = np.linalg.eigh((slopes @ slopes.mT).sum(axis=0))
        stretches = np.sqrt(np.abs(values) / (values[-1] or 1)) + _LEAST_STRETCH
        return axes * stretches / widths[:, None]

    def _placed(self, theta: Array) -> Array:
        return (theta - self.centres.mean(axis=0)) @ self.metric


def fit_surrogate(theta: Array, outputs: Array, metric: Array) -> tuple[Surrogate, Array]:
    """Fit to `outputs` (m, F) at `theta` (m, d). Also return each as the others predict it."""
    count = len(theta)
    mean = outputs.mean(axis=0)
    scale = outputs.std(axis=0)
    scaled = (outputs - mean) / np.where(scale > 0, scale, 1)
    _, strengths, axes = np.linalg.svd(scaled[spread_indices(count, _FEW)], full_matrices=False)
    axes = axes[:_MODES][strengths[:_MODES] > _ROUNDING * strengths[0]]

    offsets = theta - theta.mean(axis=0)
    metric = metric / np.sqrt(squared_norm(offsets @ metric).mean())
    terms = _with_ones(points := offsets @ metric)
    kernel = _cubed(np.matmul(*_factors_of_distances(points, points)))
    kernel[np.diag_indices(count)] = _NUGGET
    system = np.block([[kernel, terms], [terms.T, -_NUGGET * np.eye(terms.shape[1])]])
    inverse = _inverse(system)
    values = scaled @ axes.T
    coefficients = inverse[:, :count] @ values
    modes = axes * scale
    left_out = values - coefficients[:count] / inverse.diagonal()[:count, None]
    return Surrogate(theta, metric, coefficients, modes, mean), left_out @ modes + mean


def _inverse(matrix: Array) -> Array:
    """LAPACK's own inverse takes 60% of the time of numpy's."""
    from scipy.linalg.lapack import dgetrf, dgetri

    factors, pivots, _ = dgetrf(matrix)
    return dgetri(factors, pivots, lwork=64 * len(matrix), overwrite_lu=True)[0]


def _with_ones(points: Array) -> Array:
    return np.column_stack([np.ones(len(points)), points])


def _factors_of_distances(points: Array, centres: Array) -> tuple[Array, Array]:
    """Return two matrices whose product holds the squared distances (n, m)."""
    left = np.column_stack([_with_ones(points), squared_norm(points)])
    return left, np.vstack([squared_norm(centres), -2 * centres.T, np.ones(len(centres))])


def _cubed(squares: Array) -> Array:
    """Turn squared distances into cubed ones, in place."""
    squares *= np.sqrt(np.abs(squares))
    return squares
