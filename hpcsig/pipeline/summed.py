"""All the data of a fit, reduced part by part. Their ln L is the sum of the parts'."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcsig.arrays import Array, packed
from hpcsig.inference.evidence import Evidence
from hpcsig.inference.likelihood.interface import Likelihood
from hpcsig.inference.likelihood.summed import summed
from hpcsig.inference.optimize.optima import PriorSamples
from hpcsig.inference.proposals.gaussian import GaussianMixture
from hpcsig.linear.fit import LinearFit
from hpcsig.pipeline.reduced import ReducedPart
from hpcsig.pipeline.training import Trained
from hpcsig.problem.alone import Selected
from hpcsig.problem.problem import Problem
from hpcsig.problem.systematics.nuisance import NuisanceModel, draw_nuisance
from hpcsig.signals.models import Model
from hpcsig.signals.priors import Prior
from hpcsig.streams import Purpose, stream

# Hypotheses to average over. With 128, the ends of an interval are uncertain by about a tenth of
# its half-width, which averages away in an ensemble.
_IN_A_RUN = 256
_IN_AN_ENSEMBLE = 128
_NUISANCE_SAMPLES = 1024  # from which the search for hypotheses sets out, where there is no signal


@dataclass(frozen=True)
class Reduced:
    """The `data` (S, F) in K of a fit with some `seed`, in independent `parts`.

    Each part has its own noise level and its own processes, so the work is the sum of theirs.

    Attributes
    ----------
    columns
        Those of the model's output that each part reads.
    linear_fit
        Step 1, if it is made.
    """

    trained: Trained
    data: Array
    seed: int
    parts: list[ReducedPart]
    columns: list[Array]
    linear_fit: LinearFit | None

    @property
    def problem(self) -> Problem:
        """What is fitted."""
        return self.trained.problem

    def each_part(self) -> Iterator[tuple[ReducedPart, Array]]:
        """Yield each part with its columns."""
        return zip(self.parts, self.columns, strict=True)

    def _with_parts(self, parts: Iterable[ReducedPart]) -> "Reduced":
        return replace(self, parts=list(parts))

    @cached_property
    def likelihood(self) -> Likelihood:
        """ln L, as a function of what the problem's model returns."""
        terms = [(part.likelihood, columns) for part, columns in self.each_part()]
        return summed(terms, self.problem.outputs.width)

    def linear_squares(self) -> tuple[Array, Array] | None:
        """Return (M, t) such that |M output - t|^2 is step 2's distance from the linear fit."""
        if self.trained.linear_step is None or self.linear_fit is None:
            return None
        matrix, target = self.trained.linear_step.model.coefficient_space(self.linear_fit)
        return self.problem.outputs.widened("signal", matrix), target

    @property
    def needs_held_signal(self) -> bool:
        """Whether the likelihood is complete only once it is :meth:`holding` a signal."""
        return any(part.trained.systematics.holds_signal for part in self.parts)

    def holding(self, output: Array) -> "Reduced":
        """Take the errors of the signal's response at the model's `output`."""
        return self._with_parts(part.holding(output[columns]) for part, columns in self.each_part())

    def with_hypotheses(
        self, model: Model | None, prior: Prior | None, samples: PriorSamples
    ) -> "Reduced":
        """Find the hypotheses that suit `model` and the data of each part that has processes."""
        parts = []
        for part, columns in self.each_part():
            if part.trained.systematics.processes:
                its_samples = PriorSamples(samples.theta, packed(samples.curves[:, columns]))
                part = part.with_hypotheses(model and Selected(model, columns), prior, its_samples)
            parts.append(part)
        return self._with_parts(parts)

    @property
    def optima_under_hypotheses(self) -> list[GaussianMixture]:
        """Those that the search for hypotheses met. They count only if it saw all the data."""
        whole = self.problem.datasets.whole_part and self.parts[0].averaging
        return whole.optima if whole else []

    def without_signal(self) -> "Reduced":
        """Return the same data, with their likelihood complete for a signal of zero."""
        problem = self.problem
        systematics = problem.datasets.systematics
        reduced = self._with_parts(part.holding(None) for part in self.parts)
        is_searched = problem.signal is None and any(part.averaging for part in self.parts)
        if is_searched or not systematics.has_processes:
            return reduced
        theta = np.empty((1, 0))
        if systematics.priors:
            theta = draw_nuisance(
                systematics, stream(self.seed, Purpose.PRIOR_SAMPLES), _NUISANCE_SAMPLES
            )
        outputs = NuisanceModel(None, 0, systematics)(theta)
        return reduced.with_hypotheses(None, None, PriorSamples(theta, outputs))

    def without_processes(self) -> "Reduced":
        """Return the same data for a plain fit, which skips step 1."""
        problem = replace(self.problem, datasets=self.problem.datasets.without_processes())
        parts = [part.without_processes() for part in self.parts]
        trained = Trained(problem, [part.trained for part in parts])
        return replace(self, trained=trained, parts=parts, linear_fit=None)

    def with_priors(self, factor: float) -> "Reduced":
        """Return the same data, under `factor` times each ``prior_std``."""
        return self._with_parts(part.with_priors(factor) for part in self.parts)

    def with_error_of_hypotheses(
        self, evidence: Evidence, outputs: Array | None = None
    ) -> Evidence:
        """Add to the error of `evidence` that of each sample of hypotheses, at `outputs`."""
        cause = "it rests on too few hypotheses. Raise sampler.hypotheses"
        for part, columns in self.each_part():
            if part.averaging:
                error = part.averaging.error(None if outputs is None else outputs[:, columns])
                evidence = evidence.with_error(error, cause)
        return evidence


def reduce_data(trained: Trained, data: Array, seed: int, in_ensemble: bool = False) -> Reduced:
    """Deal `data` (S, F) in K out among the parts, and make step 1."""
    settings = trained.problem.settings
    datasets = trained.problem.datasets
    is_one_of_many = in_ensemble or settings.repeated_fit is not None
    hypotheses = settings.chains.hypotheses or (_IN_AN_ENSEMBLE if is_one_of_many else _IN_A_RUN)
    parts = []
    for index, part in enumerate(trained.parts):
        its_data = datasets.cells(part.part).take(data)
        parts.append(ReducedPart(part, its_data, datasets.seed_of_part(seed, index), hypotheses))
    columns = [datasets.columns(part) for part in datasets.parts]
    linear_fit = trained.linear_step.fit(data) if trained.linear_step else None
    return Reduced(trained, data, seed, parts, columns, linear_fit)


def reduce_observation(trained: Trained) -> Reduced:
    """The same, for the problem's own observation."""
    problem = trained.problem
    return reduce_data(trained, problem.datasets.observation.data, problem.chain_seed)
