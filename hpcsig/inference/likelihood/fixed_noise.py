"""The likelihood of a signal curve, with every linear component marginalised."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcsig.arrays import Array, packed, squared_norm
from hpcsig.inference.likelihood.covariance import Covariance
from hpcsig.inference.likelihood.inverse_covariance import InverseCovariance
from hpcsig.linear.components import Component
from hpcsig.linear.expansion import Expansion
from hpcsig.linear.observation import Observation

_WEAKEST_LOSS = 1e-9  # its square, the fraction that is absorbed, is below rounding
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

    The `foreground` has orthonormal modes for each group of spectra. The `extras` may overlap it
    and one another. A flat prior has unit density in the whitened weight.
    """

    def __init__(
        self,
        observation: Observation,
        foreground: Sequence[Component],
        extras: Sequence[Component] = (),
    ) -> None:
        self.observation = observation
        self.covariance = Covariance(observation, foreground, extras)
        self._precision, self._unit, to_correlation = _unit_expansion(observation)
        losses = np.concatenate([self.covariance.losses(self._unit), to_correlation])
        self._losses = orthogonal_losses(losses)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "covariance" not in state:
            state["covariance"] = Covariance.from_old_pickle(state)
        vars(self).update(state)

    @property
    def effective_terms(self) -> float:
        """What the modes take from the mean chi2 of the residual."""
        return self.covariance.effective_terms

    @property
    def flat_terms(self) -> int:
        """The number of independent modes with a flat prior."""
        return self.covariance.flat_terms

    @property
    def prior_terms(self) -> int:
        """The number of modes with a normal prior."""
        return self.covariance.prior_terms

    def reduce(self, data: Array | None = None) -> ReducedLikelihood:
        """Reduce `data` (S, F) in K, by default the observation's, to its likelihood."""
        data = self.observation.data if data is None else data
        chi2, gradient = self.covariance.projections(self._unit, data)
        return ReducedLikelihood(
            precision=self._precision,
            centre=np.zeros(len(self._precision)),
            gradient=gradient,
            losses=self._losses,
            offset=chi2,
            constant=self.covariance.log_normalisation,
        )

    def residual(self, curve: Array, data: Array | None = None) -> Array:
        """Return what `curve` and the likeliest coefficients leave, (S, F) in noise levels."""
        observation = self.observation
        signal = observation.decorrelate(observation.expansion * curve)
        return self.covariance.solve(observation.data if data is None else data, signal)[1]

    def inverse_covariance(self, spectra: Array) -> InverseCovariance:
        """Internal: return C^-1 on some `spectra`, for C of the noise and the linear terms."""
        return self.covariance.inverse(spectra)

    def noise_residuals(self, rng: np.random.Generator, count: int) -> Array:
        """Internal: return what :meth:`residual` gives for `count` draws from the priors."""
        return self.covariance.noise_residuals(rng, count)


def orthogonal_losses(losses: Array) -> Array:
    """Return orthogonal rows with the same L^T L as `losses` (m, F), less the very weakest."""
    _, strengths, axes = np.linalg.svd(losses, full_matrices=False)
    return packed((strengths[:, None] * axes)[strengths > _WEAKEST_LOSS])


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
