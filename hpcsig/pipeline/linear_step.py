"""Step 1: one linear fit of the signal's modes and the foreground's, to all the spectra."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.linear_with_priors import ModelWithPriors
from hpcsig.linear.components import Component
from hpcsig.linear.fit import LinearFit, LinearModel
from hpcsig.linear.observation import Observation
from hpcsig.pipeline.signal_training import TrainedSignal
from hpcsig.pipeline.trained import TrainedPart
from hpcsig.problem.datasets import Datasets
from hpcsig.problem.problem import Problem
from hpcsig.problem.systematics.noise import NoiseLevel

Bases = tuple[list[Component], list[Component]]  # the foreground's, and the components'


@dataclass(frozen=True)
class LinearStep:
    """All of that fit that does not depend on the data.

    It knows nothing of components whose shape is fitted.

    Attributes
    ----------
    observation
        The noise and the response of all the spectra. Its data are zeros.
    bases
        Those of every part, on the union of the channels.
    noise
        The level that is fitted, if any. It is one factor on all the errors.
    """

    observation: Observation
    signal: TrainedSignal
    bases: Bases
    noise: NoiseLevel | None
    with_priors: bool
    criterion: str

    @classmethod
    def of(
        cls, problem: Problem, signal: TrainedSignal, parts: Sequence[TrainedPart]
    ) -> "LinearStep":
        """Gather it from the trained `parts`."""
        settings = problem.settings.linear
        bases = [part.marginalized if settings.with_priors else part.in_grid for part in parts]
        return cls(
            observation=problem.datasets.blank_observation,
            signal=signal,
            bases=on_all_channels(problem.datasets, bases),
            noise=problem.datasets.each[0].systematics.noise,
            with_priors=settings.with_priors,
            criterion=settings.criterion,
        )

    @cached_property
    def model(self) -> LinearModel | ModelWithPriors:
        """The factorisations that every fit shares."""
        signal = self.signal.basis
        if self.with_priors:
            scales = self.noise.scales if self.noise else np.ones(1)
            return ModelWithPriors(self.observation, signal, *self.bases, scales)
        return LinearModel(self.observation, signal, *self.bases, self.noise is not None)

    def fit(self, data: Array) -> LinearFit:
        """Fit `data` (S, F) in K."""
        return self.model.fit(data, self.criterion)

    def tells_nothing(self, fit: LinearFit) -> bool:
        """Tell whether the error of `fit` is larger than any signal that it was trained on."""
        return bool(fit.rms > np.abs(self.signal.examples).max(initial=0.0))


def on_all_channels(datasets: Datasets, bases_of_parts: Sequence[Bases]) -> Bases:
    """Join the bases of each part of `datasets`, each with zeros outside its own channels."""
    foreground = []
    extras = []
    for part, (groups, components) in zip(datasets.parts, bases_of_parts, strict=True):
        cells = datasets.cells(part)
        foreground += [cells.moved(basis) for basis in groups]
        extras += [cells.moved(basis) for basis in components]
    return foreground, extras
