"""A problem with its bases, and what steps 1 and 3 make of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.likelihood.fixed_noise import Marginalizer, ReducedLikelihood
from hpcsig.inference.likelihood.interface import Likelihood
from hpcsig.inference.likelihood.nuisance import JointMarginalizer
from hpcsig.inference.linear_with_priors import ModelWithPriors
from hpcsig.linear.basis import Basis
from hpcsig.linear.components import Component
from hpcsig.linear.fit import LinearFit, LinearModel
from hpcsig.linear.fixed_modes import FixedModes
from hpcsig.linear.observation import Observation
from hpcsig.problem.problem import Problem
from hpcsig.problem.systematics.nuisance import Systematics

_VAGUE = 1e6  # K; a prior that is as good as flat, and stays safe for a mode that repeats others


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
        extras, is_free = list(self.components.values()), self.systematics.noise is not None
        return LinearModel(self.observation, self.signal, grid, extras, is_free)

    @cached_property
    def marginalizer(self) -> Marginalizer:
        """The marginalisation of step 3, at the nominal noise and with no template."""
        return Marginalizer(self.observation, *self._marginalized)

    @cached_property
    def joint(self) -> JointMarginalizer | None:
        """The marginalisation of step 3, if the problem has nuisance parameters."""
        if not self.problem.nuisance:
            return None
        templates = [replace(t, std=self.prior_factor * t.std) for t in self.systematics.templates]
        least = self.systematics.least_scale
        return JointMarginalizer(self.observation, *self._marginalized, templates, least)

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
        fixed = self.problem.dataset.fixed_foreground
        return any(np.isfinite(each.basis.prior_std).any() for each in fixed) or any(
            component.has_prior_std for component in self.systematics.components.values()
        )


@dataclass(frozen=True)
class Reduced:
    """One set of `data` (S, F) in K. Each reduction of it is made once, when it is first needed."""

    trained: Trained
    data: Array

    @cached_property
    def linear_fit(self) -> LinearFit | None:
        """Step 1, if there is a signal to fit."""
        trained = self.trained
        criterion = trained.problem.settings.criterion
        return trained.linear.fit(self.data, criterion) if trained.signal else None

    @cached_property
    def nominal(self) -> ReducedLikelihood:
        """ln L of the signal, at the nominal noise and with no template."""
        return self.trained.marginalizer.reduce(self.data)

    @cached_property
    def likelihood(self) -> Likelihood:
        """ln L, as a function of what the problem's model returns."""
        joint = self.trained.joint
        return joint.reduce(self.data, self.nominal) if joint else self.nominal

    def coefficient_space(self) -> tuple[Array, Array]:
        """Return step 2's least squares, for what the problem's model returns."""
        if self.linear_fit is None:
            return self.likelihood.least_squares()
        matrix, target = self.trained.linear.coefficient_space(self.linear_fit)
        return self.trained.problem.outputs.widened("signal", matrix), target

    def with_priors(self, factor: float) -> "Reduced":
        """Return the same data, under `factor` times each ``prior_std``."""
        return Reduced(replace(self.trained, prior_factor=factor), self.data)

    def conditional(self, output: Array) -> tuple[Marginalizer, Array, ReducedLikelihood]:
        """Hold the systematics as the model's `output` has them.

        Also return the data less the systematics' known part, and their likelihood.
        """
        trained, data = self.trained, self.data
        if not trained.problem.nuisance:
            return trained.marginalizer, data, self.nominal
        _, curves, (scale,) = trained.problem.outputs.split(output).values()
        observation = trained.observation.with_noise_scaled(scale)
        foreground, extras = (
            [_rescaled(component, 1 / scale, 1 / scale) for component in components]
            for components in trained._marginalized
        )
        curves = curves.reshape(-1, data.shape[1])
        for template, curve in zip(trained.systematics.templates, curves, strict=True):
            spread, std = template.pattern * curve, np.array([min(template.std, _VAGUE)])
            data = data - template.mean * spread
            if template.std:
                modes = FixedModes(spread[None], np.zeros(1), std)
                extras.append(modes.placed(observation, np.arange(len(data))))
        marginalizer = Marginalizer(observation, foreground, extras)
        return marginalizer, data, marginalizer.reduce(data)


def _first_terms(components: Sequence[Component], terms: int) -> list[Component]:
    return [component.truncated(terms) for component in components]


def _rescaled(component: Component, mean: float, std: float) -> Component:
    """Multiply the prior's mean and standard deviation."""
    basis = component.basis
    basis = replace(basis, prior_mean=mean * basis.prior_mean, prior_std=std * basis.prior_std)
    return Component(component.spectra, basis)
