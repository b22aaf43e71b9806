"""A real one-node Slurm, and Open MPI. `make test-cluster` runs these; nothing here is skipped."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest

pytest.register_assert_rewrite("support")

from support import execute, kill_tree, wait_until  # noqa: E402

os.environ["PATH"] += ":/usr/sbin"
os.environ |= {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "OMPI_MCA_btl": "self,vader",
    "MPI4PY_RC_INITIALIZE": "0",  # for this process's own h5py
}

import h5py  # noqa: E402

del os.environ["MPI4PY_RC_INITIALIZE"]


@pytest.fixture(scope="session", autouse=True)
def _the_real_things():
    assert h5py.get_config().mpi
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "run `make test-cluster`"


@pytest.fixture(scope="session")
def slurm():
    folder, host = (
        Path(tempfile.mkdtemp(prefix="slurm-", dir="/tmp")),
        socket.gethostname().split(".")[0],
    )
    folder.chmod(0o755)
    settings = {
        "ClusterName": "hpcsig",
        "SlurmctldHost": f"{host}(127.0.0.1)",
        "CommunicationParameters": "NoCtldInAddrAny,NoInAddrAny",
        "SlurmUser": "root",
        "AuthType": "auth/munge",
        "AuthInfo": f"socket={folder}/munge.sock,cred_expire=10",
        "StateSaveLocation": folder / "state",
        "SlurmdSpoolDir": folder / "spool",
        "SlurmctldPidFile": folder / "slurmctld.pid",
        "SlurmdPidFile": folder / "slurmd.pid",
        "ProctrackType": "proctrack/linuxproc",
        "TaskPlugin": "task/none",
        "SelectType": "select/cons_tres",
        "SelectTypeParameters": "CR_CPU",
        "SchedulerParameters": "sched_interval=1,batch_sched_delay=0",
        "SlurmdParameters": "config_overrides",
        "MailProg": "/bin/true",
        "ReturnToService": 2,
        "KillWait": 10,
        "NodeName": f"{host} NodeAddr=127.0.0.1 CPUs=8 RealMemory=8000",
        "PartitionName": "debug Nodes=ALL Default=YES MaxTime=INFINITE State=UP",
    }
    (folder / "slurm.conf").write_text(
        "".join(f"{key}={value}\n" for key, value in settings.items())
    )
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    execute(["mungekey", "-c", "-k", folder / "munge.key"])
    files = {"socket": "sock", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}

    with ExitStack() as stack:
        stack.callback(shutil.rmtree, folder)
        log = stack.enter_context((folder / "daemons.log").open("w"))

        def start(*words):
            stack.callback(kill_tree, subprocess.Popen(words, stdout=log, stderr=log))

        start(
            "munged", "-F", *(f"--{option}={folder}/munge.{end}" for option, end in files.items())
        )
        wait_until((folder / "munge.sock").exists)
        start("slurmctld", "-D")
        start("slurmd", "-D")
        wait_until(lambda: "idle" in execute(["sinfo", "-h", "-o", "%t"], expect=None).stdout, 60)
        yield
        execute(["scancel", "--partition=debug"])
        wait_until(lambda: not execute(["squeue", "-h"]).stdout, 60)
