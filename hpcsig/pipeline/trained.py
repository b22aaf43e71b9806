"""One part of a problem with its bases, and all of its likelihood that the data do not change."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.likelihood.fixed_noise import Marginalizer
from hpcsig.inference.likelihood.mixture import Embedding
from hpcsig.inference.likelihood.noise_levels import LevelsMarginalizer
from hpcsig.inference.likelihood.nuisance import NuisanceMarginalizer, Template
from hpcsig.inference.processes.library import Library
from hpcsig.inference.processes.noise_level import LEVEL_STEP
from hpcsig.linear.components import Component
from hpcsig.linear.gaussian_term import GaussianTerm, with_noise_scaled
from hpcsig.linear.observation import Observation
from hpcsig.problem.dataset import Dataset
from hpcsig.problem.datasets import Part
from hpcsig.problem.systematics.nuisance import Systematics


@dataclass(frozen=True)
class TrainedPart:
    """A `part`, with a basis for the `foreground` of each group of its spectra.

    Attributes
    ----------
    components
        The basis of each component that has one, by name.
    prior_factor
        On every ``prior_std``, to see how much an evidence owes to them.
    """

    part: Part
    foreground: list[Component]
    components: dict[str, Component]
    prior_factor: float = 1.0

    @property
    def dataset(self) -> Dataset:
        """The part's spectra, as one data set."""
        return self.part.dataset

    @property
    def observation(self) -> Observation:
        """Their noise and layout."""
        return self.dataset.observation

    @property
    def systematics(self) -> Systematics:
        """Those that are fitted."""
        return self.dataset.systematics

    @property
    def marginalized(self) -> tuple[list[Component], list[Component]]:
        """The foreground's bases and the components', as step 3 takes them."""
        foreground = [group.truncated(self.part.terms.marginalized) for group in self.foreground]
        if self.dataset.fixed_foreground:
            foreground = [group.with_prior_widened(self.prior_factor) for group in foreground]
        extras = []
        for name, basis in self.components.items():
            if self.systematics.components[name].has_prior_std:
                basis = basis.with_prior_widened(self.prior_factor)
            extras.append(basis)
        return foreground, extras

    def marginalized_at(self, scale: float | Array) -> tuple[list[Component], list[Component]]:
        """Return the same, in units of `scale` times the nominal noise: one number, or (S,)."""
        foreground, extras = self.marginalized
        return (
            with_noise_scaled(foreground, self.observation, scale),
            with_noise_scaled(extras, self.observation, scale),
        )

    @property
    def in_grid(self) -> tuple[list[Component], list[Component]]:
        """The same, as the grid of step 1 takes them."""
        foreground = [group.truncated(self.part.terms.foreground) for group in self.foreground]
        stated = self.systematics.components
        extras = [basis for name, basis in self.components.items() if stated[name].in_linear_fit]
        return foreground, extras

    @property
    def templates(self) -> list[Template]:
        """The systematics' templates."""
        return [replace(t, std=self.prior_factor * t.std) for t in self.systematics.templates]

    @property
    def has_prior_std(self) -> bool:
        """Whether the user stated any ``prior_std``."""
        fixed = self.dataset.fixed_foreground
        if any(np.isfinite(group.basis.prior_std).any() for group in fixed):
            return True
        return any(component.has_prior_std for component in self.systematics.components.values())

    @cached_property
    def marginalizer(self) -> Marginalizer:
        """The marginalisation of step 3, at the nominal noise and with no template."""
        return Marginalizer(self.observation, *self.marginalized)

    @cached_property
    def with_nuisance(self) -> NuisanceMarginalizer | LevelsMarginalizer | None:
        """The marginalisation of step 3, if there are nuisance parameters or templates."""
        systematics = self.systematics
        if not systematics.adds_outputs:
            return None
        foreground, extras = self.marginalized
        least_scale = systematics.least_scale
        levels = systematics.level_numbers
        if levels is None:
            return NuisanceMarginalizer(
                self.observation, foreground, extras, self.templates, least_scale
            )
        covariance = self.marginalizer.covariance
        return LevelsMarginalizer(
            covariance, foreground, extras, self.templates, levels, least_scale
        )

    def at_scale(self, scale: float | Array, terms: Sequence[GaussianTerm] = ()) -> Marginalizer:
        """Marginalise further `terms` too, at `scale` times the noise: one number, or (S,)."""
        if not terms and np.all(scale == 1):
            return self.marginalizer
        observation = self.observation.with_noise_scaled(scale)
        foreground, extras = self.marginalized_at(scale)
        extras += [term.placed(observation) for term in terms]
        return Marginalizer(observation, foreground, extras)

    def library(self, step: int) -> Library:
        """Return the processes' kernels, whitened at one step of the noise scale."""
        if step not in self._libraries:
            for other in self._libraries.values():
                other.forget()
            embedding = Embedding(self.observation.response, self.templates)
            processes = list(self.systematics.processes.values())
            marginalizer = self.at_scale(math.exp(step * LEVEL_STEP))
            self._libraries[step] = Library(marginalizer, embedding, processes)
        return self._libraries[step]

    @cached_property
    def _libraries(self) -> dict[int, Library]:
        return {}

    def prepare_for_many_fits(self) -> None:
        """Work out now what every fit will need, so that each rank does not repeat it."""
        _ = self.marginalizer, self.with_nuisance
        if self.systematics.processes and not self.systematics.noise:
            _ = self.library(0).grids, self.library(0).gram
