"""Whether one data set's fit should be believed."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.likelihood.fixed_noise import Marginalizer
from hpcsig.inference.processes.screening import Screening, screen
from hpcsig.inference.summary import goodness_of_fit as statistics
from hpcsig.inference.summary.goodness_of_fit import Test
from hpcsig.linear.fit import LinearFit
from hpcsig.pipeline.reduced import Reduced
from hpcsig.problem.problem import Problem
from hpcsig.problem.systematics.processes import gaussian_process
from hpcsig.problem.systematics.robust import default_processes
from hpcsig.streams import Purpose, stream

_FREE = 1e4  # noise levels: the width of a prior that is as good as flat
_MANY_POINTS = 2048  # from which ln psi2 is nearly normal


@dataclass(frozen=True)
class GoodnessOfFit:
    """The `tests` of a `residual` (S, F), in the noise levels of `marginalizer`."""

    residual: Array
    dof: float
    tests: list[Test]
    marginalizer: Marginalizer
    structure: Screening | None = None

    @property
    def shown(self) -> Array:
        """The residual over each cell's own error, with NaN where it is flagged."""
        observation = self.marginalizer.observation
        return np.where(observation.live, observation.correlate(self.residual), np.nan)

    @property
    def is_adequate(self) -> bool:
        """Whether no test fails."""
        return not any(test.fails for test in self.tests)


def judge(
    reduced: Reduced,
    output: Array,
    ensemble: Array | None,
    slopes: Array | None = None,
    spared: float = 0.0,
) -> GoodnessOfFit:
    """Test the fit where the model has its best `output`, among the calibration's `ensemble`.

    A run gives the signal's `slopes` (d, F), for the test of structure. It also gets an exact
    probability for psi2, which changes no test's outcome. Of the parameters' degrees of freedom,
    these data are `spared` those that other data give.
    """
    problem, (marginalizer, data, likelihood) = reduced.trained.problem, reduced.conditional(output)
    observation, is_fitted = marginalizer.observation, reduced.trained.systematics.noise is not None
    curve = output[problem.outputs["signal"]]
    residual, size = marginalizer.residual(curve, data), observation.size
    chi2 = float((residual**2).sum())
    dof = max(size - marginalizer.effective_terms - len(problem.labels) + is_fitted + spared, 1.0)
    tests = statistics.judge_size(chi2, dof, is_fitted)
    shared = marginalizer if reduced.held is None else reduced.trained.marginalizer  # nearly alike
    tests.append(_whiteness(residual, shared, simulate=slopes is not None))
    at_best = likelihood.centred(curve)
    if not is_fitted or len(data) > 1:  # for one spectrum, this is chi2 again
        tests.append(statistics.judge_signal(*at_best.misfit()))
    if reduced.trained.systematics.has_process:  # which the linear fit knows nothing of
        ensemble = None
    tests += (training := statistics.judge_training(reduced.linear_fit, ensemble))
    if marginalizer.prior_terms and not any(test.fails for test in training):
        penalty, is_trained = at_best.offset - chi2, problem.dataset.foreground is not None
        tests.append(statistics.judge_priors(penalty, marginalizer.prior_terms, is_trained))
    judged = GoodnessOfFit(residual, dof, tests, marginalizer)
    return judged if slopes is None else _screened(judged, problem, residual, slopes)


def judge_linear_fit(reduced: Reduced, fit: LinearFit, ensemble: Array | None) -> GoodnessOfFit:
    """The same, for a signal that has training curves and no model."""
    trained = reduced.trained
    residual = trained.linear.residual(fit)
    dof = max(float(fit.dof), 1.0)
    tests = statistics.judge_size(float((residual**2).sum()), dof, is_fitted=False)
    tests.append(_whiteness(residual, trained.marginalizer, simulate=True))
    tests += statistics.judge_training(fit, ensemble) + statistics.judge_signal_size(fit, ensemble)
    judged = GoodnessOfFit(residual, dof, tests, trained.marginalizer)
    assert trained.signal is not None
    precision = trained.observation.signal_precision
    modes = trained.signal.modes[: fit.signal_terms] / np.where(precision > 0, precision, np.inf)
    left = trained.marginalizer.residual(np.nan_to_num(fit.signal_mean), reduced.data)
    return _screened(judged, trained.problem, left, _FREE * modes)


def _screened(
    judged: GoodnessOfFit, problem: Problem, residual: Array, slopes: Array
) -> GoodnessOfFit:
    """Add the test for unmodelled structure, if the data are a file's and the fit is not robust."""
    if problem.dataset.simulator or problem.settings.robust:
        return judged
    found = screen_for_structure(problem, judged.marginalizer, residual, slopes)
    test = statistics.judge_structure(found.log_odds, found.kind, found.probability)
    return replace(judged, tests=[*judged.tests, test], structure=found)


def screen_for_structure(
    problem: Problem, marginalizer: Marginalizer, residual: Array, slopes: Array
) -> Screening:
    """Weigh the default processes in `residual`, whose signal may move by `slopes` (d, F)."""
    dataset = problem.dataset
    # Only what is the same at all times can pass for a signal. chi2 and psi2 look at the rest.
    defaults = default_processes(dataset.observation, dataset.clock, changing=False)
    processes = [
        gaussian_process(name, keys, dataset.observation, dataset.clock).process
        for name, keys in defaults.items()
    ]
    return screen(marginalizer, residual, slopes, processes, dataset.systematics.noise is not None)


def _whiteness(residual: Array, marginalizer: Marginalizer, simulate: bool) -> Test:
    """Test psi2. Modes that take up much of the data leave even pure noise with structure."""
    live, size = marginalizer.observation.live, marginalizer.observation.size
    as_white = statistics.judge_whiteness(residual[live], None)
    is_white = size >= _MANY_POINTS and marginalizer.effective_terms < size / 100
    if is_white or not (simulate or as_white.fails):
        return as_white
    return statistics.judge_whiteness(residual[live], _noise_residuals(marginalizer))


@lru_cache(maxsize=1)  # the fits of an ensemble share them
def _noise_residuals(marginalizer: Marginalizer) -> Array:
    live, size = marginalizer.observation.live, marginalizer.observation.size
    count = 64 if size >= _MANY_POINTS else min(2**19 // size + 1000, 5000)
    return marginalizer.noise_residuals(stream(0, Purpose.NULL_TEST), count)[:, live]
