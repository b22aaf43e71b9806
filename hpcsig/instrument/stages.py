"""The forward model's stages: all that changes the spectra between the antenna and the data."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from hpcsig.arrays import Array
from hpcsig.streams import Purpose


@dataclass(frozen=True)
class Measurement:
    """Some draws of what an instrument sees, each (n or 1, S, F).

    The data are `foreground` + `response` x signal + noise, and the noise follows from the
    `system` temperature. The signal is a uniform sky, so `response` is what becomes of 1 K.
    """

    foreground: Array
    response: Array
    system: Array


class Stage(Protocol):
    """One step on the way to the data. Its q unknown values are normal about 0.

    Its effect on the foreground is marginalised, since each training curve draws its own values.
    Its effect on the signal is nominal, unless the chains fit the values as `parameters`.
    """

    name: ClassVar[str]
    purpose: ClassVar[Purpose]  # of the training set's random stream

    @property
    def scatter(self) -> Array:
        """The standard deviation (q,) of each value."""

    @property
    def parameters(self) -> list[str]:
        """A name for each value; or none. With names, it must scale all the spectra alike."""

    def __call__(self, seen: Measurement, values: Array) -> Measurement:
        """Return what the stage makes of `seen`, for `values` (n, q)."""


def draw_values(stage: Stage, rng: np.random.Generator, count: int) -> Array:
    """Return `count` random sets of the values of `stage`."""
    return stage.scatter * rng.standard_normal((count, len(stage.scatter)))


def nominally(stages: Iterable[Stage], seen: Measurement) -> Measurement:
    """Pass `seen` through `stages`, with all their values at 0."""
    for stage in stages:
        seen = stage(seen, np.zeros((1, len(stage.scatter))))
    return seen
