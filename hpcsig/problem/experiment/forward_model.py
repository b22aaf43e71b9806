"""The forward model: what reaches the antenna, and then each stage in turn."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config.experiment import Experiment
from hpcsig.instrument.gain import Gain
from hpcsig.instrument.stages import Measurement, Stage, draw_values, randomly, through
from hpcsig.problem.training_sets import Stored, TrainingSet
from hpcsig.streams import stream

# In the order in which they act: each one's key in ``experiment``, and what builds it from that
# key's value and the channels.
STAGES: dict[str, Callable[[Any, Array], Stage | None]] = {"gain_scatter": Gain.of}


def build_stages(setup: Experiment, frequencies: Array) -> dict[str, Stage]:
    """Return the stages that `setup` has, by their keys."""
    stages = {}
    for key, build in STAGES.items():
        value = getattr(setup, key)
        stage = build(value, frequencies) if value else None
        if stage:
            stages[key] = stage
    return stages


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
        values = []
        for stage in self.stages:  # a stream is drawn from its start, whichever rows are asked
            drawn = draw_values(stage, stream(self.seed, stage.purpose), rows.stop)
            values.append(drawn[rows.start :])
        curves = self.antenna.training(rows, spectra)
        return through(self.stages, _measured(curves), values).foreground.reshape(curves.shape)

    def fresh(self, rng: np.random.Generator, count: int) -> Array:
        return self.with_fresh_stages(self.antenna.fresh(rng, count), rng)

    def with_fresh_stages(self, curves: Array, rng: np.random.Generator) -> Array:
        """Pass each of the antenna's `curves` through the stages, with new values."""
        return randomly(self.stages, _measured(curves), rng).foreground.reshape(curves.shape)

    def resized(self, count: int) -> "ForwardModel":
        return replace(self, antenna=self.antenna.resized(count))

    def fold(self, index: int) -> "ForwardModel":
        return replace(self, antenna=self.antenna.fold(index)) if self.stored else self


def _measured(curves: Array) -> Measurement:
    """Take foregrounds (n, F) or (n, S, F) as what the antenna gives. No signal is wanted."""
    spectra = curves.reshape(len(curves), -1, curves.shape[-1])
    return Measurement(spectra, np.ones((1, 1, 1)), spectra)
