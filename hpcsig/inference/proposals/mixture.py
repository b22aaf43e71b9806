"""What Gaussian and Student mixtures share.

They have one fit, but two densities. Tempering must reach what it has not yet seen, so its tails
fall as a power. The chains' own warm-up is for posteriors that are nearly Gaussian, where such
tails waste draws: on the paper's turning-point case they cost a quarter of the effective draws.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hpcsig.arrays import Array


@dataclass(frozen=True)
class Mixture:
    """Weights (K,), `means` (K, d), and lower Cholesky `factors` (K, d, d) of the scales."""

    weights: Array
    means: Array
    factors: Array

    @classmethod
    def joined(cls, parts: Sequence[Self], shares: Sequence[float]) -> Self:
        """Return the sum of `parts`, each times its share."""
        return cls(
            np.concatenate([share * p.weights for p, share in zip(parts, shares, strict=True)]),
            np.concatenate([part.means for part in parts]),
            np.concatenate([part.factors for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.weights)

    def widened(self, factor: float) -> Self:
        """Stretch each component about its centre."""
        return replace(self, factors=factor * self.factors)

    def inverted(self) -> tuple[Array, Array]:
        """Return the factors' diagonals (K, d), and their inverses (K, d, d) in any units."""
        diagonals = np.einsum("kii->ki", self.factors)
        return diagonals, np.linalg.inv(self.factors / diagonals[..., None]) / diagonals[:, None]
