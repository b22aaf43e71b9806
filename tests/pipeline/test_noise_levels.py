"""Data sets under one sky, each with a noise level of its own."""

import re

import numpy as np
import pytest
from support import assert_recovered, pointed, run, write_config

import hpcsig
from hpcsig.config.source import read_config
from hpcsig.parallel.team import Team
from hpcsig.pipeline.summed import reduce_observation
from hpcsig.pipeline.training import train_without_signal
from hpcsig.pipeline.verdict import BestPoint, judge
from hpcsig.problem.build import build_problem
from hpcsig.signals import flattened_gaussian

TRUTH = {"A": -0.5, "nu0": 78.0, "w": 15.0, "tau": 2.0}
QUICK = {
    "signal": {"model": "flattened_gaussian", "training": {"curves": 200}},
    "sampler": {"chains": 12, "min_ess": 300, "min_ess_ends": 50},
    "output": {"report": False},
    "data": {"truth": TRUTH},
}
WIDE = {"noise_scale": {"log_uniform": [0.2, 5]}}
NARROW = {"noise_scale": {"uniform": [0.4, 4]}}
APART = {"own_noise_level": True}


def entry(data, start=50, step=3, **experiment):
    return {"data": data} | pointed(start, step, **experiment)


@pytest.mark.parametrize(
    ("entries", "names", "is_warned"),
    [
        ([entry(WIDE), entry(WIDE)], ["a_b"], True),
        ([entry(WIDE), entry(NARROW)], ["a", "b"], False),
        ([entry({}), entry(WIDE)], ["b"], False),
        ([entry(WIDE) | APART, entry(WIDE) | APART], ["a", "b"], False),
        ([entry(WIDE), entry(WIDE) | APART, entry(WIDE)], ["a_c", "b"], True),
    ],
)
def test_entries_share_a_level_only_if_their_priors_are_the_same(entries, names, is_warned):
    datasets = dict(zip("abc", entries, strict=False))
    problem = build_problem(read_config(QUICK | {"datasets": datasets}))
    assert list(problem.nuisance) == [f"{name}_noise_scale" for name in names]
    assert any("own_noise_level: true" in text for text in problem.warnings) == is_warned


def test_the_likelihood_is_that_of_a_dense_covariance():
    """b's noise is known, and it has a gain. a has correlated noise, and c a ripple."""
    ripple = {"basis": {"kind": "sinusoid", "period": {"uniform": [8, 20]}, "prior_std": 0.02}}
    fixed = {"basis": {"kind": "sinusoid", "period": 11, "prior_std": 0.01}}
    datasets = {
        "a": entry(WIDE | {"correlation": [1, 0.4]}),
        "b": entry({}, 60, 4, gain_scatter=[0.01]) | {"components": {"f": fixed}},
        "c": entry(NARROW, 55, 6) | {"components": {"r": ripple}},
    }
    config = QUICK | {"datasets": datasets}
    posterior = hpcsig.build_posterior(config)
    assert posterior.names[4:] == ["a_noise_scale", "b_gain_0", "c_r_period", "c_noise_scale"]
    (part,) = train_without_signal(Team(), build_problem(read_config(config))).parts
    seen, basis = part.observation, part.foreground[0].basis
    modes = seen.unwhiten(basis.modes.reshape(-1, *seen.data.shape))[:, seen.live]
    rows, channels = np.nonzero(seen.live)
    nu = seen.frequencies[channels]
    lags = np.abs(np.subtract.outer(nu, nu))
    in_a, in_b, in_c = (np.outer(rows == row, rows == row) for row in range(3))

    theta = np.array([[*TRUTH.values(), 0.5, 0.01, 12, 3], [-0.45, 77, 14, 3, 4, -0.02, 9, 0.5]])
    for point, ours in zip(theta, posterior.log_likelihood(theta), strict=True):
        a_scale, gain, period, c_scale = point[4:]
        error = seen.error[seen.live] * np.array([a_scale, 1, c_scale])[rows]
        small = np.outer(error, error) * (np.eye(len(nu)) + 0.4 * (lags == 3) * in_a)
        small += 0.01**2 * np.cos(2 * np.pi * lags / 11) * in_b
        small += 0.02**2 * np.cos(2 * np.pi * lags / period) * in_c
        signal = flattened_gaussian(nu, point[:4]) * (1 + gain * (rows == 1))
        residual = seen.data[seen.live] - signal - basis.prior_mean @ modes
        stacked = np.vstack([np.linalg.cholesky(small).T, basis.prior_std[:, None] * modes])
        root = np.linalg.qr(stacked, "r")  # the covariance itself would lose the noise to rounding
        chi2 = np.sum(np.linalg.solve(root.T, residual) ** 2)
        volume = np.log(np.abs(np.diag(root))).sum() + len(nu) * np.log(2 * np.pi) / 2
        assert ours == pytest.approx(-chi2 / 2 - volume, abs=1e-3)


def test_two_levels_are_recovered_as_well_as_a_forecast_says(tmp_path, cli):
    levels = {"a_noise_scale": 0.5, "b_noise_scale": 2.5}
    datasets = {"a": entry(WIDE, 50, 0.5) | APART, "b": entry(WIDE, 60, 0.75) | APART}
    config = QUICK | {"datasets": datasets, "data": {"truth": TRUTH | levels}}
    result = run(config, tmp_path / "fit")
    summary = result.summary
    assert_recovered(result, TRUTH | levels)
    assert summary["fit"]["adequate"] and summary["tension"]["dof"] == 4
    assert summary["fit"]["reduced_chi2"] == pytest.approx(1, abs=0.1)
    assert summary["evidence"]["ln_evidence"] > summary["evidence"]["ln_evidence_no_signal"]

    path = write_config(tmp_path, config | {"coverage": {"fits": 1}})
    cli("forecast", path, "-o", tmp_path / "forecast")
    foretold = hpcsig.load(tmp_path / "forecast").summary["forecast"]["parameters"]
    for name, level in levels.items():
        fitted = summary["parameters"][name]
        assert foretold[name]["std"] / level == pytest.approx(fitted["std"] / fitted["median"], 0.2)
    cli("coverage", path, "-o", tmp_path / "coverage")
    assert set(levels) <= set(hpcsig.load(tmp_path / "coverage").summary["coverage"]["parameters"])
    cli("simulate", path, "-o", tmp_path / "files")


def test_a_fitted_level_does_not_hide_a_known_one_that_is_wrong():
    datasets = {"a": entry(WIDE, 50, 0.05), "b": entry({"noise_factor": 2}, 60, 1.5)}
    problem = build_problem(read_config(QUICK | {"datasets": datasets}))
    reduced = reduce_observation(train_without_signal(Team(), problem))
    theta = np.array([*TRUTH.values(), 1.0])
    verdict = judge(reduced, BestPoint(problem.model(theta[None])[0], theta, problem.model))
    (chi2,) = (test for test in verdict.tests if test.name == "chi2")
    assert chi2.fails and "a known noise" in chi2.finding and "too high" in chi2.finding


@pytest.mark.parametrize(
    ("datasets", "words"),
    [
        ({"a": entry({}) | APART, "b": entry({})}, "datasets.a.own_noise_level applies to"),
        ({"a": entry(WIDE) | {"robust": True}, "b": entry(NARROW)}, "Remove those from a; or"),
        (
            {"a": entry(WIDE), "b": entry(WIDE), "a_b": entry(WIDE) | APART},
            "both have a parameter that is called a_b_noise_scale",
        ),
    ],
)
def test_what_cannot_be_fitted_is_refused(datasets, words):
    with pytest.raises(hpcsig.InputError, match=re.escape(words)):
        build_problem(read_config(QUICK | {"datasets": datasets}))
