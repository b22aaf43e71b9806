"""The tests of one part's residual."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.likelihood.fixed_noise import Marginalizer
from hpcsig.inference.likelihood.noise_levels import KNOWN
from hpcsig.inference.processes.screening import Screening, screen
from hpcsig.inference.summary import goodness_of_fit as statistics
from hpcsig.inference.summary.goodness_of_fit import Test
from hpcsig.linear.observation import Observation
from hpcsig.pipeline.reduced import ReducedPart
from hpcsig.problem.systematics.nuisance import Systematics
from hpcsig.problem.systematics.processes import gaussian_process
from hpcsig.problem.systematics.robust import default_processes
from hpcsig.streams import Purpose, stream

_MANY_POINTS = 2048  # from which ln psi2 is nearly normal


@dataclass(frozen=True)
class GoodnessOfFit:
    """The `tests` of a `residual` (S, F), which is in the noise levels of `marginalizer`.

    It has `dof` degrees of freedom. If it was searched for unmodelled `structure`, that is here.
    """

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

    def with_structure(self, screening: Screening) -> "GoodnessOfFit":
        """Add the outcome of a search for unmodelled structure."""
        test = statistics.judge_structure(screening.log_odds, screening.kind, screening.probability)
        return replace(self, tests=[*self.tests, test], structure=screening)


def judge_part(
    part: ReducedPart, output: Array, signal_dof: float, is_thorough: bool, tests_priors: bool
) -> GoodnessOfFit:
    """Test the part where the model has its best `output`.

    The signal's parameters take `signal_dof` of its degrees of freedom. A test that `is_thorough`
    gives psi2 an exact probability, which changes no outcome. If it `tests_priors`, the linear
    coefficients must lie within theirs.
    """
    systematics = part.trained.systematics
    marginalizer, data, likelihood = part.conditional(output)
    signal = output[: part.channels]
    residual = marginalizer.residual(signal, data)
    chi2 = float((residual**2).sum())

    # A noise level is a parameter, but it takes nothing out of the residual.
    is_noise_fitted = bool(systematics.noise_levels)
    nuisance_dof = len(systematics.priors) - len(systematics.noise_levels)
    dof = marginalizer.observation.size - marginalizer.effective_terms - signal_dof - nuisance_dof
    dof = max(dof, 1.0)
    if systematics.level_numbers is None:
        tests = statistics.judge_size(chi2, dof, is_noise_fitted)
    else:
        tests = _judge_each_level(systematics, marginalizer, residual, dof)

    # A held signal hardly changes the marginalisation. Without it, the fits of an ensemble share
    # their simulated noise.
    for_noise = marginalizer if part.held_signal is None else part.trained.marginalizer
    tests.append(judge_whiteness(residual, for_noise, is_thorough))

    at_best = likelihood.centred(signal)
    if not is_noise_fitted or len(data) > 1:  # for one spectrum, this is chi2 again
        tests.append(statistics.judge_signal(*at_best.misfit()))
    if tests_priors and marginalizer.prior_terms:
        penalty = at_best.offset - chi2
        is_trained = part.trained.dataset.foreground is not None
        tests.append(statistics.judge_priors(penalty, marginalizer.prior_terms, is_trained))
    return GoodnessOfFit(residual, dof, tests, marginalizer)


def _judge_each_level(
    systematics: Systematics, marginalizer: Marginalizer, residual: Array, dof: float
) -> list[Test]:
    """Test chi2 among the spectra of each noise level, so that no level hides another's misfit.

    The levels share the `dof` in proportion to what the linear terms leave of their data.
    """
    numbers = systematics.level_numbers
    assert numbers is not None
    sizes = marginalizer.observation.live.sum(axis=1)
    left = sizes - marginalizer.covariance.effective_terms_by_spectrum
    tests = []
    for number in np.unique(numbers):
        is_here = numbers == number
        is_fitted = number != KNOWN
        chi2 = float((residual[is_here] ** 2).sum())
        share = max(dof * float(left[is_here].sum() / left.sum()), 1.0)
        noise = systematics.noise_levels[number].name if is_fitted else "a known noise"
        for test in statistics.judge_size(chi2, share, is_fitted):
            tests.append(replace(test, finding=f"for the spectra with {noise}, {test.finding}"))
    return [statistics.worst_of(tests)] if tests else []


def screen_for_structure(
    observation: Observation,
    marginalizer: Marginalizer,
    residual: Array,
    slopes: Array,
    is_noise_fitted: bool,
) -> Screening:
    """Weigh the processes of ``robust`` in `residual`, whose signal may move by `slopes` (d, F).

    Those that scale with the foreground take it from the data of `observation`.
    """
    # Only what is the same at all times can pass for a signal. chi2 and psi2 look at the rest.
    defaults = default_processes(observation, clock=None, changing=False)
    processes = [
        gaussian_process(name, keys, observation, clock=None).process
        for name, keys in defaults.items()
    ]
    return screen(marginalizer, residual, slopes, processes, is_noise_fitted)


def judge_whiteness(residual: Array, marginalizer: Marginalizer, is_thorough: bool) -> Test:
    """Test psi2. Modes that take up much of the data leave even pure noise with structure."""
    observation = marginalizer.observation
    values = residual[observation.live]
    as_white = statistics.judge_whiteness(values, None)
    has_few_modes = marginalizer.effective_terms < observation.size / 100
    if has_few_modes and observation.size >= _MANY_POINTS:
        return as_white
    if not (is_thorough or as_white.fails):
        return as_white
    return statistics.judge_whiteness(values, _noise_residuals(marginalizer))


@lru_cache(maxsize=1)  # the fits of an ensemble share them
def _noise_residuals(marginalizer: Marginalizer) -> Array:
    """Return residuals (n, N) of pure noise.

    With many points, a few fix the mean and the variance of ln psi2. Otherwise they must resolve
    the probability of 0.002 at which a test fails.
    """
    observation = marginalizer.observation
    is_normal = observation.size >= _MANY_POINTS
    count = 64 if is_normal else min(2**19 // observation.size + 1000, 5000)
    return marginalizer.noise_residuals(stream(0, Purpose.NULL_TEST), count)[:, observation.live]
