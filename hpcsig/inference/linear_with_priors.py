"""The linear fit under the training sets' priors on its coefficients. It has no grid.

At s times the nominal noise, the foreground and the extras give C = s^2 + V lambda^2 V^T. The
signal's whitened modes Z have coefficients mean + L z, with z unit normal. So the posterior of z
has the covariance and the mean

    W W^T = (1 + L^T Z^T C^-1 Z L)^-1,    W W^T L^T Z^T C^-1 (y - Z mean)

Z and y are split into their coefficients inside V and their parts outside it, on which C^-1 is
diagonal at any s.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array, packed, squared_norm
from hpcsig.inference.likelihood.fixed_noise import Marginalizer
from hpcsig.inference.likelihood.orthogonal_modes import DiagonalModes
from hpcsig.linear.basis import Basis
from hpcsig.linear.components import Component, most_terms
from hpcsig.linear.fit_records import LinearFit
from hpcsig.linear.observation import Observation

_UNSEEN = 1e-9  # of the largest singular value; less is rounding error


@dataclass(frozen=True)
class FitWithPriors(LinearFit):
    """A linear fit whose grid has one cell: the DIC, with the effective number of terms.

    Its `coefficients` are the signal's alone.

    Attributes
    ----------
    signal_distance
        The chi2 of the signal's coefficients about their priors.
    noise_index
        Which of the model's noise scales is the likeliest.
    gradient
        Of ln L with respect to the signal's coefficients, at their prior's mean.
    """

    signal_distance: Array
    noise_index: Array
    gradient: Array


class ModelWithPriors:
    """All of that fit that does not depend on the data. It is used as a `LinearModel` is.

    The foreground and the `extras` are marginalised as in step 3. The `signal`'s coefficients
    have a normal prior, with the mean and the covariance that they have in its training set.

    Each fit takes the likeliest of `noise_scales`, which are factors on the errors.
    """

    def __init__(
        self,
        observation: Observation,
        signal: Basis,
        foreground: Sequence[Component],
        extras: Sequence[Component],
        noise_scales: Array,
    ) -> None:
        self.observation = observation
        self._components = foreground, extras
        self.signal_counts = np.array([signal.terms])
        self.foreground_counts = np.array([most_terms(foreground)])
        precision = observation.signal_precision
        self._seen = precision > 0
        self._projection = signal.modes * precision
        self._signal = signal.modes / np.where(self._seen, precision, np.inf)
        self._mean = signal.prior_mean
        self._prior_root = _scatter_root(signal, self._seen.sum())  # L

        self._modes = DiagonalModes(observation, foreground, extras)
        self._is_proper = np.isfinite(self._modes.std)
        expanded = observation.decorrelate(self._signal[:, None] * observation.expansion)
        self._mean_spectra = np.tensordot(self._mean, expanded, 1)
        inside, outside = self._modes.project(expanded)
        self._inside = packed(inside[:, self._is_proper])
        self._outside = packed(outside.reshape(signal.terms, -1))
        self._outside_root = np.linalg.qr(self._outside.T, "r")

        # The rest has a row for each noise scale.
        self._noise = noise_scales**2
        self._precisions = 1 / (self._noise[:, None] + self._modes.std[self._is_proper] ** 2)
        self._roots = packed([self._posterior_root(i) for i in range(len(noise_scales))])
        self._variances = (((self._prior_root @ self._roots).mT @ self._signal) ** 2).sum(axis=1)
        free = observation.size - len(self._modes.std)  # dimensions outside the modes
        self._log_determinants = (
            free * np.log(self._noise)
            - np.log(self._precisions).sum(axis=1)
            - 2 * np.log(np.abs(np.einsum("sii->si", self._roots))).sum(axis=1)
        )
        kept = self._noise[:, None] * self._precisions
        self._dof = free + kept.sum(axis=1) - [self._taken(i) for i in range(len(noise_scales))]

    def _likelihood_root(self, index: int, power: float = 0.5) -> Array:
        """Return B, such that B^T B is the data's precision on the signal's coefficients.

        That is Z^T C^-1 Z. With a `power` of 1, it is s^2 Z^T C^-2 Z.
        """
        kept = self._noise[index] * self._precisions[index]
        rows = [self._outside_root, (self._inside * kept**power).T]
        return np.vstack(rows) / np.sqrt(self._noise[index])

    def _posterior_root(self, index: int) -> Array:
        """Return W, such that W W^T is the coefficients' covariance in their priors' units."""
        stacked = np.vstack(
            [self._likelihood_root(index) @ self._prior_root, np.eye(len(self._mean))]
        )
        return np.linalg.inv(np.linalg.qr(stacked, "r"))

    def _taken(self, index: int) -> float:
        """Return the degrees of freedom that the signal takes from the residual."""
        through_fit = self._likelihood_root(index, power=1) @ self._prior_root @ self._roots[index]
        return float((through_fit**2).sum())

    def fit(self, data: Array, criterion: str) -> FitWithPriors:
        """Fit `data` (S, F) in K."""
        batch = self.fit_whitened(self.observation.whiten(data[None]), criterion)
        return FitWithPriors(**{name: value[0] for name, value in vars(batch).items()})

    def fit_whitened(self, spectra: Array, criterion: str) -> FitWithPriors:
        """Fit a batch (n, S, F) in units of the noise. No `criterion` has anything to choose."""
        count = len(spectra)
        fits = np.arange(count)
        inside, outside = self._modes.split(spectra - self._mean_spectra)
        inside = inside[:, self._is_proper]
        outside = outside.reshape(count, -1)
        noise = self._noise[:, None]
        gradients = outside @ self._outside.T / noise[..., None]
        gradients += self._precisions[:, None] * inside @ self._inside.T
        pulls = gradients @ self._prior_root @ self._roots
        chi2 = squared_norm(outside) / noise + self._precisions @ inside.T**2 - squared_norm(pulls)
        best = (chi2 + self._log_determinants[:, None]).argmin(axis=0)

        in_priors = np.einsum("nij,nj->ni", self._roots[best], pulls[best, fits])  # z
        offsets = in_priors @ self._prior_root.T
        squares = (inside - offsets @ self._inside) ** 2 * self._precisions[best]
        left = squared_norm(outside - offsets @ self._outside) / self._noise[best]
        left += (squares * noise[best] * self._precisions[best]).sum(axis=1)
        coefficients = self._mean + offsets
        variance = self._variances[best]
        dof = self._dof[best]
        return FitWithPriors(
            criterion=(left + 2 * (self.observation.size - dof))[:, None, None],
            signal_terms=self.signal_counts.repeat(count),
            foreground_terms=self.foreground_counts.repeat(count),
            signal_mean=np.where(self._seen, coefficients @ self._signal, np.nan),
            signal_error=np.where(self._seen, np.sqrt(variance), np.nan),
            rms=np.sqrt(variance.sum(axis=1) / self._seen.sum()),
            chi2=left,
            dof=dof,
            coefficients=coefficients,
            foreground_distance=squares.sum(axis=1) / max(squares.shape[1], 1),
            signal_distance=squared_norm(in_priors),
            noise_index=best,
            gradient=gradients[best, fits],
        )

    def residual(self, fit: LinearFit, data: Array | None = None) -> Array:
        """Return what one `fit` leaves of `data`, (S, F) in nominal noise levels."""
        marginalizer = Marginalizer(self.observation, *self._components)
        return marginalizer.residual(np.nan_to_num(fit.signal_mean), data)

    def coefficient_space(self, fit: LinearFit) -> tuple[Array, Array]:
        """Return (M, t) such that |M m - t|^2 is the chi2 of a signal m, up to a constant.

        The signal's prior is left out, since step 2 has the model's own.
        """
        assert isinstance(fit, FitWithPriors)
        _, values, axes = np.linalg.svd(self._likelihood_root(int(fit.noise_index)), False)
        target = axes @ fit.gradient / np.where(values > _UNSEEN * values[0], values, np.inf)
        root = values[:, None] * axes
        return root @ self._projection, target + root @ self._mean


def _scatter_root(basis: Basis, channels: int) -> Array:
    """Return L, such that L L^T is the covariance of the coefficients over the training set.

    SVD coefficients have no cross moments about zero, so that is diag(squares) - mean mean^T.
    A mode's mean square is what the training set loses when that mode is taken out.
    """
    sizes = np.sqrt(np.maximum(-np.diff(basis.rms**2), 0) * channels)
    mean = basis.prior_mean / np.where(sizes > _UNSEEN * sizes[0], sizes, np.inf)
    shrink = 1 / (1 + np.sqrt(max(1 - float(mean @ mean), 0.0)))
    return sizes[:, None] * (np.eye(len(mean)) - shrink * np.outer(mean, mean))
