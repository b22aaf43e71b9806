"""The data's covariance in diagonal form, which serves at any level of the noise.

`Covariance` is exact at one level, and its cost is linear in the number of groups. A fit of the
level needs orthonormal modes V with independent priors of widths lambda, so that at s times the
nominal noise

    C = s^2 + V lambda^2 V^T

The foreground's modes are such already. Further modes overlap them, so with any the whole set is
rotated, at a cost that is cubic in the number of modes.
"""

from collections.abc import Sequence

import numpy as np

from hpcsig.arrays import Array, packed
from hpcsig.inference.likelihood.covariance import LOG_2PI, REPEATED, beyond_foreground
from hpcsig.linear.components import Component, GroupedModes, expand, stacked_priors
from hpcsig.linear.expansion import Expansion
from hpcsig.linear.observation import Observation


class DiagonalModes:
    """V, for the `foreground`'s groups and for `extras` that may span any of the spectra.

    Attributes
    ----------
    std
        (m,): lambda, in noise levels. It is infinite for a flat prior.
    log_flat_volume
        What ln L gains because flat priors have unit density in the modes given, and not in V.
    """

    def __init__(
        self, observation: Observation, foreground: Sequence[Component], extras: Sequence[Component]
    ) -> None:
        self._foreground = GroupedModes(foreground)
        self._shape = observation.data.shape
        self.std = self._foreground.prior_std[self._foreground.is_mode]
        self.log_flat_volume = 0.0
        self._extra_mean = np.zeros(self._shape)
        self._span = np.empty((0, observation.data.size))  # of the extras, outside the foreground
        self._rotation: Array | None = None  # to V, from the foreground's modes and that span
        if extras:
            self._include(extras)

    def _include(self, extras: Sequence[Component]) -> None:
        extra_modes = expand(extras, self._shape)
        extra_mean, extra_std = stacked_priors(extras)
        self._extra_mean = np.tensordot(extra_mean, extra_modes, 1)
        coordinates, span = beyond_foreground(self._foreground, extra_modes)
        self._span = span.reshape(len(span), extra_modes[0].size)
        # Every mode as a column, in the coordinates of the foreground's modes and the span.
        columns = np.hstack([np.eye(coordinates.shape[1], len(self.std)), coordinates.T])
        self._diagonalise(columns, np.append(self.std, extra_std))

    def _diagonalise(self, columns: Array, std: Array) -> None:
        """Put the span of the flat `columns` first, and then the principal axes of the others."""
        is_flat = np.isinf(std)
        axes, flat_lengths, _ = np.linalg.svd(columns[:, is_flat])
        flat_lengths = flat_lengths[flat_lengths > REPEATED]
        flat_axes, other_axes = np.hsplit(axes, [len(flat_lengths)])
        turn, widths, _ = np.linalg.svd(other_axes.T @ columns[:, ~is_flat] * std[~is_flat])
        self._rotation = np.hstack([flat_axes, other_axes @ turn]).T
        widths = np.pad(widths, (0, len(turn) - len(widths)))
        self.std = np.append(np.full(len(flat_lengths), np.inf), widths)
        repeats = is_flat.sum() - len(flat_lengths)  # counted as `Covariance` counts them
        self.log_flat_volume = float(repeats * LOG_2PI / 2 - np.log(flat_lengths).sum())

    def overlap(self, expansion: Expansion) -> Array:
        """Return V^T T, with shape (m, P F)."""
        with_foreground = expansion.overlap(self._foreground)[self._foreground.is_mode]
        with_span = expansion.onto(self._span.reshape(-1, *self._shape))
        return self._rotated(np.vstack([with_foreground, with_span]))

    @property
    def blocks(self) -> Array:
        """(m,): a label for each mode, in rising order. Modes of two labels share no spectrum."""
        if self._rotation is None:
            return np.nonzero(self._foreground.is_mode)[0]
        return np.zeros(len(self.std), dtype=int)

    def gram_on(self, mask: Array) -> Array:
        """Return V^T P V (m, m), where P keeps only the spectra in which `mask` (S, 1) is true."""
        size = int(self._foreground.is_mode.sum())
        gram = np.zeros((len(self.std), len(self.std)))
        first = 0
        for rows, modes in self._foreground.blocks:
            block = slice(first, first + len(modes))
            gram[block, block] = modes * mask[rows].repeat(self._shape[1]) @ modes.T
            first = block.stop
        masked_span = self._span.reshape(-1, *self._shape) * mask
        gram[size:, :size] = self._foreground.project(masked_span)[:, self._foreground.is_mode]
        gram[:size, size:] = gram[size:, :size].T
        gram[size:, size:] = masked_span.reshape(self._span.shape) @ self._span.T
        return self._rotated(self._rotated(gram).T)

    def split(self, whitened: Array) -> tuple[Array, Array]:
        """Do as :meth:`project` does, but take the coefficients about their prior means."""
        mean = self._extra_mean[None].copy()
        self._foreground.subtract(mean, -self._foreground.prior_mean[None])
        return self.project(whitened - mean[0])

    def project(self, whitened: Array) -> tuple[Array, Array]:
        """Return the coefficients (..., m) of spectra (..., S, F), and what the modes leave."""
        rest = whitened.reshape(-1, *self._shape).copy()
        projected = self._foreground.project(rest)
        self._foreground.subtract(rest, projected)
        inside = packed(projected[:, self._foreground.is_mode])
        along = rest.reshape(len(rest), -1) @ self._span.T
        outside = rest - (along @ self._span).reshape(rest.shape)
        coefficients = self._rotated(np.hstack([inside, along]).T).T
        return coefficients.reshape(*whitened.shape[:-2], -1), outside.reshape(whitened.shape)

    def _rotated(self, coordinates: Array) -> Array:
        return coordinates if self._rotation is None else self._rotation @ coordinates
