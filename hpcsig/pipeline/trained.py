"""A problem with its bases, and what steps 1 and 3 make of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.likelihood.fixed_noise import Marginalizer
from hpcsig.inference.likelihood.mixture import Embedding
from hpcsig.inference.likelihood.nuisance import JointMarginalizer, Template
from hpcsig.inference.linear_with_priors import ModelWithPriors
from hpcsig.inference.processes.averaging import LEVEL_STEP
from hpcsig.inference.processes.library import Library
from hpcsig.linear.basis import Basis
from hpcsig.linear.components import Component
from hpcsig.linear.fit import LinearModel
from hpcsig.linear.gaussian_term import GaussianTerm
from hpcsig.linear.observation import Observation
from hpcsig.problem.problem import Problem
from hpcsig.problem.systematics.nuisance import Systematics


@dataclass(frozen=True)
class Trained:
    """A problem with its bases. There is none for the `signal` with ``signal.model: none``."""

    problem: Problem
    signal: Basis | None
    foreground: list[Component]
    components: dict[str, Component]  # those that have a basis
    signal_examples: Array
    dropped: int  # training curves at which the model failed
    prior_factor: float = 1.0  # on every ``prior_std``
    parts: tuple["Trained", ...] = ()  # of several data sets, which have all the bases

    @property
    def observation(self) -> Observation:
        """The data set's noise and layout."""
        return self.problem.dataset.observation

    @property
    def systematics(self) -> Systematics:
        """Those that are fitted."""
        return self.problem.dataset.systematics

    @cached_property
    def linear(self) -> LinearModel | ModelWithPriors:
        """Step 1. It knows nothing of components whose shape is fitted."""
        assert self.signal is not None
        if self.problem.settings.terms.with_priors:
            scales = self.systematics.noise.scales if self.systematics.noise else np.ones(1)
            return ModelWithPriors(self.observation, self.signal, *self._marginalized, scales)
        grid = _first_terms(self.foreground, self.problem.settings.terms.foreground)
        extras = [
            c for n, c in self.components.items() if self.systematics.components[n].in_linear_fit
        ]
        is_free = self.systematics.noise is not None
        return LinearModel(self.observation, self.signal, grid, extras, is_free)

    @cached_property
    def marginalizer(self) -> Marginalizer:
        """The marginalisation of step 3, at the nominal noise and with no template."""
        return Marginalizer(self.observation, *self._marginalized)

    @cached_property
    def joint(self) -> JointMarginalizer | None:
        """The marginalisation of step 3, if there are nuisance parameters or templates."""
        if not self.systematics.is_joint:
            return None
        least = self.systematics.least_scale
        return JointMarginalizer(self.observation, *self._marginalized, self.templates, least)

    @property
    def templates(self) -> list[Template]:
        """The systematics' templates."""
        return [replace(t, std=self.prior_factor * t.std) for t in self.systematics.templates]

    def at_scale(self, scale: float, modes: Sequence[GaussianTerm] = ()) -> Marginalizer:
        """Marginalise at `scale` times the nominal noise, with further `modes` (m, S, F)."""
        if scale == 1 and not modes:
            return self.marginalizer
        observation = self.observation.with_noise_scaled(scale)
        foreground, extras = (
            [_rescaled(component, 1 / scale, 1 / scale) for component in components]
            for components in self._marginalized
        )
        extras += [each.placed(observation) for each in modes]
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

    @property
    def _marginalized(self) -> tuple[list[Component], list[Component]]:
        foreground = _first_terms(self.foreground, self.problem.settings.terms.marginalized)
        if self.problem.dataset.fixed_foreground:
            foreground = [_rescaled(component, 1.0, self.prior_factor) for component in foreground]
        extras = [
            _rescaled(basis, 1.0, self.prior_factor)
            if self.systematics.components[name].has_prior_std
            else basis
            for name, basis in self.components.items()
        ]
        return foreground, extras

    @property
    def has_prior_std(self) -> bool:
        """Whether the user stated any ``prior_std``."""
        if self.parts:
            return any(part.has_prior_std for part in self.parts)
        fixed = self.problem.dataset.fixed_foreground
        return any(np.isfinite(each.basis.prior_std).any() for each in fixed) or any(
            component.has_prior_std for component in self.systematics.components.values()
        )


def _first_terms(components: Sequence[Component], terms: int) -> list[Component]:
    return [component.truncated(terms) for component in components]


def _rescaled(component: Component, mean: float, std: float) -> Component:
    """Multiply the prior's mean and standard deviation."""
    basis = component.basis
    basis = replace(basis, prior_mean=mean * basis.prior_mean, prior_std=std * basis.prior_std)
    return Component(component.spectra, basis)
