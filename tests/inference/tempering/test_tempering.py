"""Tempering, its chains and the check for missed modes, on densities whose answers are known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from hpcsig.inference import SamplerSettings
from hpcsig.inference.evidence import Weights
from hpcsig.inference.mcmc.adaptation import Proposal
from hpcsig.inference.mcmc.metropolis import Walkers, Window, advance
from hpcsig.inference.mcmc.restart import ModeFinder, evidence_from_prior
from hpcsig.inference.mcmc.sampler import LocalRunner, drive
from hpcsig.inference.mcmc.spending import FAST_MODEL
from hpcsig.inference.mcmc.state import State
from hpcsig.inference.optimize.optima import PriorSamples
from hpcsig.inference.posterior.draws import Draws
from hpcsig.inference.proposals.gaussian import GaussianMixture
from hpcsig.inference.proposals.probit import ProbitMap, ProbitMixture
from hpcsig.inference.proposals.student import StudentMixture
from hpcsig.inference.tempering.missed_mass import check_for_missed_modes
from hpcsig.signals import Distribution, Prior
from hpcsig.store.sampler_state import state_from_arrays, state_to_arrays

BOX = Prior(dict.fromkeys("abc", Distribution("uniform", (-10, 10))))
LOG_VOLUME = 3 * np.log(20)


def gaussians(*parts):
    """Return a normalised ln L of spherical parts: (weight, centre on the diagonal, deviation)."""

    def log_likelihood(theta):
        terms = [np.log(w) + stats.norm(m, s).logpdf(theta).sum(axis=1) for w, m, s in parts]
        return np.logaddexp.reduce(terms, axis=0)

    return log_likelihood


def under_box(log_likelihood):
    return lambda theta: BOX.log_density(theta) + log_likelihood(theta)


def sample(log_likelihood, tempers_first=True, seed=0, **settings):
    """Sample as a job would whose search found only a unit Gaussian at the origin."""
    rng, log_prob = np.random.default_rng(seed), under_box(log_likelihood)
    optimum = GaussianMixture.of(np.ones(1), np.zeros((1, 3)), np.eye(3)[None])
    starts, theta = rng.normal(size=(32, 3)), BOX.draw(rng, 4096)
    state = State(Walkers.at(starts, log_prob(starts), seed), Proposal.first(optimum, 0.25))
    prior_samples, runner = PriorSamples(theta, theta), LocalRunner(log_prob)
    finder = ModeFinder(
        prior=BOX,
        likelihood=log_likelihood,
        prior_samples=prior_samples,
        optima=optimum,
        seed=seed,
        spending=FAST_MODEL,
        tempers_first=tempers_first,
    )
    return drive(state, SamplerSettings(**settings), runner, finder), runner.draws()


@pytest.mark.parametrize("size", [1, 4, 7, 30])
def test_student_mixture_matches_scipy(size):
    rng = np.random.default_rng(0)
    roots = rng.normal(size=(2, size, size))
    shapes, means = roots @ roots.mT + np.eye(size), rng.normal(size=(2, size))
    mixture = StudentMixture(np.array([0.3, 0.7]), means, np.linalg.cholesky(shapes))
    points, nu = mixture.draw(rng, 3000), mixture.degrees
    parts = list(zip(mixture.weights, means, shapes, strict=True))
    expected = sum(w * stats.multivariate_t(m, s, df=nu).pdf(points) for w, m, s in parts)
    np.testing.assert_allclose(mixture.density(points), expected, rtol=1e-9)
    assert mixture.density(points[777:778])[0] == mixture.density(points)[777]

    def cdf(x):
        return sum(w * stats.t(nu, m[-1], s[-1, -1] ** 0.5).cdf(x) for w, m, s in parts)

    assert stats.kstest(points[:, -1], cdf).pvalue > 0.001


def test_one_component_takes_the_weighted_moments():
    rng = np.random.default_rng(0)
    points, weights = rng.normal(size=(5000, 5)) @ rng.normal(size=(5, 5)) + 3, rng.random(5000)
    fitted = StudentMixture.around(points[:50]).refitted(points, 1e4 * weights, 1)
    np.testing.assert_allclose(fitted.means[0], np.average(points, 0, weights), atol=1e-5)
    expected = np.cov(points.T, aweights=weights, bias=True)
    np.testing.assert_allclose(fitted.factors[0] @ fitted.factors[0].T, expected, atol=1e-5)


def test_a_standard_normal_in_probit_coordinates_is_the_prior():
    prior = Prior({"a": Distribution("uniform", (2, 7)), "b": Distribution("normal", (0, 3))})
    probit, z = ProbitMap.of(prior), np.random.default_rng(0).normal(size=(100, 2))
    np.testing.assert_allclose(probit.z(probit.theta(z)), z, atol=1e-10)
    density = prior.log_density(probit.theta(z)) + probit.log_volume(z)
    np.testing.assert_allclose(density, stats.norm.logpdf(z).sum(axis=1))


def test_independence_steps_sample_the_target_and_not_the_proposal():
    mixture = StudentMixture(np.ones(1), np.full((1, 3), 0.05), 0.15 * np.eye(3)[None])
    window = Window(400, 8, np.empty((0, 0)), None, 5, 0, ProbitMixture(ProbitMap.of(BOX), mixture))
    log_prob, starts = under_box(gaussians((1, 0, 1))), np.zeros((12, 3))
    walkers = Walkers.at(starts, log_prob(starts), 0)
    report, draws = advance(log_prob, window, walkers)
    assert stats.kstest(draws.theta[:, 0, ::2].ravel(), stats.norm.cdf).pvalue > 0.001
    np.testing.assert_allclose(draws.log_prob.ravel(), log_prob(draws.samples))
    evidence = sum(report.weights, Weights()).evidence
    assert evidence.log_evidence == pytest.approx(-LOG_VOLUME, abs=4 * evidence.error)
    alone = advance(log_prob, replace(window, batch=1), walkers[range(7, 8)])[1]
    assert alone.theta.tobytes() == draws.theta[7:8].tobytes()


@pytest.mark.parametrize("seed", range(3))
def test_optima_that_the_search_missed_get_their_weight(seed):
    outcome, draws = sample(gaussians((0.68, 0, 1), (0.3, 7, 0.3), (0.02, -6, 0.5)), seed=seed)
    assert outcome.converged
    assert (draws.samples.mean(axis=1) > 4).mean() == pytest.approx(0.3, abs=0.02)
    assert (draws.samples.mean(axis=1) < -4).mean() == pytest.approx(0.02, abs=0.006)
    assert outcome.state.weights.evidence.log_evidence == pytest.approx(-LOG_VOLUME, abs=0.03)
    assert min(found.ess_ends for found in outcome.diagnostics) >= 5000


def test_the_stop_waits_for_the_ends():
    outcome, _ = sample(gaussians((1, 0, 1)), min_ess=100, min_ess_ends=20_000)
    assert min(found.ess_ends for found in outcome.diagnostics) >= 20_000


def test_the_check_finds_what_the_draws_lack_and_nothing_else():
    proposal = ProbitMixture.like(
        GaussianMixture.of(np.ones(1), np.zeros((1, 3)), np.eye(3)[None]), BOX
    )
    for share in (1e-12, 0.1):
        rng, log_prob = (
            np.random.default_rng(0),
            under_box(gaussians((1 - share, 0, 1), (share, 3.5, 0.7))),
        )
        theta = rng.normal(size=(2048, 3))
        found = check_for_missed_modes(
            Draws(theta.T[None], log_prob(theta)[None]), proposal, log_prob, 4096, rng
        )
        assert found.missed == pytest.approx(share, rel=0.3, abs=0.003)
    assert found.seed_points.mean() == pytest.approx(3.5, abs=0.7)


def test_chains_that_pass_without_an_optimum_are_caught_and_mended():
    outcome, draws = sample(gaussians((0.8, 0, 1), (0.2, 6, 0.8)), tempers_first=False)
    assert outcome.converged
    assert outcome.state.temperings
    assert (draws.samples.mean(axis=1) > 3).mean() == pytest.approx(0.2, abs=0.02)


def test_tempering_after_the_chains_sets_out_from_where_they_are():
    log_likelihood, batches = gaussians((1, 7, 0.1)), []
    optimum = GaussianMixture.of(np.ones(1), np.full((1, 3), 7.0), 0.01 * np.eye(3)[None])
    state = State(Walkers.at(optimum.means, np.zeros(1), 0), Proposal.first(optimum, 0.25))
    finder = ModeFinder(
        prior=BOX,
        likelihood=log_likelihood,
        prior_samples=None,
        optima=optimum,
        seed=0,
        spending=FAST_MODEL,
        tempers_first=False,
    )

    def log_prob(theta):
        batches.append(theta)
        return under_box(log_likelihood)(theta)

    finder.temper(state, log_prob, None)
    np.testing.assert_allclose(np.median(batches[0], axis=0), 7, atol=0.05)


def test_a_gaussian_needs_no_tempering():
    outcome, _ = sample(gaussians((1, 0, 1)), tempers_first=False)
    assert outcome.converged
    assert not outcome.state.temperings


def test_a_target_that_fails_in_most_of_the_prior():
    def log_likelihood(theta):
        return np.where(theta[:, 0] > 9.9, 0.0, np.nan)

    outcome, draws = sample(log_likelihood)
    assert outcome.converged
    assert stats.kstest(draws.theta[:, 0, ::8].ravel(), stats.uniform(9.9, 0.1).cdf).pvalue > 0.001
    assert outcome.state.weights.evidence.log_evidence == pytest.approx(np.log(0.005), abs=0.05)


def test_evidence_from_the_prior_finds_a_needle_by_its_seed_points():
    log_prob = under_box(gaussians((0.1, 0, 1), (0.9, 7, 1e-3)))
    seed_points = np.random.default_rng(0).normal(7, 2e-3, (256, 3))
    assert evidence_from_prior(log_prob, BOX, 0, seed_points).log_evidence == pytest.approx(
        -LOG_VOLUME, abs=0.1
    )


def test_a_tempered_state_survives_storage():
    state = sample(gaussians((1, 0, 1)), min_ess=100)[0].state
    stored = state_to_arrays(state)
    again = state_from_arrays(stored)
    assert again.weights == state.weights
    np.testing.assert_array_equal(again.tempered.mixture.factors, state.tempered.mixture.factors)
    np.testing.assert_equal(state_to_arrays(again), stored)
