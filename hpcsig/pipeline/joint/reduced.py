"""Several sets of data, reduced part by part."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcsig.arrays import Array, packed
from hpcsig.inference.evidence import Evidence
from hpcsig.inference.likelihood.interface import Likelihood
from hpcsig.inference.likelihood.summed import summed
from hpcsig.inference.optimize.optima import PriorSamples
from hpcsig.inference.proposals.gaussian import GaussianMixture
from hpcsig.pipeline.reduced import Reduced
from hpcsig.pipeline.trained import Trained
from hpcsig.problem.parts import Selected, datasets_of
from hpcsig.signals.models import Model
from hpcsig.signals.priors import Prior
from hpcsig.streams import fit_seed


@dataclass(frozen=True)
class JointReduced(Reduced):
    """Independent `parts`, each with the columns of the model's output that it reads.

    Each has its own noise level and its own processes, so the work is the sum of theirs.
    """

    parts: tuple[tuple[Reduced, Array], ...] = ()

    @cached_property
    def likelihood(self) -> Likelihood:
        terms = [(part.likelihood, columns) for part, columns in self.parts]
        return summed(terms, self.trained.problem.outputs.width)

    @property
    def other_optima(self) -> list[GaussianMixture]:
        """None: a part's own optima are not those of the whole, which tempering finds."""
        return []

    def located(self, model: Model | None, prior: Prior | None, samples: PriorSamples) -> Reduced:
        parts = []
        for part, columns in self.parts:
            if part.trained.systematics.processes:
                own = PriorSamples(samples.theta, packed(samples.curves[:, columns]))
                part = part.located(model and Selected(model, columns), prior, own)
            parts.append((part, columns))
        return replace(self, parts=tuple(parts))

    def without_processes(self) -> Reduced:
        problem = self.trained.problem
        plain = replace(problem, dataset=problem.dataset.without_processes())
        parts = tuple((part.without_processes(), columns) for part, columns in self.parts)
        return replace(self, trained=replace(self.trained, problem=plain), parts=parts)

    def with_hypotheses(self, evidence: Evidence, outputs: Array | None = None) -> Evidence:
        for part, columns in self.parts:
            evidence = part.with_hypotheses(
                evidence, None if outputs is None else outputs[:, columns]
            )
        return evidence

    def with_priors(self, factor: float) -> Reduced:
        return replace(self, parts=tuple((p.with_priors(factor), c) for p, c in self.parts))

    def kinds_of_structure(self, outputs: Array) -> Array:
        found = [p.kinds_of_structure(outputs[:, c]) for p, c in self.parts if p.averaging]
        return 1 - np.prod(1 - np.array(found), axis=0)


def reduce_data(trained: Trained, data: Array, seed: int, in_ensemble: bool = False) -> Reduced:
    """Return `data` (S, F), ready for the likelihood of one data set or of several."""
    if not trained.parts:
        return Reduced(trained, data, seed, in_ensemble)
    datasets = datasets_of(trained.problem)
    parts = tuple(
        (
            Reduced(own, datasets.cells(part).take(data), fit_seed(seed, index), in_ensemble),
            datasets.columns(part),
        )
        for index, (part, own) in enumerate(zip(datasets.parts, trained.parts, strict=True))
    )
    return JointReduced(trained, data, seed, in_ensemble, parts=parts)


def reduce_observation(trained: Trained) -> Reduced:
    """The same, for the observation."""
    problem = trained.problem
    is_repeated = problem.settings.repeated_fit is not None
    return reduce_data(trained, trained.observation.data, problem.chain_seed, is_repeated)
