"""Forecasts: against dense algebra, against configs with a thing known, and in a notebook."""

import csv

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import FG1, small, write_config

import hpcsig
from hpcsig.commands import forecast as command
from hpcsig.config.source import read_config
from hpcsig.errors import Stopped
from hpcsig.problem.build import build_problem
from hpcsig.signals import flattened_gaussian

TRUTH = {"A": -0.5, "nu0": 78.0, "w": 15.0, "tau": 4.0}
PRIORS = {"A": [-1, -0.1], "nu0": [60, 90], "w": [1, 30], "tau": [0.1, 10]}
SIGNAL = {"model": "flattened_gaussian", "priors": {n: {"uniform": r} for n, r in PRIORS.items()}}
SCAN = {
    "frequencies": {"start": 50, "stop": 100, "step": 2.5},
    "site": {"latitude": -26.7},
    "lst": [0, 8],
    "sky": {"uncertainty": [0.1, 0.05, 0.02]},
    "beam": {"fwhm_scatter": [0.2, 0.1, 0]},
    "gain_scatter": [0.05],
}
CABLE = {"cable": {"basis": {"kind": "sinusoid", "period": 12.5, "prior_std": 0.02}}}
DESIGN = {"experiment": SCAN, "components": CABLE, "signal": SIGNAL, "data": {"truth": TRUTH}}


def forecast(config, **keys):
    return hpcsig.forecast(config | {"forecast": {"budget": False} | keys}, progress=False)


def errors(config):
    return {n: p["std"] for n, p in forecast(config).summary["forecast"]["parameters"].items()}


def test_the_errors_are_those_of_a_dense_fisher_matrix():
    ripple = {"kind": "sinusoid", "period": {"uniform": [5, 30]}, "prior_std": 0.1}
    config = {
        "experiment": {"pointings": [[0, 90]], "rotation_angles": 1, "stokes": "I"},
        "foreground": {"basis": {"kind": "linlog", "terms": 4}},
        "components": {"r": {"basis": ripple}},
        "data": {"truth": TRUTH | {"r_period": 11.0}, "noise_scale": {"uniform": [0.2, 5]}},
        "signal": SIGNAL,
    }
    problem, found = build_problem(read_config(config)), forecast(config).summary["forecast"]
    nu, error = problem.frequencies, problem.dataset.observation.error[0]

    def whitened(point):
        curves = problem.dataset.systematics.components["r"].curves(point[None, 4:5])[0]
        return (flattened_gaussian(nu, point[:4]) + point[5:] @ curves) / error

    point = np.array([*TRUTH.values(), 11.0, *problem.true_amplitudes["r"]])
    slopes = [(whitened(point + step) - whitened(point - step)) / 2e-6 for step in 1e-6 * np.eye(7)]
    foreground = np.linalg.qr(((nu / 75) ** -2.5 * np.log(nu / 75) ** np.c_[:4] / error).T).Q
    outside = np.eye(len(nu)) - foreground @ foreground.T
    widths = [*(np.ptp(ends) / 12**0.5 for ends in (*PRIORS.values(), [5, 30])), 0.1, 0.1]
    fisher = slopes @ outside @ np.transpose(slopes) + np.diag(np.power(widths, -2.0))
    expected = np.linalg.inv(fisher)[:5, :5]
    np.testing.assert_allclose(np.array(found["covariance"])[:5, :5], expected, rtol=2e-3)
    assert found["parameters"]["noise_scale"]["std"] == pytest.approx((2 * 47) ** -0.5, rel=0.01)

    signal, others = flattened_gaussian(nu, point[:4]) / error, np.array(slopes[4:])
    pull = others @ outside @ signal
    chi2 = signal @ outside @ signal - pull @ np.linalg.solve(fisher[4:, 4:], pull)
    assert found["significance"] == pytest.approx(chi2**0.5, rel=1e-3)


@pytest.fixture(scope="module")
def budgeted():
    return forecast(DESIGN, budget=True, target={"a": 0.001, "w": 0.02})


def test_each_row_of_the_budget_is_the_design_with_that_thing_known(budgeted):
    budget = budgeted.summary["forecast"]["budget"]
    known = {
        "sky": {"experiment": SCAN | {"sky": {"uncertainty": "none"}}},
        "beam": {"experiment": SCAN | {"beam": {"fwhm_scatter": [0, 0, 0]}}},
        "gain": {"experiment": SCAN | {"gain_scatter": None}},
        "components": {"components": {}},
        "no_noise": {"experiment": SCAN | {"hours": 8e8}},
    }
    assert budget.keys() == {*known, "all"}
    for row, changes in known.items():
        expected = errors(DESIGN | changes)
        assert budget[row] == pytest.approx({n: expected[n] for n in TRUTH}, rel=0.05), row
        assert row == "no_noise" or all(budget["all"][n] < budget[row][n] for n in TRUTH)


def test_the_time_for_a_target_reaches_it_and_a_gain_sets_a_floor(budgeted):
    found = budgeted.summary["forecast"]
    assert found["budget"]["no_noise"]["A"] == pytest.approx(0.05 * 0.5, rel=0.1)
    assert found["target"]["A"] == {"std": 0.001, "reachable": False, "factor": None, "hours": None}
    assert "No time is enough" in str(budgeted)
    longer = DESIGN | {"experiment": SCAN | {"hours": found["target"]["w"]["hours"]}}
    assert errors(longer)["w"] == pytest.approx(0.02, rel=0.06)


def test_it_matches_the_chains_or_warns(finished):
    sampled = hpcsig.load(finished).summary["parameters"]
    found = forecast(small()).summary["forecast"]["parameters"]
    for name in ("A", "nu0", "w"):
        assert found[name]["std"] == pytest.approx(sampled[name]["std"], rel=0.1)
    assert not forecast(small(data__truth=FG1 | {"tau": 2})).summary["warnings"]
    faint = forecast(small(data__truth=FG1 | {"A": -0.12, "w": 28}, experiment__hours=1)).summary
    assert not faint["forecast"]["gaussian"] and "hpcsig coverage" in faint["warnings"][0]
    cut = small(data__truth=FG1 | {"tau": 2}, signal__constraints=[f"w < {FG1['w'] + 0.001}"])
    assert not forecast(cut).summary["forecast"]["gaussian"]
    few = small(experiment__gain_scatter=[0.01], foreground={"marginalized_terms": 3})
    assert "Too few foreground modes" in forecast(few).summary["warnings"][0]


def test_with_no_truth_it_gives_the_spread_over_the_prior():
    found = forecast(small(data={}), draws=40).summary["forecast"]
    low, middle, high = found["parameters"]["A"]["spread"]
    assert found["draws"] == 40 and low < middle == found["parameters"]["A"]["std"] < high
    there = errors(small(data__truth=found["covariance_at"]))
    np.testing.assert_allclose(np.sqrt(np.diag(found["covariance"])), list(there.values()), 1e-6)
    # An idle parameter must not change the signals on which a design is judged.
    other = forecast(small(data={}, experiment__gain_scatter=[1e-9]), draws=40).summary["forecast"]
    assert other["parameters"]["w"]["spread"] == pytest.approx(
        found["parameters"]["w"]["spread"], 1e-3
    )


def test_designs_are_ranked_and_a_stopped_job_resumes(tmp_path, cli, monkeypatch):
    sweep = {"experiment.hours": [100, 1600], "experiment.stokes": ["I", "IQU"]}
    config, folder = small(sweep=sweep, output__report=True), tmp_path / "out"
    path, made, design = write_config(tmp_path, config), [], command._design

    def interrupted(workplace, source):
        made.append(source.name)
        if len(made) == 3:
            raise Stopped("SIGTERM")
        return design(workplace, source)

    monkeypatch.setattr(command, "_design", interrupted)
    cli("forecast", path, "-o", folder, expect=75)
    assert "The best of 4 designs" in cli("forecast", path, "-o", folder, "--resume").out
    assert len(made) == 5 and (folder / "figures/designs.png").exists()
    designs = hpcsig.load(folder).summary["forecast"]["designs"]
    assert [each["rank"] for each in designs][::3] == [4, 1]
    alone = errors(small(experiment__hours=1600, experiment__stokes="I"))
    assert designs[2]["parameters"]["A"]["std"] == pytest.approx(alone["A"], rel=1e-9)
    assert next(csv.DictReader((folder / "sweep.csv").read_text().splitlines()))["design"] == "3"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"forecast__target": {"B": 1}}, "forecast.target: 'B' is not a known parameter"),
        (
            {"datasets": {"a": {}}, "sweep": {"datasets.b.experiment.hours": [1]}},
            "there is no data set 'b'",
        ),
        ({"data__truth": "none"}, "made at the signal's parameters"),
        ({"signal": {"model": "none"}, "data": {}}, "needs a signal with parameters"),
    ],
)
def test_what_cannot_be_forecast_is_refused(changes, words):
    with pytest.raises(hpcsig.InputError, match=words):
        hpcsig.forecast(small(**changes), progress=False)


def test_a_result_serves_a_notebook(finished, budgeted):
    result = hpcsig.load(finished)
    assert "<th>median, 68%</th>" in result._repr_html_()
    draws = result.posterior["A"]
    assert result.to_getdist().mean("A") == pytest.approx(draws.mean())
    np.testing.assert_array_equal(result.to_arviz().posterior["A"], draws)
    figures = budgeted.figures()
    assert list(figures) == ["budget", "hours"] and isinstance(figures["hours"], Figure)
    assert figures["budget"]._repr_png_().startswith(b"\x89PNG")
    std = budgeted.summary["forecast"]["parameters"]["A"]["std"]
    assert budgeted.to_getdist().covs[0][0, 0] == pytest.approx(std**2)
    with pytest.raises(hpcsig.InputError, match="holds no chains"):
        budgeted.to_arviz()
    with pytest.raises(KeyError, match="Choose from: budget, hours"):
        budgeted.figure("triangle")
