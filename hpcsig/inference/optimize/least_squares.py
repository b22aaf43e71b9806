"""Bounded Levenberg-Marquardt from many starts at once, so that the model is called in batches."""

from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array, squared_norm
from hpcsig.signals.models import Model
from hpcsig.signals.priors import Prior

_DAMPINGS = np.array([0.02, 1.0, 50.0])  # tried together, relative to the last that worked
TOLERANCE = 0.01  # in chi2


@dataclass(frozen=True)
class Points:
    """Parameters `theta` (n, d), and the model's `curves` there."""

    theta: Array
    curves: Array


@dataclass(frozen=True)
class Descents(Points):
    """Where some searches ended, and the `cost` there."""

    cost: Array


@dataclass(frozen=True)
class LeastSquares:
    """The cost |matrix m(theta) - target|^2 - 2 ln prior(theta)."""

    model: Model
    prior: Prior
    matrix: Array
    target: Array

    def score(self, theta: Array, curves: Array) -> Array:
        """Return the cost of points whose curves are known; infinity if a curve is NaN."""
        cost = squared_norm(curves @ self.matrix.T - self.target)
        return np.fmin(cost - 2 * self.prior.log_density(theta), np.inf)

    def polish(self, starts: Points, iterations: int, tolerance: float = TOLERANCE) -> Descents:
        """Descend by Levenberg-Marquardt steps, until one gains less than `tolerance`."""
        theta = starts.theta.copy()
        curves = starts.curves.copy()
        cost = self.score(theta, curves)
        damping = np.full(len(theta), 1e-3)
        moving = np.flatnonzero(np.isfinite(cost))
        for _ in range(iterations):
            if not len(moving):
                break
            trials = self._trials(theta[moving], curves[moving], damping[moving])
            inside = self.prior.contains(trials)
            tried = np.full((*inside.shape, curves.shape[1]), np.nan)
            tried[inside] = self.model(trials[inside])
            costs = self.score(trials, tried)
            best = np.arange(len(moving)), costs.argmin(axis=1)
            gain = cost[moving] - costs[best]
            better = gain > 0
            for known, new in ((theta, trials), (curves, tried), (cost, costs)):
                known[moving[better]] = new[best][better]
            damping[moving] *= np.where(better, _DAMPINGS[best[1]], _DAMPINGS[-1] ** 3)
            damping[moving] = np.maximum(damping[moving], 1e-12)
            moving = moving[np.where(better, gain > tolerance, damping[moving] < 1e5)]
        return Descents(theta, curves, cost)

    def covariance(self, theta: Array, curves: Array) -> Array:
        """Return the inverse Fisher matrix at each point, with shape (n, d, d).

        The Fisher matrix is often singular, so the prior's precision is added. Against a bound,
        the slope and not the curvature sets the width.
        """
        slope, fisher = self._derivatives(theta, curves)
        pressed = np.where(self._pinned(theta, slope), slope**2, 0.0)
        precision = fisher + (self.prior.width**-2.0 + pressed)[..., None] * np.eye(theta.shape[1])
        scale = np.sqrt(np.einsum("nii->ni", precision))
        scale = scale[:, :, None] * scale[:, None, :]
        values, axes = np.linalg.eigh(precision / scale)
        return axes / np.maximum(values, 1e-12)[:, None] @ axes.mT / scale

    def fisher(self, theta: Array) -> Array:
        """Return the Fisher matrix (n, d, d) of the data alone, from d + 1 calls at each point."""
        return self._derivatives(theta, self.model(theta))[1]

    def _derivatives(self, theta: Array, curves: Array) -> tuple[Array, Array]:
        """Return half the gradient of the cost, and the Fisher matrix."""
        jacobian = jacobians(self.model, self.prior, theta, curves) @ self.matrix.T
        residual = curves @ self.matrix.T - self.target
        slope = (jacobian @ residual[..., None])[..., 0] + self.prior.slope(theta)
        return slope, jacobian @ jacobian.mT

    def _pinned(self, theta: Array, slope: Array) -> Array:
        return np.where(slope > 0, theta <= self.prior.low, theta >= self.prior.high)

    def _trials(self, theta: Array, curves: Array, damping: Array) -> Array:
        """Return one step for each damping, with shape (n, dampings, d)."""
        slope, fisher = self._derivatives(theta, curves)
        free = ~self._pinned(theta, slope)
        floor = self.prior.width**-2.0
        diagonal = np.einsum("nii->ni", fisher) + floor
        extra = floor + (damping[:, None] * _DAMPINGS)[..., None] * diagonal[:, None]
        system = (fisher * free[:, :, None] * free[:, None, :])[:, None]
        system = system + extra[..., None] * np.eye(theta.shape[1])
        steps = np.linalg.solve(system, (slope * free)[:, None, :, None])[..., 0]
        return self._inside(theta[:, None] - steps)

    def _inside(self, theta: Array) -> Array:
        """Clip to the bounds, and push apart neighbours that have come too close."""
        prior = self.prior
        theta = np.clip(theta, prior.low, prior.high)
        for lower, upper in prior.pairs:
            lack = np.maximum(prior.gap + 1e-9 - (theta[..., upper] - theta[..., lower]), 0)
            theta[..., lower] = np.maximum(theta[..., lower] - lack / 2, prior.low[lower])
            theta[..., upper] = np.maximum(theta[..., upper], theta[..., lower] + prior.gap + 1e-9)
        return theta


def jacobians(model: Model, prior: Prior, theta: Array, curves: Array) -> Array:
    """Return the slopes (n, d, F) of `curves` at `theta` (n, d), by forward differences."""
    width = prior.width
    size = theta.shape[1]
    step = 1e-5 * np.clip(np.abs(theta), 1e-2 * width, width)
    step = np.where(theta + step > prior.high, -step, step)
    shifted = model((theta[:, None] + step[..., None] * np.eye(size)).reshape(-1, size))
    change = (shifted.reshape(*theta.shape, -1) - curves[:, None]) / step[..., None]
    return np.where(np.isfinite(change), change, 0.0)
