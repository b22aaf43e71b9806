import csv

import numpy as np
import pytest
from support import FG1, ROOT, assert_same_bits, launch, run, small, write_config

import hpcsig
from hpcsig.report.tables.terminal import describe


def coverage(cli, folder, *options, **changes):
    cli("coverage", write_config(folder, small(**changes)), "-o", folder / "out", *options)
    return hpcsig.load(folder / "out")


def test_intervals_hold_the_truth_and_clean_fits_are_rarely_flagged(cli, tmp_path):
    found = coverage(
        cli, tmp_path, coverage__fits=200, calibration__realizations=2000, sampler={}
    ).summary["coverage"]
    assert found["calibrated"] and not found["too_few_fits"]
    assert found["inadequate"] <= 10
    for parameter in found["parameters"].values():
        assert parameter["within_95"] > 0.9
        assert 0.58 < parameter["within_68"] < 0.78
        assert parameter["uniformity_p"] > 0.001


def test_a_wrong_noise_level_fails_the_same_check(cli, tmp_path):
    summary = coverage(cli, tmp_path, coverage__fits=50, data__noise_factor=2, sampler={}).summary
    assert not any(
        parameter["calibrated"] for parameter in summary["coverage"]["parameters"].values()
    )
    assert summary["coverage"]["inadequate"] == 50
    assert any("do not hold the truth" in warning for warning in summary["warnings"])


def test_coverage_is_the_same_on_every_back_end_and_fit_by_fit(cli, tmp_path):
    alone = coverage(cli, tmp_path, coverage__fits=10)
    assert alone.summary["coverage"]["too_few_fits"] and "too few fits" in describe(alone.summary)
    for ranks, processes in ((1, 2), (8, 1)):  # from 8 ranks, the root only deals out tasks
        folder = tmp_path / f"{ranks}-{processes}"
        launch(
            "coverage",
            tmp_path / "config-in.yaml",
            "-o",
            folder,
            "--processes",
            processes,
            ranks=ranks,
        )
        assert_same_bits(folder, alone.path)
    again = run(small(data__realization=7), tmp_path / "seventh").summary["parameters"]
    for key in ("truth", "median"):
        assert [found[key] for found in again.values()] == alone[f"coverage/{key}"][7].tolist()


def test_unconverged_fits_are_listed_and_can_be_extended(cli, tmp_path):
    short = coverage(cli, tmp_path, coverage={"fits": 3, "max_steps": 100})
    assert short.summary["coverage"]["unconverged_fits"] == [0, 1, 2]
    assert short["coverage/median"].shape == (3, 4)
    assert "cannot be confirmed until 99% of the fits converge" in describe(short.summary)
    longer = coverage(cli, tmp_path, "--resume", coverage__fits=5)
    (tmp_path / "whole").mkdir()
    assert_same_bits(longer.path, coverage(cli, tmp_path / "whole", coverage__fits=5).path)


def test_calibrate_keeps_a_record_of_each_realisation(finished, tmp_path):
    config = write_config(tmp_path, small(calibration__realizations=1000))
    launch("calibrate", config, "-o", tmp_path / "out", ranks=2)
    result = hpcsig.load(tmp_path / "out")
    epsilon = result["calibration/epsilon"]
    np.testing.assert_array_equal(epsilon[:200], hpcsig.load(finished)["calibration/epsilon"])
    assert len(np.unique(epsilon)) == 1000
    assert result.summary["calibration"]["sigma_99"] == pytest.approx(np.quantile(epsilon, 0.99))
    assert np.median(result["calibration/chi2"] / result["calibration/dof"]) == pytest.approx(
        1, abs=0.05
    )


def test_sweep_runs_every_combination_alike_on_any_team(cli, tmp_path):
    sweep = {"experiment.hours": [800, 80_000], "experiment.frequencies.step": [1, 2]}
    config = write_config(tmp_path, small(sweep=sweep, signal__max_terms=None))
    cli("sweep", config, "-o", tmp_path / "alone")
    rows = list(csv.DictReader((tmp_path / "alone/sweep.csv").read_text().splitlines()))
    assert [[row[key] for key in sweep] for row in rows] == [
        ["800", "1"],
        ["800", "2"],
        ["80000", "1"],
        ["80000", "2"],
    ]
    assert 5 < float(rows[0]["nu0_std"]) / float(rows[2]["nu0_std"]) < 11
    direct = run(small(experiment__hours=80_000, signal__max_terms=None), tmp_path / "direct")
    assert_same_bits(tmp_path / "alone/runs/002", direct.path)
    launch("sweep", tmp_path / "alone/config.yaml", "-o", tmp_path / "two", ranks=2)
    assert_same_bits(tmp_path / "two", tmp_path / "alone")
    cli("calibrate", config, "-o", tmp_path / "alone", "--force")
    assert not (tmp_path / "alone/runs").exists()


def test_a_sweep_stops_and_resumes_under_mpi(cli, tmp_path):
    """Two ranks take a run each. Three share each run."""
    config = write_config(tmp_path, small(sweep={"seed": [1, 2]}))
    cli("sweep", config, "-o", tmp_path / "whole")
    launch("sweep", config, "-o", tmp_path / "broken", "--max-seconds", 0, ranks=2, expect=75)
    launch("sweep", config, "-o", tmp_path / "broken", "--resume", ranks=3)
    assert_same_bits(tmp_path / "broken", tmp_path / "whole")


def test_a_bad_combination_is_found_before_any_run(cli, tmp_path):
    config = write_config(tmp_path, small(sweep={"signal.max_terms": [10, 500]}))
    assert (
        "sweep run 1 (signal.max_terms=500)"
        in cli("sweep", config, "-o", tmp_path / "out", expect=2).err
    )
    assert not (tmp_path / "out").exists()


def test_too_few_marginalised_terms_bias_the_fit(cli, tmp_path):
    config = small(sweep={"foreground.marginalized_terms": [4, 25, 40]}, sampler={})
    cli("sweep", write_config(tmp_path, config), "-o", tmp_path / "out")
    few, enough, many = hpcsig.load(tmp_path / "out").summary["sweep"]["runs"]
    assert not few["fit"]["adequate"]
    assert (
        max(
            abs(found["mean"] - FG1[name]) / found["std"]
            for name, found in few["parameters"].items()
        )
        > 5
    )
    for name in FG1:
        assert enough["parameters"][name]["std"] == pytest.approx(
            many["parameters"][name]["std"], rel=0.1
        )


def test_the_papers_configs_name_real_keys():
    from hpcsig.config.source import read_config

    paths = list((ROOT / "configs/paper").glob("*.yaml"))
    assert {f"fg{n}" for n in range(1, 6)} | {f"tp{n}" for n in range(1, 5)} <= {
        path.stem for path in paths
    }
    assert all(read_config(path).validated().signal.model for path in paths)
