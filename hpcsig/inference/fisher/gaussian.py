"""The Gaussian approximation to the posterior of noiseless data, and where it fails."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcsig.arrays import Array, squared_norm
from hpcsig.signals.models import Model

_STEP = 1e-3  # of a parameter's size; a model in single precision still gives its slope
_REACH = 2.0  # standard deviations, at which the likelihood is compared with the Gaussian
# The error that is implied there may be off by this much on one side, and in the mean of the two.
_ONE_SIDE = 0.2
_BOTH_SIDES = 0.08
_ITERATIONS = 4  # of Gauss-Newton
_FRACTIONS = np.array([1.0, 0.4, 0.1])  # of each step


@dataclass(frozen=True)
class Expanded:
    """A `model` about some true `points` (n, D).

    Its output is cut among independent data sets, each of which has a `root` as in `Information`.

    Attributes
    ----------
    widths
        (n, D): the prior is taken as a Gaussian of this width, about the truth.
    low, high
        (D,): the bounds of the prior.
    allows
        Tells which points within them also keep to the prior's order and constraints.
    """

    model: Model
    points: Array
    widths: Array
    low: Array
    high: Array
    allows: Callable[[Array], Array]

    @cached_property
    def outputs(self) -> Array:
        """The model's, at the points."""
        return self.model(self.points)

    @cached_property
    def slopes(self) -> Array:
        """Of the output, (n, D, width)."""
        return self._slopes(self.points, self.widths)

    def covariance(self, roots: Sequence[Array], extra: Array | float = 0.0) -> Array:
        """Return the inverse Fisher matrix (n, D, D), with any `extra` precision (D,)."""
        slopes = _whitened(self.slopes, roots)
        return _inverse(slopes, self.widths**-2.0 + extra)

    def distance(self, outputs: Array, roots: Sequence[Array]) -> Array:
        """Return the sigmas (n,) by which `outputs` lie from all that the model can make."""
        gap = _whitened(outputs - self.outputs, roots)
        slopes = _whitened(self.slopes, roots)
        pull = np.einsum("ndm,nm->nd", slopes, gap)
        move = np.einsum("nde,ne->nd", self.covariance(roots), pull)
        left = gap - np.einsum("nd,ndm->nm", move, slopes)
        return np.sqrt(squared_norm(left) + squared_norm(move / self.widths))

    def is_gaussian(self, roots: Sequence[Array], count: int, columns: Array) -> Array:
        """Tell, for the first `count` points, which of some `columns` the Gaussian describes.

        Each is moved to both sides, and the others are fitted again. That must stay within the
        prior, and cost the chi2 that the Gaussian foretells.
        """
        point, column, sign = (
            each.ravel() for each in np.meshgrid(range(count), columns, [-1, 1], indexing="ij")
        )
        line = self.covariance(roots)[point, column]
        rows = np.arange(len(point))
        moved = self.points[point] + (_REACH * sign / np.sqrt(line[rows, column]))[:, None] * line
        start = moved.clip(self.low, self.high)
        is_inside = (moved == start)[rows, column] & self.allows(start)
        chi2 = self._profiled(roots, point, column, start)
        excess = (_REACH / np.sqrt(np.maximum(chi2, 1e-12)) - 1).reshape(count, -1, 2)
        holds = is_inside.reshape(excess.shape) & (np.abs(excess) < _ONE_SIDE)
        return holds.all(axis=2) & (np.abs(excess.mean(axis=2)) < _BOTH_SIDES)

    def _profiled(self, roots: Sequence[Array], point: Array, held: Array, at: Array) -> Array:
        """Return the least chi2 from each start `at`, for its `point`, with one column `held`."""
        truth = self.points[point]
        widths = self.widths[point]
        rows = np.arange(len(at))
        is_free = np.arange(at.shape[1]) != held[:, None]

        def scored(trials: Array) -> tuple[Array, Array]:
            outputs = self.model(trials.reshape(-1, at.shape[1])).reshape(*trials.shape[:2], -1)
            residual = _whitened(outputs - self.outputs[point], roots)
            chi2 = squared_norm(residual) + squared_norm((trials - truth) / widths)
            return np.nan_to_num(residual), np.fmin(chi2, np.inf)

        (residual,), (chi2,) = scored(at[None])
        for _ in range(_ITERATIONS):
            slopes = _whitened(self._slopes(at, widths), roots) * is_free[..., None]
            pull = np.einsum("ndm,nm->nd", slopes, residual) + is_free * (at - truth) / widths**2
            step = is_free * np.einsum("nde,ne->nd", _inverse(slopes, widths**-2.0), pull)
            trials = (at - _FRACTIONS[:, None, None] * step).clip(self.low, self.high)
            residuals, values = scored(trials)
            best = values.argmin(axis=0), rows
            better = values[best] < chi2
            for known, new in ((at, trials), (residual, residuals), (chi2, values)):
                known[better] = new[best][better]
        return chi2

    def _slopes(self, points: Array, widths: Array) -> Array:
        """Take central differences, which become one-sided at a bound."""
        size = points.shape[1]
        unit = np.eye(points.shape[1])
        step = _STEP * np.clip(np.abs(points), 1e-2 * widths, widths)
        down = np.clip(points - self.low, 0, step)
        up = np.clip(self.high - points, 0, step)
        ends = points[:, None] + np.array([-down, up])[..., None] * unit
        below, above = self.model(ends.reshape(-1, size)).reshape(2, *points.shape, -1)
        return np.nan_to_num((above - below) / (down + up)[..., None])


def _whitened(outputs: Array, roots: Sequence[Array]) -> Array:
    cuts = np.cumsum([root.shape[1] for root in roots])[:-1]
    parts = zip(np.split(outputs, cuts, axis=-1), roots, strict=True)
    return np.concatenate([part @ root.T for part, root in parts], axis=-1)


def _inverse(slopes: Array, precisions: Array) -> Array:
    """Invert J J^T + diag(`precisions`), by QR, which keeps the digits of a narrow valley."""
    prior = np.sqrt(precisions)[..., None] * np.eye(slopes.shape[1])
    root = np.linalg.inv(np.linalg.qr(np.concatenate([slopes.mT, prior], axis=1), "r"))
    return root @ root.mT
