"""Results of tasks, as the single arrays that a checkpoint holds."""

from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array


@dataclass(frozen=True)
class SignalPart:
    """Some signal training curves: how many, a few `examples`, and the QR `factor` of all."""

    curves: int
    examples: Array
    factor: Array

    def to_array(self) -> Array:
        """Stack a row that begins with the two counts, the examples, and the factor."""
        header = np.zeros((1, self.factor.shape[1]))
        header[0, :2] = self.curves, len(self.examples)
        return np.ascontiguousarray(np.concatenate([header, self.examples, self.factor]))

    @classmethod
    def from_array(cls, array: Array) -> "SignalPart":
        """The inverse of :meth:`to_array`."""
        curves, examples = map(int, array[0, :2])
        return cls(curves, array[1 : 1 + examples], array[1 + examples :])
