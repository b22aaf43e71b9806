"""Several data sets in one fit: against each alone, against dense algebra, and through each job."""

import re

import numpy as np
import pytest
from scipy import stats
from support import assert_recovered, assert_same_bits, pointed, run, write_config

import hpcsig
from hpcsig.config.source import read_config
from hpcsig.inference.summary.tension import tension
from hpcsig.parallel.team import Team
from hpcsig.pipeline.summed import reduce_data
from hpcsig.pipeline.training import train_without_signal
from hpcsig.pipeline.verdict import BestPoint, judge
from hpcsig.problem.build import build_problem
from hpcsig.signals import flattened_gaussian

TRUTH = {"A": -0.5, "nu0": 78.0, "w": 15.0, "tau": 2.0}
QUICK = {
    "signal": {"model": "flattened_gaussian", "training": {"curves": 200}},
    "sampler": {"chains": 12, "min_ess": 400, "min_ess_ends": 100},
    "output": {"report": False},
}
BASIS = {"basis": {"kind": "linlog", "terms": 3, "prior_std": 1e4}}
RIPPLE = {"r": {"basis": {"kind": "sinusoid", "period": {"uniform": [8, 20]}, "prior_std": 0.02}}}
SCALE = {"noise_scale": {"log_uniform": [0.3, 3]}}


def measured(folder, name, nu, depth=-0.5, **data):
    signal = flattened_gaussian(nu, [depth, *list(TRUTH.values())[1:]])
    noise = np.random.default_rng(len(nu)).normal(0, 0.01, len(nu))
    np.savez(folder / name, frequencies=nu, data=1700 * (nu / 75) ** -2.5 + signal + noise)
    return {"data": {"file": f"{folder / name}.npz", "noise": 0.01} | data, "foreground": BASIS}


@pytest.fixture
def pair(tmp_path):
    grids = {"low": np.arange(50, 100.1, 1), "high": np.arange(60, 120, 1.5)}
    return {name: measured(tmp_path, name, nu) for name, nu in grids.items()}


@pytest.mark.parametrize("is_plain", [True, False])
def test_independent_data_sets_add_their_likelihoods(pair, tmp_path, is_plain):
    pair["low"]["data"]["correlation"] = [1, 0.3]
    pair["same"] = measured(tmp_path, "same", np.arange(50, 100.1, 1), -0.4, exclude=[[70, 75]])
    if not is_plain:
        pair["high"] |= {"components": RIPPLE, "experiment": {"gain_scatter": [0.01]}}
        pair["high"]["data"]["noise"] = {"log_uniform": [0.003, 0.03]}
    joint = hpcsig.build_posterior(QUICK | {"datasets": pair})
    assert joint.names[4:] == ([] if is_plain else ["high_r_period", "high_gain_0", "high_noise"])
    theta = joint.prior.draw(np.random.default_rng(0), 50)
    alone = [hpcsig.build_posterior(QUICK | entry) for entry in pair.values()]
    expected = sum(each.log_likelihood(theta[:, : len(each.names)]) for each in alone)
    np.testing.assert_allclose(joint.log_likelihood(theta), expected, rtol=0, atol=1e-6)
    assert joint.is_fused == is_plain  # so that ln p comes from the compiled loop
    expected += joint.prior.log_density(theta)
    np.testing.assert_allclose(joint.log_prob(theta), expected, rtol=0, atol=1e-6)


def test_one_sky_has_the_likelihood_of_a_dense_covariance():
    first, second = pointed(50, 3), pointed(60, 4, gain_scatter=[0.01])
    first |= {"data": {"correlation": [1, 0.4]}, "components": RIPPLE}
    second["components"] = {"c": {"basis": {"kind": "sinusoid", "period": 11, "prior_std": 0.01}}}
    config = QUICK | {"datasets": {"a": first, "b": second}, "data": {"truth": TRUTH}}
    problem, posterior = build_problem(read_config(config)), hpcsig.build_posterior(config)
    (part,) = train_without_signal(Team(), problem).parts
    seen, basis = part.observation, part.foreground[0].basis
    modes = seen.unwhiten(basis.modes.reshape(-1, *seen.data.shape))[:, seen.live]
    rows, channels = np.nonzero(seen.live)
    nu, error, in_a = seen.frequencies[channels], seen.error[seen.live], rows == 0
    lags = np.abs(np.subtract.outer(nu, nu))
    noise = np.outer(error, error) * (np.eye(len(nu)) + 0.4 * (lags == 3) * np.outer(in_a, in_a))
    theta = np.array([[*TRUTH.values(), 12.0, 0.01], [-0.45, 77, 14, 3, 9.0, -0.02]])
    for point, found in zip(theta, posterior.log_likelihood(theta), strict=True):
        small = noise + 0.02**2 * np.cos(2 * np.pi * lags / point[4]) * np.outer(in_a, in_a)
        small += 0.01**2 * np.cos(2 * np.pi * lags / 11) * np.outer(~in_a, ~in_a)
        signal = flattened_gaussian(nu, point[:4]) * (1 + point[5] * ~in_a)
        residual = seen.data[seen.live] - signal - basis.prior_mean @ modes
        stacked = np.vstack([np.linalg.cholesky(small).T, basis.prior_std[:, None] * modes])
        root = np.linalg.qr(stacked, "r")  # the covariance itself would lose the noise to rounding
        chi2 = np.sum(np.linalg.solve(root.T, residual) ** 2)
        volume = np.log(np.abs(np.diag(root))).sum() + len(nu) * np.log(2 * np.pi) / 2
        assert found == pytest.approx(-chi2 / 2 - volume, abs=1e-3)


def test_two_bands_see_one_sky_in_training_and_in_mock_data():
    config = QUICK | {"datasets": {"a": pointed(50, 4), "b": pointed(70, 4)}}
    problem = build_problem(read_config(config))
    common = problem.datasets.observation.live.all(axis=0)
    curves = problem.datasets.shared[0].dataset.foreground.training(range(70))[..., common]
    beam_is_the_same = {"fwhm_mean": [70], "fwhm_scatter": [0]}
    assert np.corrcoef(curves[:, 0, 0], curves[:, 1, 0])[0, 1] > 0.99
    config["datasets"] = {
        name: pointed(start, 4, beam=beam_is_the_same) for name, start in (("a", 50), ("b", 70))
    }
    problem = build_problem(read_config(config))
    for data in (problem.datasets.observation.data, problem.realization(3)[2]):
        np.testing.assert_allclose(data[0, common], data[1, common], rtol=0, atol=0.02)
        assert (data[0, common] != data[1, common]).all()


def errors(**config):
    keys = QUICK | config | {"data": {"truth": TRUTH}, "forecast": {"budget": False}}
    found = hpcsig.forecast(keys, progress=False).summary
    return np.sqrt(np.diag(found["forecast"]["covariance"])), " ".join(found["warnings"])


def trained(*band, **experiment):
    """With as many curves as the foreground needs."""
    return {"experiment": pointed(*band, **experiment)["experiment"]}


@pytest.mark.parametrize(
    "unknown",
    [{"sky": {"uncertainty": [0.2] * 7}}, {"sky": {}, "beam": {}, "pointings": None}],
    ids=["sky", "beam"],
)
def test_one_antenna_twice_is_that_antenna_for_twice_as_long(unknown):
    half, whole = (trained(50, 2, hours=hours, **unknown) for hours in (400, 800))
    once, twice = errors(**whole)[0], errors(datasets={"a": half, "b": half, "c": None})[0]
    np.testing.assert_allclose(twice, once, rtol=0.05)
    other = half["experiment"] | {"sky": unknown["sky"] | {"spectral_index": -2.5000001}}
    apart, warned = errors(datasets={"a": half, "b": {"experiment": other}})
    assert apart[0] < 0.9 * once[0] and ("different sky sections" in warned) == any(unknown["sky"])


def test_a_small_data_set_does_not_starve_a_large_one_of_modes():
    small, large = trained(50, 16, beam={}), trained(50, 2, pointings=[[120, 30]], beam={})
    together = errors(datasets={"small": small, "large": large})[0]
    np.testing.assert_allclose(together, errors(**large)[0], rtol=0.15)


def test_the_same_measurements_twice_are_warned_of(pair):
    def warned(first, second):
        sets = {"a": pair["low"] | {"data": pair["low"]["data"] | {"band": first}}}
        sets["b"] = pair["low"] | {"data": pair["low"]["data"] | {"band": second}}
        return "same measurements" in str(
            build_problem(read_config(QUICK | {"datasets": sets})).warnings
        )

    assert warned([50, 100], [70, 100]) and not warned([50, 75], [76, 100])


def test_tension_is_the_chi2_between_two_estimates():
    rng = np.random.default_rng(1)
    roots, means = 30 * rng.normal(size=(2, 6, 3)), rng.normal(size=(2, 3)) / 30
    first, second = (root.T @ root for root in roots)
    fisher = np.block([[first, np.zeros((3, 3))], [np.zeros((3, 3)), second]])
    found, gap = tension(fisher, fisher @ means.ravel(), 2, 3), means[0] - means[1]
    expected = gap @ np.linalg.solve(np.linalg.inv(first) + np.linalg.inv(second), gap)
    assert (found.chi2, found.dof) == (pytest.approx(expected, rel=1e-5), 3)


def test_tension_is_uniform_under_one_sky_with_unknown_gains():
    sets = {n: pointed(s, 2, gain_scatter=[0.05]) for n, s in (("a", 50), ("b", 55))}
    problem = build_problem(read_config(QUICK | {"datasets": sets}))
    trained, chances = train_without_signal(Team(), problem), []
    for index in range(100):
        theta, _, data = problem.realization(index)
        output = problem.model(theta[None])[0]
        verdict = judge(reduce_data(trained, data, 0), BestPoint(output, theta, problem.model))
        chances.append(verdict.tensions.among_all)
    assert stats.kstest([each.probability for each in chances if each.dof], "uniform").pvalue > 0.01


def test_a_joint_run_with_its_figures_exports_resume_and_comparison(pair, tmp_path, cli):
    config = QUICK | {"datasets": pair}
    result = run(config, tmp_path / "fit")
    summary = result.summary
    assert_recovered(result, TRUTH)
    assert summary["fit"]["adequate"] and summary["tension"]["dof"] == 4
    assert result.figures()["agreement"]._repr_png_() and "tension p" in result._repr_html_()
    alone = run(QUICK | pair["low"], tmp_path / "low").summary["parameters"]["A"]
    own = summary["datasets"]["low"]["parameters"]["A"]
    assert own["std"] == pytest.approx(alone["std"], rel=0.1)
    assert summary["parameters"]["A"]["std"] < own["std"]
    for kind in ("getdist", "csv", "latex", "band"):
        cli("export", tmp_path / "fit", "--format", kind, "-o", tmp_path / "out/x")

    stored = tmp_path / "fit/config.yaml"
    run(config | {"sampler": QUICK["sampler"] | {"max_steps": 40}}, tmp_path / "again")
    cli("run", stored, "-o", tmp_path / "again", "--resume")
    assert_recovered(hpcsig.load(tmp_path / "again"), TRUTH)
    run(config, tmp_path / "pool", processes=2)
    assert_same_bits(tmp_path / "fit", tmp_path / "pool")
    with pytest.raises(hpcsig.InputError, match="the order of datasets"):
        run(config | {"datasets": dict(reversed(pair.items()))}, tmp_path / "pool", resume=True)

    none = run(config | {"signal": {"model": "none"}}, tmp_path / "none").summary["evidence"]
    assert none["ln_evidence"] == pytest.approx(summary["evidence"]["ln_evidence_no_signal"])
    cli("compare", tmp_path / "fit", tmp_path / "none", "-o", tmp_path / "ranked")
    refusal = cli("compare", tmp_path / "fit", tmp_path / "low", "-o", tmp_path / "x", expect=2)
    assert "different data" in refusal.err


def test_a_data_set_with_another_signal_is_found(pair, tmp_path):
    pair["odd"] = measured(tmp_path, "odd", np.arange(55, 100, 0.75), depth=-0.65)
    summary = run(QUICK | {"datasets": pair}, tmp_path / "fit").summary
    assert "tension" in summary["fit"]["failures"] and summary["tension"]["probability"] < 1e-6
    gains = {name: own["tension"]["chi2"] for name, own in summary["datasets"].items()}
    assert max(gains, key=gains.get) == "odd"
    assert summary["datasets"]["odd"]["fit"]["adequate"]


def test_robust_gives_each_data_set_its_own_processes(tmp_path):
    nu = np.arange(50, 100.1, 2)
    sets = {"clean": measured(tmp_path, "clean", nu), "hit": measured(tmp_path, "hit", nu[1:])}
    with np.load(tmp_path / "hit.npz") as file:
        spiked = file["data"] + 0.5 * (nu[1:] == 62)
    np.savez(tmp_path / "hit", frequencies=nu[1:], data=spiked)
    keys = {"robust": True, "sampler": {"hypotheses": 32, "min_ess": 200, "min_ess_ends": 50}}
    result = run(QUICK | keys | {"datasets": sets}, tmp_path / "fit")
    assert_recovered(result, TRUTH)
    found = {name: part["structure"]["found"] for name, part in result.summary["parts"].items()}
    assert found == {"clean": [], "hit": ["spikes"]}
    assert result.figure("structure").axes and "In hit: found" in str(result)


def test_simulated_files_give_the_same_likelihood_and_coverage_runs(tmp_path, cli):
    sets = {"a": pointed(50, 3, sky={}), "b": pointed(60, 4, sky={}) | {"data": SCALE}}
    config = QUICK | {"datasets": sets, "data": {"truth": TRUTH}, "coverage": {"fits": 1}}
    path, folder = write_config(tmp_path, config), tmp_path / "files"
    assert "data set     b" in cli("check", path).out
    cli("simulate", path, "-o", folder)
    cli("simulate", path, "-o", folder, "--force")
    files = {
        name: {
            "data": {"file": f"{folder}/datasets/{name}/observation.h5"} | entry.get("data", {}),
            "foreground": {
                "training": {"file": f"{folder}/datasets/{name}/foreground_training.h5"}
            },
        }
        for name, entry in sets.items()
    }
    theta = [*TRUTH.values(), 1.1]
    own, read = (hpcsig.build_posterior(config | {"datasets": each}) for each in (sets, files))
    assert read.log_likelihood(theta) == pytest.approx(own.log_likelihood(theta), abs=1e-3)
    cli("coverage", path, "-o", tmp_path / "coverage")
    assert hpcsig.load(tmp_path / "coverage")["coverage/tension"].shape == (1,)
    assert "the levels differ" in cli("calibrate", path, "-o", tmp_path / "no", expect=2).err


def test_a_users_model_is_called_only_on_the_union_of_the_channels(pair, tmp_path):
    (tmp_path / "model.py").write_text(
        "import numpy as np\n"
        "def trough(nu, A):\n"
        "    assert len(nu) == 77\n"
        "    return A * np.exp(-((nu - 78) / 9) ** 2)\n"
    )
    signal = {"model": f"{tmp_path}/model.py:trough", "priors": {"A": {"uniform": [-1, 0]}}}
    signal |= {"vectorized": True}
    summary = run(QUICK | {"datasets": pair, "signal": signal}, tmp_path / "fit").summary
    assert summary["status"] == "converged" and summary["datasets"]["high"]["converged"]


ONE = pointed(50, 6)
NAMED = ONE | {"components": {"b_r": RIPPLE["r"]}}


@pytest.mark.parametrize(
    ("config", "words"),
    [
        ({"experiment": {"hours": 4}}, "experiment cannot stand beside datasets"),
        ({"data": {"noise_factor": 2}}, "Move it to datasets.NAME.data.noise_factor"),
        ({"datasets": {"a": {"signal": {}}}}, "datasets.a: signal is for all the data sets"),
        ({"datasets": {"a": {"data": {"truth": TRUTH}}}}, "Move it to data.truth"),
        ({"datasets": {"a": ONE, "A": ONE}}, "differ only in case"),
        ({"datasets": {"1st": ONE}}, "cannot name a data set"),
        ({"datasets": {"a": NAMED, "a_b": ONE | {"components": RIPPLE}}}, "both have a parameter"),
        ({"datasets": {"a": {"experiment": {"lst": [1]}}}}, "datasets.a: experiment.lst"),
    ],
)
def test_clashes_are_refused(config, words):
    with pytest.raises(hpcsig.InputError, match=re.escape(words)):
        hpcsig.build_posterior(QUICK | {"datasets": {"a": ONE}} | config)
