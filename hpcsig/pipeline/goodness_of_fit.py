"""Whether one data set's fit should be believed."""

from dataclasses import dataclass

from hpcsig.arrays import Array
from hpcsig.inference.likelihood.fixed_noise import Marginalizer
from hpcsig.inference.summary import goodness_of_fit as statistics
from hpcsig.inference.summary.goodness_of_fit import Test
from hpcsig.linear.fit import LinearFit
from hpcsig.linear.observation import Observation
from hpcsig.pipeline.trained import Reduced
from hpcsig.streams import Purpose, stream

_MANY_POINTS = 2048  # from which ln psi2 is nearly normal


@dataclass(frozen=True)
class GoodnessOfFit:
    """The `tests` of a `residual` (S, F), in the noise levels of `observation`."""

    observation: Observation
    residual: Array
    dof: float
    tests: list[Test]

    @property
    def is_adequate(self) -> bool:
        """Whether no test fails."""
        return not any(test.fails for test in self.tests)


def judge(
    reduced: Reduced, output: Array, ensemble: Array | None, simulate: bool = False
) -> GoodnessOfFit:
    """Test the fit where the model has its best `output`, among the calibration's `ensemble`.

    To `simulate` makes the probability of psi2 exact, and changes no test's outcome.
    """
    problem, (marginalizer, data, likelihood) = reduced.trained.problem, reduced.conditional(output)
    observation, is_fitted = marginalizer.observation, reduced.trained.systematics.noise is not None
    curve = output[problem.outputs["signal"]]
    residual, size = marginalizer.residual(curve, data), observation.size
    chi2 = float((residual**2).sum())
    dof = max(size - marginalizer.effective_terms - len(problem.labels) + is_fitted, 1.0)
    tests = statistics.judge_size(chi2, dof, is_fitted)
    tests.append(_whiteness(residual, marginalizer, simulate))
    at_best = likelihood.centred(curve)
    if not is_fitted or len(data) > 1:  # for one spectrum, this is chi2 again
        tests.append(statistics.judge_signal(*at_best.misfit()))
    tests += (training := statistics.judge_training(reduced.linear_fit, ensemble))
    if marginalizer.prior_terms and not any(test.fails for test in training):
        penalty, is_trained = at_best.offset - chi2, problem.dataset.foreground is not None
        tests.append(statistics.judge_priors(penalty, marginalizer.prior_terms, is_trained))
    return GoodnessOfFit(observation, residual, dof, tests)


def judge_linear_fit(reduced: Reduced, fit: LinearFit, ensemble: Array | None) -> GoodnessOfFit:
    """The same, for a signal that has training curves and no model."""
    trained = reduced.trained
    observation, residual = trained.observation, trained.linear.residual(fit)
    dof = max(float(fit.dof), 1.0)
    tests = statistics.judge_size(float((residual**2).sum()), dof, is_fitted=False)
    tests.append(_whiteness(residual, trained.marginalizer, simulate=True))
    tests += statistics.judge_training(fit, ensemble) + statistics.judge_signal_size(fit, ensemble)
    return GoodnessOfFit(observation, residual, dof, tests)


def _whiteness(residual: Array, marginalizer: Marginalizer, simulate: bool) -> Test:
    """Test psi2. Modes that take up much of the data leave even pure noise with structure."""
    live, size = marginalizer.observation.live, marginalizer.observation.size
    as_white = statistics.judge_whiteness(residual[live], None)
    is_white = size >= _MANY_POINTS and marginalizer.effective_terms < size / 100
    if is_white or not (simulate or as_white.fails):
        return as_white
    count = 64 if size >= _MANY_POINTS else min(2**19 // size + 1000, 5000)
    noise = marginalizer.noise_residuals(stream(0, Purpose.NULL_TEST), count)
    return statistics.judge_whiteness(residual[live], noise[:, live])
