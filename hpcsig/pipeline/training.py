"""Training: all that the fits of a problem share, whatever their data."""

from dataclasses import dataclass

from hpcsig.arrays import Array
from hpcsig.inference.optimize.optima import PriorSamples
from hpcsig.job.job import Job
from hpcsig.linear.components import Component
from hpcsig.parallel.team import Team
from hpcsig.pipeline.foreground import train_foreground
from hpcsig.pipeline.linear_step import LinearStep
from hpcsig.pipeline.signal_training import train_signal
from hpcsig.pipeline.trained import TrainedPart
from hpcsig.problem.dataset import Dataset
from hpcsig.problem.datasets import Part
from hpcsig.problem.problem import Problem
from hpcsig.reuse import Memo


@dataclass(frozen=True)
class Trained:
    """A `problem`, with the bases of each of its `parts`.

    Attributes
    ----------
    linear_step
        Step 1, if its fits are to make it.
    calibration
        A record of each linear fit of mock data, if there were any.
    prior_samples
        The points from which searches for optima set out. If there are none, each fit draws them.
    """

    problem: Problem
    parts: list[TrainedPart]
    linear_step: LinearStep | None = None
    calibration: Array | None = None
    prior_samples: PriorSamples | None = None

    def prepare_for_many_fits(self) -> None:
        """Work out now what every fit will need, so that each rank does not repeat it."""
        if self.linear_step:
            _ = self.linear_step.model
        for part in self.parts:
            part.prepare_for_many_fits()


def train(job: Job, problem: Problem, with_linear_step: bool, stage: str = "signal") -> Trained:
    """Train every basis on the team. Any that the job's memo holds already is taken from it."""
    with job.timed("train"):
        signal = train_signal(job, problem, stage) if with_linear_step else None
        parts = train_without_signal(job.team, problem, job.memo).parts
    return Trained(problem, parts, LinearStep.of(problem, signal, parts) if signal else None)


def train_folds(job: Job, problem: Problem, trained: Trained) -> list[Trained]:
    """Train as `trained` was, once for each fold. Without training files, it serves for all."""
    if problem.folds == 1:
        return [trained]
    with_linear_step = trained.linear_step is not None
    return [
        train(job, problem.fold(index), with_linear_step, f"signal-{index}")
        for index in range(problem.folds)
    ]


def train_without_signal(team: Team, problem: Problem, memo: Memo | None = None) -> Trained:
    """Train all that the likelihood needs, which is not enough for step 1."""
    return Trained(problem, [train_part(team, part, memo) for part in problem.datasets.parts])


def train_part(team: Team, part: Part, memo: Memo | None = None) -> TrainedPart:
    """Train the foreground of one part, and its components."""
    return TrainedPart(part, train_foreground(team, part, memo), _train_components(part.dataset))


def _train_components(dataset: Dataset) -> dict[str, Component]:
    """Return the basis of each component that has one."""
    systematics = dataset.systematics
    bases = {
        name: component.basis(dataset.observation, systematics.least_scale)
        for name, component in systematics.components.items()
    }
    return {name: basis for name, basis in bases.items() if basis}
