import json
import tarfile

import pytest
from support import ROOT

from hpcsig.inference.summary import goodness_of_fit as tests
from hpcsig.report.tables.goodness_of_fit import TESTS, goodness_table
from hpcsig.report.tables.terminal import describe

# As version 0.2 wrote them, with a probability that alone does not tell a failure from a pass.
STORED = {
    "chi2": "reduced chi2 is 2.25, too high for the stated noise",
    "psi2": "psi2 is 31.2: the residual has structure",
    "free_form": "a free-form signal fits better than the model, by 210 in chi2 for 51 channels",
    "signal_terms": "the data lie outside the training sets: they need 50 signal terms, as",
    "foreground_terms": "the data lie outside the training sets: they need 40 foreground terms, as",
    "foreground_distance": "the foreground weights have a reduced chi2 of 912, as almost no",
    "priors": "the foreground lies outside its training set: chi2 is 9000 for 160 weights",
}


def results(fit):
    table = goodness_table(fit)
    return dict(zip(fit["probabilities"], (row[-1] for row in table.rows), strict=True))


def test_a_run_shows_each_test_in_words(finished):
    summary = json.loads((finished / "summary.json").read_text())
    text = describe(summary)
    assert summary["fit"]["failures"] == [] and "free_form" not in text
    for name, probability in summary["fit"]["probabilities"].items():
        (line,) = (line for line in text.splitlines() if line.startswith(TESTS[name][0]))
        assert TESTS[name][1] in line and f"{probability:.2g}" in line and len(line) <= 100


def test_the_result_is_the_tests_own_and_not_read_from_its_probability():
    priors = tests.judge_priors(penalty=200, modes=40, is_trained=True)
    assert priors.probability < 1e-6 and not priors.fails
    fit = {"adequate": False, "reason": "", "failures": ["chi2"], "doubts": ["psi2"]}
    fit["probabilities"] = {"chi2": 1e-3, "psi2": 1e-3, "priors": priors.probability}
    assert results(fit) == {"chi2": "fails", "psi2": "in doubt", "priors": "passes"}


@pytest.mark.parametrize("name", STORED)
def test_a_stored_result_shows_which_test_failed(name):
    fit = {"adequate": False, "reason": STORED[name], "doubts": []}
    fit["probabilities"] = dict.fromkeys(STORED, 0.01)
    assert results(fit) == dict.fromkeys(STORED, "passes") | {name: "fails"}
    doubted = fit | {"adequate": True, "doubts": [name]}
    assert results(doubted) == dict.fromkeys(STORED, "passes") | {name: "in doubt"}


def test_format_1_has_its_residual_and_no_table():
    with tarfile.open(ROOT / "tests/store/format-1.tar.xz") as archive:
        text = describe(json.load(archive.extractfile("run/summary.json")))
    assert "reduced chi2 1.001, psi2 0.57" in text and "Goodness of fit" not in text
