"""What chains leave behind."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array

LogProb = Callable[[Array], Array]  # points (n, d) to ln p (n,)


@dataclass(frozen=True)
class Draws:
    """Draws `theta` (chains, d, n) of some chains, and their `log_prob` (chains, n)."""

    theta: Array
    log_prob: Array

    @classmethod
    def joined(cls, windows: Sequence["Draws"]) -> "Draws":
        """Put consecutive windows of the same chains together."""
        theta = np.concatenate([window.theta for window in windows], axis=2)
        return cls(theta, np.concatenate([window.log_prob for window in windows], axis=1))

    def __getitem__(self, chains: slice) -> "Draws":
        return Draws(self.theta[chains], self.log_prob[chains])

    @property
    def samples(self) -> Array:
        """All the draws, chain after chain, with shape (chains n, d)."""
        return np.concatenate(self.theta.mT)

    @property
    def best(self) -> Array:
        """The parameters of the draw with the highest ln p."""
        chain, draw = np.unravel_index(self.log_prob.argmax(), self.log_prob.shape)
        return self.theta[chain, :, draw]
