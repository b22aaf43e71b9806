"""Derived parameters and constraints that use nuisance parameters."""

import numpy as np
import pytest
from scipy.special import logsumexp
from support import FG1, run, small

import hpcsig
from hpcsig.config.source import read_config
from hpcsig.errors import InputError
from hpcsig.pipeline.mock_fits import MockFits
from hpcsig.problem.build import build_problem

RIPPLE = {"basis": {"kind": "sinusoid", "period": {"uniform": [8, 20]}, "prior_std": 0.002}}


def twins(**changes):
    return small(components={"a": RIPPLE, "b": RIPPLE}, **changes)


def test_mock_data_obey_the_constraints():
    rules = ["a_period < b_period", "gap > 0"]
    config = twins(signal__constraints=rules, signal__derived={"gap": "a_period - w"})
    for seed, truth in enumerate([FG1, FG1 | {"b_period": 11}, None, None]):
        problem = build_problem(read_config(config | {"seed": seed, "data": {"truth": truth}}))
        assert problem.truth["w"] < problem.truth["a_period"] < problem.truth["b_period"]
        assert not problem.warnings
    w, a, b = np.array([problem.realization(i)[0] for i in range(20)])[:, [2, 4, 5]].T
    assert ((w < a) & (a < b)).all()
    a, b = MockFits.of(problem, None).constrained_draws(np.random.default_rng(0), 50).values()
    assert (a < b).all()
    config["data"]["truth"] = FG1 | {"a_period": 9}
    assert "outside the prior" in build_problem(read_config(config)).warnings[0]


def test_twins_that_are_not_ordered_bring_one_warning():
    config = small(components=dict.fromkeys("abc", RIPPLE))
    (warning,) = build_problem(read_config(config)).warnings
    assert "a, b and c are alike" in warning and "signal.constraints" in warning


def test_with_no_signal_the_nuisance_keeps_its_marginal_prior(tmp_path):
    """With w uniform from 8 to 20, `a_period < w` leaves a triangle."""
    truth = FG1 | {"A": 0, "w": 19, "a_period": 18}
    config = small(components={"a": RIPPLE}, data__truth=truth, calibration__realizations=0)
    config["signal"] |= {"priors": {"w": {"uniform": [8, 20]}}, "constraints": ["a_period < w"]}
    config["sampler"] |= {"max_steps": 600}
    evidence = run(config, tmp_path).summary["evidence"]
    periods = 8 + 12 * (np.arange(4000) + 0.5) / 4000
    theta = np.column_stack([np.tile([0, 70, 10, 1], (4000, 1)), periods])
    values = hpcsig.build_posterior(config).log_likelihood(theta)
    expected = logsumexp(values, b=2 * (20 - periods) / 12 / 4000)
    assert evidence["ln_evidence_no_signal"] == pytest.approx(expected, abs=0.15)
    assert abs(expected - logsumexp(values, b=1 / 4000)) > 0.3


def test_a_fit_with_no_signal_reports_and_exports_them(cli, tmp_path):
    signal = {"model": "none", "derived": {"delay": "1000 / a_period"}, "units": {"delay": "ns"}}
    config = small(components={"a": RIPPLE}, signal=signal | {"constraints": "delay > 80"}, data={})
    result = run(config, tmp_path / "out")
    np.testing.assert_allclose(result["derived/delay"], 1000 / result.posterior["a_period"])
    found = result.summary["derived"]["delay"]
    assert result["derived/delay"].min() > 80 and found["truth"] > 80 and found["unit"] == "ns"
    cli("export", tmp_path / "out", "-o", tmp_path / "fit")
    assert "delay*" in (tmp_path / "fit.paramnames").read_text()
    prior = hpcsig.build_posterior(result.config).prior
    assert prior.mass == pytest.approx(4.5 / 12, abs=0.005)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (twins(signal__derived={"d": "1 / a_perod"}), "signal.derived.*Did you mean 'a_period'"),
        (twins(signal__derived={"a_period": "w"}), "has this name already"),
        (twins(signal__constraints=["a_period > 30"]), "signal.constraints: the prior is empty"),
        (small(signal={"model": "none", "derived": {"d": "1"}}, data={}), "this fit has none"),
    ],
)
def test_bad_formulae_are_refused(config, message):
    with pytest.raises(InputError, match=message):
        build_problem(read_config(config))
