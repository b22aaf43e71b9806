"""A fit as a function: from what was trained, some data and a seed, to its findings."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcsig.arrays import Array
from hpcsig.job.job import Job
from hpcsig.pipeline.sampling import Sampled, sample_alone, sample_on_team
from hpcsig.pipeline.summed import Reduced, reduce_data
from hpcsig.pipeline.training import Trained
from hpcsig.pipeline.verdict import BestPoint, Verdict, judge, judge_linear_fit
from hpcsig.problem.problem import Problem

# Draws at which the model is evaluated: for the band of a fit that is shown beside a run's own,
# and for the probability of structure in one fit of an ensemble.
_OUTPUTS_ALONE = 256
_OUTPUTS_IN_ENSEMBLE = 128


@dataclass(frozen=True)
class Findings:
    """What a fit found.

    Attributes
    ----------
    reduced
        The data, with their linear fit and their likelihood.
    sampled
        The posterior. None if there are no parameters.
    best
        The best draw. Without parameters its output is the linear fit's signal, or zero if there
        is no signal.
    in_ensemble
        Whether it is one of many fits, of which only the statistics are wanted.
    """

    reduced: Reduced
    sampled: Sampled | None
    best: BestPoint
    in_ensemble: bool

    @property
    def problem(self) -> Problem:
        """What was fitted."""
        return self.reduced.problem

    @property
    def status(self) -> str:
        """``converged`` or ``unconverged``; or ``done``, with no chains."""
        if self.sampled is None:
            return "done"
        return "converged" if self.sampled.outcome.converged else "unconverged"

    @cached_property
    def outputs(self) -> Array:
        """The model's output (n, width) at draws from the posterior."""
        if self.sampled is None:
            return self.best.output[None]
        if self.sampled.files:
            return self.sampled.outputs(self.problem.settings.signal.pace.band_curves)
        return self.sampled.outputs(_OUTPUTS_IN_ENSEMBLE if self.in_ensemble else _OUTPUTS_ALONE)

    @cached_property
    def verdict(self) -> Verdict:
        """Whether the fit should be believed."""
        if self.problem.model is None and self.reduced.linear_fit is not None:
            return judge_linear_fit(self.reduced)
        # The search for unmodelled structure is long. Named data sets have it in their own fits.
        is_thorough = not (self.in_ensemble or self.problem.datasets.names)
        return judge(self.reduced, self.best, is_thorough)


def fit(
    trained: Trained,
    data: Array,
    seed: int,
    job: Job | None = None,
    in_ensemble: bool = False,
    most_steps: float = math.inf,
) -> Findings:
    """Make the paper's three steps on `data` (S, F) in K, as far as the problem has them.

    With a `job`, its team runs the chains and its checkpoint keeps them. Otherwise they run in
    this process, for at most `most_steps` each. The same arguments give the same findings.
    """
    reduced = reduce_data(trained, data, seed, in_ensemble)
    if trained.problem.model is not None:
        sampled = sample_on_team(job, reduced) if job else sample_alone(reduced, most_steps)
        (output,) = sampled.model(sampled.best[None])
        best = BestPoint(output, sampled.best, sampled.model)
        return Findings(sampled.prepared.reduced, sampled, best, in_ensemble)
    if reduced.linear_fit is not None:
        best = BestPoint(np.nan_to_num(reduced.linear_fit.signal_mean))
        return Findings(reduced, None, best, in_ensemble)
    best = BestPoint(np.zeros(len(trained.problem.frequencies)))
    return Findings(reduced.without_signal(), None, best, in_ensemble)
