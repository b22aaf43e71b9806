import socket

import pytest
from support import assert_same_bits, launch, write_config


@pytest.mark.parametrize("variable", ["OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_a_foreign_launcher_is_refused_before_any_write(tmp_path, variable):
    ended = launch(
        "run", write_config(tmp_path), "-o", tmp_path / "out", env={variable: "2"}, expect=2
    )
    assert "does not match" in ended.stderr
    assert not (tmp_path / "out").exists()
    assert "PROBLEM" in launch("doctor", env={variable: "2"}, expect=2).stdout


def test_the_advice_to_a_process_that_only_inherited_the_variables(tmp_path):
    env = {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "1"}
    words = "run", write_config(tmp_path), "-o", tmp_path / "out", "--max-seconds", 0
    assert "HPCSIG_MPI=0" in launch(*words, env=env | {"SLURM_PROCID": "0"}, expect=2).stderr
    assert "on 1 process" in launch(*words, env=env | {"HPCSIG_MPI": "0"}, expect=75).stderr


def test_runs_with_no_mpi_library(tmp_path, finished):
    missing = {"MPI4PY_LIBMPI": str(tmp_path / "libmpi.so"), "SLURM_NTASKS": "4"}
    launch("run", write_config(tmp_path), "-o", tmp_path / "out", env=missing)
    assert_same_bits(tmp_path / "out", finished)
    assert "still runs alone" in launch("doctor", env=missing).stdout
    ended = launch(
        "run", write_config(tmp_path), "-o", tmp_path / "two", ranks=2, env=missing, expect=2
    )
    assert ended.stderr.count("no MPI library") == 1


def test_a_login_node_never_loads_mpi(tmp_path, finished):
    (tmp_path / "mpi4py").mkdir()
    (tmp_path / "mpi4py/__init__.py").write_text("class rc: pass")
    (tmp_path / "mpi4py/MPI.py").write_text("import os; os.abort()")
    env, config = {"PYTHONPATH": str(tmp_path)}, write_config(tmp_path)
    (tmp_path / "result.h5").write_bytes((finished / "result.h5").read_bytes())
    for words in (
        ["--help"],
        ["check", config],
        ["status", finished],
        ["report", tmp_path],
        ["slurm", "run", config, "-o", "x"],
    ):
        assert launch(*words, env=env).stdout
    assert launch("doctor", env=env, expect=None).returncode != 0  # the trap is real


@pytest.mark.parametrize(
    "fault", [["--set", "sampler.chians=3"], ["--no-such-flag"], ["--processes", "2"]]
)
def test_bad_input_gets_one_message_on_many_ranks(tmp_path, fault):
    ended = launch("run", write_config(tmp_path), "-o", tmp_path / "out", *fault, ranks=3, expect=2)
    assert ended.stderr.count("hpcsig: error") == 1
    assert "Traceback" not in ended.stderr
    assert not (tmp_path / "out").exists()


def test_doctor_describes_the_stack(tmp_path):
    report = launch("doctor", tmp_path / "new", ranks=2).stdout
    assert f"{socket.gethostname()} (2)" in report
    assert not any(tmp_path.iterdir())
    assert "cannot write in /proc/new" in launch("doctor", "/proc/new", expect=2).stdout
    assert report.count("2 rank(s)") == 1
    assert all(part in report for part in ("MPICH", "HDF5", "BLAS", "fit together"))
