import json
import sys

import numpy as np
import pytest
from support import (
    FG1,
    ROOT,
    assert_recovered,
    assert_same_bits,
    command,
    execute,
    launch,
    launcher,
    outside,
    run,
    small,
    write_config,
)

import hpcsig

# 99% half-widths from an independent implementation with the same sky, beams and noise level.
TRIAL = {
    "fg1": {"A": 2.1e-3, "nu0": 0.015, "w": 0.042, "tau": 0.064},
    "tp1": {"nu_B": 0.26, "nu_C": 0.075, "nu_D": 0.071, "T_C": 1.0e-3, "T_D": 0.5e-3},
}
# From an emcee fit with the same basis, priors and noise.
EDGES = {"A": (-0.550, 0.030), "nu0": (78.314, 0.103), "w": (18.735, 0.211), "tau": (6.86, 0.98)}


@pytest.mark.parametrize("case", TRIAL)
def test_the_papers_cases_converge_on_two_ranks(tmp_path, case):
    outside("sky/haslam408_nside64.fits")
    ended = launch(
        "run",
        ROOT / f"configs/paper/{case}.yaml",
        "-o",
        tmp_path,
        "--set",
        "output.report=false",
        ranks=2,
    )
    result = hpcsig.load(tmp_path)
    summary = result.summary
    assert (summary["status"], summary["ranks"], summary["sky"]) == (
        "converged",
        2,
        "haslam408_nside64.fits",
    )
    assert 0.2 < summary["sampler"]["acceptance"] < 0.3
    assert all(
        found["rhat"] < 1.01 and found["ess_bulk"] >= 2000
        for found in summary["parameters"].values()
    )
    for name, width in TRIAL[case].items():
        assert np.ptp(summary["parameters"][name]["interval_99"]) / 2 == pytest.approx(
            width, rel=0.2
        )
    assert_recovered(result, result.config["data"]["truth"])
    assert summary["calibration"]["sigma_95"] == pytest.approx(
        {"fg1": 6.3, "tp1": 2.7}[case], rel=0.1
    )
    assert result["linear/criterion"].shape == (50, 40)
    assert ended.stdout.count("status: converged") == 1


def test_edges(tmp_path):
    outside("edges/figure1_plotdata.csv")
    result = run(ROOT / "configs/edges.yaml", tmp_path)
    summary = result.summary
    for name, (median, deviation) in EDGES.items():
        assert summary["parameters"][name]["median"] == pytest.approx(median, abs=0.2 * deviation)
        assert summary["parameters"][name]["std"] == pytest.approx(deviation, rel=0.1)
    assert summary["fit"]["residual_rms"] == pytest.approx(0.0241, abs=1e-4)
    assert summary["evidence"]["ln_bayes_factor"] == pytest.approx(682.7, abs=0.3)
    assert "calibration" not in summary
    # Five free terms leave step 1 with an error far above any signal. It is kept, but not shown.
    assert summary["linear"]["rms"] > 10 and not summary["linear"]["shown"]
    assert "linear" not in str(result)


@pytest.mark.parametrize(("ranks", "processes"), [(5, 1), (1, 3)])
def test_one_seed_gives_the_same_bits_on_any_team(tmp_path, finished, ranks, processes):
    launch(
        "run", write_config(tmp_path), "-o", tmp_path / "out", "--processes", processes, ranks=ranks
    )
    assert_same_bits(tmp_path / "out", finished)


@pytest.mark.parametrize(
    ("model", "sampler"),
    [
        ("turning_point", {"chains": 2}),
        (
            "flattened_gaussian",
            {"chains": 11, "compiled": False, "batch": 3, "method": "metropolis"},
        ),
    ],
)
def test_same_bits_with_idle_ranks_and_uneven_batches(tmp_path, model, sampler):
    config = small(sampler=sampler | {"min_ess": 200, "rhat": 1.05}, signal__model=model, data={})
    run(config, tmp_path / "one")
    launch("run", write_config(tmp_path, config), "-o", tmp_path / "three", ranks=3)
    assert_same_bits(tmp_path / "three", tmp_path / "one")


def test_the_resolved_config_runs_again_and_the_seed_matters(cli, finished, tmp_path):
    cli("run", finished / "config.yaml", "-o", tmp_path / "same", "--set", "output.report=false")
    assert_same_bits(tmp_path / "same", finished)
    other = run(small(seed=2), tmp_path / "other")
    assert not np.isin(other["posterior/A"], hpcsig.load(finished)["posterior/A"]).any()


def test_the_fit_is_blind(simulated, tmp_path):
    """Given the same data as a file, a false truth changes no draw."""
    first = run(small(data={"file": simulated / "observation.h5"}), tmp_path / "first")
    false = FG1 | {"nu0": 65}
    second = run(
        small(data={"file": simulated / "observation.h5", "truth": false}), tmp_path / "second"
    )
    np.testing.assert_array_equal(first["posterior/nu0"], second["posterior/nu0"])
    assert_recovered(first, FG1)


def test_unconverged_ends_with_3_and_strict_json(cli, tmp_path):
    printed = cli(
        "run",
        write_config(tmp_path),
        "-o",
        tmp_path / "out",
        "--set",
        "sampler.max_steps=4",
        expect=3,
    )
    summary = json.loads((tmp_path / "out/summary.json").read_text(), parse_constant=pytest.fail)
    assert summary["status"] == "unconverged"
    assert summary["parameters"]["A"]["rhat"] is None
    assert "did not converge" in printed.out


def test_warnings(tmp_path):
    config = small(signal__priors={"A": {"uniform": [-0.385, -0.1]}}, foreground__max_terms=4)
    warnings = " ".join(run(config, tmp_path).summary["warnings"])
    assert "truth lies outside the prior (A)" in warnings
    assert "prior's edge at A (lower" in warnings
    assert "4 foreground terms, at the edge of the grid" in warnings


def test_python_api_under_mpi(tmp_path, finished):
    program = (
        "import sys, hpcsig\n"
        "try: hpcsig.run({}, sys.argv[2])\n"
        "except hpcsig.InputError: sys.stdout.write(hpcsig.run(*sys.argv[1:]).summary['status'])"
    )
    ended = execute(
        [*launcher(2), sys.executable, "-c", program, write_config(tmp_path), tmp_path / "out"]
    )
    assert ended.stdout == "converged" * 2
    assert_same_bits(tmp_path / "out", finished)


def test_a_model_that_changes_folder_does_not_move_the_output(tmp_path):
    (tmp_path / "emulator").mkdir()
    (tmp_path / "emulator/m.py").write_text(
        "import os, numpy as np\nos.chdir(os.path.dirname(__file__))\n"
        "def f(nu, a):\n    return a * np.exp(-((nu - 75) ** 2) / 50)\n"
    )
    signal = {"model": "emulator/m.py:f", "vectorized": True, "training": {"curves": 100}}
    signal["priors"] = {"a": {"uniform": [-1, 0]}}
    config = write_config(tmp_path, small(signal=signal, data={}))
    launch("calibrate", config.name, "-o", "out", cwd=tmp_path)
    assert (tmp_path / "out/result.h5").exists() and not (tmp_path / "emulator/out").exists()


def test_running_out_of_memory_is_one_line(tmp_path):
    config = write_config(tmp_path, small(foreground__training={"curves": 3_000_000}))
    capped = ["bash", "-c", 'ulimit -v 2000000; exec "$@"', "bash"]
    ended = execute([*capped, *command("calibrate", config, "-o", tmp_path / "out")], expect=2)
    assert "not enough memory for training the bases" in ended.stderr
    assert "set by foreground.training.curves" in ended.stderr and "Traceback" not in ended.stderr
