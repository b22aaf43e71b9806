"""Whole jobs with `robust: true`, and the plain run's test for what it would find."""

import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.stats import kstest
from support import assert_recovered, assert_same_bits, launch, outside, run, write_config

import hpcsig
from hpcsig.config.source import read_config
from hpcsig.inference import Marginalizer
from hpcsig.inference.processes import search
from hpcsig.inference.processes.screening import screen
from hpcsig.inference.processes.structure import announced
from hpcsig.parallel import stop
from hpcsig.pipeline.trained import TrainedPart
from hpcsig.problem.build import build_problem
from hpcsig.problem.systematics.processes import gaussian_process
from hpcsig.problem.systematics.robust import default_processes
from hpcsig.signals import flattened_gaussian

NU = np.arange(50.0, 101, 2)
TRUTH = {"A": -0.5, "nu0": 78, "w": 19, "tau": 2}
RIPPLE = 0.04 * np.sin(2 * np.pi * NU / 12.4 + 1)


def measured(folder, added, seed=0, **changes):
    data = np.c_[[1500, 2500, 1900]] * (NU / 75) ** -2.5 + added
    data += flattened_gaussian(NU, [list(TRUTH.values())])
    data += np.random.default_rng(seed).normal(0, 0.004, data.shape)
    np.savez(folder / "d.npz", frequencies=NU, data=data, error=0 * data + 0.004, lst=[0, 8, 16])
    return {
        "data": {"file": str(folder / "d.npz")},
        "foreground": {"basis": {"kind": "linlog", "terms": 3}},
        "signal": {"model": "flattened_gaussian", "training": {"curves": 2000}, "max_terms": 10},
        "sampler": {"chains": 16, "min_ess": 1000, "hypotheses": 128},
        "output": {"report": False},
    } | changes


def test_a_ripple_and_a_spike_are_named_and_allowed_for_on_any_ranks(tmp_path):
    config = measured(tmp_path, RIPPLE + 0.06 * (NU == 88), robust=True, output={})
    result = run(config, tmp_path / "one")
    summary = result.summary
    assert summary["status"] == "converged" and summary["fit"]["adequate"]
    assert_recovered(result, TRUTH)
    assert summary["structure"]["found"] == ["ripple", "spikes"]
    (ripple,) = summary["structure"]["kinds"]["ripple"]["ripples"]
    assert ripple["period"] == pytest.approx(12.4, abs=0.2)
    assert ripple["amplitude"] == pytest.approx(0.04, rel=0.15)
    (spike,) = summary["structure"]["kinds"]["spikes"]["channels"]
    assert (spike["frequency"], spike["height"]) == (88, pytest.approx(0.06, abs=0.01))
    low, high = (result[f"structure/ripple_{end}_99"] for end in ("lower", "upper"))
    assert np.mean((low < RIPPLE) & (high > RIPPLE)) > 0.9
    assert (tmp_path / "one/figures/structure.png").exists()

    plain = run(config | {"robust": False, "output": {"report": False}}, tmp_path / "plain").summary
    for name, values in plain["parameters"].items():
        assert summary["plain"][name]["median"] == pytest.approx(
            values["median"], abs=0.2 * values["std"]
        )
    assert "structure" in plain["fit"]["failures"] and "robust: true" in plain["fit"]["reason"]

    path = write_config(tmp_path, config | {"output": {"report": False}})
    printed = " ".join(launch("run", path, "-o", tmp_path / "three", ranks=3).stdout.split())
    assert_same_bits(tmp_path / "one", tmp_path / "three")
    period, error = map(float, re.search(r"ripple of period (\S+) \+- (\S+) MHz", printed).groups())
    assert period == pytest.approx(ripple["period"], abs=error)
    assert f"round trip of {1e3 / ripple['period']:.0f} ns" in printed
    assert "a spike at 88 MHz" in printed and "Beside the plain fit" in printed


@pytest.mark.parametrize("seed", [1, 7])
def test_a_broad_feature_does_not_hide_a_ripple_and_a_spike(tmp_path, seed):
    """Either alone fits far worse than the broad feature, and both together far better."""
    config = measured(tmp_path, RIPPLE + 0.06 * (NU == 88), seed, robust=True)
    told = {
        "ripple": {"process": {"amplitude": 0.03, "length": 40, "period": 12.4}},
        "spike": {"process": {"amplitude": 0.06, "spikes": 1}},
    }
    ours, best = (
        hpcsig.build_posterior(each).log_likelihood(np.array([list(TRUTH.values())]))[0]
        for each in (config, config | {"robust": False, "components": told})
    )
    assert best - 12 < ours < best  # the prior of that hypothesis is about exp(-9)


def test_the_search_does_not_swing_between_noise_levels(monkeypatch):
    """A short-range process and the noise can stand in for each other."""
    outside("edges/figure1_plotdata.csv")
    config = yaml.safe_load((Path(hpcsig.__file__).parent / "examples/edges.yaml").read_text())
    steps, library = [], TrainedPart.library
    monkeypatch.setattr(
        TrainedPart, "library", lambda t, step: steps.append(step) or library(t, step)
    )
    hpcsig.build_posterior(config | {"signal": {"model": "none"}})
    assert np.abs(np.diff(steps)).sum() < 1.2 * np.ptp(steps)


def test_a_request_to_stop_ends_the_search_at_once(tmp_path, monkeypatch):
    scored = []
    score = search.score_neighbourhood

    def score_and_stop(*arguments):
        scored.append(stop.request("--max-seconds"))
        return score(*arguments)

    monkeypatch.setattr(search, "score_neighbourhood", score_and_stop)
    config = measured(tmp_path, RIPPLE, robust=True)
    assert run(config, tmp_path / "out").summary["status"] == "stopped"
    assert len(scored) == 1


def screened(folder, nu, data, error):
    np.savez(folder / "d.npz", frequencies=nu, data=data, error=0 * data + error)
    config = {
        "data": {"file": str(folder / "d.npz")},
        "foreground": {"basis": {"kind": "linlog", "terms": 3}},
        "signal": {"model": "none"},
        "output": {"report": False},
    }
    return run(config, folder / "out").summary["fit"]


def test_a_gain_is_not_found_in_the_noise_of_many_points(tmp_path):
    nu = np.linspace(100, 200, 300)
    data = 300 * (nu / 150) ** -2.5 + np.random.default_rng(0).normal(0, 0.01, (20, nu.size))
    fit = screened(tmp_path, nu, data, 0.01)
    assert fit["adequate"] and fit["structure_ln_odds"] < 0


def test_data_that_are_all_zero_are_screened(tmp_path):
    assert screened(tmp_path, NU, 0 * NU, 0.01)["structure_ln_odds"] < 0


def test_what_check_prints_is_what_robust_means(cli, tmp_path):
    config = measured(tmp_path, RIPPLE, robust=True)
    printed = cli("check", write_config(tmp_path, config)).out
    components = yaml.safe_load(printed[printed.index("components:\n") :])
    ours, copied = map(hpcsig.build_posterior, [config, config | components | {"robust": False}])
    theta = ours.prior.draw(np.random.default_rng(0), 10)
    np.testing.assert_array_equal(ours.log_likelihood(theta), copied.log_likelihood(theta))
    assert (
        "remove robust" in cli("check", write_config(tmp_path, config | components), expect=2).err
    )


@pytest.mark.parametrize("is_fitted", [False, True])
def test_the_probability_of_the_odds_is_uniform_for_noise(tmp_path, is_fitted):
    dataset = build_problem(read_config(measured(tmp_path, 0))).dataset
    observation, rng = dataset.observation, np.random.default_rng(2)
    marginalizer = Marginalizer(observation, dataset.fixed_foreground)
    defaults = default_processes(observation, dataset.clock)
    processes = [
        gaussian_process(name, defaults[name], observation, dataset.clock).process
        for name in ("unknown_smooth", "unknown_spikes")
    ]
    found, slopes = [], np.exp(-((NU - np.c_[[70, 80]]) ** 2) / 50)
    for _ in range(100):
        data = rng.normal(0, 0.004, (3, NU.size)) + 0.01 * rng.normal(size=2) @ slopes
        residual = marginalizer.residual(0 * NU, data)
        found.append(screen(marginalizer, residual, slopes, processes, is_fitted).probability)
    assert kstest(found, "uniform").pvalue > 0.01


def test_a_process_that_is_drawn_from_its_prior_is_covered(tmp_path, cli):
    process = {
        "amplitude": {"log_uniform": [0.003, 0.1]},
        "length": 30,
        "period": {"uniform": [6, 15]},
    }
    config = measured(tmp_path, 0, components={"r": {"process": process}}, coverage={"fits": 24})
    config["signal"]["priors"] = {"w": {"fixed": 19}, "tau": {"fixed": 2}}
    config["sampler"] |= {"min_ess": 400, "hypotheses": 32}
    printed = cli("coverage", write_config(tmp_path, config), "-o", tmp_path / "out").out
    coverage = hpcsig.load(tmp_path / "out").summary["coverage"]
    assert all(found["within_95"] >= 20 / 24 for found in coverage["parameters"].values())
    assert coverage["kinds_found"]["ripple"] > 18 and "Structure was found in" in printed


def test_mock_data_have_the_stated_covariance_and_robust_adds_none():
    experiment = {"frequencies": {"step": 5}, "pointings": [[0, 90], [0, -90]], "stokes": "I"}
    config = {
        "experiment": experiment | {"rotation_angles": 1},
        "signal": {"model": "flattened_gaussian"},
    }
    process = {"amplitude": 2, "length": 25, "period": 30, "probability": 0.5}
    plain, robust, rippled = (
        build_problem(read_config(config | change))
        for change in (
            {},
            {"robust": True},
            {"components": {"p": {"process": process, "fitted": False}}},
        )
    )
    np.testing.assert_array_equal(plain.realization(1)[2], robust.realization(1)[2])
    draws = np.zeros((3000, 2, 11))
    rippled.dataset.actual.systematics.components["p"].add_fresh(np.random.default_rng(0), draws)
    lags = plain.frequencies[:, None] - plain.frequencies
    expected = 2 * np.exp(-(lags**2) / 1250) * np.cos(2 * np.pi * lags / 30)
    np.testing.assert_array_equal(draws[:, 0], draws[:, 1])
    np.testing.assert_allclose(np.cov(draws[:, 0].T), expected, atol=0.25)


def test_two_seasons_of_edges_that_disagree_are_reconciled(tmp_path):
    def fit(season):
        config = {
            "data": {"file": str(outside(f"edges/seasons/{season}.npz"))},
            "foreground": {"basis": {"kind": "edges_physical"}},
            "signal": {"model": "flattened_gaussian", "training": {"curves": 2000}},
            "sampler": {"chains": 16, "min_ess": 500, "hypotheses": 64},
            "evidence": {"draws": 0},
            "robust": True,
            "output": {"report": False},
        }
        config["data"]["noise_scale"] = {"log_uniform": [0.3, 5]}
        config["signal"]["priors"] = {"A": {"uniform": [-2, 0]}, "tau": {"uniform": [0.01, 30]}}
        summary = run(config, tmp_path / str(season)).summary
        return [summary[key]["nu0"] for key in ("plain", "parameters")]

    plain, robust = (
        abs(a["mean"] - b["mean"]) / np.hypot(a["std"], b["std"])
        for a, b in zip(fit(1), fit(3), strict=True)
    )
    assert plain > 4 and robust < 2.5


@pytest.mark.parametrize(
    ("process", "message"),
    [
        ({"amplitude": 1}, "either a length"),
        ({"amplitude": 1, "spikes": 1, "period": 3}, "either a length"),
        ({"length": 1}, "amplitude: this value is required"),
        ({"amplitude": 1, "length": 5, "timescale": 2}, "needs the spectra's times"),
        ({"amplitude": 1, "length": 5, "timescale": "slow"}, "timescale: give"),
        ({"amplitude": -1, "length": 5}, "greater than 0"),
        ({"amplitude": 1, "length": 400, "period": {"uniform": [1e-3, 9]}}, "raise its coarseness"),
    ],
)
def test_refusals(process, message):
    config = {"signal": {"model": "flattened_gaussian"}, "components": {"p": {"process": process}}}
    with pytest.raises(hpcsig.InputError, match=message):
        build_problem(read_config(config))


def test_faint_hypotheses_do_not_keep_the_search_from_the_right_one(tmp_path):
    """In one spectrum, two ripples and a spike can also stand in for the whole signal."""
    config, error = measured(tmp_path, 0, robust=True), np.full(NU.size, 0.003)
    data = 1750 * (NU / 75) ** -2.5 + flattened_gaussian(NU, list(TRUTH.values()))
    data += 0.04 * np.sin(2 * np.pi * NU / 12.4) + 0.06 * (NU == 88)
    data += np.random.default_rng(0).normal(0, error)
    np.savez(tmp_path / "d.npz", frequencies=NU, data=data, error=error)
    truth = np.array([list(TRUTH.values())])
    found = [hpcsig.build_posterior(config | {"seed": s}).log_likelihood(truth) for s in (1, 2, 3)]
    amplitude = {"amplitude": {"log_uniform": [1e-4, 3]}}
    ripple = amplitude | {"length": 40, "period": {"uniform": [4, 40]}}
    told = {"r": {"process": ripple}, "s": {"process": amplitude | {"spikes": 1}}}
    alone = hpcsig.build_posterior(config | {"robust": False, "components": told})
    # Those two and no other have this prior probability, so the whole sum cannot be less.
    share = 0.4 * 0.6 * 0.7**2 * 3 * 0.05 * 0.95**2
    assert np.min(found) > alone.log_likelihood(truth)[0] + np.log(share) - 0.2
    assert np.ptp(found) < 0.5


def test_structure_of_a_doubtful_kind_is_still_announced():
    found = [[0.6, 0.55, 0, 0.1, 1.0], [0.6, 0.4, 0, 0.1, 0.8], [0.85, 0.9, 0, 0.1, 0.97]]
    assert announced(np.array(found)).tolist() == [[1, 0, 0, 0], [0, 0, 0, 0], [1, 1, 0, 0]]
