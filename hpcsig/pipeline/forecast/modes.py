"""The modes that a forecast marginalises, from fewer training curves than a run takes."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hpcsig.inference.fisher.information import Information
from hpcsig.inference.likelihood.mixture import Embedding
from hpcsig.linear.components import Component
from hpcsig.parallel.team import Team
from hpcsig.pipeline.foreground import check_foreground, train_foreground
from hpcsig.problem.experiment.simulator import USUAL_CURVES
from hpcsig.problem.foreground import mode_count
from hpcsig.problem.problem import Problem


@dataclass(frozen=True)
class Modes:
    """Those of one independent data set, trained on `curves` where a run would take `in_a_run`."""

    problem: Problem
    embedding: Embedding
    foreground: list[Component]
    extras: list[Component]
    curves: float
    in_a_run: float
    warnings: list[str]

    @classmethod
    def of(cls, team: Team, problem: Problem, quietest: float | None = None) -> "Modes":
        """Train as many modes as a run has, or as the `quietest` factor on the noise needs."""
        dataset, curves, in_a_run = problem.dataset, math.inf, math.inf
        terms, warnings = problem.settings.terms.marginalized, list[str]()
        if source := dataset.foreground:
            in_a_run = source.count
            if quietest:
                terms, in_a_run = _needs_when_quiet(problem, quietest)
            is_stated = any(
                k.endswith("foreground.training.curves") for k in problem.settings.stated
            )
            fewest = max(USUAL_CURVES, mode_count.FEWEST_A_MODE * terms)
            curves = in_a_run if source.stored or is_stated else min(in_a_run, fewest)
            counts = replace(problem.settings.terms, foreground=terms, marginalized=terms)
            problem = replace(
                problem,
                settings=replace(problem.settings, terms=counts),
                dataset=replace(dataset, foreground=source.resized(int(curves))),
            )
        foreground = train_foreground(team, problem)
        if source and not quietest and not 0 < dataset.needed_terms <= terms:
            warnings = check_foreground(team, problem, foreground)[1]
        systematics, observation = dataset.systematics, dataset.observation
        least = (quietest or 1.0) * systematics.least_scale
        bases = [each.basis(observation, least) for each in systematics.components.values()]
        embedding = Embedding(observation.response, systematics.templates)
        extras = [basis for basis in bases if basis]
        return cls(problem, embedding, foreground, extras, curves, in_a_run, warnings)

    def information(self, scale: float, is_known: bool = False) -> Information:
        """Marginalise them at `scale` times the nominal noise, unless their sum `is_known`."""
        foreground = [] if is_known else [self._widened(each, scale) for each in self.foreground]
        observation = self.problem.dataset.observation
        return Information.of(observation, self.embedding.patterns, foreground, self.extras, scale)

    def _widened(self, component: Component, scale: float) -> Component:
        """n curves act as a prior with 1 - k / n of the variance, for k modes above the noise."""
        if self.curves == self.in_a_run:
            return component
        std = component.basis.prior_std
        strong = np.sum(std**2 / (std**2 + scale**2))
        factor = math.sqrt((1 - strong / self.in_a_run) / (1 - strong / self.curves))
        return replace(component, basis=replace(component.basis, prior_std=factor * std))


def _needs_when_quiet(problem: Problem, scale: float) -> tuple[int, int]:
    """Return the modes and the curves that a run would take, at `scale` times the noise."""
    source, observation = problem.dataset.foreground, problem.dataset.observation
    assert source is not None
    most = min(int(observation.live[spectra].sum()) for spectra in observation.groups)
    if source.stored:
        return min(most, source.count), source.count
    quiet = observation.with_noise_scaled(scale)
    needed, strong = mode_count.pilot(source, quiet, problem.settings.seed)
    terms = min(max(needed, problem.settings.terms.marginalized), most)
    return terms, max(source.count, mode_count.CURVES_A_MODE * strong, 4 * terms)
