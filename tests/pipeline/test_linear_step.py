"""Which linear fit a job makes, and what it then reports."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support import run, small, write_config

import hpcsig
from hpcsig.config.source import read_config
from hpcsig.errors import InputError
from hpcsig.linear import train_signal
from hpcsig.parallel.team import Team
from hpcsig.pipeline.linear_step import LinearStep
from hpcsig.pipeline.mock_fits import MockFits
from hpcsig.pipeline.signal_training import TrainedSignal
from hpcsig.pipeline.training import train_without_signal
from hpcsig.problem.build import build_problem
from hpcsig.report.tables.terminal import describe

DRIFT = {
    "experiment": {
        "frequencies": {"start": 50, "stop": 100, "step": 2.5},
        "site": {"latitude": -26.7},
        "lst": [2, 9, 17],
        "beam": {"fwhm_scatter": [0, 0, 0]},
    },
    "data": {"truth": {"A": -0.5, "nu0": 78, "w": 19, "tau": 2}},
    "signal": {"model": "flattened_gaussian", "training": {"curves": 4000}},
    "foreground": {"training": {"curves": 400}, "max_terms": 30, "marginalized_terms": 30},
    "calibration": {"realizations": 128},
    "sampler": {"chains": 12, "min_ess": 300},
    "output": {"report": False},
}


@pytest.fixture(scope="module")
def drift(tmp_path_factory):
    return run(DRIFT, tmp_path_factory.mktemp("drift") / "out")


def test_a_drift_scan_is_fitted_with_priors(drift):
    summary = drift.summary
    assert summary["linear"]["method"] == "priors" and summary["linear"]["rms"] < 0.2
    assert summary["linear"]["epsilon"] < summary["calibration"]["sigma_95"]
    assert np.mean(drift["calibration/epsilon"] ** 2) == pytest.approx(1, abs=0.4)
    assert drift["linear/criterion"].shape == (1, 1)
    assert not {"signal_terms", "foreground_terms"} & set(summary["fit"]["probabilities"])
    assert summary["fit"]["adequate"] and not any("grid" in text for text in summary["warnings"])
    assert "with their priors" in describe(summary)
    for start, found in zip(
        drift["start/linear_optimum"], summary["parameters"].values(), strict=True
    ):
        assert abs(start - found["mean"]) < found["std"]


def test_a_job_that_began_before_there_was_a_choice_keeps_the_grid(cli, tmp_path):
    config, folder = write_config(tmp_path, DRIFT), tmp_path / "out"
    cli("calibrate", config, "-o", folder, "--set", "linear.method=grid")
    before = hpcsig.load(folder)
    identity = json.loads((path := folder / "checkpoint/job.json").read_text())
    del identity["config"]["linear"]["method"]
    path.write_text(json.dumps(identity))
    resume = "calibrate", config, "-o", folder, "--resume", "--set"
    assert "was grid" in cli(*resume, "linear.method=priors", expect=2).err
    for count in (160, 192):
        cli(*resume, f"calibration.realizations={count}")
    after = hpcsig.load(folder)
    np.testing.assert_array_equal(after["calibration/rms"][:128], before["calibration/rms"])
    assert np.ptp(after["calibration/signal_terms"][160:]) > 0


def test_a_run_that_began_with_a_million_curves_keeps_them(cli, tmp_path):
    """They were every flattened Gaussian's default. Only the paper's fit needs so many."""
    config = small(signal__training={}, sweep={"signal.model": ["flattened_gaussian", "none"]})
    assert build_problem(read_config(config)).signal.count == 10**6
    config["foreground"] = {"basis": {"kind": "linlog", "terms": 7}}
    config["data"], folder = {}, tmp_path / "out"
    assert build_problem(read_config(config)).signal.count == 10**5
    words = "sweep", write_config(tmp_path, config), "-o", folder
    cli(*words, expect=None)
    folder = folder / "runs/000"
    identity = json.loads((path := folder / "checkpoint/job.json").read_text())
    identity["config"]["signal"]["training"]["curves"] = 10**6
    path.write_text(json.dumps(identity))
    for lost in (folder, tmp_path / "out"):
        (lost / "summary.json").unlink(missing_ok=True)
    cli(*words, "--resume", expect=None)
    assert hpcsig.load(folder).config["signal"]["training"]["curves"] == 10**6


def test_mock_fits_of_pointings_are_the_same_without_their_shortcut():
    experiment = {"pointings": [[0, 90], [120, 45]], "rotation_angles": 3, "stokes": "IQUV"}
    problem = build_problem(read_config(small(experiment=experiment)))
    signals = problem.signal.fresh(np.random.default_rng(0), 60)
    signal = train_signal(problem.dataset.observation, signals, 12)
    parts = train_without_signal(Team(), problem).parts
    quick = MockFits.of(problem, LinearStep.of(problem, TrainedSignal(signal, signals, 0), parts))
    plain = replace(quick, mixing=None)
    assert quick.mixing
    found, expected = (fits(signals[:8], np.random.default_rng(1)) for fits in (quick, plain))
    np.testing.assert_allclose(found.chi2, expected.chi2, atol=0.01)
    assert np.abs((found.signal_mean - expected.signal_mean) / found.signal_error).max() < 0.01


def test_a_signal_unlike_its_training_set_is_caught(tmp_path):
    config = small(linear__method="priors", data__truth={"A": -5, "nu0": 78, "w": 3, "tau": 9})
    config["signal"]["priors"] = {"A": {"uniform": [-8, 0]}}
    config["signal"]["training"]["priors"] = {"A": {"uniform": [-0.5, -0.1]}}
    summary = run(config, tmp_path / "chains").summary
    assert any("Do not use the linear fit's band" in text for text in summary["warnings"])


def test_the_papers_cases_keep_the_grid_and_a_criterion_needs_it(finished):
    assert hpcsig.load(finished).summary["linear"]["method"] == "grid"
    problem = build_problem(read_config(DRIFT | {"linear": {"criterion": "BIC"}}))
    assert not problem.settings.linear.with_priors
    with pytest.raises(InputError, match="criterion applies to the grid"):
        build_problem(read_config(small(linear={"method": "priors", "criterion": "BIC"})))
