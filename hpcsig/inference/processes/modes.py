"""Gaussian modes in the data, and the names by which a library knows those of its kernels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcsig.arrays import Array


@dataclass(frozen=True)
class WeighedModes:
    """Modes M with unit normal coefficients, and their products with the inverse covariance Q.

    Attributes
    ----------
    curves
        M (m, cells), in K.
    weighed
        M Q (m, cells).
    onto
        M Q T (m, P F), where T puts the model's output into the data.
    """

    curves: Array
    weighed: Array
    onto: Array

    @classmethod
    def joined(cls, groups: Sequence["WeighedModes"]) -> "WeighedModes":
        """Put the modes of several `groups` in one."""
        return cls(
            curves=np.concatenate([group.curves for group in groups]),
            weighed=np.concatenate([group.weighed for group in groups]),
            onto=np.concatenate([group.onto for group in groups]),
        )

    def scaled(self, count: int, factor: float) -> "WeighedModes":
        """Return the first `count`, each times `factor`."""
        return WeighedModes(
            curves=factor * self.curves[:count],
            weighed=factor * self.weighed[:count],
            onto=factor * self.onto[:count],
        )


class ModeSet(NamedTuple):
    """The first modes of one `kernel` of one `process`.

    They come in sets of a few fixed sizes, so that no bit depends on what was asked for before.
    """

    process: int
    kernel: int
    size: int


class UsedModes(NamedTuple):
    """The first `rank` modes of a `set`, at an `amplitude` in K."""

    set: ModeSet
    rank: int
    amplitude: float
