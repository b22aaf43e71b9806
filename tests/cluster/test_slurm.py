import re
import time

import pytest
from support import (
    BIN,
    ROOT,
    assert_same_bits,
    execute,
    launch,
    small,
    stage_of,
    wait_until,
    write_config,
)

import hpcsig

pytestmark = pytest.mark.usefixtures("slurm")

MPICH = ROOT / ".venv/bin/hpcsig"
LONG = small(sampler__min_ess=2_500_000)


def submit(folder, *words, **env):
    return execute(["sbatch", "--parsable", *words], cwd=folder, env=env).stdout.strip()


def ended(job):
    """Wait for a job to leave the queue for good, and return Slurm's record of it."""
    wait_until(lambda: time.sleep(0.5) or not execute(["squeue", "-h", "-j", job]).stdout)
    return execute(["scontrol", "show", "job", job]).stdout


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    launch("run", write_config(folder, LONG), "-o", folder / "out")
    return folder / "out"


@pytest.mark.parametrize(
    "how", ["the shipped script, MPICH", "a generated script, Open MPI's mpirun"]
)
def test_a_signalled_job_requeues_itself_and_ends_with_the_same_chains(tmp_path, unbroken, how):
    config, folder = write_config(tmp_path, LONG), tmp_path / "it's $HOME"
    if "shipped" in how:
        job, target = (
            submit(tmp_path, ROOT / "jobs/fit.sbatch", config, folder, HPCSIG=str(MPICH)),
            [],
        )
    else:
        options = (
            "--launcher",
            "mpirun.openmpi --oversubscribe",
            "--time",
            "12:00:00",
            "--name",
            "my fit",
        )
        (tmp_path / "job.sh").write_text(
            launch("slurm", "run", config, "-o", folder, *options).stdout
        )
        job, target = submit(tmp_path, "job.sh"), ["--batch"]
    wait_until(lambda: stage_of(folder)["stage"] == "sampling" and stage_of(folder)["done"] > 1000)
    execute(["scancel", "--signal=USR1", *target, job])
    record = ended(job)
    assert all(part in record for part in ("JobState=COMPLETED", "Restarts=1", "NumTasks=2")), (
        record
    )
    assert "shipped" in how or all(
        part in record for part in ("TimeLimit=12:00:00", "JobName=my fit")
    )
    assert re.search(
        r"stopping.*resuming run on 2 ranks", (tmp_path / f"slurm-{job}.out").read_text(), re.S
    )
    assert_same_bits(folder, unbroken)


def test_a_cancelled_job_saves_and_stays_cancelled(tmp_path):
    folder = tmp_path / "out"
    job = submit(
        tmp_path, ROOT / "jobs/fit.sbatch", write_config(tmp_path, LONG), folder, HPCSIG=str(MPICH)
    )
    wait_until(lambda: stage_of(folder)["stage"] == "sampling")
    execute(["scancel", job])
    assert "JobState=CANCELLED" in ended(job)
    assert hpcsig.load(folder).summary["status"] == "stopped"


def test_the_ensemble_and_array_scripts(tmp_path):
    config = write_config(tmp_path, small(coverage__fits=4))
    words = "--ntasks=3", ROOT / "jobs/ensemble.sbatch", "coverage", config, "ensemble"
    jobs = [
        submit(tmp_path, *words, HPCSIG=str(BIN / "hpcsig"), SLURM_MPI_TYPE="pmix"),
        submit(
            tmp_path, "--array=4-5", ROOT / "jobs/array.sbatch", config, "array", HPCSIG=str(MPICH)
        ),
    ]
    assert all("JobState=COMPLETED" in ended(job) for job in jobs)
    assert hpcsig.load(tmp_path / "ensemble").summary["ranks"] == 3
    assert [hpcsig.load(tmp_path / f"array/{seed}").summary["seed"] for seed in (4, 5)] == [4, 5]


@pytest.mark.parametrize(
    "launcher", [["srun", "--mpi=none"], ["mpirun.openmpi", "--oversubscribe"]]
)
def test_a_launcher_that_does_not_match_is_refused(tmp_path, launcher):
    words = *launcher, "-n", 2, MPICH, "run", write_config(tmp_path), "-o", tmp_path / "out"
    assert execute(words, expect=2).stderr.count("does not match") == 1
    assert not (tmp_path / "out").exists()
