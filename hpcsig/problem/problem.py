"""Everything that a job fits and simulates, once its config and files have been checked."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from hpcsig.arrays import Array
from hpcsig.config.sampling_plan import SamplingPlan
from hpcsig.config.settings import Settings
from hpcsig.errors import InputError
from hpcsig.inference.likelihood.interface import Blocks
from hpcsig.problem.dataset import Dataset
from hpcsig.problem.datasets import Datasets
from hpcsig.problem.systematics.nuisance import NuisanceModel
from hpcsig.problem.training_sets import FOLDS, Stored, TrainingSet, draw_signals
from hpcsig.signals.models import Model
from hpcsig.signals.priors import Prior
from hpcsig.streams import Purpose, fit_seed, stream


@dataclass(frozen=True)
class Problem:
    """A signal model, and the data sets to fit it to.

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
    datasets: Datasets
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
    def dataset(self) -> Dataset:
        """The data set of a problem that has only one."""
        (dataset,) = self.datasets.each
        return dataset

    @property
    def frequencies(self) -> Array:
        """The channels at which the signal model is evaluated."""
        return self.datasets.observation.frequencies

    @property
    def nuisance(self) -> tuple[str, ...]:
        """The parameters that are not the signal's."""
        return tuple(self.datasets.systematics.priors)

    @cached_property
    def parameters(self) -> Blocks:
        """The columns of the parameters: ``signal`` and ``nuisance``."""
        count = len(self.nuisance)
        return Blocks({"signal": len(self.labels) - count, "nuisance": count})

    @property
    def outputs(self) -> Blocks:
        """The columns of what `model` returns: ``signal``, and whatever the systematics add."""
        return self.datasets.systematics.outputs

    @property
    def plan(self) -> SamplingPlan:
        """How its posterior is to be searched, and its chains warmed up."""
        has_processes = self.datasets.systematics.has_processes
        return SamplingPlan.of(self.settings, bool(self.nuisance), has_processes)

    @property
    def _stored(self) -> list[Stored]:
        signals = self.signal.stored if self.signal else None
        return ([signals] if signals else []) + self.datasets.stored

    @property
    def folds(self) -> int:
        """How many trainings an ensemble needs, so as never to test on a training curve."""
        return FOLDS if self._stored else 1

    def fold(self, index: int) -> "Problem":
        """Return the problem with one fold of each training file held out."""
        signal = self.signal and self.signal.fold(index)
        return replace(self, signal=signal, datasets=self.datasets.fold(index))

    @property
    def has_linear_step(self) -> bool:
        """Whether a fit of it makes step 1."""
        return self.settings.linear.is_wanted and not self.obstacle_to_linear_step()

    def obstacle_to_linear_step(self) -> str | None:
        """Say why step 1 cannot be made, if it cannot."""
        if self.signal is None:
            return "there is no signal training set"
        levels = [dataset.systematics.noise for dataset in self.datasets.each]
        if any(level != levels[0] for level in levels):
            return "the linear fit has one factor on all the errors, and here the levels differ"
        return None

    def obstacle_to_calibration(self) -> str | None:
        """Say why the linear fit's band cannot be calibrated, if it cannot."""
        if obstacle := self.obstacle_to_linear_step():
            return obstacle
        if not all(dataset.foreground for dataset in self.datasets.each):
            return "there is no foreground training set"
        return self._obstacle_to_folds()

    def obstacle_to_coverage(self) -> str | None:
        """Say why whole realisations cannot be drawn from the priors, if they cannot."""
        if self.datasets.systematics.unsized:
            return "a free ripple has no prior_std to draw its amplitudes from"
        return self._obstacle_to_folds()

    def _obstacle_to_folds(self) -> str | None:
        for curves in self._stored:
            if not curves.can_fold:
                return f"{curves.file.path} has too few different curves to hold some out"
        return None

    def realization(self, index: int) -> tuple[Array, Array, Array]:
        """Return the true parameters, true signal and data of a coverage fit, from its fold."""
        rng = stream(self.settings.seed, Purpose.COVERAGE, index)
        (theta,), outputs = draw_signals(*self.parametric(), rng, 1)
        signals = outputs[:, self.outputs["signal"]]
        source = self.datasets.actual
        (data,), (drawn,) = source.realize(rng, signals, self.true_nuisance(theta[None]))
        theta[self.parameters["nuisance"]] = list(source.truth(drawn, self.nuisance).values())
        return theta, signals[0], data

    def true_nuisance(self, theta: Array) -> dict[str, Array]:
        """Return the columns of draws `theta` (n, d) that mock data take, to obey the constraints.

        A true model that gives a parameter another prior than the fit's is meant to differ.
        """
        if not self.constrains_nuisance:
            return {}
        fitted = self.datasets.systematics.priors
        true = self.datasets.true_systematics.priors
        columns = zip(fitted, theta[:, self.parameters["nuisance"]].T, strict=True)
        return {name: values for name, values in columns if true.get(name) == fitted[name]}

    def without_signal(self) -> tuple[Model, Prior]:
        """Return the model with no signal, and a prior whose last columns are the nuisance's.

        Under constraints the signal's parameters stay, idle, so that the others keep their prior.
        """
        systematics = self.datasets.systematics
        prior = self.parametric()[1] if self.constrains_nuisance else Prior(systematics.priors)
        return NuisanceModel(None, len(prior.names) - len(self.nuisance), systematics), prior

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
        seed = self.settings.seed
        index = self.settings.repeated_fit
        return seed if index is None else fit_seed(seed, index)
