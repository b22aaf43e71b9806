import h5py
import numpy as np
import pandas as pd
import pytest
from reference import case_a
from support import (
    FG1,
    assert_recovered,
    assert_same_bits,
    assert_same_posterior,
    launch,
    outside,
    run,
    small,
    write_config,
)

import hpcsig


def from_files(folder, suffix=".h5", **changes):
    files = {
        "data": {"file": folder / f"observation{suffix}"},
        "signal__training": {"file": folder / f"signal_training{suffix}"},
        "foreground__training": {"file": folder / f"foreground_training{suffix}"},
    }
    return small(**files | changes)


def arrays(path):
    with h5py.File(path) as file:
        return {name: file[name][()] for name in file}


def test_simulated_files_agree_with_the_direct_run(simulated, finished, tmp_path):
    ours, direct = run(from_files(simulated), tmp_path / "one"), hpcsig.load(finished)
    np.testing.assert_allclose(ours["linear/criterion"], direct["linear/criterion"], rtol=1e-6)
    np.testing.assert_allclose(ours["linear/signal_mean"], direct["linear/signal_mean"], atol=1e-7)
    assert_same_posterior(ours, direct)
    assert (ours.summary["sky"], ours.summary["calibration"]["folds"]) == ("analytic", 5)
    assert ours.summary["calibration"]["sigma_68"] == pytest.approx(
        direct.summary["calibration"]["sigma_68"], rel=0.3
    )
    launch("run", write_config(tmp_path, from_files(simulated)), "-o", tmp_path / "three", ranks=3)
    assert_same_bits(tmp_path / "three", ours.path)


def test_coverage_from_files(cli, simulated, tmp_path):
    cli(
        "coverage",
        write_config(tmp_path, from_files(simulated, coverage__fits=7)),
        "-o",
        tmp_path / "out",
    )
    again = run(from_files(simulated, data__realization=6), tmp_path / "again")
    assert (
        again.summary["parameters"]["w"]["median"]
        == hpcsig.load(tmp_path / "out")["coverage/median"][6, 2]
    )


def test_the_authors_case_passes_through_the_command_line(cli, tmp_path):
    case = case_a()
    given = {
        name: getattr(case.observation, name)
        for name in ("data", "error", "signal_weight", "group")
    }
    np.savez(tmp_path / "observation.npz", frequencies=case.frequencies, **given)
    np.savez(
        tmp_path / "foreground_training.npz",
        frequencies=case.frequencies,
        curves=case.foreground_curves,
    )
    signal = {
        "training": {"file": outside("pylinex/case_a.npz"), "dataset": "signal_training"},
        "max_terms": 28,
    }
    config = from_files(tmp_path, ".npz", signal=signal, foreground__max_terms=16)
    assert (
        "ended after the linear fit"
        in cli("run", write_config(tmp_path, config), "-o", tmp_path / "out").out
    )
    result = hpcsig.load(tmp_path / "out")
    np.testing.assert_allclose(result["linear/criterion"], case.grid_DIC, rtol=2e-5)
    assert (
        np.abs((result["linear/signal_mean"] - case.signal_mean) / case.signal_error).max() < 1e-3
    )
    assert (result.summary["status"], result.posterior) == ("done", {})
    assert result.summary["fit"]["psi2"] == pytest.approx(case.psi2, rel=1e-3)


def test_flags_equal_deletion(simulated, tmp_path):
    observed, training = (
        arrays(simulated / "observation.h5"),
        arrays(simulated / "foreground_training.h5"),
    )
    observed["data"][3, 7], observed["error"][6, 20] = np.nan, np.inf  # in one spectrum only
    rows, columns = np.setdiff1d(range(12), [4]), np.setdiff1d(range(51), [0, 30])[::-1]
    cut = {name: observed[name][rows][:, columns] for name in ("data", "error")}
    cut |= {name: observed[name][rows] for name in ("signal_weight", "group")}
    frequencies = observed["frequencies"][columns]
    (tmp_path / "cut").mkdir()
    np.savez(tmp_path / "cut/observation.npz", frequencies=frequencies, **cut)
    np.savez(
        tmp_path / "cut/foreground_training.npz",
        frequencies=frequencies,
        curves=training["curves"][:, rows][..., columns],
    )

    weight = np.ones((12, 51))
    weight[4], weight[:, 0], observed["data"][:, 30], observed["data"][4] = 0, 0, np.nan, 1e9
    training["curves"][:, 3, 7] = training["curves"][:, 4] = np.nan
    np.savez(tmp_path / "observation.npz", weight=weight, **observed)
    np.savez(tmp_path / "foreground_training.npz", **training)
    flagged, deleted = (
        run(from_files(folder, ".npz", signal__training={"curves": 3000}), folder / "out")
        for folder in (tmp_path, tmp_path / "cut")
    )
    np.testing.assert_allclose(flagged["linear/criterion"], deleted["linear/criterion"], rtol=1e-6)
    assert_same_posterior(flagged, deleted)
    assert flagged.summary["fit"]["adequate"]


def test_21cmgem_curves_recover_a_held_out_one(cli, tmp_path):
    path = outside("signals/21cmGEM_curves_mK.npy")
    training = {"file": path, "redshifts": {"start": 5, "stop": 50}}
    config = small(
        signal={"training": training},
        data={},
        experiment__frequencies={"start": 40, "stop": 120},
        calibration={},
    )
    assert "looks like mK" in cli("check", write_config(tmp_path, config), expect=2).err
    training["units"] = "mK"
    result = run(config, tmp_path / "out")
    curves = np.array(
        [
            np.interp(1420.40575 / result["signal/frequency"] - 1, np.linspace(5, 50, 451), c)
            for c in np.load(path)
        ]
    )
    assert np.abs(curves / 1e3 - result["signal/truth"]).max(axis=1).min() < 5e-4
    assert result.summary["training"]["signal_curves"] < 1704
    assert result.summary["linear"]["epsilon"] < result.summary["calibration"]["sigma_95"]
    assert result.summary["fit"]["adequate"]


@pytest.fixture
def rippled(simulated, tmp_path):
    observed = arrays(simulated / "observation.h5")
    observed["data"] += 0.02 * np.outer(
        observed["signal_weight"], np.sin(2 * np.pi * observed["frequencies"] / 12.5 + 1)
    )
    np.savez(tmp_path / "rippled.npz", **observed)
    return {"file": tmp_path / "rippled.npz"}


def test_an_unmodelled_ripple_is_flagged(rippled, tmp_path):
    summary = run(small(data=rippled), tmp_path / "out").summary
    assert not summary["fit"]["adequate"]
    assert "free-form signal fits better" in summary["fit"]["reason"]


def test_with_the_ripple_as_a_component_the_truth_is_recovered(rippled, tmp_path):
    rng, frequencies = np.random.default_rng(0), np.arange(45, 105, 0.25)
    amplitude, period, phase = rng.uniform([0, 12, 0], [0.04, 13, 2 * np.pi], (300, 3)).T[..., None]
    np.savez(
        tmp_path / "ripples.npz",
        frequencies=frequencies,
        curves=amplitude * np.sin(2 * np.pi * frequencies / period + phase),
    )
    known, learnt = (
        {"basis": {"kind": "sinusoid", "period": 12.5}},
        {"training": {"file": tmp_path / "ripples.npz"}},
    )
    offset = {"basis": {"kind": "polynomial", "terms": 1}, "spectra": [4, 0], "weights": [2, -1]}
    for index, components in enumerate(
        [{"ripple": known}, {"ripple": learnt, "offset": offset, "again": known}]
    ):
        result = run(small(data=rippled, components=components), tmp_path / str(index))
        assert result.summary["fit"]["adequate"]
        assert_recovered(result, FG1)
    injected = run(small(components={"ripple": learnt}), tmp_path / "injected")
    assert_recovered(injected, FG1)


@pytest.mark.parametrize("realizations", [500, 0])
def test_a_beam_outside_the_training_set_is_flagged(tmp_path, realizations):
    fit = run(
        small(data__beam=[58, -20, 0], calibration__realizations=realizations), tmp_path
    ).summary["fit"]
    assert not fit["adequate"]
    assert "outside" in fit["reason"]


def test_a_coverage_fit_with_a_trained_component_can_be_repeated(cli, tmp_path):
    frequencies, phases = np.arange(50.0, 101), np.random.default_rng(0).uniform(0, 6, (40, 1))
    np.savez(
        tmp_path / "ripples.npz",
        frequencies=frequencies,
        curves=0.02 * np.sin(frequencies / 2 + phases),
    )
    config = small(
        components={"ripple": {"training": {"file": tmp_path / "ripples.npz"}}}, coverage__fits=5
    )
    cli("coverage", write_config(tmp_path, config), "-o", tmp_path / "out")
    for index, medians in enumerate(hpcsig.load(tmp_path / "out")["coverage/median"]):
        config["data"]["realization"] = index
        assert run(config, tmp_path / str(index)).summary["parameters"]["A"]["median"] == medians[0]


def test_what_the_readers_find_reaches_check_and_the_result(cli, tmp_path):
    nu, rng = np.arange(50.0, 100, 2), np.random.default_rng(0)
    curves = -0.2 * np.exp(-(((nu - rng.uniform(60, 90, (60, 1))) / 8) ** 2))
    sky = 1750 * (nu / 75) ** -2.5 + curves[0] + rng.normal(0, 0.01, nu.size)
    pd.DataFrame({"nu": nu, "T": sky, "wt": nu != 70, "nsamples": 9}).to_csv(tmp_path / "sky.csv")
    pd.DataFrame(curves, columns=nu).assign(code="ares").to_csv(tmp_path / "curves.csv.gz")
    np.savez(tmp_path / "modes.npz", nu=nu, curves=[(nu / 75) ** -2.5], variances=[1])
    config = {
        "data": {"file": tmp_path / "sky.csv", "noise": 0.01},
        "signal": {"training": {"file": tmp_path / "curves.csv.gz"}},
        "foreground": {"basis": {"file": tmp_path / "modes.npz"}},
        "output": {"report": False},
    }
    path = write_config(tmp_path, config)
    shown = cli("check", path).out
    for text in ("24 points unflagged", "wt: weight", "60 curves in K"):
        assert text in shown
    launch("run", path, "-o", tmp_path / "two", ranks=2)
    result = run(config, tmp_path / "one")
    assert_same_bits(tmp_path / "one", tmp_path / "two")
    for name in ("nsamples", "code", "variances"):
        assert f"holds {name}," in shown
        assert sum(f"holds {name}," in text for text in result.summary["warnings"]) == 1
