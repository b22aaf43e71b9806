"""Linear fits of mock data, of which no more is made than the fit will see."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcsig.arrays import Array
from hpcsig.linear.fit import LinearFit, LinearModel
from hpcsig.linear.shortcut import Shortcut
from hpcsig.pipeline.linear_step import LinearStep
from hpcsig.problem.experiment.simulator import Simulator
from hpcsig.problem.joint.mock_data import TrueModels
from hpcsig.problem.mock_data import TrueModel
from hpcsig.problem.problem import Problem
from hpcsig.problem.training_sets import TrainingSet, draw_signals
from hpcsig.signals.models import Model
from hpcsig.signals.priors import Prior


@dataclass(frozen=True)
class MockFits:
    """Call it with signals (n, F), to fit each under a fresh foreground and fresh noise.

    It holds nothing of the observed data or of their truth, so problems that differ only in those
    have equal ones.

    Attributes
    ----------
    signals, source
        Of fresh signals, and of all else in the mock data.
    constrained
        If constraints tie the `nuisance` parameters: a model and a prior that ends in them.
    mixing
        The simulator, if its spectra are mixtures of far fewer curves.
    """

    linear_step: LinearStep
    signals: TrainingSet
    source: TrueModel | TrueModels
    nuisance: tuple[str, ...]
    constrained: tuple[Model, Prior] | None
    mixing: Simulator | None

    @classmethod
    def of(cls, problem: Problem, linear_step: LinearStep) -> "MockFits":
        """Take the mock data from what the fit of `problem` assumes."""
        assert problem.signal is not None
        source = problem.datasets.assumed
        return cls(
            linear_step=linear_step,
            signals=problem.signal,
            source=source,
            nuisance=problem.nuisance,
            constrained=problem.without_signal() if problem.constrains_nuisance else None,
            mixing=source.mixing_simulator,
        )

    def __call__(self, signals: Array, rng: np.random.Generator) -> LinearFit:
        count = len(signals)
        model = self.linear_step.model
        criterion = self.linear_step.criterion
        whiten = self.linear_step.observation.whiten
        chosen = self.constrained_draws(rng, count)
        if not (isinstance(model, LinearModel) and model.can_add_noise(criterion)):
            data, _ = self.source.realize(rng, signals, chosen)
            return model.fit_whitened(whiten(data), criterion)

        # The noise can be added afterwards, along the fit's few axes.
        if self.mixing:
            foregrounds = self.mixing.simulation.summed(rng, count)
            clean = self._shortcut.coordinates(np.hstack([foregrounds, signals.T[:, None]]))
            noise_scales = np.ones(count)
        else:
            data, theta = self.source.realize(rng, signals, chosen, noisy=False)
            clean = model.coordinates(whiten(data))
            noise_scales = self._noise_scales(theta)
        return model.fit_with_noise(clean, noise_scales, rng, criterion)

    def constrained_draws(self, rng: np.random.Generator, count: int) -> dict[str, Array]:
        """Return `count` draws of each nuisance parameter, if constraints tie any of them."""
        if self.constrained is None:
            return {}
        theta, _ = draw_signals(*self.constrained, rng, count)
        return dict(zip(self.nuisance, theta[:, -len(self.nuisance) :].T, strict=True))

    def _noise_scales(self, theta: Array) -> Array:
        """Return the noise over its nominal level (n,), at the source's parameters `theta`."""
        noise = self.linear_step.noise
        if noise is None:
            return np.ones(len(theta))
        return theta[:, self.source.parameters.index(noise.name)] / noise.nominal

    @cached_property
    def _shortcut(self) -> Shortcut:
        model = self.linear_step.model
        assert self.mixing is not None and isinstance(model, LinearModel)
        simulation = self.mixing.simulation
        assert simulation.mixing is not None
        response = self.mixing.weighted(simulation.nominal(), model.observation).response
        # Each foreground curve has a factor in each spectrum. The signal is one more curve.
        factors = np.vstack([simulation.mixing.T[..., None] * np.ones_like(response), response])
        nominal = np.pad(simulation.summed(None, 1), [(0, 0), (0, 1), (0, 0)])
        return Shortcut(model, factors, nominal)
