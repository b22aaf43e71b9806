"""The covariance of the data under the noise, the foreground and any Gaussian terms.

In noise levels, with orthonormal foreground modes U, further modes X, and prior widths s and x,

    C = 1 + U s^2 U^T + X x^2 X^T

C is never formed. The foreground alone has the inverse root

    W = 1 - U (1 - kept) U^T,    kept = 1 / sqrt(1 + s^2),    absorbed = s kept

which is safe for s = 0 and for a flat prior. The further modes overlap U and one another. So the
columns of W X are stacked on their priors, and made orthonormal. With E for the data's part of
those columns,

    C^-1 = W (1 - E E^T) W = 1 - U absorbed^2 U^T - (W E) (W E)^T

A flat prior has unit density in the coefficient of the whitened mode. All the work grows in
proportion to the number of groups of spectra.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hpcsig.arrays import Array, packed, squared_norm
from hpcsig.inference.likelihood.inverse_covariance import InverseCovariance
from hpcsig.linear.components import Component, GroupedModes, expand, stacked_priors
from hpcsig.linear.expansion import Expansion
from hpcsig.linear.observation import Observation

LOG_2PI = math.log(2 * math.pi)
REPEATED = 1e-11  # a unit mode with less than this outside the others repeats them
_ROUNDING = 1e-14  # of the largest element of a Gram matrix: an eigenvalue under this is noise


class Covariance:
    """C, for the `foreground`'s groups and for `extras` that may span any of the spectra.

    Attributes
    ----------
    log_normalisation
        -ln det (2 pi C) / 2, for C in K^2. ln L is this less half of chi2.
    flat_terms, prior_terms
        The number of independent modes with a flat prior, and of modes with a normal one.
    """

    def __init__(
        self,
        observation: Observation,
        foreground: Sequence[Component],
        extras: Sequence[Component] = (),
    ) -> None:
        self.observation = observation
        self._foreground = GroupedModes(foreground)
        self._kept, _, foreground_volume = prior_factors(self._foreground.prior_std)

        extra_modes = expand(extras, observation.data.shape)
        extra_mean, extra_std = stacked_priors(extras)
        self._extra_mean = np.tensordot(extra_mean, extra_modes, 1)
        extra_kept, extra_absorbed, extra_volume = prior_factors(extra_std)
        shrunk = self._shrink(extra_modes * extra_absorbed[:, None, None])
        shrunk = shrunk.reshape(len(extra_std), observation.data.size)
        stacked = np.hstack([shrunk, np.diag(extra_kept)])
        span, lengths, _ = np.linalg.svd(stacked.T, full_matrices=False)
        is_independent = lengths > REPEATED  # a flat mode may repeat another
        self._extra_span = packed(span.T[is_independent])  # E^T, and then the priors' part

        self.log_normalisation = float(
            foreground_volume
            + extra_volume
            - np.log(lengths[is_independent]).sum()
            - observation.log_normaliser
            - observation.size * LOG_2PI / 2
        )
        every_std = np.append(self._foreground.prior_std[self._foreground.is_mode], extra_std)
        self.flat_terms = int(np.isinf(every_std).sum() - (~is_independent).sum())
        self.prior_terms = int(np.isfinite(every_std).sum())

    @classmethod
    def from_old_pickle(cls, state: dict[str, Any]) -> "Covariance":
        """Take it out of the `state` of a `Marginalizer` that holds these arrays itself."""
        covariance = cls.__new__(cls)
        for name in ("_foreground", "_kept", "_extra_mean", "_extra_span"):
            setattr(covariance, name, state.pop(name))
        covariance.observation = state["observation"]
        covariance.log_normalisation = state.pop("_constant")
        covariance.prior_terms = state.pop("prior_terms")
        modes = int(covariance._foreground.is_mode.sum()) + len(covariance._extra_span)
        covariance.flat_terms = state.pop("flat_terms", modes - covariance.prior_terms)
        return covariance

    @cached_property
    def effective_terms(self) -> float:
        """What the modes take from the residual's mean chi2, which is the trace of C^-1."""
        return float((self._absorbed**2).sum() + (self._extra_losses**2).sum())

    @property
    def effective_terms_by_spectrum(self) -> Array:
        """(S,): the part of `effective_terms` that each spectrum gives up."""
        terms = (self._extra_losses**2).sum(axis=(0, 2))
        channels = len(self.observation.frequencies)
        for absorbed, (rows, modes) in zip(self._absorbed, self._foreground.blocks, strict=True):
            leverage = absorbed[: len(modes)] ** 2 @ modes**2
            terms[rows] += leverage.reshape(-1, channels).sum(axis=1)
        return terms

    @property
    def noise_dof(self) -> float:
        """The trace of C^-2: the degrees of freedom with which the noise's level is measured."""
        of_foreground = float((1 - self._kept**4).sum())
        if not len(self._extra_span):
            return self.observation.size - of_foreground
        losses = self._extra_losses
        with_foreground = self._absorbed * self._foreground.project(losses)
        extras = losses.reshape(len(losses), -1)
        of_extras = (
            2 * (extras**2).sum()
            - 2 * (with_foreground**2).sum()
            - ((extras @ extras.T) ** 2).sum()
        )
        return self.observation.size - of_foreground - float(of_extras)

    def solve(self, data: Array, model: Array | float = 0.0) -> tuple[float, Array]:
        """Return r^T C^-1 r, and C^-1 r (S, F), which is what the likeliest coefficients leave.

        r is the whitened `data` (S, F) in K, less the priors' means and a whitened `model`.
        """
        residual = self.observation.whiten(data)[None]
        self._foreground.subtract(residual, self._foreground.prior_mean[None])
        residual -= self._extra_mean + model
        stacked = self._shrink(residual).reshape(1, -1)
        if len(self._extra_span):
            priors = self._extra_span.shape[1] - residual.size
            stacked = np.pad(stacked, ((0, 0), (0, priors)))
            stacked -= stacked @ self._extra_span.T @ self._extra_span
        chi2 = float(squared_norm(stacked)[0])
        return chi2, self._shrink(self._on_data(stacked))[0]

    def projections(self, expansion: Expansion, data: Array) -> tuple[float, Array]:
        """Return y^T C^-1 y and T^T C^-1 y (P F,), for `data` (S, F) in K about their mean."""
        chi2, weighed = self.solve(data)
        return chi2, expansion.onto(weighed[None])[0]

    def losses(self, expansion: Expansion) -> Array:
        """Return L (modes, P F), what the modes take: T^T C^-1 T = T^T T - L^T L."""
        is_mode = self._foreground.is_mode
        to_foreground = expansion.overlap(self._foreground)[is_mode]
        to_foreground *= self._absorbed[is_mode][:, None]
        return np.concatenate([to_foreground, expansion.onto(self._extra_losses)])

    def gram(self, expansion: Expansion) -> Array:
        """Return T^T C^-1 T, with shape (P F, P F)."""
        losses = self.losses(expansion)
        gram = expansion.gram() - losses.T @ losses
        return packed((gram + gram.T) / 2)

    def gram_root(self, expansion: Expansion) -> Array:
        """Return R (P F, P F), with R^T R = T^T C^-1 T.

        A bright foreground at a low noise leaves as little as 1e-18 of some curves' T^T T. The
        Gram matrix would lose that to rounding, so R is found from the rows of W T themselves.
        """
        is_mode = self._foreground.is_mode
        gram = expansion.gram()
        on_modes = expansion.overlap(self._foreground)[is_mode]  # of T
        inside = self._kept[is_mode][:, None] * on_modes  # of W T
        if len(self._extra_span):
            extras, span = beyond_foreground(self._foreground, self._on_data(self._extra_span))
            on_span = expansion.onto(span)
            on_modes = np.vstack([on_modes, on_span])
            inside = np.vstack([inside, on_span])
            # Multiply by the root of 1 - E E^T.
            _, cosines, directions = np.linalg.svd(extras, full_matrices=False)
            sines = np.sqrt(np.maximum(1 - cosines**2, 0))
            inside -= directions.T * (1 - sines) @ (directions @ inside)
        outside = root_of(gram - on_modes.T @ on_modes, gram.max())
        rows = np.vstack([outside, inside])
        return packed(np.linalg.qr(rows, "r"))

    def inverse(self, spectra: Array) -> InverseCovariance:
        """Return C^-1, for curves that are zero outside some `spectra`."""
        every = np.arange(len(self.observation.data))
        blocks = [(every, self._extra_losses)]
        channels = len(self.observation.frequencies)
        for absorbed, (rows, modes) in zip(self._absorbed, self._foreground.blocks, strict=True):
            losses = absorbed[: len(modes), None] * modes
            blocks.append((every[rows], losses.reshape(len(modes), -1, channels)))
        return InverseCovariance(self.observation, spectra, blocks)

    def noise_residuals(self, rng: np.random.Generator, count: int) -> Array:
        """Return C^-1 r (n, S, F), for `count` draws of r from the noise and the priors."""
        stacked = rng.standard_normal((count, self._extra_span.shape[1]))
        stacked -= stacked @ self._extra_span.T @ self._extra_span
        return self._shrink(self._on_data(stacked) * self.observation.live)

    @cached_property
    def _absorbed(self) -> Array:
        return prior_factors(self._foreground.prior_std)[1]

    @property
    def _extra_losses(self) -> Array:
        """(W E)^T, with shape (k, S, F)."""
        return self._shrink(self._on_data(self._extra_span).copy())

    def _on_data(self, stacked: Array) -> Array:
        """Return the data's part (n, S, F) of rows that are `stacked` on the extras' priors."""
        data = self.observation.data
        return stacked[:, : data.size].reshape(-1, *data.shape)

    def _shrink(self, spectra: Array) -> Array:
        """Multiply `spectra` (n, S, F) by W, in place."""
        if len(spectra):
            self._foreground.subtract(spectra, self._foreground.project(spectra) * (1 - self._kept))
        return spectra


def beyond_foreground(foreground: GroupedModes, modes: Array) -> tuple[Array, Array]:
    """Extend the `foreground`'s m modes by orthonormal axes, until they span `modes` (k, S, F).

    Return the coordinates (k, m + a) of `modes` along them all, and the new axes (a, S, F).
    """
    outside = modes.copy()
    inside = foreground.remove_from(outside)
    cells = outside.reshape(len(modes), math.prod(modes.shape[1:]))
    mixing, lengths, axes = np.linalg.svd(cells, full_matrices=False)
    is_new = lengths > REPEATED
    coordinates = np.hstack([inside[:, foreground.is_mode], (mixing * lengths)[:, is_new]])
    return coordinates, packed(axes[is_new]).reshape(-1, *modes.shape[1:])


def root_of(gram: Array, largest: float) -> Array:
    """Return R with R^T R = `gram`, less what is only the rounding of terms up to `largest`."""
    values, axes = np.linalg.eigh(gram)
    values[values < _ROUNDING * largest] = 0.0
    return packed((axes * np.sqrt(values)).T)


def prior_factors(std: Array) -> tuple[Array, Array, float]:
    """Return `kept` and `absorbed` for priors of some `std`, and the log of their Occam factor."""
    is_flat = np.isinf(std)
    finite = np.where(is_flat, 0.0, std)
    total = np.hypot(1.0, finite)
    kept = np.where(is_flat, 0.0, 1 / total)
    absorbed = np.where(is_flat, 1.0, finite / total)
    log_volume = is_flat.sum() * LOG_2PI / 2 - np.log(total).sum()
    return kept, absorbed, float(log_volume)
