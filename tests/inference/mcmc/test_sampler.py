import numpy as np
import pytest
from scipy import stats
from support import small

import hpcsig
from hpcsig.inference import Posterior, SamplerSettings, sample
from hpcsig.inference.mcmc.adaptation import Proposal
from hpcsig.inference.mcmc.metropolis import Walkers, Window, advance
from hpcsig.inference.proposals.gaussian import GaussianMixture

METHODS = ["mixture", "metropolis"]
SCALES = np.array([1e-4, 1.0, 1e3])


def banana(theta):
    """Scaled by SCALES: a normal, a normal about its square, and a gamma."""
    x, y, z = (theta / SCALES).T
    with np.errstate(all="ignore"):
        return np.where(z > 0, -x * x / 2 - (y - x * x / 2) ** 2 / 2 + np.log(z) - z, -np.inf)


def sample_banana(method, **settings):
    starts = np.random.default_rng(0).uniform(0.5, 1.5, (32, 3)) * SCALES
    return sample(
        banana, starts, np.diag(SCALES**2) / 100, SamplerSettings(method=method, **settings), seed=1
    )


def is_banana(chains):
    x, y, z = (chains.samples[:, ::12] / SCALES).reshape(-1, 3).T
    tests = (x, stats.norm.cdf), (y - x * x / 2, stats.norm.cdf), (z, stats.gamma(2).cdf)
    return min(stats.kstest(*test).pvalue for test in tests) > 0.001


@pytest.mark.parametrize("method", METHODS)
def test_samples_a_known_distribution(method):
    chains = sample_banana(method, min_ess=15_000, thin=8)
    assert chains.converged
    assert 0.2 < chains.acceptance < 0.3
    assert is_banana(chains)


def test_the_check_catches_a_missing_hastings_factor(monkeypatch):
    draw = GaussianMixture.draw
    monkeypatch.setattr(
        GaussianMixture, "draw", lambda *given: (draw(*given)[0], 0 * draw(*given)[1])
    )
    monkeypatch.setattr(
        GaussianMixture, "log_density", lambda _, columns: np.zeros(columns.shape[1])
    )
    assert not is_banana(sample_banana("mixture", min_ess=15_000, thin=8, max_steps=20_000))


def two_modes(theta):
    return np.logaddexp(
        np.log(0.2) - (theta[:, 0] + 30) ** 2 / 2, np.log(0.8) - (theta[:, 0] - 30) ** 2 / 2
    )


def test_distant_modes_are_weighed_or_else_unconverged():
    starts = np.resize([[-30.0], [30.0]], (16, 1))
    mixed = sample(two_modes, starts, [[1.0]], SamplerSettings(min_ess=4000))
    assert mixed.converged
    assert (mixed.samples > 0).mean() == pytest.approx(0.8, abs=0.03)
    stranded = sample(
        two_modes, starts, [[1.0]], SamplerSettings(method="metropolis", max_steps=2000)
    )
    assert not stranded.converged


def test_frozen_chains_never_converge():
    def spike(theta):
        return np.where(theta[:, 1] == 0, -(theta[:, 0] ** 2), -np.inf)

    chains = sample(
        spike, [[0.1 * i, 0] for i in range(8)], np.eye(2), SamplerSettings(max_steps=2000)
    )
    assert not chains.converged
    assert chains.steps <= 2000


@pytest.mark.parametrize("max_steps", [4, 30, 100, 1000])
def test_stops_at_its_limit(max_steps):
    chains = sample_banana("mixture", max_steps=max_steps, min_ess=1e9)
    assert not chains.converged
    assert 0.7 * max_steps < chains.steps <= max_steps
    assert chains.samples.shape[1] > 0


def test_first_proposal_is_the_papers():
    """From the mean of a Gaussian, Lambda / c(alpha) is accepted with probability alpha."""
    scale = Proposal.first(
        GaussianMixture.of(np.ones(1), np.zeros((1, 9)), np.eye(9)[None]), 0.25
    ).scale
    independent = scale * np.random.default_rng(0).normal(size=(100_000, 9))
    assert np.exp(-(independent**2).sum(axis=1) / 2).mean() == pytest.approx(0.25, abs=0.003)


def test_mixture_density_matches_scipy():
    rng = np.random.default_rng(0)
    roots = rng.normal(size=(3, 4, 4))
    parts = np.array([0.2, 0.3, 0.5]), rng.normal(size=(3, 4)), roots @ roots.mT + np.eye(4)
    (points,), (density,) = GaussianMixture.of(*parts).draw(
        rng.normal(size=(1, 20000, 4)), rng.random((1, 20000))
    )
    expected = sum(
        w * stats.multivariate_normal(m, c).pdf(points.T) for w, m, c in zip(*parts, strict=True)
    )
    np.testing.assert_allclose(density, np.log(expected), rtol=1e-10)
    np.testing.assert_allclose(points.mean(axis=1), parts[0] @ parts[1], atol=0.08)


@pytest.mark.parametrize("independent", [True, False])
def test_compiled_and_numpy_steps_make_the_same_chains(finished, independent):
    priors = {"A": {"normal": [-0.4, 0.01]}, "w": {"log_uniform": [1, 30]}}
    fused = hpcsig.build_posterior(small(signal__priors=priors))
    plain = Posterior(fused.model, fused.prior, fused.likelihood, compiled=False)
    points = np.array([draws.ravel() for draws in hpcsig.load(finished).posterior.values()]).T
    mixture = GaussianMixture.of(
        np.ones(1), points.mean(axis=0)[None], np.cov(points.T)[None]
    ).guarded()
    window = Window(40, 3, mixture.factors[0].copy(), mixture if independent else None, batch=4)
    walkers = Walkers.at(points[:10], fused.log_prob(points[:10]), seed=3)
    (first, first_draws), (second, second_draws) = (
        advance(p, window, walkers) for p in (fused, plain)
    )
    assert first.counts[:, 0].min() > 0
    np.testing.assert_array_equal(first.counts, second.counts)
    np.testing.assert_allclose(first_draws.theta, second_draws.theta, rtol=1e-8)
    np.testing.assert_allclose(first_draws.log_prob, second_draws.log_prob, rtol=1e-8)
    alone = advance(fused, window, walkers[range(7, 8)])[1]
    assert alone.theta.tobytes() == first_draws.theta[7:8].tobytes()
