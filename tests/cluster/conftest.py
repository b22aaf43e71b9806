"""Three test hosts, with a real Slurm. `make test-cluster` runs these; nothing here is skipped."""

import os
import signal
import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

pytest.register_assert_rewrite("support")

import trapped  # noqa: E402
from support import HOSTS, execute, kill_tree, launch, on_host, wait_until  # noqa: E402

os.environ["MPI4PY_RC_INITIALIZE"] = "0"  # for this process's own h5py

import h5py  # noqa: E402

del os.environ["MPI4PY_RC_INITIALIZE"]


@pytest.fixture(scope="session", autouse=True)
def _the_real_things():
    assert h5py.get_config().mpi
    assert "HOSTS_FOLDER" in os.environ, "run `make test-cluster`"


@pytest.fixture(scope="session")
def untrapped(tmp_path_factory):
    """The result of the trapped model's config, from one process that nothing disturbs."""
    folder = tmp_path_factory.mktemp("untrapped")
    launch("run", trapped.config_in(folder), "-o", folder / "out")
    return folder / "out"


@pytest.fixture
def mend(tmp_path):
    """A function that ends the processes of this test's trap, and puts every host back."""

    def mend():
        for process in Path("/proc").glob("[0-9]*"):  # the test cluster has its own
            with suppress(OSError):
                if f'TRAP={{"folder": "{tmp_path}/'.encode() in (process / "environ").read_bytes():
                    os.kill(int(process.name), signal.SIGKILL)
        for host in HOSTS:
            on_host(host, "ip link set eth0 up")

    yield mend
    mend()


@pytest.fixture(scope="session")
def slurm():
    folder, disk = Path(os.environ["HOSTS_FOLDER"], "slurm"), os.environ["LOCAL_DISK"]
    folder.mkdir(0o755)
    settings = {
        "ClusterName": "hpcsig",
        "SlurmctldHost": "head",
        "SlurmUser": "root",
        "AuthType": "auth/munge",
        "AuthInfo": f"socket={folder}/munge.sock,cred_expire=5",
        "StateSaveLocation": folder / "state",
        "SlurmdSpoolDir": f"{disk}/spool",
        "TmpFS": disk,
        "SlurmctldPidFile": folder / "slurmctld.pid",
        "SlurmdPidFile": folder / "slurmd-%n.pid",
        "ProctrackType": "proctrack/linuxproc",
        "TaskPlugin": "task/none",
        "SelectType": "select/cons_tres",
        "SelectTypeParameters": "CR_CPU",
        "SchedulerParameters": "sched_interval=1,batch_sched_delay=0",
        "SlurmdParameters": "config_overrides",
        "MailProg": "/bin/true",
        "ReturnToService": 2,
        "KillWait": 10,
        "NodeName": "n[1-3] CPUs=4 RealMemory=8000",
        "PartitionName": "debug Nodes=ALL Default=YES MaxTime=INFINITE State=UP",
    }
    (folder / "slurm.conf").write_text(
        "".join(f"{key}={value}\n" for key, value in settings.items())
    )
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    execute(["mungekey", "-c", "-k", folder / "munge.key"])
    files = {"socket": "sock", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}

    with ExitStack() as stack:
        log = stack.enter_context((folder / "daemons.log").open("w"))

        def start(*words):
            stack.callback(kill_tree, subprocess.Popen(words, stdout=log, stderr=log))

        start(
            "munged", "-F", *(f"--{option}={folder}/munge.{end}" for option, end in files.items())
        )
        wait_until((folder / "munge.sock").exists)
        start("slurmctld", "-D")
        for host in HOSTS:
            start("ssh", host, "slurmd -D")
        wait_until(lambda: execute(["sinfo", "-h", "-o", "%t"], expect=None).stdout == "idle\n", 60)
        yield
        execute(["scancel", "--partition=debug"])
        wait_until(lambda: not execute(["squeue", "-h"]).stdout, 60)
