"""Everything that a job fits and simulates, once its config and files have been checked."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config.settings import Settings
from hpcsig.errors import InputError
from hpcsig.linear.components import Component
from hpcsig.linear.observation import Observation
from hpcsig.problem.components import Extra
from hpcsig.problem.sources import FOLDS, Drawn, Foregrounds, Instrument, Stored, draw_signals
from hpcsig.signals.models import Model
from hpcsig.signals.priors import Prior
from hpcsig.streams import Purpose, fit_seed, stream


@dataclass(frozen=True)
class Problem:
    """One observation, and the means to make others like it.

    Attributes
    ----------
    model, prior
        None if the signal has training curves alone.
    foreground, given_foreground
        Curves to train on, or else given modes.
    simulator, world
        As in :class:`hpcsig.problem.foreground.Scene`.
    inputs
        The path and checksum of each file, by config key.
    nuisance
        The last of the parameters, which are not the signal's. With any, `model` returns more
        columns after the signal's F channels, and the likelihood reads them.
    """

    settings: Settings
    observation: Observation
    model: Model | None
    prior: Prior | None
    signal: Drawn | Stored
    foreground: Foregrounds | None
    given_foreground: list[Component]
    extras: dict[str, Extra]
    simulator: Instrument | None
    world: Foregrounds | None
    sky: str
    inputs: dict[str, dict[str, str]]
    labels: dict[str, dict[str, Any]]
    warnings: list[str] = field(default_factory=list)
    truth: dict[str, float] = field(default_factory=dict)
    true_signal: Array | None = None
    nuisance: tuple[str, ...] = ()

    @property
    def _stored(self) -> list[Stored]:
        sources = [self.signal, self.foreground, *(extra.source for extra in self.extras.values())]
        return [source for source in sources if isinstance(source, Stored)]

    @property
    def folds(self) -> int:
        """How many trainings an ensemble needs, so as never to test on a training curve."""
        return FOLDS if self._stored else 1

    def fold(self, index: int) -> "Problem":
        """Return the problem with one fold of each training file held out."""

        def folded(source: Any) -> Any:
            return source.fold(index) if isinstance(source, Stored) else source

        extras = {name: replace(e, source=folded(e.source)) for name, e in self.extras.items()}
        return replace(
            self, signal=folded(self.signal), foreground=folded(self.foreground), extras=extras
        )

    def obstacle(self, needs_training: bool) -> str | None:
        """Say why there can be no ensemble of realisations, if there cannot."""
        if self.foreground is None and (needs_training or self.world is None):
            return "there is no foreground training set"
        for source in self._stored:
            if not source.can_fold:
                return f"{source.file.path} has too few different curves to hold some out"
        return None

    def realize(self, rng: np.random.Generator, signals: Array, as_assumed: bool = True) -> Array:
        """Add fresh foregrounds and noise to `signals` (n, F). Return (n, S, F) in K.

        They are those that the fit assumes, or else those of the world.
        """
        observation, count = self.observation, len(signals)
        source = self.foreground if as_assumed else self.world or self.foreground
        noise_factor = 1.0 if as_assumed else self.settings.noise_factor
        assert source is not None
        data = source.fresh(rng, count).reshape(count, *observation.data.shape)
        for extra in self.extras.values():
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
        rng = stream(self.settings.seed, Purpose.COVERAGE, index)
        theta, signal = draw_signals(model, prior, rng, 1)
        return theta[0], signal[0], self.realize(rng, signal, as_assumed=False)[0]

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
        index = self.settings.repeated_fit
        return self if index is None else self.fold(index % self.folds)

    @property
    def chain_seed(self) -> int:
        """The seed of the observation's start and chains."""
        seed, index = self.settings.seed, self.settings.repeated_fit
        return seed if index is None else fit_seed(seed, index)
