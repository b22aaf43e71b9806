"""Posteriors on which a careless search or sampler would be wrong, and say nothing."""

import numpy as np
import pytest
from scipy import stats
from support import assert_recovered, run, small

import hpcsig

MODELS = """
import numpy as np

def dip(frequencies, depth, centre, width=4.0, idle=0.0):
    return depth * np.exp(-0.5 * ((frequencies - centre) / width) ** 2)

def pair(frequencies, first, second):
    return dip(frequencies, -0.2, first) + dip(frequencies, -0.2, second)
"""


def config_for(folder, function, priors, truth, vectorized=True, **changes):
    (folder / "models.py").write_text(MODELS)
    signal = {"model": f"{folder}/models.py:{function}", "vectorized": vectorized, "priors": priors}
    signal["training"] = {"curves": 500}
    return small(
        signal=signal, data__truth=truth, sampler={}, calibration__realizations=0, **changes
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("vectorized", [True, False])
def test_mirrored_optima_share_the_draws(tmp_path, vectorized, seed):
    priors = {"first": {"uniform": [55, 95]}, "second": {"uniform": [55, 95]}}
    result = run(
        config_for(tmp_path, "pair", priors, {"first": 65, "second": 85}, vectorized, seed=seed),
        tmp_path / "out",
    )
    assert (result["posterior/first"] > 75).mean() == pytest.approx(0.5, abs=0.08)
    assert any("multimodal, with 2 modes" in warning for warning in result.summary["warnings"])


@pytest.mark.parametrize("seed", range(4))
def test_a_needle_in_very_wide_priors(tmp_path, seed):
    priors = {
        "depth": {"uniform": [-1000, 1000]},
        "centre": {"uniform": [0, 1000]},
        "width": {"log_uniform": [1e-3, 1e3]},
    }
    truth = {"depth": -0.1, "centre": 72, "width": 4}
    result = run(config_for(tmp_path, "dip", priors, truth, seed=seed), tmp_path / "out")
    assert result.summary["parameters"]["centre"]["std"] < 0.1
    assert_recovered(result, truth)


def test_an_unconstrained_parameter_over_twenty_decades(tmp_path):
    priors, truth = (
        {"depth": {"uniform": [-1, 0]}, "centre": {"uniform": [60, 90]}},
        {"depth": -0.1, "centre": 72},
    )
    without = run(config_for(tmp_path, "dip", priors, truth), tmp_path / "without")
    config = config_for(
        tmp_path, "dip", priors | {"idle": {"log_uniform": [1e-10, 1e10]}}, truth | {"idle": 1}
    )
    result = run(config, tmp_path / "with")
    assert result.summary["status"] == "converged"
    assert (
        stats.kstest(
            result["posterior/idle"][:, ::8].ravel(), stats.loguniform(1e-10, 1e10).cdf
        ).pvalue
        > 0.001
    )
    factors = [found.summary["evidence"]["ln_bayes_factor"] for found in (result, without)]
    assert factors[0] == pytest.approx(factors[1], abs=0.05)
    theta = np.column_stack([draws[0] for draws in result.posterior.values()])
    np.testing.assert_allclose(
        result["sample_stats/lp"][0],
        hpcsig.build_posterior(config).log_prob(theta),
        rtol=0,
        atol=1e-3,
    )
