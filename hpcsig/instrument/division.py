"""A correction that the data were divided by, such as one for the beam's change with frequency."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hpcsig.arrays import Array, packed
from hpcsig.errors import InputError
from hpcsig.instrument.stages import Measurement
from hpcsig.streams import Purpose


@dataclass(frozen=True)
class Division:
    """A `Stage` that divides everything by a known `factor`, (S or 1, F). It has no values."""

    factor: Array
    name: ClassVar[str] = "divided_by"
    purpose: ClassVar[Purpose] = Purpose.FOREGROUND_TRAINING
    parameters: ClassVar[list[str]] = []
    scatter: ClassVar[Array] = np.empty(0)

    def __call__(self, seen: Measurement, values: Array) -> Measurement:
        foreground = seen.foreground / self.factor
        is_shared = seen.system is seen.foreground
        system = foreground if is_shared else seen.system / self.factor
        return Measurement(foreground, seen.response / self.factor, system)


def checked_factor(stated: Array, spectra: int, channels: int) -> Array:
    """Return the `factor` of a `Division`, from one that is `stated` as (F,) or (S, F)."""
    factor = np.atleast_2d(stated)
    has_shape = factor.shape in ((spectra, channels), (1, channels))
    if not (has_shape and (np.isfinite(factor) & (factor > 0)).all()):
        raise InputError(
            f"divided_by must hold numbers above 0: one for each of {channels} channels, or those "
            f"for each of {spectra} spectra. Its shape is {np.shape(stated)}."
        )
    return packed(factor)
