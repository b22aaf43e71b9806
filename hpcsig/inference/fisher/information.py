"""What one set of data can tell of the signal and the templates, with its modes marginalised."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array, packed
from hpcsig.inference.likelihood.orthogonal_modes import DiagonalModes
from hpcsig.linear.components import Component
from hpcsig.linear.expansion import Expansion
from hpcsig.linear.observation import Observation

_ROUNDING = 1e-14  # of the largest precision in any channel


@dataclass(frozen=True)
class Information:
    """A change x in the curves on some patterns costs a chi2 of |`root` x|^2.

    The noise level is measured with `dof` degrees of freedom.
    """

    root: Array
    dof: float

    @classmethod
    def of(
        cls,
        observation: Observation,
        patterns: Array,
        foreground: Sequence[Component],
        extras: Sequence[Component],
        scale: float,
    ) -> "Information":
        """Marginalise at `scale` times the noise. With no `foreground`, all modes are known."""
        expansion = Expansion(observation, patterns / observation.error)
        gram = expansion.gram()
        inside, kept = np.empty((0, len(gram))), np.empty(0)
        if foreground:
            modes = DiagonalModes(observation, foreground, extras)
            inside, kept = modes.overlap(expansion), scale / np.hypot(scale, modes.std)
        values, axes = np.linalg.eigh(gram - inside.T @ inside)
        values[values < _ROUNDING * gram.max()] = 0.0
        rows = np.vstack([(axes * np.sqrt(values)).T, kept[:, None] * inside])
        root = packed(np.linalg.qr(rows, "r"))
        return cls(root / scale, observation.size - float((1 - kept**4).sum()))
