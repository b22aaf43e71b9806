"""The forward model: what reaches the antenna, and then each stage in turn."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config.experiment import Experiment
from hpcsig.instrument.gain import Gain
from hpcsig.instrument.stages import Measurement, Stage, draw_values
from hpcsig.problem.training_sets import Stored, TrainingSet
from hpcsig.streams import stream

# In the order in which they act: each one's key in ``experiment``, and what builds it from that
# key's value and the channels.
STAGES: dict[str, Callable[[Any, Array], Stage | None]] = {"gain_scatter": Gain.of}


def build_stages(setup: Experiment, frequencies: Array) -> dict[str, Stage]:
    """Return the stages that `setup` has, by their keys."""
    return {
        key: stage
        for key, build in STAGES.items()
        if (value := getattr(setup, key)) and (stage := build(value, frequencies))
    }


def before_stages(setup: Experiment) -> dict[str, Any]:
    """Return the keys that describe the antenna and its sky. Stages act on any foreground."""
    return setup.model_dump(exclude=set(STAGES))


@dataclass(frozen=True)
class ForwardModel(TrainingSet):
    """Foregrounds at the `antenna`, each passed through the `stages` with values of its own."""

    antenna: TrainingSet
    stages: tuple[Stage, ...]
    seed: int

    @property
    def count(self) -> int:  # type: ignore[override]
        return self.antenna.count

    @property
    def streamed(self) -> bool:  # type: ignore[override]
        return self.antenna.streamed

    @property
    def stored(self) -> Stored | None:
        return self.antenna.stored

    def training(self, rows: range, spectra: Array | None = None) -> Array:
        values = [draw_values(s, stream(self.seed, s.purpose), rows.stop) for s in self.stages]
        curves = self.antenna.training(rows, spectra)
        return self._through(curves, [each[rows.start :] for each in values])

    def fresh(self, rng: np.random.Generator, count: int) -> Array:
        return self.with_fresh_stages(self.antenna.fresh(rng, count), rng)

    def with_fresh_stages(self, curves: Array, rng: np.random.Generator) -> Array:
        """Pass each of the antenna's `curves` through the stages, with new values."""
        values = [draw_values(stage, rng, len(curves)) for stage in self.stages]
        return self._through(curves, values)

    def resized(self, count: int) -> "ForwardModel":
        return replace(self, antenna=self.antenna.resized(count))

    def fold(self, index: int) -> "ForwardModel":
        return replace(self, antenna=self.antenna.fold(index)) if self.stored else self

    def _through(self, curves: Array, values: list[Array]) -> Array:
        spectra = curves.reshape(len(curves), -1, curves.shape[-1])
        seen = Measurement(spectra, np.ones((1, 1, 1)), spectra)
        for stage, own in zip(self.stages, values, strict=True):
            seen = stage(seen, own)
        return seen.foreground.reshape(curves.shape)
