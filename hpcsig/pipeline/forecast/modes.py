"""The modes that a forecast marginalises, from fewer training curves than a run takes."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hpcsig.inference.fisher.information import Information
from hpcsig.inference.likelihood.mixture import Embedding
from hpcsig.linear.components import Component
from hpcsig.parallel.team import Team
from hpcsig.pipeline.foreground import check_foreground, train_foreground
from hpcsig.problem.dataset import Dataset
from hpcsig.problem.datasets import Part
from hpcsig.problem.experiment.simulator import USUAL_CURVES
from hpcsig.problem.foreground import mode_count
from hpcsig.problem.problem import Problem


@dataclass(frozen=True)
class ForecastPart:
    """The bases of one part, trained on so many `curves` where a run would take `in_a_run`."""

    dataset: Dataset
    embedding: Embedding
    foreground: list[Component]
    extras: list[Component]
    curves: float
    in_a_run: float
    warnings: list[str]

    @classmethod
    def of(
        cls, team: Team, problem: Problem, part: Part, quietest: float | None = None
    ) -> "ForecastPart":
        """Train as many modes as a run has, or as the `quietest` factor on the noise needs."""
        dataset = part.dataset
        curves = in_a_run = math.inf
        foreground = dataset.fixed_foreground
        warnings = []
        if dataset.foreground:
            terms, in_a_run = part.terms.marginalized, dataset.foreground.count
            if quietest:
                terms, in_a_run = _needs_when_quiet(part, quietest, problem.settings.seed)
            curves = in_a_run
            if not (dataset.foreground.stored or _states_curves(problem)):
                curves = min(in_a_run, max(USUAL_CURVES, mode_count.FEWEST_A_MODE * terms))
            smaller = Part(
                part.names,
                replace(dataset, foreground=dataset.foreground.resized(int(curves))),
                replace(part.terms, foreground=terms, marginalized=terms),
            )
            foreground = train_foreground(team, smaller)
            is_known_to_suffice = 0 < dataset.needed_terms <= terms
            if not (quietest or is_known_to_suffice):
                warnings = check_foreground(team, problem, smaller, foreground).warnings

        systematics, observation = dataset.systematics, dataset.observation
        least_scale = (quietest or 1.0) * systematics.least_scale
        bases = [each.basis(observation, least_scale) for each in systematics.components.values()]
        extras = [basis for basis in bases if basis]
        embedding = Embedding(observation.response, systematics.templates)
        return cls(dataset, embedding, foreground, extras, curves, in_a_run, warnings)

    def information(self, scale: float, is_known: bool = False) -> Information:
        """Marginalise them at `scale` times the nominal noise, unless their sum `is_known`."""
        foreground = [] if is_known else [self._widened(each, scale) for each in self.foreground]
        observation = self.dataset.observation
        return Information.of(observation, self.embedding.patterns, foreground, self.extras, scale)

    def _widened(self, component: Component, scale: float) -> Component:
        """n curves act as a prior with 1 - k / n of the variance, for k modes above the noise."""
        if self.curves == self.in_a_run:
            return component
        std = component.basis.prior_std
        strong = np.sum(std**2 / (std**2 + scale**2))
        factor = math.sqrt((1 - strong / self.in_a_run) / (1 - strong / self.curves))
        return replace(component, basis=replace(component.basis, prior_std=factor * std))


def _states_curves(problem: Problem) -> bool:
    return any(key.endswith("foreground.training.curves") for key in problem.settings.stated)


def _needs_when_quiet(part: Part, scale: float, seed: int) -> tuple[int, int]:
    """Return the modes and the curves that a run would take, at `scale` times the noise."""
    source, observation = part.dataset.foreground, part.dataset.observation
    assert source is not None
    most = min(int(observation.live[spectra].sum()) for spectra in observation.groups)
    if source.stored:
        return min(most, source.count), source.count
    needed, strong = mode_count.pilot(source, observation.with_noise_scaled(scale), seed)
    terms = min(max(needed, part.terms.marginalized), most)
    return terms, max(source.count, mode_count.CURVES_A_MODE * strong, 4 * terms)
