"""Whether a fit should be believed: each part's tests, and the tension between data sets."""

from dataclasses import dataclass, field, replace

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config.datasets import about
from hpcsig.inference.likelihood.fixed_noise import Marginalizer
from hpcsig.inference.optimize.least_squares import jacobians
from hpcsig.inference.summary import goodness_of_fit as statistics
from hpcsig.inference.summary.goodness_of_fit import Test
from hpcsig.pipeline.goodness_of_fit import (
    GoodnessOfFit,
    judge_part,
    judge_whiteness,
    screen_for_structure,
)
from hpcsig.pipeline.linear_step import on_all_channels
from hpcsig.pipeline.summed import Reduced
from hpcsig.pipeline.tension import Tensions, find_tensions
from hpcsig.problem.dataset import Dataset
from hpcsig.problem.joint.cells import Cells
from hpcsig.signals.models import Model
from hpcsig.signals.priors import Prior

_FREE = 1e4  # noise levels: the width of a prior that is as good as flat


@dataclass(frozen=True)
class Verdict:
    """The tests of a fit.

    Attributes
    ----------
    parts, places
        Those of each part by its label, and where its residual lies among all the data.
    further
        Others, each with the label of the data that it concerns. That is empty for all the data.
    tensions
        Between the data sets, if two or more could disagree on the signal's parameters.
    """

    parts: dict[str, GoodnessOfFit]
    places: list[Cells]
    further: list[tuple[str, Test]] = field(default_factory=list)
    tensions: Tensions | None = None

    @property
    def tests(self) -> list[Test]:
        """The worst of each kind, with a probability that allows for their number."""
        labelled = [(label, test) for label, part in self.parts.items() for test in part.tests]
        kinds: dict[str, list[Test]] = {}
        for label, test in labelled + self.further:
            finding = about(label, test.finding, "in {label}, {text}")
            kinds.setdefault(test.name, []).append(replace(test, finding=finding))
        tests = [statistics.worst_of(kind) for kind in kinds.values()]
        if self.tensions:
            among_all = self.tensions.among_all
            chi2 = among_all.chi2
            dof = among_all.dof
            tests.append(statistics.judge_tension(chi2, dof, among_all.probability))
        return tests

    @property
    def is_adequate(self) -> bool:
        """Whether no test fails."""
        return not any(test.fails for test in self.tests)

    @property
    def residual(self) -> Array:
        """The residual (S, F) over each cell's own error, with NaN where it is flagged."""
        whole = np.full(self.places[0].shape, np.nan)
        for part, cells in zip(self.parts.values(), self.places, strict=True):
            cells.put(part.shown, whole)
        return whole


@dataclass(frozen=True)
class BestPoint:
    """The best parameters `theta` (d,) of a `model`, and its `output` there. There may be none."""

    output: Array
    theta: Array | None = None
    model: Model | None = None

    def slopes(self, prior: Prior | None) -> Array:
        """Return the change in the output (d, width) over the width of each parameter's prior."""
        if self.theta is None or self.model is None or prior is None:
            return np.empty((0, len(self.output)))
        (jacobian,) = jacobians(self.model, prior, self.theta[None], self.output[None])
        return jacobian * prior.width[:, None]


def judge(reduced: Reduced, best: BestPoint, is_thorough: bool = False) -> Verdict:
    """Test the fit at its `best` point.

    If it `is_thorough`, measured data in a fit that is not robust are searched for structure.
    """
    problem = reduced.problem
    datasets = problem.datasets
    among_mocks = []
    if not datasets.systematics.is_beyond_linear_fit:
        among_mocks = statistics.judge_training(reduced.linear_fit, reduced.trained.calibration)
    # If the data lie outside the training sets, the test of the priors would only repeat that.
    tests_priors = not any(test.fails for test in among_mocks)

    signal_size = problem.parameters["signal"].stop
    signal_dof = signal_size / len(reduced.parts)
    judged = {}
    for part, columns in reduced.each_part():
        goodness = judge_part(part, best.output[columns], signal_dof, is_thorough, tests_priors)
        if is_thorough and _may_hide_structure(part.trained.dataset):
            screening = screen_for_structure(
                part.trained.observation,
                goodness.marginalizer,
                goodness.residual,
                best.slopes(problem.prior)[:signal_size, columns[: part.channels]],
                is_noise_fitted=bool(part.trained.systematics.noise_levels),
            )
            goodness = goodness.with_structure(screening)
        judged[part.trained.part.label] = goodness

    tensions = None
    tension_dof = signal_size * (len(datasets.members) - 1)
    if tension_dof and best.theta is not None:
        slopes = best.slopes(problem.prior)
        tensions = find_tensions(reduced, list(judged.values()), best.theta, slopes)
    places = [datasets.cells(part) for part in datasets.parts]
    return Verdict(judged, places, [("", test) for test in among_mocks], tensions)


def judge_linear_fit(reduced: Reduced) -> Verdict:
    """Test step 1, for a signal that has training curves and no model."""
    trained = reduced.trained
    fit = reduced.linear_fit
    step = trained.linear_step
    assert step is not None and fit is not None
    datasets = reduced.problem.datasets
    observation = step.observation.with_data(reduced.data)
    bases = on_all_channels(datasets, [part.marginalized for part in trained.parts])
    marginalizer = Marginalizer(observation, *bases)

    residual = step.model.residual(fit, reduced.data)
    dof = max(float(fit.dof), 1.0)
    tests = statistics.judge_size(float((residual**2).sum()), dof, is_fitted=False)
    tests.append(judge_whiteness(residual, marginalizer, is_thorough=True))
    tests += statistics.judge_training(fit, trained.calibration)
    tests += statistics.judge_signal_size(fit, trained.calibration)
    goodness = GoodnessOfFit(residual, dof, tests, marginalizer)

    if any(map(_may_hide_structure, datasets.each)):
        # The signal may move freely along the modes that the fit used.
        precision = observation.signal_precision
        whitened_modes = step.signal.basis.modes[: fit.signal_terms]
        slopes = _FREE * (whitened_modes / np.where(precision > 0, precision, np.inf))
        left = marginalizer.residual(np.nan_to_num(fit.signal_mean))
        screening = screen_for_structure(observation, marginalizer, left, slopes, False)
        goodness = goodness.with_structure(screening)
    return Verdict({"": goodness}, [Cells.whole(observation)])


def _may_hide_structure(dataset: Dataset) -> bool:
    """Simulated data hold only what the config states, and a robust fit allows for the rest."""
    return not (dataset.simulator or dataset.is_robust)
