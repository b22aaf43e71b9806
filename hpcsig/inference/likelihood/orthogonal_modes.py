"""One orthonormal basis for all the fixed linear components, with independent priors."""

import math
from collections.abc import Sequence

import numpy as np

from hpcsig.arrays import Array, packed
from hpcsig.linear.components import Component, GroupedModes, expand
from hpcsig.linear.expansion import Expansion
from hpcsig.linear.observation import Observation

_INDEPENDENT = 1e-11  # a unit mode with less than this outside the others repeats them


class DiagonalModes:
    """Orthonormal modes for all the fixed components, whose coefficients have independent priors.

    The foreground's are so already. Extras overlap them, so with any the whole set is rotated.
    """

    def __init__(
        self, observation: Observation, foreground: Sequence[Component], extras: Sequence[Component]
    ) -> None:
        self._components, self._foreground = foreground, GroupedModes(foreground)
        self._shape = observation.data.shape
        self.std = self._foreground.prior_std[self._foreground.is_mode]
        self.log_flat_volume = 0.0
        self._mean = np.zeros(self._shape)
        self._span = np.empty((0, observation.data.size))  # of the extras, outside the foreground
        self._rotation: Array | None = None
        if extras:
            self._include(extras)

    def _include(self, extras: Sequence[Component]) -> None:
        others = expand(extras, self._shape)
        self._mean = np.tensordot(np.concatenate([c.basis.prior_mean for c in extras]), others, 1)
        inside = self._take_foreground(others)
        inside += self._take_foreground(others)  # one pass leaves a near repeat far from orthogonal
        left, values, span = np.linalg.svd(others.reshape(len(others), -1), full_matrices=False)
        self._span = packed(span[values > _INDEPENDENT])
        # Each component's modes as columns, in the coordinates of the foreground and the span.
        theirs = np.hstack([inside, (left * values)[:, values > _INDEPENDENT]]).T
        columns = np.hstack([np.eye(len(theirs), len(self.std)), theirs])
        std = np.concatenate([self.std, *(c.basis.prior_std for c in extras)])

        is_flat = np.isinf(std)
        axes, lengths, _ = np.linalg.svd(columns[:, is_flat])
        lengths = lengths[lengths > _INDEPENDENT]
        flat, rest = np.hsplit(axes, [len(lengths)])
        turn, widths, _ = np.linalg.svd(rest.T @ columns[:, ~is_flat] * std[~is_flat])
        self._rotation = np.hstack([flat, rest @ turn]).T
        widths = np.pad(widths, (0, len(turn) - len(widths)))
        self.std = np.append(np.full(len(lengths), np.inf), widths)
        repeats = is_flat.sum() - len(lengths)  # counted as the plain likelihood counts them
        self.log_flat_volume = float(repeats * math.log(2 * math.pi) / 2 - np.log(lengths).sum())

    def overlap(self, expansion: Expansion) -> Array:
        """Return U^T T."""
        own = expansion.overlap(self._components)
        others = expansion.onto(self._span.reshape(-1, *self._shape))
        return self._rotated(np.vstack([own[self._foreground.is_mode], others]))

    def split(self, whitened: Array) -> tuple[Array, Array]:
        """Do as :meth:`project` does, but take the coefficients about their prior means."""
        mean = self._mean[None].copy()
        self._foreground.subtract(mean, -self._foreground.prior_mean[None])
        return self.project(whitened - mean[0])

    def project(self, whitened: Array) -> tuple[Array, Array]:
        """Return the coefficients of spectra (..., S, F), and what the modes leave."""
        rest = whitened.reshape(-1, *self._shape).copy()
        inside = self._take_foreground(rest)
        along = rest.reshape(len(rest), -1) @ self._span.T
        outside = rest - (along @ self._span).reshape(rest.shape)
        coefficients = self._rotated(np.hstack([inside, along]).T).T
        return coefficients.reshape(*whitened.shape[:-2], -1), outside.reshape(whitened.shape)

    def _take_foreground(self, spectra: Array) -> Array:
        coefficients = self._foreground.project(spectra)
        self._foreground.subtract(spectra, coefficients)
        return packed(coefficients[:, self._foreground.is_mode])

    def _rotated(self, coordinates: Array) -> Array:
        return coordinates if self._rotation is None else self._rotation @ coordinates
