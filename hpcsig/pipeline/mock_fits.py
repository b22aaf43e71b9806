"""Linear fits of mock data, of which no more is made than the fit will see."""

from functools import cached_property, partial

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.linear_with_priors import ModelWithPriors
from hpcsig.linear.fit import LinearFit, LinearModel
from hpcsig.linear.shortcut import Shortcut
from hpcsig.problem.experiment.simulator import Simulator
from hpcsig.problem.problem import Problem

_MOST_CURVES = 32  # for the shortcut, whose work grows as the square of the pointings


class MockFits:
    """Call it with signals (n, F), to fit each under a fresh foreground and fresh noise."""

    def __init__(self, problem: Problem, linear: LinearModel | ModelWithPriors) -> None:
        self.problem, self._linear = problem, linear

    def __call__(self, signals: Array, rng: np.random.Generator) -> LinearFit:
        problem, linear, count = self.problem, self._linear, len(signals)
        dataset, criterion = problem.dataset, problem.settings.criterion
        realize = partial(dataset.assumed.realize, rng, signals, problem.constrained(rng, count))
        if not (isinstance(linear, LinearModel) and linear.can_add_noise(criterion)):
            return linear.fit_whitened(dataset.observation.whiten(realize()[0]), criterion)
        if self._shortcut:
            simulator, shortcut = self._shortcut
            curves = np.hstack([simulator.simulation.summed(rng, count), signals.T[:, None]])
            clean, noise = shortcut.coordinates(curves), np.ones(count)
        else:
            data, theta = realize(noisy=False)
            clean = linear.coordinates(dataset.observation.whiten(data))
            noise = dataset.systematics.noise_scale(theta)[:, 0]
        return linear.fit_with_noise(clean, noise, rng, criterion)

    @cached_property
    def _shortcut(self) -> tuple[Simulator, Shortcut] | None:
        """It serves an instrument with no systematics, whose spectra mix far fewer curves."""
        dataset = self.problem.dataset
        simulator, systematics = dataset.assumed.foreground, dataset.systematics
        observation = dataset.observation
        if systematics.is_joint or systematics.stages or systematics.components:
            return None
        if observation.correlation or not isinstance(simulator, Simulator):
            return None
        simulation, mixing = simulator.simulation, simulator.simulation.mixing
        if mixing is None or mixing.shape[1] > min(_MOST_CURVES, len(mixing) / 2):
            return None
        response = simulator.weighted(simulation.nominal(), observation).response
        factors = np.vstack([mixing.T[..., None] * np.ones_like(response), response])
        nominal = np.pad(simulation.summed(None, 1), [(0, 0), (0, 1), (0, 0)])  # and no signal
        assert isinstance(self._linear, LinearModel)
        return simulator, Shortcut(self._linear, factors, nominal)
