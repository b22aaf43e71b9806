"""A fit with every kind of prior and of result, against a grid, and in every output."""

import csv
import json
import shutil

import getdist
import h5py
import numpy as np
import pytest
from matplotlib.mathtext import MathTextParser
from scipy.special import logsumexp
from scipy.stats import qmc
from support import run, write_config

import hpcsig
from hpcsig.report.exports import latex
from hpcsig.report.exports.files import write_csv
from hpcsig.report.tables.parameters import estimate

MODEL = """
import numpy as np

def wave(frequencies, height, phase, faint, idle):
    dip = faint * np.exp(-((frequencies - 75) ** 2) / 20)
    return height * np.sin(frequencies + np.radians(phase)) + dip + 0 * idle
"""
SIGNAL = {
    "vectorized": True,
    "training": {"curves": 500},
    "priors": {
        "height": {"truncated_normal": [0.02, 0.01, 0, 0.05]},
        "phase": {"periodic": [0, 360]},
        "faint": {"log_uniform": [1e-5, 1]},
        "idle": {"uniform": [0, 1]},
    },
    "constraints": ["idle < 0.5 or phase < 180", "faint < 10 * height"],
    "derived": {"ratio": "faint / height", "east": "height * cos(phase * pi / 180)"},
    "units": {"height": "10^4 s^-1", "phase": "=1+1", "faint": "K", "east": "K"},
}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder, nu = tmp_path_factory.mktemp("limits"), np.arange(50.0, 100)
    (folder / "wave_model.py").write_text(MODEL)
    noise = np.random.default_rng(0).normal(0, 0.02, 50)
    spectrum = np.column_stack([nu, 1000 * (nu / 75) ** -2.5 + 0.02 * np.sin(nu) + noise])
    np.savetxt(folder / "sky.txt", spectrum, header="frequency temperature")
    config = {
        "data": {
            "file": "sky.txt",
            "noise": 0.02,
            "truth": {"height": 0.02, "phase": 0, "faint": 1e-4, "idle": 0.2},
        },
        "foreground": {"basis": {"kind": "polynomial", "terms": 1}},
        "signal": {"model": "wave_model.py:wave", **SIGNAL},
        "sampler": {"chains": 16},
    }
    return run(write_config(folder, config), folder / "out")


def test_limits_and_evidence_match_an_integral_over_the_unit_cube(result):
    posterior = hpcsig.build_posterior(result.path.with_name("config.yaml"))
    theta = posterior.prior.transform(qmc.Sobol(4, seed=0).random(2**16))
    log_like = posterior.nested_log_likelihood(theta)
    summary, weights = result.summary, np.exp(log_like - log_like.max())
    assert summary["status"] == "converged"
    evidence = logsumexp(log_like) - np.log(len(theta))
    assert summary["evidence"]["ln_evidence"] == pytest.approx(evidence, abs=0.1)
    # The same again, with the constraints written out.
    height, phase, faint, idle = theta.T
    allowed = ((idle < 0.5) | (phase < 180)) & (faint < 10 * height)
    direct = logsumexp(posterior.log_likelihood(theta[allowed])) - np.log(allowed.sum())
    assert evidence == pytest.approx(direct, abs=0.01)

    found = summary["parameters"] | summary["derived"]
    for name, values in (("faint", faint), ("ratio", faint / height)):
        below = np.average(values < found[name]["limit_95"], weights=weights)
        assert below == pytest.approx(0.95, abs=0.015)
        assert 0 < found[name]["limit_95_error"] < 0.2 * found[name]["limit_95"]
    low, high = found["phase"]["interval_95"]
    assert high - low < 60 and (low < 0 or high > 360) and low < found["phase"]["truth"] < high
    inside = np.average((phase - low) % 360 < high - low, weights=weights)
    assert inside == pytest.approx(0.95, abs=0.015)
    assert 0 <= result.posterior["phase"].min() < result.posterior["phase"].max() <= 360
    kinds = ["measured", "measured", "upper_limit", "unconstrained", "upper_limit", "measured"]
    assert [entry["constraint"] for entry in found.values()] == kinds
    assert not any("edge at" in warning or "failed" in warning for warning in summary["warnings"])


def test_every_output_shows_the_limit(cli, result, tmp_path):
    limit = result.summary["parameters"]["faint"]["limit_95"]
    page = result.path.with_name("report.html").read_text()
    assert "upper limit" in page and "unconstrained" in page and "Derived parameters" in page
    assert result.path.with_name("figures").joinpath("derived.png").exists()
    for kind in ("csv", "latex", "getdist"):
        cli("export", result.path, "--format", kind, "-o", tmp_path / "fit")

    rows = {
        row["name"]: row for row in csv.DictReader((tmp_path / "fit.csv").read_text().split("\n"))
    }
    assert (float(rows["faint"]["limit_95"]), rows["faint"]["scale"]) == (limit, "log")
    assert (rows["phase"]["unit"], rows["ratio"]["formula"]) == ("'=1+1", "faint / height")
    typeset = (tmp_path / "fit.tex").read_text()
    assert f"upper limit & $< {limit:#.2g}$" in typeset
    assert "10${}^{4}$ s${}^{-1}$" in typeset

    chains = getdist.loadMCSamples(str(tmp_path / "fit"), settings={"ignore_rows": 0})
    assert chains.mean("log10_faint") == pytest.approx(np.log10(result.posterior["faint"]).mean())
    assert chains.getLower("log10_faint") == -5
    assert chains.paramNames.parWithName("ratio").isDerived
    assert chains.ranges.periodic == {"phase"}


def test_a_result_without_readings_still_reports_and_exports(cli, finished, tmp_path):
    with h5py.File(shutil.copy(finished / "result.h5", tmp_path), "r+") as file:
        summary, labels = (json.loads(file.attrs[name]) for name in ("summary", "labels"))
        old = (
            "median mean std interval_68 interval_95 interval_99 rhat ess_bulk ess_tail truth unit"
        )
        for name, entry in summary["parameters"].items():
            summary["parameters"][name] = {key: entry[key] for key in old.split()}
            del labels[name]["scale"]
        file.attrs.update(summary=json.dumps(summary), labels=json.dumps(labels))
    cli("report", tmp_path)
    assert (tmp_path / "figures/triangle.png").exists()
    for kind in ("csv", "latex", "getdist", "band"):
        cli("export", tmp_path, "--format", kind, "-o", tmp_path / "out/fit")


@pytest.mark.parametrize(
    ("entry", "text"),
    [
        ({}, "0.010 +0.045 -0.009"),
        ({"scale": "log"}, "10^(-2.00 +0.74 -1.00)"),
        ({"scale": "log", "interval_68": [0.009, 0.011]}, "0.0100 +- 0.0010"),
        ({"scale": "log", "constraint": "lower_limit", "limit_95": 3.21e-5}, "> 3.2e-05 (95%)"),
        ({"constraint": "upper_limit", "limit_95": 0.1234, "unit": "K"}, "< 123 (95%)"),
        ({"constraint": "unconstrained"}, "unconstrained"),
    ],
)
def test_estimates(entry, text):
    assert estimate({"unit": "", "median": 0.01, "interval_68": [0.001, 0.055]} | entry)[1] == text


@pytest.mark.parametrize("unit", ["10^4 K", "s**-1", "m^{1/2}", "^a~b\\c_d", "% $ {", "µK <x> 5°"])
def test_any_unit_can_be_typeset_and_keeps_its_letters(unit):
    formula = latex.as_math(unit)
    MathTextParser("path").parse(f"${formula}$")
    letters = iter(formula)
    assert all(letter in letters for letter in unit if letter.isascii() and letter.isalnum())


def test_no_cell_becomes_a_formula(tmp_path):
    live, safe = ["=1+1", "+a", "-a", "@a", " =1", "\t1", "-1+1"], ["a=1", "-1.5e3", "", "K"]
    write_csv(tmp_path / "a.csv", [[*live, *safe, -2.5, "a\r=1"]])
    with (tmp_path / "a.csv").open(newline="") as file:
        assert list(csv.reader(file)) == [[*(f"'{x}" for x in live), *safe, "-2.5", "a\n=1"]]


def test_coverage_of_periodic_and_derived_parameters(cli, result, tmp_path):
    sets = "coverage.fits=12", "output.report=false"
    config = result.path.parent.with_name("config-in.yaml")
    cli("coverage", config, "-o", tmp_path, *(f"--set={text}" for text in sets))
    found = hpcsig.load(tmp_path).summary["coverage"]
    assert list(found["parameters"]) == [*SIGNAL["priors"], *SIGNAL["derived"]]
    assert found["calibrated"]
