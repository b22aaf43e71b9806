"""Everything that a job fits and simulates, once its config and files have been checked."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config.settings import Settings
from hpcsig.errors import InputError
from hpcsig.inference.likelihood.interface import Blocks
from hpcsig.problem.dataset import Dataset
from hpcsig.problem.joint.datasets import Datasets
from hpcsig.problem.systematics.nuisance import JointModel
from hpcsig.problem.training_sets import FOLDS, Stored, TrainingSet, draw_signals
from hpcsig.signals.models import Model
from hpcsig.signals.priors import Prior
from hpcsig.streams import Purpose, fit_seed, stream


@dataclass(frozen=True)
class Problem:
    """A signal model, and the data set to fit it to, which may be several as one.

    Attributes
    ----------
    model, prior
        Of all the parameters: the signal's, then the systematics'. None if there are none.
    signal
        Its training set. None with ``signal.model: none``.
    inputs
        The path and checksum of each file, by config key.
    labels
        The unit, symbol, range and scale of each parameter.
    reading
        What each column or dataset of the files was taken for.
    constrains_nuisance
        Whether a constraint involves nuisance parameters, which then have no prior of their own.
    signal_prior
        Of the signal's parameters alone.
    true_amplitudes
        Of each component's templates in a simulated observation.
    """

    settings: Settings
    dataset: Dataset
    model: Model | None
    prior: Prior | None
    signal: TrainingSet | None
    inputs: dict[str, dict[str, str]]
    labels: dict[str, dict[str, Any]]
    reading: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    truth: dict[str, float] = field(default_factory=dict)
    true_signal: Array | None = None
    constrains_nuisance: bool = False
    signal_prior: Prior | None = None
    true_amplitudes: dict[str, list[float]] = field(default_factory=dict)

    @property
    def frequencies(self) -> Array:
        """The channels at which the signal model is evaluated."""
        return self.dataset.observation.frequencies

    @property
    def has_datasets(self) -> bool:
        """Whether the config has ``datasets``."""
        return isinstance(self.dataset, Datasets)

    @property
    def nuisance(self) -> tuple[str, ...]:
        """The parameters that are not the signal's."""
        return tuple(self.dataset.systematics.priors)

    @cached_property
    def parameters(self) -> Blocks:
        """The columns of the parameters: ``signal`` and ``nuisance``."""
        count = len(self.nuisance)
        return Blocks({"signal": len(self.labels) - count, "nuisance": count})

    @cached_property
    def outputs(self) -> Blocks:
        """The columns of what `model` returns: ``signal``, and more for a joint likelihood."""
        if not self.dataset.systematics.is_joint:
            return Blocks({"signal": len(self.frequencies)})
        return self.dataset.systematics.outputs

    @property
    def _stored(self) -> list[Stored]:
        own = self.signal.stored if self.signal else None
        return ([own] if own else []) + self.dataset.stored

    @property
    def folds(self) -> int:
        """How many trainings an ensemble needs, so as never to test on a training curve."""
        return FOLDS if self._stored else 1

    def fold(self, index: int) -> "Problem":
        """Return the problem with one fold of each training file held out."""
        signal = self.signal and self.signal.fold(index)
        return replace(self, signal=signal, dataset=self.dataset.fold(index))

    def obstacle(self, needs_training: bool) -> str | None:
        """Say why there can be no ensemble of realisations, if there cannot."""
        if needs_training and self.has_datasets:
            return "a fit of several data sets has no linear step"
        if needs_training and not (self.dataset.foreground and self.signal):
            return f"there is no {'foreground' if self.signal else 'signal'} training set"
        if not needs_training and self.dataset.systematics.unsized:
            return "a free ripple has no prior_std to draw its amplitudes from"
        for curves in self._stored:
            if not curves.can_fold:
                return f"{curves.file.path} has too few different curves to hold some out"
        return None

    def realization(self, index: int) -> tuple[Array, Array, Array]:
        """Return the true parameters, true signal and data of a coverage fit, from its fold."""
        rng, true = stream(self.settings.seed, Purpose.COVERAGE, index), self.dataset.actual
        (theta,), outputs = draw_signals(*self.parametric(), rng, 1)
        signals = outputs[:, self.outputs["signal"]]
        (data,), (others,) = true.realize(rng, signals, self.true_nuisance(theta[None]))
        theta[self.parameters["nuisance"]] = list(true.truth(others, self.nuisance).values())
        return theta, signals[0], data

    def true_nuisance(self, theta: Array) -> dict[str, Array]:
        """Return the columns of draws `theta` (n, d) that mock data take, to obey the constraints.

        A true model that gives a parameter another prior than the fit's is meant to differ.
        """
        fitted, true = self.dataset.systematics.priors, self.dataset.true_model.systematics.priors
        columns = zip(fitted, theta[:, self.parameters["nuisance"]].T, strict=True)
        shared = {name: values for name, values in columns if true.get(name) == fitted[name]}
        return shared if self.constrains_nuisance else {}

    def constrained(self, rng: np.random.Generator, count: int) -> dict[str, Array]:
        """Return `count` draws of each nuisance parameter, if constraints tie any of them."""
        if not self.constrains_nuisance:
            return {}
        theta, _ = draw_signals(*self.without_signal(), rng, count)
        return dict(zip(self.nuisance, theta[:, self.parameters["nuisance"]].T, strict=True))

    def without_signal(self) -> tuple[Model, Prior]:
        """Return the model with no signal, and a prior whose last columns are the nuisance's.

        Under constraints the signal's parameters stay, idle, so that the others keep their prior.
        """
        systematics = self.dataset.systematics
        prior = self.parametric()[1] if self.constrains_nuisance else Prior(systematics.priors)
        return JointModel(None, len(prior.names) - len(self.nuisance), systematics), prior

    def parametric(self) -> tuple[Model, Prior]:
        """Return the model and its prior, for work that cannot do without."""
        if self.model is None or self.prior is None:
            raise InputError("this needs a parametric signal model. Set signal.model.")
        return self.model, self.prior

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
