import json
import os
import re
import shlex
import signal
import time
from contextlib import suppress
from pathlib import Path

import pytest
import trapped
from support import (
    BIN,
    HOSTS,
    ROOT,
    STALL,
    assert_same_bits,
    command,
    execute,
    launch,
    small,
    wait_until,
    write_config,
)

import hpcsig
from hpcsig.store.checkpoint import Checkpoint

pytestmark = pytest.mark.usefixtures("slurm")

MPICH, OPEN_MPI = ROOT / ".venv/bin/hpcsig", BIN / "hpcsig"


def submit(folder, *words, **env):
    return execute(["sbatch", "--parsable", *words], cwd=folder, env=env).stdout.strip()


def record_of(job):
    return execute(["scontrol", "show", "job", job]).stdout


def is_queued(job):
    return bool(execute(["squeue", "-h", "-j", job]).stdout)


def assert_ends(job, state, *parts):
    """Wait for a job to leave the queue for good, and check Slurm's record of it."""
    with suppress(AssertionError):  # the record says more than "timed out"
        wait_until(lambda: not is_queued(job) or time.sleep(0.5))
    record = record_of(job)
    log = Path(re.search("StdOut=(.*)", record)[1])
    assert all(part in record for part in (f"JobState={state}", *parts)), record + (
        log.read_text() if log.exists() else ""
    )


def log_of(folder, job):
    return (folder / f"slurm-{job}.out").read_text()


def generated(config, folder, *options):
    script = config.with_name("job.sh")
    script.write_text(launch("slurm", "run", config, "-o", folder, *options).stdout)
    return script


def test_a_signalled_mpirun_requeues_itself_and_ends_with_the_same_chains(tmp_path, untrapped):
    folder = tmp_path / "it's $HOME"
    options = "--launcher", "mpirun.openmpi", "--time", "12:00:00", "--name", "my fit"
    env = trapped.trap(folder, trapped.await_signal, "sampling", after=100, rank=1)
    job = submit(tmp_path, generated(trapped.config_in(tmp_path), folder, *options), **env)
    wait_until(trapped.sprung(folder).exists)
    execute(["scancel", "--signal=USR1", "--batch", job])
    assert_ends(job, "COMPLETED", "Restarts=1", "NumTasks=2", "TimeLimit=12:00:00", "Name=my fit")
    assert re.search(r"stopping.*resuming run on 2 ranks", log_of(tmp_path, job), re.S)
    assert_same_bits(folder, untrapped)


def test_a_cancelled_job_saves_and_stays_cancelled(tmp_path):
    folder = tmp_path / "out"
    env = trapped.trap(folder, trapped.sleep, "sampling") | {"HPCSIG": str(MPICH)}
    job = submit(tmp_path, ROOT / "jobs/fit.sbatch", trapped.config_in(tmp_path), folder, **env)
    wait_until(trapped.sprung(folder).exists)
    execute(["scancel", job])
    assert_ends(job, "CANCELLED")
    assert hpcsig.load(folder).summary["status"] == "stopped"


@pytest.fixture
def declare_down(mend):
    """A function that does what Slurm does after SlurmdTimeout, whose wait would race with ours."""

    def update(host, state):
        execute(["scontrol", "update", f"nodename={host}", f"state={state}", "reason=lost"], None)

    yield lambda host: update(host, "down")
    execute(["scancel", "--partition=debug"])
    mend()
    for host in HOSTS:
        update(host, "resume")
    wait_until(lambda: time.sleep(0.5) or execute(["sinfo", "-h", "-o", "%t"]).stdout == "idle\n")


@pytest.mark.parametrize("launcher", ["srun with MPICH", "mpirun.openmpi"])
def test_a_stalled_job_requeues_itself_and_goes_on_without_the_node(
    tmp_path, untrapped, declare_down, launcher
):
    """srun ends with the status of a kill, and mpirun does not end at all."""
    config, folder = trapped.config_in(tmp_path), tmp_path / "out"
    if "srun" in launcher:
        words = [ROOT / "jobs/fit.sbatch", config, folder, STALL]
    else:
        words = [generated(config, folder, "--launcher", launcher, "--tasks", 3, STALL)]
    env = trapped.trap(folder, trapped.cut_off_host, "sampling", after=100, rank=2)
    job = submit(tmp_path, "--nodes=2-3", "--ntasks=3", *words, HPCSIG=str(MPICH), **env)
    wait_until(lambda: time.sleep(0.5) or "Restarts=0" not in record_of(job) or not is_queued(job))
    assert "Restarts=1" in record_of(job), log_of(tmp_path, job)
    declare_down("n3")
    assert_ends(job, "COMPLETED", "NodeList=n[1-2]")
    assert re.search(r"no answer from rank 2 on n3.*resuming", log_of(tmp_path, job), re.S)
    assert_same_bits(folder, untrapped)


def test_slurm_requeues_a_job_that_loses_its_root(tmp_path, untrapped, mend, declare_down):
    config, folder = trapped.config_in(tmp_path, checkpoint_seconds=0.5), tmp_path / "out"
    env = trapped.trap(folder, trapped.cut_off_host, "sampling", after=100, rank=0)
    words = "--nodes=2-3", "--ntasks=3", ROOT / "jobs/fit.sbatch", config, folder
    job = submit(tmp_path, *words, HPCSIG=str(MPICH), **env)
    wait_until(trapped.sprung(folder).exists)
    root = json.loads((folder / ".hpcsig.lock").read_text())
    os.kill(root["pid"], signal.SIGSTOP)  # a test host that is cut off still has the files
    declare_down(root["host"])
    assert_ends(job, "COMPLETED", "Restarts=1")
    assert "resuming run on 3 ranks" in log_of(tmp_path, job)
    assert_same_bits(folder, untrapped)


def test_a_folder_on_a_nodes_own_disk_fails_the_job(tmp_path):
    folder = Path(os.environ["LOCAL_DISK"], "slurm's")
    words = "--nodes=3", "--ntasks=3", ROOT / "jobs/fit.sbatch", trapped.config_in(tmp_path), folder
    job = submit(tmp_path, *words, HPCSIG=str(MPICH), HPCSIG_FILE_DELAY="0")
    assert_ends(job, "FAILED", "ExitCode=2:0", "Restarts=0")
    assert f"on n2, n3: the output folder {folder} is missing" in log_of(tmp_path, job)


def test_the_ensemble_and_array_scripts(tmp_path):
    config = write_config(tmp_path, small(coverage__fits=4))
    words = "--nodes=3", "--ntasks=3", ROOT / "jobs/ensemble.sbatch", "coverage", config, "ensemble"
    jobs = [
        submit(tmp_path, *words, HPCSIG=str(OPEN_MPI)),
        submit(
            tmp_path, "--array=4-5", ROOT / "jobs/array.sbatch", config, "array", HPCSIG=str(MPICH)
        ),
    ]
    for job in jobs:
        assert_ends(job, "COMPLETED")
    assert hpcsig.load(tmp_path / "ensemble").summary["ranks"] == 3
    assert [hpcsig.load(tmp_path / f"array/{seed}").summary["seed"] for seed in (4, 5)] == [4, 5]


@pytest.mark.parametrize(
    "launcher", [["srun", "--mpi=none"], ["mpirun.openmpi", "--oversubscribe"]]
)
def test_a_launcher_that_does_not_match_is_refused(tmp_path, launcher):
    words = *launcher, "-n", 2, MPICH, "run", write_config(tmp_path), "-o", tmp_path / "out"
    assert execute(words, expect=2).stderr.count("does not match") == 1
    assert not (tmp_path / "out").exists()


def test_a_generated_script_chooses_the_protocol_of_open_mpi_on_three_nodes(tmp_path, untrapped):
    config, folder = trapped.config_in(tmp_path), tmp_path / "out"
    job = submit(tmp_path, generated(config, folder, "--nodes", 3, "--tasks", 3))
    assert_ends(job, "COMPLETED", "NodeList=n[1-3]")
    summary = hpcsig.load(folder).summary
    assert (summary["ranks"], summary["writer"]) == (3, "mpio")
    assert_same_bits(folder, untrapped)


def test_a_task_of_an_array_requeues_only_itself(tmp_path):
    last = tmp_path / "seeds/3"  # the last task to start is the one with the array's own id
    words = (
        "--array=1-3",
        "--hold",
        ROOT / "jobs/array.sbatch",
        trapped.config_in(tmp_path),
        "seeds",
    )
    env = trapped.trap(last, trapped.await_signal, "start", after=10)
    job = submit(tmp_path, *words, HPCSIG=str(MPICH), **env)
    execute(["scontrol", "release", f"{job}_1"])
    assert_ends(f"{job}_1", "COMPLETED")
    execute(["scancel", f"{job}_2"])
    execute(["scontrol", "release", f"{job}_3"])
    wait_until(trapped.sprung(last).exists)
    execute(["scancel", "--signal=USR1", f"{job}_3"])
    assert_ends(f"{job}_3", "COMPLETED", f"JobId={job} ", "Restarts=1")
    assert_ends(f"{job}_1", "COMPLETED", "Restarts=0")
    assert not (tmp_path / "seeds/2").exists()


@pytest.mark.parametrize(
    ("action", "kills_on_bad_exit"),
    [(trapped.run_program, "0"), (trapped.await_signal_and_end_slowly, "1")],
)
def test_the_warning_requeues_whatever_else_it_ends(tmp_path, untrapped, action, kills_on_bad_exit):
    """The model's child dies of it; or Slurm ends the rank that is left when one exits with 75."""
    folder = tmp_path / "out"
    env = trapped.trap(folder, action, "sampling", after=100, rank=1)
    env |= {"HPCSIG": str(MPICH), "SLURM_KILL_BAD_EXIT": kills_on_bad_exit}
    job = submit(tmp_path, ROOT / "jobs/fit.sbatch", trapped.config_in(tmp_path), folder, **env)
    wait_until(trapped.sprung(folder).exists)
    execute(["scancel", "--signal=USR1", job])
    assert_ends(job, "COMPLETED", "Restarts=1")
    log = log_of(tmp_path, job)
    assert "hpcsig: error" not in log
    assert ": Terminated" not in log  # every rank kept its status
    assert_same_bits(folder, untrapped)


def test_a_job_that_saves_nothing_gives_up(tmp_path):
    folder = tmp_path / "out"
    words = "--ntasks=1", ROOT / "jobs/fit.sbatch", trapped.config_in(tmp_path), folder
    env = trapped.trap(folder, trapped.swallow_signal, "signal training", always=True)
    job = submit(tmp_path, *words, HPCSIG=str(MPICH), **env)
    assert_ends(job, "FAILED", "Restarts=2")
    assert "longer --time" in log_of(tmp_path, job)


@pytest.mark.parametrize(
    ("action", "stage"), [(trapped.sleep, "sampling"), (trapped.sleep_deaf, "start")]
)
def test_the_checkpoint_is_saved_before_open_mpi_kills(tmp_path, untrapped, action, stage):
    config, folder = trapped.config_in(tmp_path), tmp_path / "out"
    words = shlex.join(command("run", config, "-o", folder, ranks=2))
    env = trapped.trap(folder, action, stage, after=20, rank=1)
    env["OMPI_MCA_odls_base_sigkill_timeout"] = "3"  # or a busy machine would decide the test
    job = submit(tmp_path, "--ntasks=2", "--wrap", f"exec {words}", **env)
    wait_until(trapped.sprung(folder).exists)
    execute(["scancel", "--signal=TERM", "--batch", job])
    assert_ends(job, "FAILED")
    saved = Checkpoint.load(folder / "checkpoint")
    assert saved.results
    assert bool(saved.sampler) == (stage == "sampling")
    launch("run", config, "-o", folder, "--resume")
    assert_same_bits(folder, untrapped)


@pytest.mark.parametrize(
    ("program", "protocol", "mpiexec"),
    [
        (MPICH, "pmi2", MPICH.with_name("mpiexec")),
        (OPEN_MPI, "pmix", "mpirun.openmpi --oversubscribe"),
    ],
)
def test_a_shell_in_a_step_of_several_tasks(tmp_path, program, protocol, mpiexec):
    simulate = f"{program} simulate {write_config(tmp_path)} -o"
    typed = [
        f"{program} doctor",
        f"{simulate} alone",
        f"SLURM_OVERLAP=1 {mpiexec} -n 2 {simulate} mpiexec",  # which may call srun
        f"srun --overlap --mpi={protocol} -n 2 timeout 200 {simulate} srun",
    ]
    (tmp_path / "typed").write_text(" && ".join(f"{line} </dev/null" for line in typed) + "\nexit")
    shell = f"srun --mpi={protocol} -n 2 --pty bash --norc"
    # `script` stands for the user's terminal.
    words = "script", "--quiet", "--return", "--command", shell, "/dev/null"
    execute(["sh", "-c", f"echo . ./typed | {shlex.join(words)}"], cwd=tmp_path)
    for name, ranks in {"alone": 1, "mpiexec": 2, "srun": 2}.items():
        assert json.loads((tmp_path / name / "summary.json").read_text())["ranks"] == ranks
