"""Work that version 0.2 stored. Never make the archive again."""

import json
import pickle
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from support import execute

import hpcsig
from hpcsig.inference import sample


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("format-2")
    shutil.unpack_archive(Path(__file__).with_name("format-2.tar.xz"), folder)
    return folder


def resumed(cli, folder):
    cli("run", folder / "config.yaml", "-o", folder, "--resume")
    return hpcsig.load(folder)


def assert_agrees(summary, reference):
    """Allow four Monte Carlo errors."""
    for name, expected in reference["parameters"].items():
        found = summary["parameters"][name]
        error = np.sqrt(1 / found["ess_bulk"] + 1 / expected["ess_bulk"])
        assert found["mean"] == pytest.approx(expected["mean"], abs=4 * error * expected["std"])
        assert found["std"] == pytest.approx(expected["std"], rel=4 * error)
    found, expected = summary["evidence"], reference["evidence"]
    error = np.hypot(found["error"], expected["error"])
    assert found["ln_evidence"] == pytest.approx(expected["ln_evidence"], abs=4 * error)


def test_a_finished_result_opens(cli, stored):
    folder = stored / "finished"
    result, summary = hpcsig.load(folder), json.loads((folder / "summary.json").read_text())
    assert result.summary["parameters"] == summary["parameters"]
    assert result.posterior["A"].mean() == pytest.approx(summary["parameters"]["A"]["mean"])
    cli("report", folder)


def test_stopped_chains_keep_their_draws(cli, stored):
    before, after = hpcsig.load(stored / "finished"), resumed(cli, stored / "in-chains")
    np.testing.assert_array_equal(after["posterior/A"][:, :96], before["posterior/A"][:, :96])
    assert_agrees(after.summary, before.summary)


@pytest.mark.parametrize("name", ["in-tempering", "after-tempering"])
def test_a_slow_model_with_a_nuisance_parameter_resumes(cli, stored, monkeypatch, name):
    """The reference is the summary of the same job, which version 0.2 ran to its end."""
    monkeypatch.syspath_prepend(stored)
    summary = resumed(cli, stored / name).summary
    assert summary["sampler"]["surveys"] == 1
    assert_agrees(summary, json.loads((stored / "tempered-summary.json").read_text()))


def test_pickles_load_in_a_fresh_process(stored):
    """This posterior has a user's own model, and its ln p at a point is stored beside it."""
    program = "import pickle; p, x, y = pickle.load(open('own.pickle', 'rb')); "
    program += "print(p.log_prob(x) - y)"
    assert abs(float(execute([sys.executable, "-c", program], cwd=stored).stdout)) < 1e-6


def test_pickles_give_the_values_that_were_stored_beside_them(stored):
    old = pickle.loads((stored / "objects.pickle").read_bytes())
    posterior, prior = old["posterior"], old["prior"]
    np.testing.assert_allclose(posterior.log_prob(old["theta"]), old["log_prob"])
    for likelihood in (old["likelihood"], old["marginalizer"].reduce(old["data"])):
        np.testing.assert_allclose(likelihood(old["curves"]), old["log_likelihood"])
    np.testing.assert_allclose(prior.draw(np.random.default_rng(0), 5), old["prior_draws"])
    np.testing.assert_allclose(prior.log_density(old["prior_draws"]), old["prior_density"])
    assert prior.derive(prior.transform([1, 0.5]))["d"] == pytest.approx(2)
    assert old["distribution"] == prior.free["b"]
    assert old["chains"].diagnostics[0] == old["diagnostics"]
    starts = old["chains"].samples[:, -1]
    assert sample(lambda x: -(x[:, 0] ** 2), starts, [[1]], old["settings"]).converged
