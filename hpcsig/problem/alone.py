"""The problem of one data set among several."""

from dataclasses import dataclass, replace

from hpcsig.arrays import Array, packed
from hpcsig.problem.parameters import with_systematics
from hpcsig.problem.problem import Problem
from hpcsig.problem.signal.model import bind_model
from hpcsig.problem.systematics.nuisance import NuisanceModel
from hpcsig.signals.expressions import within
from hpcsig.signals.models import Model


@dataclass(frozen=True)
class Selected:
    """Some `columns` of what a `model` returns."""

    model: Model
    columns: Array

    def __call__(self, theta: Array) -> Array:
        return packed(self.model(theta)[:, self.columns])


def problem_alone(problem: Problem, name: str) -> Problem:
    """Return `problem` with only the data set `name`, under the constraints that it can test."""
    dataset = problem.datasets.members[name].dataset
    channels = problem.datasets.places[name].channels

    signal = problem.settings.signal
    parameters = [*signal.priors, *dataset.systematics.priors]
    formulae, constraints = within(parameters, signal.formulae, signal.constraints)
    signal = replace(signal, formulae=formulae, constraints=tuple(constraints))

    prior = problem.signal_prior
    model = problem.model.signal if isinstance(problem.model, NuisanceModel) else problem.model
    if model and prior and signal.built_in:  # whose compiled loop needs the channels themselves
        model = bind_model(signal, dataset.observation.frequencies, prior.names, prior.fixed)
    elif model:
        model = Selected(model, channels)

    of_signal_alone = replace(
        problem,
        settings=replace(problem.settings, signal=signal),
        datasets=problem.datasets.alone(name),
        model=model,
        prior=prior,
        labels=dict(list(problem.labels.items())[problem.parameters["signal"]]),
        truth={key: value for key, value in problem.truth.items() if key in parameters},
        true_signal=None if problem.true_signal is None else problem.true_signal[channels],
        warnings=[],
        constrains_nuisance=False,
    )
    return with_systematics(of_signal_alone)
