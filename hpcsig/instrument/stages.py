"""The forward model's stages: all that changes the spectra after the sum over the sky.

They act in this order, which is also the order in which their values are drawn:

1. The loss, and then any correction that the data were divided by (`Simulation.stages`). These
   belong to a simulated antenna, and are drawn with its sky and beam.
2. Those of the receiver, such as its gain (``STAGES``, in problem/experiment/forward_model.py).
   These act on any foreground, a file's too, and each has a random stream of its own.
"""

from collections.abc import Collection, Iterable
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


def through(stages: Iterable[Stage], seen: Measurement, values: Iterable[Array]) -> Measurement:
    """Pass `seen` through each of the `stages` in turn, with that stage's `values` (n, q)."""
    for stage, stage_values in zip(stages, values, strict=True):
        seen = stage(seen, stage_values)
    return seen


def randomly(stages: Collection[Stage], seen: Measurement, rng: np.random.Generator) -> Measurement:
    """Pass each foreground that was `seen` through the `stages`, with new values."""
    count = len(seen.foreground)
    return through(stages, seen, [draw_values(stage, rng, count) for stage in stages])


def nominally(stages: Collection[Stage], seen: Measurement) -> Measurement:
    """Pass `seen` through the `stages`, with all their values at 0."""
    return through(stages, seen, [np.zeros((1, len(stage.scatter))) for stage in stages])
