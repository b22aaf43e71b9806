import numpy as np
import pytest
from scipy.linalg import toeplitz
from support import FG1, assert_recovered, assert_same_bits, launch, run, small, write_config

import hpcsig
from hpcsig.config.source import read_config
from hpcsig.linear import LinearModel, Observation, fixed_basis, train_signal
from hpcsig.linear.components import Component
from hpcsig.problem.build import build_problem
from hpcsig.signals import flattened_gaussian

LAGS = [1, 0.55, 0.12]
RIPPLE = {"kind": "sinusoid", "period": {"uniform": [5, 30]}, "prior_std": 0.05}
NU = np.arange(50.0, 100.0)


def problem_of(**changes):
    return build_problem(read_config(small(**changes)))


def one_spectrum(folder, sky=0.0, noise=0.02, **data):
    values = 1700 * (NU / 75) ** -2.5 + sky + np.random.default_rng(1).normal(0, noise, NU.size)
    np.savez(folder / "s.npz", frequencies=NU, data=values)
    return {
        "data": {"file": str(folder / "s.npz"), "noise": noise, **data},
        "foreground": {"basis": {"kind": "linlog", "terms": 3, "prior_std": 1e4}},
        "signal": {"model": "flattened_gaussian", "training": {"curves": 2000}},
        "output": {"report": False},
    }


def test_everything_at_once_is_recovered_on_any_number_of_ranks(tmp_path):
    others = {"ripple_period": 12.5, "noise_scale": 1.6}
    config = small(
        data={"truth": FG1 | others, "noise_scale": {"log_uniform": [0.5, 3]}, "correlation": LAGS},
        components={"ripple": {"basis": RIPPLE}},
        experiment__gain_scatter=[0.02, 0.002],
        foreground={"training": {"curves": 400}},
        sampler={"min_ess": 500},
        evidence={"draws": 0},
    )
    result = run(config, tmp_path / "one")
    assert result.names == [*FG1, "ripple_period", "gain_0", "gain_1", "noise_scale"]
    assert_recovered(result, FG1 | others)
    found, fit = result.summary["parameters"], result.summary["fit"]
    assert found["A"]["std"] == pytest.approx(0.02 * abs(FG1["A"]), rel=0.25)
    assert fit["adequate"] and "chi2" not in fit["probabilities"]
    launch("run", write_config(tmp_path, config), "-o", tmp_path / "two", ranks=2)
    assert_same_bits(tmp_path / "one", tmp_path / "two")


def test_simulated_noise_has_the_stated_correlation():
    clean = problem_of(data__noise_factor=0).dataset.observation
    for key in ("correlation", "true_correlation"):
        problem = problem_of(**{f"data__{key}": LAGS}, experiment__beam={"fwhm_scatter": [0] * 3})
        assert (problem.dataset.observation.correlation is None) == (key == "true_correlation")
        fits = [problem.realization(index) for index in range(40)]
        noise = np.array([data - clean.signal_weight[:, None] * s for _, s, data in fits])
        noise = np.diff(noise, axis=0) / problem.dataset.observation.error / 2**0.5
        lags = [np.mean(noise[..., lag:] * noise[..., : 51 - lag]) for lag in range(4)]
        np.testing.assert_allclose(lags, [*LAGS, 0], atol=0.05)
    own = (problem_of(data__correlation=LAGS).dataset.observation.data - clean.data) / clean.error
    assert np.mean(own[:, 1:] * own[:, :-1]) == pytest.approx(0.55, abs=0.15)


def test_the_gain_multiplies_foreground_and_signal_alike():
    plain = problem_of(data__noise_factor=0).dataset.observation.data
    truth = FG1 | {"gain_0": 0.01, "gain_1": -0.003}
    gain = 1.01 - 0.003 * np.linspace(-1, 1, 51)
    for where in ("experiment__gain_scatter", "data__experiment__gain_scatter"):
        problem = problem_of(data__noise_factor=0, data__truth=truth, **{where: [0.02, 0.002]})
        np.testing.assert_allclose(problem.dataset.observation.data, gain * plain, rtol=1e-12)
        assert bool(problem.nuisance) == where.startswith("experiment")


def test_a_gain_that_a_basis_cannot_span_is_marginalised(tmp_path):
    slope = 0.002 * np.linspace(-1, 1, NU.size)
    signal = flattened_gaussian(NU, list(FG1.values()))
    config = one_spectrum(tmp_path, signal * (1 + slope) + 1700 * (NU / 75) ** -2.5 * slope, 0.003)
    config["foreground"]["basis"]["terms"], config["evidence"] = 2, {"draws": 0}
    assert not run(config, tmp_path / "ignored").summary["fit"]["adequate"]
    result = run(config | {"experiment": {"gain_scatter": [0, 0.002]}}, tmp_path / "fitted")
    assert result.summary["fit"]["adequate"] and not result.summary["warnings"]
    assert_recovered(result, FG1)


def test_the_linear_fit_is_generalised_least_squares_and_can_find_the_noise():
    rng, matrix = np.random.default_rng(0), toeplitz(np.pad(LAGS, (0, NU.size - 3)))
    curves = np.array([np.sin(NU / 3), np.cos(NU / 5)])
    data = 3 + curves.sum(axis=0) + 0.1 * np.linalg.cholesky(matrix) @ rng.normal(size=NU.size)
    fits = []
    for error, is_free in ((0.1, False), (0.01, True)):
        observation = Observation(NU, data, error, correlation=matrix)
        constant = fixed_basis(observation.whiten(np.ones((1, NU.size))), np.ones(NU.size))
        bases = train_signal(observation, curves, 2), [Component(np.array([0]), constant)]
        fits.append(LinearModel(observation, *bases, free_noise=is_free).fit())
    design, weight = np.vstack([curves, np.ones(NU.size)]), np.linalg.inv(0.01 * matrix)
    covariance = np.linalg.inv(design @ weight @ design.T)
    mean = (covariance @ design @ weight @ data)[:2] @ curves
    error = np.sqrt(np.einsum("if,ij,jf->f", curves, covariance[:2, :2], curves))
    for fit, scale in zip(fits, (1, np.sqrt(fits[0].chi2 / fits[0].dof)), strict=True):
        np.testing.assert_allclose([fit.signal_mean, fit.signal_error], [mean, scale * error])


@pytest.mark.parametrize("vectorized", [False, True])
def test_the_users_function_equals_the_built_in_ripple(tmp_path, vectorized):
    (tmp_path / "f.py").write_text(
        "import numpy as np\n"
        "def pair(nu, period):\n"
        "    phase = 2 * np.pi * nu / period\n"
        "    return np.stack([np.sin(phase), np.cos(phase)], axis=-2)\n"
        "def wave(nu, size, period):\n"
        "    return size * np.sin(2 * np.pi * nu / period)\n"
    )

    def posterior(component):
        return hpcsig.build_posterior(one_spectrum(tmp_path) | {"components": {"r": component}})

    theta = np.array([[*FG1.values(), value] for value in (6.0, 13.0, 29.0)])
    own = {"model": f"{tmp_path}/f.py:pair", "priors": {"period": RIPPLE["period"]}}
    own |= {"terms": 2, "prior_std": 0.05, "vectorized": vectorized}
    expected = posterior({"basis": RIPPLE}).log_prob(theta)
    np.testing.assert_allclose(posterior(own).log_prob(theta), expected, rtol=1e-9)

    priors = {"size": {"fixed": 0.1}, "period": RIPPLE["period"]}
    added = {"model": f"{tmp_path}/f.py:wave", "priors": priors, "vectorized": vectorized}
    pinned = {"basis": RIPPLE | {"prior_mean": [0.1, 0], "prior_std": 1e-9}}
    np.testing.assert_allclose(posterior(added).log_prob(theta), posterior(pinned).log_prob(theta))


def test_an_unfitted_component_is_in_the_data_alone():
    ripple = {"basis": RIPPLE | {"period": 10, "prior_mean": [1, 0], "prior_std": 1e-9}}
    problem = problem_of(components={"r": ripple | {"fitted": False}})
    added = problem.dataset.observation.data - problem_of().dataset.observation.data
    np.testing.assert_allclose(added[0], np.sin(2 * np.pi * np.arange(50, 101) / 10), atol=1e-6)
    assert not problem.dataset.systematics.components and not added[1].any()


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        (np.eye(49), "49 rows"),
        (np.ones((50, 3)), "shape (50, 3)"),
        (np.ones((2, 1, 1)) * np.eye(50), "one such for each spectrum"),
        (toeplitz(np.pad([1, 0.9], (0, 48))), "not positive definite"),
        (np.ones((50, 50)), "not positive definite"),
        (np.diag(np.arange(50.0)), "no variance at 50 MHz"),
        (np.tril(toeplitz(np.pad(LAGS, (0, 47)))), "symmetric"),
    ],
)
def test_a_bad_covariance_gets_one_message(cli, tmp_path, matrix, words):
    np.save(tmp_path / "c.npy", matrix)
    config = one_spectrum(tmp_path, covariance=str(tmp_path / "c.npy"))
    del config["data"]["noise"]
    message = cli("check", write_config(tmp_path, config), expect=2).err
    assert words in message and "data.covariance" in message


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("data.correlation=[1, 0.9]", "not positive definite"),
        ("data.correlation=[0.5, 0.1]", "begin with lag 0"),
        ("data.noise={normal: [0.02, 0.02]}", "below zero"),
        ("data.noise_scale=2", "Keep one"),
        ("foreground.basis.prior_std=[1, 2]", "for 3 terms"),
        ("foreground.basis={kind: linlog, prior_mean: 1}", "Add foreground.basis.prior_std"),
        ("foreground.basis={kind: sinusoid, period: {uniform: [5, 9]}}", "to components"),
        ("components.r={basis: {kind: damped_sinusoid, period: 9}}", "needs its damping"),
        ("components.r={basis: {kind: linlog}, prior_std: 1}", "components.r.basis.prior_std"),
        ("components.a-b={basis: {kind: sinusoid, period: {uniform: [5, 9]}}}", "Rename"),
    ],
)
def test_what_cannot_be_combined_is_refused(cli, tmp_path, change, words):
    config = write_config(tmp_path, one_spectrum(tmp_path))
    assert words in cli("check", config, "--set", change, expect=2).err


def test_coverage_with_a_basis_on_measured_data(cli, tmp_path):
    config = one_spectrum(tmp_path) | {"coverage": {"fits": 30}, "sampler": {"min_ess": 400}}
    config["foreground"]["basis"] = {"kind": "linlog", "terms": 3}
    config["signal"]["priors"] = {"w": {"uniform": [10, 30]}}
    printed = cli("coverage", write_config(tmp_path, config), "-o", tmp_path / "out").out
    found = hpcsig.load(tmp_path / "out").summary["coverage"]
    assert found["calibrated"] and found["misled"] == 0
    assert f"tests rejected {found['flagged']} of the fits" in printed


def test_a_resume_notices_another_component_function(cli, tmp_path):
    (tmp_path / "f.py").write_text("def f(nu, a):\n    return a / nu\n\ng = f\n")
    config = small(components={"c": {"model": "f.py:f", "priors": {"a": {"normal": [0, 1]}}}})
    assert build_problem(read_config(write_config(tmp_path, config))).settings.chains.sampler.slow
    words = "calibrate", write_config(tmp_path, config), "-o", tmp_path / "out", "--resume"
    cli(*words)
    assert "g in a file" in cli(*words, "--set", "components.c.model=f.py:g", expect=2).err


def test_a_wide_prior_on_the_noise_drops_no_mode_of_a_component(tmp_path):
    rng = np.random.default_rng(0)
    curves = rng.normal(size=(200, 12)) * 0.5 ** np.arange(12) @ np.sin(np.c_[1:13] * NU / 9)
    np.savez(tmp_path / "c.npz", frequencies=NU, curves=curves)
    config = one_spectrum(tmp_path, curves[0], 0.002)
    config["components"] = {"cable": {"training": {"file": str(tmp_path / "c.npz")}}}
    theta = [-0.1, 78, 19, 1]
    stated = hpcsig.build_posterior(config).log_likelihood(theta)
    config["data"]["noise"] = {"uniform": [0.002, 1]}
    assert hpcsig.build_posterior(config).log_likelihood([*theta, 0.002]) == pytest.approx(stated)


def test_a_covariance_is_matched_to_simulated_channels_by_frequency(tmp_path):
    nu = np.arange(110.0, 39, -1)
    np.savez(tmp_path / "c.npz", frequencies=nu, covariance=np.diag(1e-4 * nu) ** 2)
    observation = problem_of(data__covariance=str(tmp_path / "c.npz")).dataset.observation
    np.testing.assert_allclose(observation.error[0], 1e-4 * observation.frequencies)


def test_true_systematics_are_checked_and_fitting_the_noise_changes_no_datum():
    ripple, free = {"r": {"basis": RIPPLE}}, {"log_uniform": [0.5, 2]}
    pair = [problem_of(components=ripple, data__noise_scale=scale) for scale in (1, free)]
    np.testing.assert_array_equal(*(problem.dataset.observation.data for problem in pair))
    (warning,) = problem_of(components=ripple, data__truth=FG1 | {"r_period": 40}).warnings
    assert "outside the prior (r_period)" in warning
    flat = {"r": {"basis": RIPPLE | {"prior_std": None}}}
    assert "r_period" not in problem_of(components=flat).truth
    with pytest.raises(hpcsig.InputError, match="injects nothing"):
        problem_of(components=flat, data__truth=FG1 | {"r_period": 9})
    with pytest.raises(hpcsig.InputError, match="above zero"):
        problem_of(data__noise_scale=free, data__truth=FG1 | {"noise_scale": -1})
    assert "ln 2" in problem_of(components=ripple | {"s": ripple["r"]}).warnings[0]
