"""A slow model's surrogate, screen and resampling, on posteriors whose answers are known."""

import numpy as np
import pytest
from scipy import stats
from scipy.interpolate import RBFInterpolator

from hpcsig.inference import Posterior, SamplerSettings
from hpcsig.inference.evidence import Weights
from hpcsig.inference.mcmc.adaptation import Proposal
from hpcsig.inference.mcmc.metropolis import Walkers, Window, advance
from hpcsig.inference.mcmc.restart import ModeFinder
from hpcsig.inference.mcmc.sampler import LocalRunner, drive
from hpcsig.inference.mcmc.spending import SLOW_MODEL
from hpcsig.inference.mcmc.state import State
from hpcsig.inference.optimize.optima import PriorSamples
from hpcsig.inference.posterior.draws import Draws
from hpcsig.inference.proposals.gaussian import GaussianMixture
from hpcsig.inference.proposals.probit import ProbitMap, ProbitMixture
from hpcsig.inference.proposals.screened import ScreenedMixture
from hpcsig.inference.proposals.student import StudentMixture
from hpcsig.inference.proposals.surrogate import fit_surrogate
from hpcsig.inference.summary.convergence import diagnose
from hpcsig.signals import Distribution, Prior
from hpcsig.store.sampler_state import state_from_arrays, state_to_arrays

BOX = Prior(dict.fromkeys("ab", Distribution("uniform", (-10, 10))))
WIDE = ProbitMixture(
    ProbitMap.of(BOX), StudentMixture(np.ones(1), np.full((1, 2), 0.05), 0.2 * np.eye(2)[None])
)
LEVELS = np.array([0.005, 0.025, 0.16, 0.5, 0.84, 0.975, 0.995])


def normal(outputs):
    return -(outputs**2).sum(axis=1) / 2


def test_the_surrogate_is_scipys_cubic_spline():
    rng = np.random.default_rng(0)
    theta, elsewhere, metric = (rng.normal(size=(rows, 3)) for rows in (80, 100, 3))
    outputs = np.sin(theta @ rng.normal(size=(3, 5))) * [1, 1e-6, 1e6, 0, 1]
    surrogate, left_out = fit_surrogate(theta, outputs, metric)

    def spline(rows):
        return RBFInterpolator(theta[rows] @ metric, outputs[rows], kernel="cubic")

    expected = spline(slice(None))(elsewhere @ metric)
    np.testing.assert_allclose(surrogate(elsewhere), expected, rtol=1e-4)
    np.testing.assert_allclose(left_out[:1], spline(slice(1, None))(theta[:1] @ metric), rtol=1e-4)


def test_the_metric_finds_the_direction_in_which_the_outputs_bend():
    theta, metric = np.random.default_rng(0).normal(size=(200, 3)), np.eye(3)
    outputs = np.sin(theta @ [[1.0], [-1], [0]]) + 5 * theta[:, 2:]
    for _ in range(3):
        metric = fit_surrogate(theta, outputs, metric)[0].better_metric()
    bent, *straight = np.linalg.norm([[1, -1, 0], [1, 1, 0], [0, 0, 1]] @ metric, axis=1)
    assert bent > 10 * max(straight)


@pytest.mark.parametrize("steps", [2, 100])
def test_a_wrong_prediction_changes_neither_the_posterior_nor_the_evidence(steps):
    """The prediction denies that there is any mass at a > 1. The ESS must own up to that."""

    def predicted(theta):
        return np.where(theta[:, 0] > 1, -1e3, normal(theta - 0.3))

    rng, chains = np.random.default_rng(0), 200
    screened = ScreenedMixture.of(WIDE, predicted, 6.0, 3000, rng)
    window = Window(steps, 1, np.empty(0), None, chains, student=screened, resamples=True)
    starts, windows, weights = rng.normal(size=(chains, 2)), [], Weights()
    walkers = Walkers.at(starts, normal(starts), 0)
    for _ in range(4):
        report, draws = advance(normal, window, walkers)
        walkers, weights = report.walkers, sum(report.weights, weights)
        windows.append(draws)
    beyond = Draws.joined(windows).theta[:, 0] > 1
    error = beyond.mean(axis=1).std() / np.sqrt(chains)
    assert beyond.mean() == pytest.approx(stats.norm.sf(1), abs=3 * error)
    assert stats.kstest(walkers.points[:, 0], stats.norm.cdf).pvalue > 0.001
    evidence = weights.evidence.with_error(screened.screen.rate_error)
    assert evidence.log_evidence == pytest.approx(np.log(2 * np.pi), abs=3 * evidence.error)
    if steps == 100:
        draws = Draws.joined(windows).theta[:, 0]
        assert diagnose(draws).ess_bulk == pytest.approx(chains / draws.mean(axis=1).var(), rel=0.4)


def ridge_with_a_light_twin(theta):
    a, b = theta.T
    return np.column_stack([(a * a - 25) / 3, (b - 3 * np.sin(a)) / 0.1, (a - 5) / 4])


def heavy_tails(theta):
    """Student's t with three degrees of freedom."""
    squares = (theta**2).sum(axis=1, keepdims=True)
    return theta * np.sqrt(5 * np.log1p(squares / 0.3) / squares)


def fails_where_it_would_fit(theta):
    return np.where(theta[:, :1] < -2, theta, np.nan)


@pytest.mark.parametrize("model", [ridge_with_a_light_twin, heavy_tails, fails_where_it_would_fit])
def test_hard_posteriors_match_a_grid_in_few_calls(model):
    posterior, theta = Posterior(model, BOX, normal), BOX.draw(np.random.default_rng(0), 1024)
    best = theta[[posterior.log_prob(theta).argmax()]]
    optimum = GaussianMixture.of(np.ones(1), best, 0.01 * np.eye(2)[None])
    state = State(Walkers.at(best.repeat(8, 0), np.zeros(8), 0), Proposal.first(optimum, 0.25))
    finder = ModeFinder(
        prior=BOX,
        likelihood=normal,
        prior_samples=PriorSamples(theta, model(theta)),
        optima=optimum,
        seed=0,
        spending=SLOW_MODEL,
        tempers_first=True,
    )
    runner = LocalRunner(posterior)
    outcome = drive(state, SamplerSettings(slow=True, thin=1), runner, finder)
    state = outcome.state
    assert outcome.converged
    assert state.tempering_calls + state.chain_calls < 8000
    if model is fails_where_it_would_fit:  # a checkpoint keeps the map of where it does
        failures = state_from_arrays(state_to_arrays(state)).surrogate.failures
        assert failures(np.array([[-2.5, 0], [-1.5, 0], [0, 0]])).tolist() == [False, True, True]
    if model is heavy_tails:  # a second tempering goes on from the stored surrogate
        stored = state_from_arrays(state_to_arrays(state))
        again = finder.temper(stored, runner.log_prob, runner.outputs)
        assert again.screen.sharpness > 3
        assert again.tempering_calls < state.tempering_calls + 3000

    edges = np.linspace(-10, 10, 501)
    cells = np.stack(np.meshgrid(*[edges[1:] - 0.02] * 2, indexing="ij"), axis=-1)
    mass = np.exp(posterior.log_prob(cells.reshape(-1, 2))).reshape(500, 500) * 0.04**2
    assert state.weights.evidence.log_evidence == pytest.approx(np.log(mass.sum()), abs=0.06)
    for axis, draws in enumerate(runner.draws().samples.T):
        cdf = np.cumsum(mass.sum(axis=1 - axis)) / mass.sum()
        places = np.searchsorted(cdf, LEVELS)
        found, exact = (draws[:, None] < edges[1:][places]).mean(axis=0), cdf[places].clip(0, 0.999)
        assert (np.abs(found - exact) < 4 * np.sqrt(exact * (1 - exact) / 2000)).all()
