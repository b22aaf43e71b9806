"""A problem with its bases, and what steps 1 and 3 make of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.likelihood.fixed_noise import Marginalizer
from hpcsig.inference.likelihood.nuisance import JointMarginalizer, Likelihood, widened
from hpcsig.linear.basis import Basis
from hpcsig.linear.components import Component
from hpcsig.linear.fit import LinearFit, LinearModel
from hpcsig.linear.fixed_modes import GivenModes
from hpcsig.problem.problem import Problem

_VAGUE = 1e6  # K; a prior that is as good as flat, and stays safe for a mode that repeats others


@dataclass(frozen=True)
class Trained:
    """A problem with its bases. There is none for the `signal` with ``signal.model: none``."""

    problem: Problem
    signal: Basis | None
    foreground: list[Component]
    extras: list[Component]
    signal_examples: Array
    dropped: int  # training curves at which the model failed
    prior_factor: float = 1.0  # on every ``prior_std``

    @cached_property
    def linear(self) -> LinearModel:
        """The grid of step 1. It knows nothing of components whose shape is fitted."""
        assert self.signal is not None
        problem = self.problem
        grid = _first_terms(self.foreground, problem.settings.terms.foreground)
        is_free = problem.systematics.noise is not None
        return LinearModel(problem.observation, self.signal, grid, self.extras, is_free)

    @cached_property
    def marginalizer(self) -> Marginalizer:
        """The marginalisation of step 3, at the nominal noise and with no fitted component."""
        return Marginalizer(self.problem.observation, *self._marginalized)

    @cached_property
    def joint(self) -> JointMarginalizer | None:
        """The marginalisation of step 3, if the problem has nuisance parameters."""
        systematics = self.problem.systematics
        if not self.problem.nuisance:
            return None
        shapes = [replace(shape, std=self.prior_factor * shape.std) for shape in systematics.shapes]
        least = systematics.least_scale
        return JointMarginalizer(self.problem.observation, *self._marginalized, shapes, least)

    @property
    def _marginalized(self) -> tuple[list[Component], list[Component]]:
        problem = self.problem
        foreground = _first_terms(self.foreground, problem.settings.terms.marginalized)
        if problem.foreground is None:
            foreground = [_rescaled(component, 1.0, self.prior_factor) for component in foreground]
        extras = [
            _rescaled(component, 1.0, self.prior_factor) if extra.prior else component
            for component, extra in zip(self.extras, problem.extras.values(), strict=True)
        ]
        return foreground, extras

    @property
    def has_stated_priors(self) -> bool:
        """Whether the user gave any ``prior_std``."""
        problem = self.problem
        return (
            any(np.isfinite(each.basis.prior_std).any() for each in problem.given_foreground)
            or any(extra.prior for extra in problem.extras.values())
            or any(0 < shape.std < np.inf for shape in problem.systematics.shapes)
        )

    def fit(self, data: Array) -> LinearFit | None:
        """Do step 1 for `data` (S, F), if there is a signal to fit."""
        return self.linear.fit(data, self.problem.settings.criterion) if self.signal else None

    def likelihood(self, data: Array) -> Likelihood:
        """Return ln L of `data` (S, F), as a function of what the problem's model returns."""
        nominal = self.marginalizer.reduce(data)
        return self.joint.reduce(data, nominal) if self.joint else nominal

    def coefficient_space(self, fit: LinearFit | None, data: Array) -> tuple[Array, Array]:
        """Return step 2's least squares, for what the problem's model returns."""
        if fit is None:
            return self.likelihood(data).least_squares()
        matrix, target = self.linear.coefficient_space(fit)
        return widened(matrix, self.joint.width) if self.joint else matrix, target

    def conditional(self, point: Array, data: Array) -> tuple[Marginalizer, Array]:
        """Hold the systematics as they are at `point`. Also return `data` less their known part."""
        if not self.problem.nuisance:
            return self.marginalizer, data
        scale, shapes = float(point[-1]), self.problem.systematics.shapes
        observation = self.problem.observation.with_noise_scaled(scale)
        foreground, extras = (
            [_rescaled(component, 1 / scale, 1 / scale) for component in components]
            for components in self._marginalized
        )
        curves = point[:-1].reshape(1 + len(shapes), -1)[1:]
        for shape, curve in zip(shapes, curves, strict=True):
            spread = shape.pattern[:, None] * curve
            data = data - shape.mean * spread
            if shape.std:
                modes = GivenModes(spread[None], np.zeros(1), np.array([min(shape.std, _VAGUE)]))
                extras.append(modes.placed(observation, np.arange(len(data))))
        return Marginalizer(observation, foreground, extras), data


def _first_terms(components: Sequence[Component], terms: int) -> list[Component]:
    return [component.truncated(terms) for component in components]


def _rescaled(component: Component, mean: float, std: float) -> Component:
    """Multiply the prior's mean and deviation."""
    basis = component.basis
    basis = replace(basis, prior_mean=mean * basis.prior_mean, prior_std=std * basis.prior_std)
    return Component(component.spectra, basis)
