"""Work that version 0.3 stored, in format 2. Never make the archive again.

Each job has a folder `finished`, and others in which the same job was stopped.
"""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import write_config

import hpcsig

COMMANDS = {
    "independent": "run",  # two data sets, with a ripple, a gain and a fitted noise level
    "one-sky": "run",  # two data sets, with one fitted noise factor
    "one-entry": "run",
    "robust": "run",
    "drift": "run",  # with a polarised sky, the ionosphere, ground and loss
    "forecast": "forecast",
    "designs": "forecast",
    "coverage": "coverage",  # of two data sets
    "sweep": "sweep",
    "calibrate": "calibrate",
}
STOPPED_RUNS = [
    ("independent", "in-chains"),
    ("independent", "in-own-fits"),
    ("one-sky", "in-chains"),
    ("one-sky", "in-own-fits"),
    ("one-entry", "in-chains"),
    ("robust", "in-chains"),
    ("drift", "in-chains"),
]
KEPT_DRAWS = 64  # of each chain: no job was stopped with fewer
# A forecast trains on few curves, which leaves a scatter of a few per cent in its errors.
FORECAST_SCATTER = 0.05
# The own fits of data sets and the fits of coverage record no sample size, but reach this one.
LEAST_ESS = 600


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """The unpacked archive. Do not change it."""
    folder = tmp_path_factory.mktemp("version-0.3")
    shutil.unpack_archive(Path(__file__).with_name("version-0.3.tar.xz"), folder)
    return folder


@pytest.fixture
def finished_job(archive):
    return lambda job: hpcsig.load(archive / job / "finished")


@pytest.fixture
def resume(cli, archive, tmp_path):
    """Finish a copy of a stopped job, in `tmp_path`, and return its result."""

    def finish(job, stop):
        assert hpcsig.load(archive / job / stop).summary["status"] == "stopped"
        shutil.copytree(archive / job / stop, tmp_path, dirs_exist_ok=True)
        cli(COMMANDS[job], tmp_path / "config.yaml", "-o", tmp_path, "--resume")
        return hpcsig.load(tmp_path)

    return finish


def key_paths(section, prefix=""):
    """Return the dotted path of each key in a summary. A list's entries go by their index."""
    if isinstance(section, list):
        section = {index: entry for index, entry in enumerate(section) if isinstance(entry, dict)}
    if not isinstance(section, dict):
        return set()
    paths = set()
    for key, value in section.items():
        paths.add(f"{prefix}{key}")
        paths |= key_paths(value, f"{prefix}{key}.")
    return paths


def assert_same_parameters(parameters, released):
    """Allow four Monte Carlo errors."""
    assert list(parameters) == list(released)
    for name, expected in released.items():
        actual = parameters[name]
        sizes = [entry.get("ess_bulk", LEAST_ESS) for entry in (actual, expected)]
        error = np.sqrt(1 / sizes[0] + 1 / sizes[1])
        assert actual["mean"] == pytest.approx(expected["mean"], abs=4 * error * expected["std"])
        assert actual["std"] == pytest.approx(expected["std"], rel=4 * error)


def assert_same_fit(summary, released):
    assert summary["status"] == released["status"]
    assert_same_parameters(summary["parameters"], released["parameters"])
    evidence, expected = summary["evidence"], released["evidence"]
    error = np.hypot(evidence["error"], expected["error"])
    assert evidence["ln_evidence"] == pytest.approx(expected["ln_evidence"], abs=4 * error)
    for name, alone in released.get("datasets", {}).items():
        assert_same_parameters(summary["datasets"][name]["parameters"], alone["parameters"])


def assert_same_sweep(result, released):
    runs = zip(result.summary["sweep"]["runs"], released.summary["sweep"]["runs"], strict=True)
    for summary, expected in runs:
        assert summary["values"] == expected["values"]
        assert_same_fit(summary, expected)


def assert_same_errors(forecast, released):
    for name, expected in released["parameters"].items():
        error = forecast["parameters"][name]["std"]
        assert error == pytest.approx(expected["std"], rel=FORECAST_SCATTER)


def assert_same_forecast(result, released):
    forecast, expected = result.summary["forecast"], released.summary["forecast"]
    assert_same_errors(forecast, expected)
    for row, errors in expected.get("budget", {}).items():
        assert forecast["budget"][row] == pytest.approx(errors, rel=FORECAST_SCATTER)
    for index, design in enumerate(expected.get("designs", [])):
        assert forecast["designs"][index]["rank"] == design["rank"]
        assert_same_errors(forecast["designs"][index], design)


def assert_same_coverage(result, released):
    """A median's Monte Carlo error is 1.25 standard deviations over the root of the sample size."""
    np.testing.assert_allclose(result["coverage/truth"], released["coverage/truth"])
    std = (released["coverage/upper_68"] - released["coverage/lower_68"]) / 2
    error = 1.25 * std * np.sqrt(2 / LEAST_ESS)
    shift = np.abs(result["coverage/median"] - released["coverage/median"])
    np.testing.assert_array_less(shift, 4 * error)


def assert_same_calibration(result, released):
    calibration, expected = result.summary["calibration"], released.summary["calibration"]
    assert calibration["realizations"] == expected["realizations"]
    for level in ("sigma_68", "sigma_95"):
        error = np.hypot(calibration[f"{level}_error"], expected[f"{level}_error"])
        assert calibration[level] == pytest.approx(expected[level], abs=4 * error)


ASSERT_SAME = {
    "run": lambda result, released: assert_same_fit(result.summary, released.summary),
    "forecast": assert_same_forecast,
    "coverage": assert_same_coverage,
    "sweep": assert_same_sweep,
    "calibrate": assert_same_calibration,
}


def assert_matches(result, released):
    """Hold `result` to every key and array of the `released` one, and to its answers."""
    # The stages that are timed depend on where a job was stopped.
    lost = key_paths(released.summary) - key_paths(result.summary)
    assert not {path for path in lost if not path.startswith("seconds.")}
    for name, values in released.datasets.items():
        assert result[name].ndim == values.ndim, name
    ASSERT_SAME[released.summary["command"]](result, released)


def assert_same_first_draws(result, released):
    for name, draws in released.posterior.items():
        np.testing.assert_array_equal(result.posterior[name][:, :KEPT_DRAWS], draws[:, :KEPT_DRAWS])


@pytest.mark.parametrize("job", COMMANDS)
def test_a_finished_job_opens_and_is_drawn(cli, archive, tmp_path, job):
    shutil.copytree(archive / job / "finished", tmp_path, dirs_exist_ok=True)
    result = hpcsig.load(tmp_path)
    assert result.summary["command"] == COMMANDS[job]
    for name, draws in result.posterior.items():
        assert draws.mean() == pytest.approx(result.summary["parameters"][name]["mean"])
    cli("report", tmp_path)
    assert "<img" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("job", COMMANDS)
def test_a_stored_config_gives_all_that_it_gave(cli, archive, finished_job, tmp_path, job):
    cli(COMMANDS[job], archive / job / "finished/config.yaml", "-o", tmp_path)
    result, released = hpcsig.load(tmp_path), finished_job(job)
    assert_matches(result, released)
    assert result.summary["seconds"].keys() >= released.summary["seconds"].keys()


@pytest.mark.parametrize(("job", "stop"), STOPPED_RUNS)
def test_a_stopped_run_keeps_its_draws(resume, finished_job, job, stop):
    result, released = resume(job, stop), finished_job(job)
    assert_same_first_draws(result, released)
    assert_matches(result, released)
    if stop == "in-own-fits":  # the first of the two was done
        np.testing.assert_array_equal(result["dataset_a/median"], released["dataset_a/median"])


def test_a_stopped_budget_keeps_its_rows(resume, finished_job):
    result, released = resume("forecast", "in-budget"), finished_job("forecast")
    forecast, expected = result.summary["forecast"], released.summary["forecast"]
    assert forecast["time"] == expected["time"]
    assert forecast["budget"]["sky"] == expected["budget"]["sky"]
    assert_matches(result, released)


def test_a_stopped_ranking_keeps_its_designs(resume, finished_job):
    result, released = resume("designs", "in-designs"), finished_job("designs")
    for index in (0, 1):
        design = result.summary["forecast"]["designs"][index]
        assert design["covariance"] == released.summary["forecast"]["designs"][index]["covariance"]
    assert_matches(result, released)


def test_a_stopped_coverage_keeps_its_fits(resume, finished_job):
    result, released = resume("coverage", "in-fits"), finished_job("coverage")
    for name in ("coverage/median", "coverage/tension"):
        np.testing.assert_array_equal(result[name][:2], released[name][:2])
    assert_matches(result, released)


def test_a_stopped_sweep_keeps_its_runs(resume, archive, finished_job, tmp_path):
    assert_matches(resume("sweep", "in-second-run"), finished_job("sweep"))
    first_run = "runs/000/result.h5"
    stored = archive / "sweep/in-second-run" / first_run
    assert (tmp_path / first_run).read_bytes() == stored.read_bytes()
    released = hpcsig.load(archive / "sweep/finished/runs/001")
    assert_same_first_draws(hpcsig.load(tmp_path / "runs/001"), released)


def test_a_stopped_calibration_keeps_its_realizations(resume, finished_job):
    result, released = resume("calibrate", "in-calibration"), finished_job("calibrate")
    name, first_batch = "calibration/epsilon", slice(32)
    np.testing.assert_array_equal(result[name][first_batch], released[name][first_batch])
    assert_matches(result, released)


@pytest.mark.parametrize("linear", [{}, {"method": "grid"}])
def test_data_sets_resume_again_and_again_without_step_1(cli, archive, tmp_path, linear):
    """Their keys for it had no effect. The config is the user's own, with no derived default."""
    folder = Path(shutil.copytree(archive / "one-sky/in-chains", tmp_path / "job"))
    identity = json.loads((folder / "checkpoint/job.json").read_text())
    identity["config"]["linear"] |= linear
    (folder / "checkpoint/job.json").write_text(json.dumps(identity))
    config = identity["config"] | {"calibration": {}}
    config["signal"]["max_terms"] = 999
    for entry in config["datasets"].values():
        del entry["foreground"]["max_terms"]
    words = "run", write_config(tmp_path, config), "-o", folder, "--resume"
    cli(*words, "--max-seconds", "0", expect=75)
    cli(*words)
    assert "linear" not in hpcsig.load(folder).summary
    assert "linear.criterion was" in cli(*words, "--set", "linear.criterion=BIC", expect=2).err


def test_a_pickled_posterior_with_nuisance_parameters_loads():
    stored = Path(__file__).with_name("nuisance-0.3.pickle").read_bytes()
    posterior, theta, log_prob = pickle.loads(stored)
    np.testing.assert_allclose(posterior.log_prob(theta), log_prob, rtol=1e-9)
