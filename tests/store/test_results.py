import csv
import json
import shutil
from pathlib import Path

import arviz
import getdist
import h5py
import numpy as np
import pytest
from support import copy_of, execute, launch, require, run, small, write_config

import hpcsig


def test_arviz_opens_the_result(finished):
    data, result = arviz.from_netcdf(str(finished / "result.h5")), hpcsig.load(finished)
    rhat, ess = arviz.rhat(data), arviz.ess(data)
    for name, ours in result.summary["parameters"].items():
        assert data.posterior[name].dims == ("chain", "draw")
        assert float(data.posterior[name].mean()) == pytest.approx(ours["mean"], rel=1e-12)
        assert float(rhat[name]) == pytest.approx(ours["rhat"], rel=1e-9)
        assert float(ess[name]) == pytest.approx(ours["ess_bulk"], rel=1e-9)
    assert data.linear["criterion"].dims == ("signal_terms", "foreground_terms")


def test_lp_is_the_log_posterior(finished):
    result = hpcsig.load(finished)
    theta = np.column_stack([draws.ravel() for draws in result.posterior.values()])
    expected = hpcsig.build_posterior(finished / "config.yaml").log_prob(theta)
    np.testing.assert_allclose(result["sample_stats/lp"].ravel(), expected, rtol=0, atol=1e-3)


def test_getdist_reads_an_export_over_an_older_one(cli, finished, tmp_path):
    run(small(sampler__chains=20, seed=2, calibration__realizations=0), tmp_path / "wider")
    prefix = tmp_path / "chains/fit"
    cli("export", tmp_path / "wider", "--format", "getdist", "-o", prefix)
    getdist.loadMCSamples(str(prefix))
    (tmp_path / "chains/fit_notes.txt").write_text("mine")
    cli("export", finished, "--format", "getdist", "-o", prefix)

    result, samples = (
        hpcsig.load(finished),
        getdist.loadMCSamples(str(prefix), settings={"ignore_rows": 0}),
    )
    assert samples.numrows == result["sample_stats/lp"].size
    assert samples.loglikes.min() == -result["sample_stats/lp"].max()
    for name, ours in result.summary["parameters"].items():
        assert samples.mean(name) == pytest.approx(ours["mean"], rel=1e-12)
    assert (samples.getLower("nu0"), samples.getUpper("nu0"), samples.getUpper("tau")) == (
        60,
        90,
        None,
    )
    assert samples.paramNames.parWithName("nu0").label.startswith(r"\nu_0")
    assert samples.getGelmanRubin() < 0.05
    assert (tmp_path / "chains/fit_notes.txt").exists()


def test_tables_and_band(cli, finished, tmp_path):
    for kind in ("csv", "latex", "band"):
        cli("export", finished, "--format", kind, "-o", tmp_path / "fit")
    result = hpcsig.load(finished)
    for row in csv.DictReader((tmp_path / "fit.csv").read_text().splitlines()):
        ours = result.summary["parameters"][row["name"]]
        assert [float(row[key]) for key in ("median", "lower_95", "upper_95")] == [
            ours["median"],
            *ours["interval_95"],
        ]
    band = np.genfromtxt(tmp_path / "fit_band.csv", delimiter=",", names=True)
    reach = result.summary["calibration"]["sigma_95"] * result["linear/signal_error"]
    np.testing.assert_allclose(band["linear_upper_95_K"] - band["linear_mean_K"], reach)
    np.testing.assert_array_equal(band["upper_95_K"], result["signal/upper_95"])
    rows = [
        line for line in (tmp_path / "fit.tex").read_text().splitlines() if line.startswith("$")
    ]
    assert len(rows) == 4
    assert rows[1].startswith(r"$\nu_0$ & MHz & $79.9")


def newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format"] += 1


FAULTS = {
    "missing": Path.unlink,
    "is empty": lambda path: path.write_bytes(b""),
    "is truncated": lambda path: path.write_bytes(path.read_bytes()[:50_000]),
    "is not HDF5": lambda path: path.write_text("hello, world"),
    "an HDF5 file, but not an hpcsig result": lambda path: h5py.File(path, "w").close(),
    "newer than": newer,
}


@pytest.mark.parametrize("fault", FAULTS)
def test_each_damaged_result_has_its_own_message(cli, finished, tmp_path, fault):
    folder = copy_of(finished, tmp_path)
    FAULTS[fault](folder / "result.h5")
    for words in (["report"], ["status"], ["export", "-o", tmp_path / "x"]):
        message = cli(*words, folder, expect=2).err.replace(str(folder), "")
        assert [other for other in FAULTS if other in message] == [fault]


def test_format_1_still_opens_and_resumes(cli, tmp_path):
    """The archive holds an unconverged run as format 1 stores it. Never make it again."""
    shutil.unpack_archive(Path(__file__).with_name("format-1.tar.xz"), tmp_path)
    folder = tmp_path / "run"
    before = hpcsig.load(folder)
    assert (
        before.summary["parameters"]
        == json.loads((folder / "summary.json").read_text())["parameters"]
    )
    cli("report", folder)
    cli("run", folder / "config.yaml", "-o", folder, "--resume", "--set", "sampler.max_steps=1e5")
    after = hpcsig.load(folder)
    np.testing.assert_array_equal(after["calibration/epsilon"], before["calibration/epsilon"])
    np.testing.assert_array_equal(after["posterior/A"][:, :64], before["posterior/A"][:, :64])
    assert after["posterior/A"].shape[1] > before["posterior/A"].shape[1]


def test_forced_file_locking_is_named_and_loses_nothing(tmp_path):
    require(shutil.which("gcc"), "gcc")
    (tmp_path / "nolock.c").write_text(
        "#include <errno.h>\nint flock(int file, int how) { errno = ENOSYS; return -1; }\n"
    )
    execute(["gcc", "-shared", "-fPIC", "nolock.c", "-o", "nolock.so"], cwd=tmp_path)
    words = "calibrate", write_config(tmp_path), "-o", tmp_path / "out", "--resume"
    env = {"LD_PRELOAD": str(tmp_path / "nolock.so")}
    failed = launch(*words, env=env | {"HDF5_USE_FILE_LOCKING": "TRUE"}, expect=2)
    assert "HDF5_USE_FILE_LOCKING" in failed.stderr
    assert "resuming" in launch(*words, env=env).stderr
