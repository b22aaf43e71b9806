"""Whether a joint fit should be believed: each part's tests, and the tension between data sets."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.optimize.least_squares import jacobians
from hpcsig.inference.summary.goodness_of_fit import Test, judge_tension, worst_of
from hpcsig.inference.summary.tension import Tension, tension
from hpcsig.pipeline.goodness_of_fit import GoodnessOfFit, judge
from hpcsig.pipeline.joint.reduced import JointReduced
from hpcsig.pipeline.reduced import Reduced
from hpcsig.problem.parts import datasets_of


@dataclass(frozen=True)
class Agreement:
    """The tests of each of the `parts`, by label, at the joint fit.

    If there is a signal and more than one data set, there is a `tension` among them all, and that
    of `each` with the rest.
    """

    parts: dict[str, GoodnessOfFit]
    tension: Tension | None
    each: dict[str, Tension]

    def tests(self, others: Iterable[tuple[str, Test]] = ()) -> list[Test]:
        """Return the worst of each kind, among the parts' tests and `others`, and the tension."""
        kinds: dict[str, list[Test]] = {}
        own = [(label, test) for label, judged in self.parts.items() for test in judged.tests]
        for label, test in [*own, *others]:
            named = replace(test, finding=f"in {label}, {test.finding}")
            kinds.setdefault(test.name, []).append(named)
        tests = [worst_of(kind) for kind in kinds.values()]
        if found := self.tension:
            tests.append(judge_tension(found.chi2, found.dof, found.probability))
        return tests

    @property
    def is_adequate(self) -> bool:
        """Whether no test fails."""
        return not any(test.fails for test in self.tests())


def judge_jointly(reduced: Reduced, best: Array | None, output: Array) -> Agreement:
    """Test the fit at its `best` parameters, if it has any, where the model has `output`."""
    assert isinstance(reduced, JointReduced)
    problem = reduced.trained.problem
    datasets, size = datasets_of(problem), problem.parameters["signal"].stop
    # The parts share the cost of the signal's parameters in degrees of freedom.
    spared = size * (1 - 1 / len(reduced.parts))
    parts = {
        part.label: judge(own, output[columns], None, spared=spared)
        for part, (own, columns) in zip(datasets.parts, reduced.parts, strict=True)
    }
    if best is None or not size or len(datasets.members) < 2:
        return Agreement(parts, None, {})
    arguments = *_derivatives(reduced, list(parts.values()), best, output), len(datasets.members)
    each = {name: tension(*arguments, size, i) for i, name in enumerate(datasets.members)}
    return Agreement(parts, tension(*arguments, size), each)


def _derivatives(
    reduced: JointReduced, judged: list[GoodnessOfFit], best: Array, output: Array
) -> tuple[Array, Array]:
    """Return the Fisher matrix and the score, if each data set had its own signal parameters."""
    problem = reduced.trained.problem
    datasets, (model, prior) = datasets_of(problem), problem.parametric()
    slopes = jacobians(model, prior, best[None], output[None])[0] * prior.width[:, None]
    signal, others = (slopes[problem.parameters[name]] for name in ("signal", "nuisance"))
    names, size = list(datasets.members), len(signal)
    score = np.append(np.zeros(len(names) * size), -(prior.slope(best) * prior.width)[size:])
    fisher = np.diag(np.arange(len(score)) >= len(names) * size).astype(float)
    for part, (own, columns), fit in zip(datasets.parts, reduced.parts, judged, strict=True):
        observation = fit.marginalizer.observation
        spectra, channels = datasets.cells(part).spectra, observation.data.shape[1]
        changes = {}  # in the part's data, by the position of the parameter that makes them
        for name in part.names:
            response = (
                observation.response * np.isin(spectra, datasets.places[name].spectra)[:, None]
            )
            for index, slope in enumerate(signal[:, columns[:channels]], names.index(name) * size):
                changes[index] = response * slope
        if templates := own.trained.templates:
            patterns = np.array([each.mean * each.pattern for each in templates])
            for index, slope in enumerate(others[:, columns[channels:-1]], len(names) * size):
                if (change := np.einsum("jsf,jf->sf", patterns, slope.reshape(-1, channels))).any():
                    changes[index] = change
        places, curves = list(changes), np.array(list(changes.values()))
        weighed = fit.marginalizer.inverse_covariance(np.arange(curves.shape[1])).times(curves)
        fisher[np.ix_(places, places)] += np.tensordot(curves, weighed, ([1, 2], [1, 2]))
        score[places] += np.tensordot(curves, observation.weigh(fit.residual), 2)
    return fisher, score
