"""The modes that a forecast marginalises, from fewer training curves than a run takes."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.fisher.information import Information
from hpcsig.inference.likelihood.mixture import Embedding
from hpcsig.linear.components import Component
from hpcsig.linear.gaussian_term import with_noise_scaled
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
            terms = part.terms.marginalized
            in_a_run = dataset.foreground.count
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

        systematics = dataset.systematics
        observation = dataset.observation
        least_scale = (quietest or 1.0) * systematics.least_scale
        bases = [c.basis(observation, least_scale) for c in systematics.components.values()]
        extras = [basis for basis in bases if basis]
        embedding = Embedding(observation.response, systematics.templates)
        return cls(dataset, embedding, foreground, extras, curves, in_a_run, warnings)

    def information(self, scale: float | Array, is_known: bool = False) -> Information:
        """Marginalise the modes at `scale` times the nominal noise, unless their sum `is_known`.

        `scale` is one number, or (S,) if the spectra differ in their noise level.
        """
        foreground = [] if is_known else [self._widened(group, scale) for group in self.foreground]
        return Information.of(
            self.dataset.observation,
            self.embedding.patterns,
            foreground,
            self.extras,
            scale,
            self.dataset.systematics.level_numbers,
        )

    def _widened(self, group: Component, scale: float | Array) -> Component:
        """n curves act as a prior with 1 - k / n of the variance, for k modes above the noise."""
        if self.curves == self.in_a_run:
            return group
        (scaled,) = with_noise_scaled([group], self.dataset.observation, scale)
        variance = scaled.basis.prior_std**2  # in noise levels
        strong = np.sum(variance / (variance + 1))
        factor = math.sqrt((1 - strong / self.in_a_run) / (1 - strong / self.curves))
        return group.with_prior_widened(factor)


def _states_curves(problem: Problem) -> bool:
    return any(key.endswith("foreground.training.curves") for key in problem.settings.stated)


def _needs_when_quiet(part: Part, scale: float, seed: int) -> tuple[int, int]:
    """Return the modes and the curves that a run would take, at `scale` times the noise."""
    source = part.dataset.foreground
    observation = part.dataset.observation
    assert source is not None
    most = min(int(observation.live[spectra].sum()) for spectra in observation.groups)
    if source.stored:
        return min(most, source.count), source.count
    needed, strong = mode_count.pilot(source, observation.with_noise_scaled(scale), seed)
    terms = min(max(needed, part.terms.marginalized), most)
    return terms, max(source.count, mode_count.CURVES_A_MODE * strong, 4 * terms)
