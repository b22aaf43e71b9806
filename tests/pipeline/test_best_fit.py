"""The best fit in K, against dense least squares and against what was put into the data."""

import numpy as np
import pytest
from support import run, small

import hpcsig
from hpcsig.linear import analytic_modes
from hpcsig.signals import flattened_gaussian

NU = np.arange(50, 100.1, 1.0)
TRUTH = [-0.5, 78.0, 15.0, 2.0]
QUICK = {
    "signal": {"model": "flattened_gaussian", "training": {"curves": 200}},
    "sampler": {"chains": 12, "min_ess": 300, "min_ess_ends": 50, "hypotheses": 32},
    "evidence": {"draws": 0},
    "output": {"report": False},
}


def sinusoids(period, nu=NU):
    return np.array([np.sin(2 * np.pi * nu / period), np.cos(2 * np.pi * nu / period)])


def saved(path, extra, nu=NU):
    noise = np.random.default_rng(0).normal(0, 0.01, len(nu))
    data = 1700 * (nu / 75) ** -2.5 + flattened_gaussian(nu, TRUTH) + extra + noise
    np.savez(path, frequencies=nu, data=data)
    return {"file": f"{path}.npz", "noise": 0.01}


def assert_adds_up(best):
    total = best.foreground + best.signal + sum(best.components.values()) + best.residual
    np.testing.assert_allclose(total, best.data, rtol=0, atol=1e-9)


def test_each_part_is_that_of_a_dense_fit_at_the_best_draw(tmp_path):
    data = saved(tmp_path / "data", 0.05 * sinusoids(7)[0] + 0.04 * sinusoids(12)[1])
    data |= {"noise": {"log_uniform": [0.003, 0.05]}, "correlation": [1, 0.3]}
    components = {
        "flat": {"basis": {"kind": "sinusoid", "period": 7}},
        "held": {"basis": {"kind": "sinusoid", "period": 4, "prior_std": 2e-3, "prior_mean": 1e-3}},
        "free": {"basis": {"kind": "sinusoid", "period": {"uniform": [10, 15]}, "prior_std": 0.03}},
    }
    keys = {"data": data, "foreground": {"basis": {"kind": "linlog", "terms": 3}}}
    result = run(QUICK | keys | {"components": components}, tmp_path / "fit")
    best, theta = result.best_fit, dict(zip(result.names, result["start/best_draw"], strict=True))

    signal = flattened_gaussian(NU, list(theta.values())[:4])
    modes = [analytic_modes("linlog", NU, 3), *map(sinusoids, (7, 4, theta["free_period"]))]
    mean = np.array([0, 0, 0, 0, 0, 1e-3, 1e-3, 0, 0])
    weight = 1 / np.array([*[np.inf] * 5, 2e-3, 2e-3, 0.03, 0.03])
    correlation = np.eye(len(NU)) + 0.3 * (np.abs(NU[:, None] - NU) == 1)
    whiten = np.linalg.inv(theta["noise"] * np.linalg.cholesky(correlation))
    design = np.vstack([whiten @ np.vstack(modes).T, np.diag(weight)])
    target = np.append(whiten @ (best.data[0] - signal), weight * mean)
    coefficients = np.split(np.linalg.lstsq(design, target)[0], [3, 5, 7])

    np.testing.assert_allclose(best.signal[0], signal, atol=1e-12)
    found = [best.foreground, *best.components.values()]
    assert list(best.components) == list(components)
    for curves, its_modes, its_coefficients in zip(found, modes, coefficients, strict=True):
        np.testing.assert_allclose(curves[0], its_coefficients @ its_modes, rtol=0, atol=1e-6)
    assert_adds_up(best)
    assert best.residual.std() == pytest.approx(result.summary["fit"]["residual_rms"], rel=1e-3)


def test_one_entry_is_robust_alone_and_its_spike_is_in_its_process(tmp_path, cli):
    foreground = {"basis": {"kind": "linlog", "terms": 3, "prior_std": 1e4}}
    other = np.arange(60, 110, 2.5)
    datasets = {
        "hit": {"data": saved(tmp_path / "hit", 0.5 * (NU == 62)), "robust": True},
        "clean": {"data": saved(tmp_path / "clean", 0, other)},
    }
    datasets = {name: entry | {"foreground": foreground} for name, entry in datasets.items()}
    result = run(QUICK | {"datasets": datasets}, tmp_path / "fit")
    summary, best = result.summary, result.best_fit
    assert summary["parts"]["hit"]["structure"]["found"] == ["spikes"]
    assert "structure" not in summary["parts"]["clean"]
    assert "structure" in summary["datasets"]["clean"]["fit"]["probabilities"]

    assert all(name.startswith("hit_unknown_") for name in best.components)
    spikes = best.components["hit_unknown_spikes"]
    assert spikes[0, best.frequencies == 62] == pytest.approx(0.5, abs=0.04)
    assert np.array_equal(np.isfinite(best.residual[1]), np.isin(best.frequencies, other))
    assert np.nanmax(np.abs(best.residual)) < 0.04
    assert_adds_up(best)

    printed = cli("check", tmp_path / "fit/config.yaml").out.partition("# robust")[2]
    assert "hit:" in printed and "clean:" not in printed


def test_an_entry_may_decline_to_be_robust(tmp_path):
    entry = {"data": saved(tmp_path / "a", 0), "foreground": {"basis": {"kind": "linlog"}}}
    declined = QUICK | {"robust": True, "datasets": {"a": entry | {"robust": False}}}
    found, plain = (hpcsig.build_posterior(c) for c in (declined, QUICK | entry))
    assert found.log_likelihood(TRUTH) == pytest.approx(plain.log_likelihood(TRUTH), abs=1e-6)


def test_the_signal_goes_through_the_response_and_the_gain(tmp_path):
    config = small(experiment__gain_scatter=[0.05], calibration__realizations=0, evidence__draws=0)
    config["sampler"] = QUICK["sampler"]
    result = run(config, tmp_path)
    best, (*theta, gain) = result.best_fit, result["start/best_draw"]
    weights = result["observed_data/signal_weight"][:, None]
    expected = weights * (1 + gain) * flattened_gaussian(best.frequencies, theta)
    np.testing.assert_allclose(best.signal, expected, atol=1e-12)
    in_noise_levels = best.residual / result["observed_data/error"]
    np.testing.assert_allclose(in_noise_levels, result["fit/residual"], atol=1e-5)
    assert_adds_up(best)


def test_a_result_without_one_says_how_to_get_it():
    forecast = hpcsig.forecast(small(forecast__budget=False), progress=False)
    with pytest.raises(hpcsig.InputError, match="has no best fit"):
        _ = forecast.best_fit
