import csv

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp
from support import launch, run, write_config

import hpcsig
from hpcsig.inference.summary.model_averaging import Quantiles, averaged

NU = np.arange(50.0, 100.0)
MODES = np.array([(NU / 75) ** -2.5 * np.log(NU / 75) ** n for n in range(2)])
DIP = np.exp(-4 * np.log(2) * ((NU - 75) / 10) ** 2)
DATA = [20, 1] @ MODES - 0.04 * DIP + np.random.default_rng(0).normal(0, 0.02, NU.size)
SIGNAL = {
    "model": "flattened_gaussian",
    "training": {"curves": 100},
    "priors": {"A": {"normal": [0, 0.1]}, "nu0": {"fixed": 75}, "w": {"fixed": 10}},
}
SIGNAL["priors"]["tau"] = {"fixed": 0}
RIPPLE = {"r": {"basis": {"kind": "sinusoid", "period": {"uniform": [5, 30]}, "prior_std": 0.02}}}


def config(folder, **changes):
    np.savez(folder / "s.npz", frequencies=NU, data=DATA)
    return {
        "data": {"file": str(folder / "s.npz"), "noise": 0.02},
        "foreground": {"basis": {"kind": "linlog", "terms": 2, "prior_std": 30}},
        "signal": {"model": "none"},
        "output": {"report": False},
    } | changes


def by_quadrature(has_ripple, has_signal, factor=1.0):
    """ln Z over a grid of periods and noise levels, with all the amplitudes in the covariance."""
    fixed = (30 * factor) ** 2 * MODES.T @ MODES + has_signal * 0.1**2 * np.outer(DIP, DIP)
    noises = np.geomspace(0.005, 0.1, 200)[:, None]
    values = []
    for period in np.linspace(5, 30, 500) if has_ripple else [1.0]:
        ripple = has_ripple * (0.02 * factor) ** 2 * np.cos(2 * np.pi * (NU[:, None] - NU) / period)
        variances, axes = np.linalg.eigh(fixed + ripple)
        values.append(stats.norm.logpdf(DATA @ axes, 0, np.sqrt(variances + noises**2)).sum(axis=1))
    return logsumexp(values) - np.log(np.size(values))


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("swept")
    given = config(
        folder, sweep={"components": [{}, RIPPLE], "signal": [{"model": "none"}, SIGNAL]}
    )
    given["data"]["noise"], given["output"] = {"log_uniform": [0.005, 0.1]}, {}
    launch("sweep", write_config(folder, given), "-o", folder / "out")
    return folder / "out"


def test_a_sweep_of_whole_sections_ranks_by_the_right_evidences(swept):
    summary = hpcsig.load(swept).summary
    models, cases = summary["comparison"]["models"], [(0, 0), (0, 1), (1, 0), (1, 1)]
    assert models[2]["name"] == "r, no signal"
    expected = np.array([by_quadrature(*case) for case in cases])
    np.testing.assert_allclose([model["ln_evidence"] for model in models], expected, atol=0.1)
    odds = np.exp(expected - logsumexp(expected))
    np.testing.assert_allclose([model["probability"] for model in models], odds, atol=0.03)
    for way, factor in (("narrower", 0.1), ("wider", 10)):
        others = [by_quadrature(*case, factor) for case in cases]
        np.testing.assert_allclose([m[way]["ln_evidence"] for m in models], others, atol=0.4)
    factor = summary["sweep"]["runs"][3]["evidence"]["ln_bayes_factor"]
    assert factor == pytest.approx(expected[3] - expected[2], abs=0.4)
    assert {"odds.png", "average.png"} <= {path.name for path in (swept / "figures").iterdir()}


def test_compare_reads_runs_and_exports(cli, swept, tmp_path):
    runs = sorted((swept / "runs").iterdir())
    printed = cli("compare", *runs, "-o", tmp_path / "out").out
    ours, theirs = hpcsig.load(tmp_path / "out"), hpcsig.load(swept)
    np.testing.assert_array_equal(ours["comparison/median"], theirs["comparison/median"])
    assert "prior_std x 10" in printed and "Odds" in (tmp_path / "out/report.html").read_text()
    assert "--force" in cli("compare", swept, "-o", tmp_path / "out", expect=2).err
    assert "r, no signal" in cli("compare", swept, "-o", tmp_path / "out", "--force").out
    for kind in ("csv", "latex", "band"):
        cli("export", tmp_path / "out", "--format", kind, "-o", tmp_path / "e")
    rows = list(csv.DictReader((tmp_path / "e.csv").read_text().splitlines()))
    assert [row["rank"] for row in rows] == ["1", "2", "3", "4"]
    assert "given twice" in cli("compare", swept, runs[0], "-o", tmp_path / "x", expect=2).err
    assert "holds one of" in cli("compare", *runs, "-o", runs[0], "--force", expect=2).err


def test_with_nothing_to_fit_the_evidence_is_the_datas_density(cli, tmp_path):
    result = run(config(tmp_path, output={}), tmp_path / "out")
    covariance = 0.02**2 * np.eye(NU.size) + 30**2 * MODES.T @ MODES
    expected = stats.multivariate_normal.logpdf(DATA, cov=covariance)
    assert result.summary["evidence"]["ln_evidence"] == pytest.approx(expected, abs=1e-5)
    assert result.summary["status"] == "done"
    assert result.summary["fit"]["failures"] == ["structure"]  # the dip, which this model lacks
    assert "hold only for this foreground" in " ".join(cli("status", tmp_path / "out").out.split())


@pytest.mark.parametrize(
    ("section", "change", "words"),
    [
        ("data", {"band": [55, 100]}, "different data"),
        ("data", {"noise": 0.03}, "depends on the noise"),
        ("foreground", {"basis": {"kind": "linlog", "terms": 3}}, "their bases differ"),
        ("foreground", {"basis": {"kind": "linlog", "terms": 2, "prior_std": 9}}, "flat priors"),
        ("signal", SIGNAL, None),
    ],
)
def test_only_comparable_results_are_compared(cli, tmp_path, section, change, words):
    flat = config(tmp_path, foreground={"basis": {"kind": "linlog", "terms": 2}})
    run(flat, tmp_path / "a")
    run(flat | {section: flat[section] | change}, tmp_path / "b")
    folders = tmp_path / "a", tmp_path / "b", "-o", tmp_path / "out"
    if words:
        assert words in cli("compare", *folders, expect=2).err
        assert not (tmp_path / "out").exists()
    else:
        cli("compare", *folders)
        none, signal = hpcsig.load(tmp_path / "out").summary["comparison"]["models"]
        factor = hpcsig.load(tmp_path / "b").summary["evidence"]["ln_bayes_factor"]
        assert signal["ln_evidence"] - none["ln_evidence"] == pytest.approx(factor)


def test_the_averaged_band_is_the_mixtures():
    levels, parts = np.array([0.025, 0.16, 0.5, 0.84, 0.975]), (stats.norm(0, 1), stats.norm(5, 2))
    bands = [Quantiles(levels, part.ppf(levels)[:, None]) for part in parts]
    found = averaged(bands, np.array([0.3, 0.7]), levels)[:, 0]
    np.testing.assert_allclose(
        0.3 * parts[0].cdf(found) + 0.7 * parts[1].cdf(found), levels, atol=1e-3
    )
