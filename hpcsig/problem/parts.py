"""The problem of one data set among several, or of some that share a sky."""

from dataclasses import dataclass, replace

from hpcsig.arrays import Array, packed
from hpcsig.problem.joint.datasets import Datasets, Part
from hpcsig.problem.parameters import with_systematics
from hpcsig.problem.problem import Problem
from hpcsig.problem.signal.model import bind_model
from hpcsig.problem.systematics.nuisance import JointModel
from hpcsig.signals.expressions import within
from hpcsig.signals.models import Model


@dataclass(frozen=True)
class Selected:
    """Some `columns` of what a `model` returns."""

    model: Model
    columns: Array

    def __call__(self, theta: Array) -> Array:
        return packed(self.model(theta)[:, self.columns])


def datasets_of(problem: Problem) -> Datasets:
    """Return the data sets of a problem that is known to have ``datasets``."""
    assert isinstance(problem.dataset, Datasets)
    return problem.dataset


def each_alone(problem: Problem) -> dict[str, Problem]:
    """Return each data set's problem by its name, which is empty if there are no ``datasets``."""
    if not problem.has_datasets:
        return {"": problem}
    return {name: problem_of(problem, part) for name, part in datasets_of(problem).members.items()}


def problem_of(problem: Problem, part: Part) -> Problem:
    """Return `problem` with `part` for its data, under the constraints that it alone can test."""
    signal, prior = problem.settings.signal, problem.signal_prior
    channels, dataset = datasets_of(problem).cells(part).channels, part.dataset
    names = [*signal.priors, *dataset.systematics.priors]
    formulae, constraints = within(names, signal.formulae, signal.constraints)
    signal = replace(signal, formulae=formulae, constraints=tuple(constraints))
    model = problem.model.signal if isinstance(problem.model, JointModel) else problem.model
    if model and prior and signal.built_in:  # whose compiled loop needs the channels themselves
        model = bind_model(signal, dataset.observation.frequencies, prior.names, prior.fixed)
    elif model:
        model = Selected(model, channels)
    alone = replace(
        problem,
        settings=replace(problem.settings, signal=signal, terms=part.terms),
        dataset=dataset,
        model=model,
        prior=prior,
        labels=dict(list(problem.labels.items())[problem.parameters["signal"]]),
        truth={name: value for name, value in problem.truth.items() if name in names},
        true_signal=None if problem.true_signal is None else problem.true_signal[channels],
        warnings=[],
        constrains_nuisance=False,
    )
    return with_systematics(alone)
