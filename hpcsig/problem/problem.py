"""Everything that a job fits and simulates, once its config and files have been checked."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config.schema import Config
from hpcsig.errors import InputError
from hpcsig.inference.schedule import SamplerSettings
from hpcsig.linear.components import Component
from hpcsig.linear.observation import Observation
from hpcsig.problem.sources import FOLDS, Drawn, Simulated, Stored, draw_signals
from hpcsig.signals.models import Model
from hpcsig.signals.priors import Prior
from hpcsig.streams import Purpose, fit_seed, stream


@dataclass(frozen=True)
class Extra:
    """A linear component beside the foreground: given modes, or curves to train on."""

    spectra: Array
    weights: Array
    given: Component | None = None
    source: Stored | None = None
    terms: int | None = None

    def spread(self, curves: Array) -> Array:
        """Put `curves` (n, F) or (n, spectra, F) on the spectra that it touches."""
        return curves.reshape(len(curves), -1, curves.shape[-1]) * self.weights[:, None]


@dataclass(frozen=True)
class Problem:
    """One observation, and the means to make others like it.

    Attributes
    ----------
    config
        With every default filled in.
    model, prior
        None if the signal has training curves alone.
    foreground, given_foreground
        Curves to train on, or else given modes.
    simulator
        The source of the observation, if it is simulated.
    inputs
        The path and checksum of each file, by config key.
    """

    config: Config
    observation: Observation
    model: Model | None
    prior: Prior | None
    signal: Drawn | Stored
    foreground: Simulated | Stored | None
    given_foreground: list[Component]
    extras: list[Extra]
    simulator: Simulated | None
    sky: str
    inputs: dict[str, dict[str, str]]
    labels: dict[str, dict[str, Any]]
    warnings: list[str] = field(default_factory=list)
    truth: dict[str, float] = field(default_factory=dict)
    true_signal: Array | None = None

    @property
    def _stored(self) -> list[Stored]:
        sources = [self.signal, self.foreground, *(extra.source for extra in self.extras)]
        return [source for source in sources if isinstance(source, Stored)]

    @property
    def folds(self) -> int:
        """How many trainings an ensemble needs, so as never to test on a training curve."""
        return FOLDS if self._stored else 1

    def fold(self, index: int) -> "Problem":
        """Return the problem with one fold of each training file held out."""

        def folded(source: Any) -> Any:
            return source.fold(index) if isinstance(source, Stored) else source

        extras = [replace(extra, source=folded(extra.source)) for extra in self.extras]
        return replace(
            self, signal=folded(self.signal), foreground=folded(self.foreground), extras=extras
        )

    def obstacle(self, needs_training: bool) -> str | None:
        """Say why there can be no ensemble of realisations, if there cannot."""
        if self.foreground is None and (needs_training or self.simulator is None):
            return "there is no foreground training set"
        for source in self._stored:
            if not source.can_fold:
                return f"{source.file.path} has too few different curves to hold some out"
        return None

    def realize(self, rng: np.random.Generator, signals: Array, noise_factor: float = 1.0) -> Array:
        """Add fresh foregrounds and noise to `signals` (n, F). Return (n, S, F) in K."""
        observation, count = self.observation, len(signals)
        source = self.foreground or self.simulator
        assert source is not None
        data = source.fresh(rng, count).reshape(count, *observation.data.shape)
        for extra in self.extras:
            if extra.source is not None:
                data[:, extra.spectra] += extra.spread(extra.source.fresh(rng, count))
        noise = noise_factor * np.where(observation.live, observation.error, 0.0)
        carriers = np.flatnonzero(observation.signal_weight)
        weights = observation.signal_weight[carriers, None]
        scratch = np.empty(noise.shape)
        for spectra, signal in zip(data, signals, strict=True):  # one at a time stays in cache
            spectra += np.multiply(rng.standard_normal(out=scratch), noise, out=scratch)
            spectra[carriers] += weights * signal
        return data

    def realization(self, index: int) -> tuple[Array, Array, Array]:
        """Return the true parameters, true signal and data of a coverage fit, from its fold."""
        model, prior = self.parametric()
        rng = stream(self.config.seed, Purpose.COVERAGE, index)
        theta, signal = draw_signals(model, prior, rng, 1)
        return theta[0], signal[0], self.realize(rng, signal, self.config.data.noise_factor)[0]

    def parametric(self) -> tuple[Model, Prior]:
        """Return the model and its prior, for work that cannot do without."""
        if self.model is None or self.prior is None:
            raise InputError("this needs a parametric signal model. Set signal.model.")
        return self.model, self.prior

    def with_data(self, data: Array) -> "Problem":
        """Return the problem with other data, under the same noise and flags."""
        old = self.observation
        observation = Observation(old.frequencies, data, old.error, old.signal_weight, old.group)
        return replace(self, observation=observation)

    @property
    def observed(self) -> "Problem":
        """The problem whose training sets fit the observation: a fold, for a repeated fit."""
        index = self.config.data.realization
        return self if index is None else self.fold(index % self.folds)

    @property
    def chain_seed(self) -> int:
        """The seed of the observation's start and chains."""
        seed, index = self.config.seed, self.config.data.realization
        return seed if index is None else fit_seed(seed, index)

    @property
    def settings(self) -> SamplerSettings:
        """The sampler's part of the config."""
        given = self.config.sampler.model_dump(exclude={"chains", "compiled"})
        return SamplerSettings(**given, slow=bool(self.config.signal.slow))
