"""The likelihood of a signal curve, with every linear component marginalised."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcsig.arrays import Array, packed, squared_norm
from hpcsig.inference.likelihood.inverse_covariance import InverseCovariance
from hpcsig.linear.components import Component, GroupedModes, expand
from hpcsig.linear.expansion import Expansion
from hpcsig.linear.observation import Observation

_LOG_2PI = math.log(2 * math.pi)
_FLAT = 1e-11  # the data say nothing of a direction with less precision than this
TRUNCATION_ERROR = 2e-4  # in ln L
_REACH = 200.0  # the posterior has no mass this far above the best chi2


@dataclass(frozen=True)
class ReducedLikelihood:
    """ln L as a quadratic in the F channels of the signal m, whatever the number of spectra.

    With u = precision (m - centre), chi2 = offset - 2 gradient.u + |u|^2 - |losses u|^2 and
    ln L = constant - chi2 / 2. The rows of `losses` are orthogonal: they are the shapes that
    the other components can absorb, and a row's squared norm is the fraction absorbed.
    """

    precision: Array
    centre: Array
    gradient: Array
    losses: Array
    offset: float
    constant: float

    def __call__(self, curves: Array) -> Array:
        """Return the normalised ln L of `curves` (n, F) in K."""
        return self.constant - self.chi2(curves) / 2

    def chi2(self, curves: Array) -> Array:
        """Return the minimum over the linear coefficients of chi2 plus their prior's penalty."""
        u = self.precision * (curves - self.centre)
        quadratic = squared_norm(u) - squared_norm(u @ self.losses.T)
        return self.offset - 2 * u @ self.gradient + quadratic

    def centred(self, curve: Array) -> "ReducedLikelihood":
        """Return the same function, expanded about `curve` so that little cancels near it."""
        u = self.precision * (curve - self.centre)
        gradient = self.gradient - u + self.losses @ u @ self.losses
        offset = float(self.chi2(curve))
        return replace(self, centre=packed(curve), gradient=gradient, offset=offset)

    def least_squares(self) -> tuple[Array, Array]:
        """Return (R, b), of F rows, such that chi2 is |R m - b|^2 plus a constant."""
        absorbed, axes = self._axes()
        kept = np.sqrt(np.maximum(1 - absorbed, 0))
        root = (np.eye(len(self.centre)) - axes.T * (1 - kept) @ axes) * self.precision
        return root, root @ self.centre + self._pull()

    def misfit(self) -> tuple[float, int]:
        """Return how far chi2 at the centre is above that of a free-form signal, and its rank."""
        rank = np.count_nonzero(self.precision) - np.count_nonzero(1 - self._axes()[0] < _FLAT)
        return float(squared_norm(self._pull())), int(rank)

    def truncated(self) -> "ReducedLikelihood":
        """Drop the losses that change ln L by under ``TRUNCATION_ERROR`` near the centre.

        The data fix the components of u along weak losses to unit precision. So where chi2 is
        within ``_REACH`` of the centre's, their norm is at most the sum of the two points'
        distances from the free-form fit. Truncation only raises chi2: it makes no false optimum.
        """
        misfit = self.misfit()[0]
        bound = (math.sqrt(misfit) + math.sqrt(misfit + _REACH)) ** 2
        absorbed = squared_norm(self.losses)
        needed = absorbed * bound / 2 > TRUNCATION_ERROR * (1 - absorbed)
        return replace(self, losses=packed(self.losses[needed]))

    def _axes(self) -> tuple[Array, Array]:
        absorbed = squared_norm(self.losses)
        return absorbed, self.losses / np.sqrt(absorbed)[:, None]

    def _pull(self) -> Array:
        """Return the whitened distance from the centre to the free-form fit."""
        absorbed, axes = self._axes()
        stretch = 1 / np.sqrt(np.where(1 - absorbed < _FLAT, np.inf, 1 - absorbed))
        return self.gradient + (stretch - 1) * (axes @ self.gradient) @ axes


class Marginalizer:
    """All of the marginalisation that does not depend on the data.

    A mode whose coefficient has prior sigma s shrinks the residual along it by 1 / sqrt(1 + s^2),
    which is safe for s = 0 and for a flat prior. That takes care of the orthonormal `foreground`.
    The `extras` overlap it and one another, so they are stacked on their priors and projected
    out. A flat prior has unit density in the whitened weight.
    """

    def __init__(
        self,
        observation: Observation,
        foreground: Sequence[Component],
        extras: Sequence[Component] = (),
    ) -> None:
        self.observation, self._bases = observation, (foreground, extras)
        self._foreground = modes = GroupedModes(foreground)
        self._kept, absorbed, log_volume = _prior_factors(modes.prior_std)
        self._precision, self._unit, smoothed = _unit_expansion(observation)
        shape, size = observation.data.shape, observation.data.size

        extra_modes = expand(extras, shape)
        extra_mean = np.concatenate([[], *(c.basis.prior_mean for c in extras)])
        extra_std = np.concatenate([[], *(c.basis.prior_std for c in extras)])
        extra_kept, extra_absorbed, extra_volume = _prior_factors(extra_std)
        self._extra_mean = np.tensordot(extra_mean, extra_modes, 1)
        shrunk = self._shrink(extra_modes * extra_absorbed[:, None, None])
        stacked = np.hstack([shrunk.reshape(len(extra_std), size), np.diag(extra_kept)])
        span, values, _ = np.linalg.svd(stacked.T, full_matrices=False)
        independent = values > _FLAT  # a flat mode may repeat another
        self._extra_span = packed(span.T[independent])

        on_data = self._extras_on_data()
        to_foreground = (absorbed[..., None] * self._unit.overlap(foreground)).reshape(-1, shape[1])
        to_extras = self._unit.onto(on_data)
        losses = np.concatenate([to_foreground, to_extras, smoothed])
        _, strengths, axes = np.linalg.svd(losses, full_matrices=False)
        self._losses = packed((strengths[:, None] * axes)[strengths > 1e-9])
        self._constant = float(
            log_volume
            + extra_volume
            - np.log(values[independent]).sum()
            - observation.log_normaliser
            - observation.size * _LOG_2PI / 2
        )
        # What they take from the mean chi2 of the residual, which is the trace of C^-1.
        self.effective_terms = float((absorbed**2).sum() + (on_data**2).sum())
        flat = np.isinf(modes.prior_std).sum() + np.isinf(extra_std).sum()
        self.flat_terms = int(flat - (~independent).sum())
        foreground_std = modes.prior_std[modes.is_mode]
        self.prior_terms = int(np.isfinite(foreground_std).sum() + np.isfinite(extra_std).sum())

    def reduce(self, data: Array | None = None) -> ReducedLikelihood:
        """Reduce `data` (S, F) in K, by default the observation's, to its likelihood."""
        precision = self._precision
        zero = np.zeros(len(precision))
        chi2, residual = self._solve(data, zero)
        gradient = self._unit.onto(residual[None])[0]
        return ReducedLikelihood(precision, zero, gradient, self._losses, chi2, self._constant)

    def residual(self, curve: Array, data: Array | None = None) -> Array:
        """Return what `curve` and the likeliest coefficients leave, (S, F) in noise levels."""
        return self._solve(data, curve)[1]

    def inverse_covariance(self, spectra: Array) -> InverseCovariance:
        """Internal: return C^-1 on some `spectra`, for C of the noise and the linear terms."""
        every, channels = np.arange(len(self.observation.data)), len(self._precision)
        blocks = [(every, self._extras_on_data())]
        for component in self._bases[0]:
            modes = _prior_factors(component.basis.prior_std)[1][:, None] * component.basis.modes
            blocks.append((component.spectra, modes.reshape(len(modes), -1, channels)))
        return InverseCovariance(self.observation, spectra, blocks)

    def steady(self, pattern: Array) -> tuple[Array, Array]:
        """Internal: return D (F,) and L (m, F), for a curve that `pattern` (S, F) spreads.

        The product of two such curves under C^-1 is x^T D (1 - L^T L) D y.
        """
        if np.array_equal(
            pattern * self.observation.live, self.observation.response * self.observation.live
        ):
            return self._precision, self._losses
        other = Marginalizer(self.observation.with_response(pattern), *self._bases)
        return other._precision, other._losses

    def noise_residuals(self, rng: np.random.Generator, count: int) -> Array:
        """Internal: return what :meth:`residual` gives for `count` draws from the priors."""
        stacked = rng.standard_normal((count, self._extra_span.shape[1]))
        stacked -= stacked @ self._extra_span.T @ self._extra_span
        shape = self.observation.data.shape
        spectra = stacked[:, : math.prod(shape)].reshape(count, *shape)
        return self._shrink(spectra * self.observation.live)

    def _solve(self, data: Array | None, curve: Array) -> tuple[float, Array]:
        observation, modes = self.observation, self._foreground
        spectra = observation.whiten(observation.data if data is None else data)[None]
        modes.subtract(spectra, modes.prior_mean[None])
        spectra -= self._extra_mean + observation.decorrelate(observation.expansion * curve)
        stacked, size = self._shrink(spectra).reshape(1, -1), spectra.size
        if len(self._extra_span):
            stacked = np.pad(stacked, ((0, 0), (0, self._extra_span.shape[1] - size)))
            stacked -= stacked @ self._extra_span.T @ self._extra_span
        chi2 = float(squared_norm(stacked)[0])
        return chi2, self._shrink(stacked[:, :size].reshape(spectra.shape))[0]

    def _extras_on_data(self) -> Array:
        data = self.observation.data
        return self._shrink(self._extra_span[:, : data.size].reshape(-1, *data.shape).copy())

    def _shrink(self, spectra: Array) -> Array:
        """Whiten `spectra` (n, S, F) by the foreground's prior, in place."""
        self._foreground.subtract(spectra, self._foreground.project(spectra) * (1 - self._kept))
        return spectra


def _unit_expansion(observation: Observation) -> tuple[Array, Expansion, Array]:
    """Return a precision for each channel, the expansion of a signal in those units, and losses.

    Under independent noise, that expansion keeps every length. Correlated noise weighs some shapes
    less than others, which the likelihood counts as losses from the one that it weighs most.
    """

    def in_units_of(precision: Array) -> Expansion:
        factors = observation.expansion / np.where(precision > 0, precision, np.inf)
        return Expansion(observation, factors[None])

    precision = observation.signal_precision
    if not observation.correlation:
        return precision, in_units_of(precision), np.empty((0, len(precision)))
    seen = precision > 0
    weights, shapes = np.linalg.eigh(in_units_of(precision).gram()[np.ix_(seen, seen)])
    losses = np.zeros((len(weights), len(precision)))
    losses[:, seen] = (shapes * np.sqrt(1 - weights / weights[-1])).T
    precision = precision * math.sqrt(weights[-1])
    return precision, in_units_of(precision), losses


def _prior_factors(std: Array) -> tuple[Array, Array, float]:
    """Return 1 / sqrt(1 + s^2), s / sqrt(1 + s^2), and the log of the Occam factor."""
    flat = np.isinf(std)
    finite = np.where(flat, 0.0, std)
    norm = np.hypot(1.0, finite)
    log_volume = flat.sum() * _LOG_2PI / 2 - np.log(norm).sum()
    return np.where(flat, 0.0, 1 / norm), np.where(flat, 1.0, finite / norm), float(log_volume)
