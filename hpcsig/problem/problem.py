"""Everything that a job fits and simulates, once its config and files have been checked."""

from dataclasses import dataclass, field, replace
from typing import Any

from hpcsig.arrays import Array
from hpcsig.config.settings import Settings
from hpcsig.errors import InputError
from hpcsig.linear.components import Component
from hpcsig.linear.observation import Observation
from hpcsig.problem.experiment.schedule import Survey
from hpcsig.problem.mock_data import World
from hpcsig.problem.systematics.components import Extra
from hpcsig.problem.systematics.gain import Gained, ungained
from hpcsig.problem.systematics.nuisance import Systematics
from hpcsig.problem.training_sets import FOLDS, Drawn, Foregrounds, Instrument, Stored, draw_signals
from hpcsig.signals.models import Model
from hpcsig.signals.priors import Prior
from hpcsig.streams import Purpose, fit_seed, stream


@dataclass(frozen=True)
class Problem:
    """One observation, and the means to make others like it.

    Attributes
    ----------
    model, prior
        Of all the parameters: the signal's, then the systematics'. None if there are none.
    signal
        Its training set. None with ``signal.model: none``.
    foreground, given_foreground
        Curves to train on, or else given modes.
    simulator
        The source of the observation, if it is simulated.
    systematics
        Those that are fitted.
    world
        What simulated data come from. Its extras are those that the fit ignores.
    survey
        The site, times and beam of a drift scan.
    inputs
        The path and checksum of each file, by config key.
    reading
        What each column or dataset of the files was taken for.
    nuisance
        The last of the parameters, which are not the signal's. With any, `model` returns more
        columns after the signal's F channels, and the likelihood reads them.
    """

    settings: Settings
    observation: Observation
    model: Model | None
    prior: Prior | None
    signal: Drawn | Stored | None
    foreground: Foregrounds | None
    given_foreground: list[Component]
    extras: dict[str, Extra]
    simulator: Instrument | None
    systematics: Systematics
    world: World
    sky: str
    inputs: dict[str, dict[str, str]]
    labels: dict[str, dict[str, Any]]
    survey: Survey | None = None
    reading: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    truth: dict[str, float] = field(default_factory=dict)
    true_signal: Array | None = None
    nuisance: tuple[str, ...] = ()

    @property
    def _stored(self) -> list[Stored]:
        sources = [
            self.signal,
            ungained(self.foreground),
            *(e.source for e in self.extras.values()),
        ]
        return [source for source in sources if isinstance(source, Stored)]

    @property
    def folds(self) -> int:
        """How many trainings an ensemble needs, so as never to test on a training curve."""
        return FOLDS if self._stored else 1

    def fold(self, index: int) -> "Problem":
        """Return the problem with one fold of each training file held out."""
        extras = {
            name: replace(e, source=folded(e.source, index)) for name, e in self.extras.items()
        }
        return replace(
            self,
            signal=folded(self.signal, index),
            foreground=folded(self.foreground, index),
            extras=extras,
        )

    def obstacle(self, needs_training: bool) -> str | None:
        """Say why there can be no ensemble of realisations, if there cannot."""
        if needs_training and not (self.foreground and self.signal):
            return f"there is no {'foreground' if self.signal else 'signal'} training set"
        if not needs_training and self.systematics.unsized:
            return "a free ripple has no prior_std to draw its amplitudes from"
        for source in self._stored:
            if not source.can_fold:
                return f"{source.file.path} has too few different curves to hold some out"
        return None

    @property
    def assumed(self) -> World:
        """The world as the fit takes it to be."""
        extras, foreground = list(self.extras.values()), ungained(self.foreground)
        return World(foreground, extras, self.systematics, self.observation, 1.0)

    def realization(self, index: int) -> tuple[Array, Array, Array]:
        """Return the true parameters, true signal and data of a coverage fit, from its fold."""
        model, prior = self.parametric()
        rng = stream(self.settings.seed, Purpose.COVERAGE, index)
        (theta,), points = draw_signals(model, prior, rng, 1)
        signals, assumed = points[:, : len(self.observation.frequencies)], self.assumed
        world = replace(
            self.world,
            foreground=self.world.foreground or assumed.foreground,
            extras=assumed.extras + self.world.extras,
        )
        (data,), (others,) = world.realize(rng, signals)
        theta[len(theta) - len(self.nuisance) :] = list(world.truth(others, self.nuisance).values())
        return theta, signals[0], data

    def parametric(self) -> tuple[Model, Prior]:
        """Return the model and its prior, for work that cannot do without."""
        if self.model is None or self.prior is None:
            raise InputError("this needs a parametric signal model. Set signal.model.")
        return self.model, self.prior

    def with_data(self, data: Array) -> "Problem":
        """Return the problem with other data, under the same noise and flags."""
        return replace(self, observation=self.observation.with_data(data))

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


def folded(source: Any, index: int) -> Any:
    """Hold one fold out of a source whose curves come from a file. Others stay as they are."""
    if isinstance(source, Gained):
        return replace(source, source=folded(source.source, index))
    return source.fold(index) if isinstance(source, Stored) else source
