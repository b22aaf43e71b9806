"""A problem with its bases, and what steps 1 and 3 make of them before they see any data."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from hpcsig.arrays import Array
from hpcsig.inference.likelihood import Marginalizer, ReducedLikelihood
from hpcsig.linear.basis import Basis
from hpcsig.linear.components import Component
from hpcsig.linear.fit import LinearModel
from hpcsig.problem.problem import Problem


@dataclass(frozen=True)
class Trained:
    """A problem with its bases."""

    problem: Problem
    signal: Basis
    foreground: list[Component]
    extras: list[Component]
    signal_examples: Array
    dropped: int  # training curves at which the model failed

    @cached_property
    def linear(self) -> LinearModel:
        """The grid of step 1."""
        grid = _first_terms(self.foreground, self.problem.settings.terms.foreground)
        return LinearModel(self.problem.observation, self.signal, grid, self.extras)

    @cached_property
    def marginalizer(self) -> Marginalizer:
        """The marginalisation of step 3."""
        return marginalizer(self.problem, self.foreground, self.extras)

    def likelihood(self, data: Array) -> ReducedLikelihood:
        """Return ln L of `data` (S, F), as a function of what the problem's model returns."""
        return self.marginalizer.reduce(data)


def marginalizer(
    problem: Problem, foreground: list[Component], extras: list[Component]
) -> Marginalizer:
    """Marginalise as many foreground terms as the config asks."""
    kept = _first_terms(foreground, problem.settings.terms.marginalized)
    return Marginalizer(problem.observation, kept, extras)


def _first_terms(components: Sequence[Component], terms: int) -> list[Component]:
    return [component.truncated(terms) for component in components]
