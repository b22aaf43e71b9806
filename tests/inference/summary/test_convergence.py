import arviz
import numpy as np
import pytest
from scipy import signal, stats

from hpcsig.inference import diagnose
from hpcsig.inference.summary.convergence import quantile_errors, separate_groups
from hpcsig.inference.summary.goodness_of_fit import judge_size, judge_whiteness, psi_squared
from hpcsig.inference.summary.intervals import is_calibrated, quantiles, uniformity


def autoregressive(memory, length):
    return signal.lfilter([1], [1, -memory], np.random.default_rng(length).normal(size=(6, length)))


CHAINS = {
    "good": autoregressive(0.2, 1000),
    "slow": autoregressive(0.97, 801),
    "antithetic": autoregressive(-0.6, 500),
    "offset": autoregressive(0.5, 600) + np.eye(6, 1) * 2,
    "drifting": autoregressive(0.5, 600) + np.linspace(0, 4, 600),
    "unequal widths": autoregressive(0.5, 400) * np.arange(1, 7)[:, None],
    "ties": np.repeat(autoregressive(0.5, 150), 4, axis=1).round(1),
    "short": autoregressive(0.5, 13),
}


@pytest.mark.parametrize("kind", CHAINS)
def test_matches_arviz(kind):
    draws, ours = CHAINS[kind], diagnose(CHAINS[kind])
    assert ours.rhat == pytest.approx(float(arviz.rhat(draws)), rel=1e-9)
    assert ours.ess_bulk == pytest.approx(float(arviz.ess(draws, method="bulk")), rel=1e-9)
    assert ours.ess_tail == pytest.approx(
        float(arviz.ess(draws, method="tail", prob=(0.05, 0.95))), rel=1e-9
    )


def test_frozen_and_stuck_chains_are_seen():
    assert np.isnan(diagnose(np.ones((4, 100))).rhat)
    draws = CHAINS["good"].copy()
    draws[2] = 0
    assert diagnose(draws).stuck
    assert not diagnose(CHAINS["good"]).stuck


@pytest.mark.parametrize("count", [2, 3, 32, 33, 50, 129])
def test_psi2_is_its_definition(count):
    r = np.random.default_rng(0).normal(size=count)
    assert psi_squared(r) == pytest.approx(
        np.mean([(r[:-lag] @ r[lag:]) ** 2 / (count - lag) for lag in range(1, count)])
    )


def reasons_against(residual):
    tests = *judge_size(residual @ residual, len(residual), False), judge_whiteness(residual, None)
    return [test.finding for test in tests if test.fails]


@pytest.mark.parametrize("channels", [30, 120, 3000])
def test_white_noise_is_rarely_flagged(channels):
    noise = np.random.default_rng(0).normal(size=(2000, channels))
    assert np.mean([bool(reasons_against(residual)) for residual in noise]) < 0.01


def test_structure_is_flagged_even_where_chi2_is_fine():
    residual = np.sin(np.arange(500) / 3) + np.sqrt(0.5) * np.random.default_rng(0).normal(size=500)
    (reason,) = reasons_against(residual)
    assert "psi2" in reason


def test_quantiles_and_uniformity_match_the_libraries():
    values = np.random.default_rng(0).random((3, 401))
    np.testing.assert_allclose(quantiles(values)["lower_68"], np.quantile(values, 0.16, axis=1))
    for ranks in (values[0], values[1] ** 1.2):
        assert uniformity(ranks) == pytest.approx(stats.kstest(ranks, "uniform").pvalue, abs=0.01)


def test_the_coverage_check_has_its_stated_limits():
    assert [is_calibrated(f, 95, 1000) for f in (0.924, 0.925, 1.0)] == [False, True, True]
    assert [is_calibrated(f, 68, 1000) for f in (0.629, 0.63, 0.78, 0.781)] == [
        False,
        True,
        True,
        False,
    ]


def test_errors_of_quantiles_match_their_scatter():
    levels, rng = [0.005, 0.16, 0.975], np.random.default_rng(0)
    runs = np.repeat(rng.exponential(size=(150, 8, 400)), 3, axis=2)  # each draw is held thrice
    errors = np.mean([quantile_errors(draws, levels) for draws in runs], axis=0)
    np.testing.assert_allclose(errors, np.quantile(runs, levels, axis=(1, 2)).std(axis=1), rtol=0.2)


def test_only_wide_gaps_separate_groups():
    rng = np.random.default_rng(0)
    normal = rng.normal(size=8000)
    assert separate_groups(rng.standard_cauchy(8000)) == 1
    assert separate_groups(normal + rng.choice([0, 3], 8000)) == 1
    assert separate_groups(normal + rng.choice([0, 50], 8000, p=[0.99, 0.01])) == 1
    assert separate_groups(normal + rng.choice([0, 20], 8000, p=[0.9, 0.1])) == 2
    assert separate_groups(normal + rng.choice([0, 30, 60], 8000)) == 3
