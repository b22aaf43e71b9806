"""Step 1 beside ``datasets``: against the same spectra in one file, and against its calibration."""

import numpy as np
import pytest
from support import SMALL, run, write_config

import hpcsig
from hpcsig.config.source import read_config
from hpcsig.problem.build import build_problem
from hpcsig.signals import flattened_gaussian

NU = np.arange(50, 100.1, 2.0)
TRUTH = {"A": -0.5, "nu0": 78.0, "w": 15.0, "tau": 2.0}
BASIS = {"basis": {"kind": "linlog", "terms": 3, "prior_std": 1e3}}


@pytest.fixture
def curves(tmp_path):
    rng = np.random.default_rng(0)
    theta = rng.uniform([-1, 65, 8, 0.1], [-0.1, 90, 25, 3], (300, 4))
    wide = np.arange(45, 125.1, 0.5)
    np.savez(tmp_path / "curves", frequencies=wide, curves=flattened_gaussian(wide, theta))
    return {"training": {"file": str(tmp_path / "curves.npz")}, "max_terms": 8}


@pytest.mark.parametrize("method", ["grid", "priors"])
def test_it_is_the_fit_of_the_same_spectra_in_one_file(tmp_path, curves, method):
    rng = np.random.default_rng(1)
    sky = np.array([[1700], [2400]]) * (NU / 75) ** -2.5
    data = sky + flattened_gaussian(NU, list(TRUTH.values())) + rng.normal(0, 0.01, sky.shape)
    data[0, -5:] = data[1, :3] = np.nan
    common = {"signal": curves, "linear": {"method": method}, "output": {"report": True}}

    def entry(name, rows):
        np.savez(tmp_path / name, frequencies=NU, data=data[rows])
        return {"data": {"file": f"{tmp_path / name}.npz", "noise": 0.01}, "foreground": BASIS}

    whole = run(common | entry("all", [0, 1]) | {"output": {"report": False}}, tmp_path / "whole")
    cut = run(common | {"datasets": {"a": entry("a", [0]), "b": entry("b", [1])}}, tmp_path / "cut")
    for name in ("linear/signal_mean", "linear/signal_error", "fit/residual", "best_fit/residual"):
        np.testing.assert_allclose(cut[name], whole[name], rtol=0, atol=1e-6, err_msg=name)
    assert cut.summary["fit"]["probabilities"] == pytest.approx(
        whole.summary["fit"]["probabilities"], abs=0.02
    )
    assert cut.summary["warnings"] == whole.summary["warnings"]  # so the report is whole too
    assert "ended after the linear fit" in str(cut)


def scan(start, latitude, **experiment):
    band = {"start": start, "stop": start + 48, "step": 4}
    experiment |= {"frequencies": band, "site": {"latitude": latitude}, "lst": {"bins": 2}}
    return {"experiment": experiment, "foreground": {"training": {"curves": 600}}}


def test_data_sets_under_two_skies_are_calibrated_and_the_band_holds(tmp_path, cli):
    """With priors that are right, the fit's own errors are too, so epsilon^2 averages to 1."""
    far = scan(55, 10, sky={"uncertainty": [0.1]}) | {"data": {"correlation": [1, 0.3]}}
    config = {
        "datasets": {"a": scan(50, -27), "b": scan(60, 38), "c": far},
        "data": {"truth": TRUTH},
        "signal": {"model": "flattened_gaussian", "training": {"curves": 3000}},
        "calibration": {"realizations": 400},
        "sampler": SMALL["sampler"] | {"min_ess": 200, "min_ess_ends": 50},
        "evidence": {"draws": 0},
    }
    cli("calibrate", write_config(tmp_path, config), "-o", tmp_path / "alone")
    calibrated = hpcsig.load(tmp_path / "alone")
    assert np.mean(calibrated["calibration/epsilon"] ** 2) == pytest.approx(1, abs=0.25)
    assert not [text for text in calibrated.summary["warnings"] if "figure" in text]

    config |= {"linear": {"method": "priors"}, "output": {"report": False}}
    result = run(config, tmp_path / "fit")
    np.testing.assert_array_equal(result["calibration/epsilon"], calibrated["calibration/epsilon"])
    assert result.summary["linear"]["epsilon"] < result.summary["calibration"]["sigma_99"]
    assert result.summary["status"] == "converged" and result.summary["fit"]["adequate"]


def test_different_noise_levels_leave_it_out_and_say_so(tmp_path, cli):
    fitted = {"data": {"noise_scale": {"log_uniform": [0.5, 2]}}}
    config = {
        "datasets": {"a": scan(50, -27) | fitted, "b": scan(60, 38, sky={"uncertainty": [0.1]})},
        "signal": {"model": "flattened_gaussian"},
        "linear": {"method": "priors"},
    }
    assert "Step 1 is left out" in cli("check", write_config(tmp_path, config)).out


def test_the_grid_under_one_sky_is_as_large_as_an_entry_asks():
    entries = {"a": scan(50, -27), "b": scan(60, 38)}
    entries["a"]["foreground"]["max_terms"], entries["b"]["foreground"]["max_terms"] = 6, 9
    config = {"datasets": entries, "signal": {"model": "flattened_gaussian"}}
    problem = build_problem(read_config(config | {"linear": {"method": "grid"}}))
    assert [part.terms.foreground for part in problem.datasets.parts] == [9]
