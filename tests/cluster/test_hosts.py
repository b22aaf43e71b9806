"""Jobs that mpiexec and mpirun spread over the three test hosts."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import trapped
from support import (
    HOSTS,
    ROOT,
    STALL,
    TIME_LIMIT,
    assert_same_bits,
    execute,
    finish,
    kill_tree,
    launch,
    on_host,
    small,
    snapshot,
    started,
    wait_until,
    write_config,
)

import hpcsig

LIBRARIES = ("MPICH", "Open MPI")
AT_ONCE = {"HPCSIG_FILE_DELAY": "0"}


def spread(library, *words, hosts=HOSTS):
    """Return the command that runs hpcsig with one rank for each of `hosts`."""
    if library == "MPICH":
        python, launcher = ROOT / ".venv/bin/python", [ROOT / ".venv/bin/mpiexec", "-hosts"]
    else:
        python, launcher = sys.executable, ["mpirun.openmpi", "--host"]
    return [*launcher, ",".join(hosts), "-n", str(len(hosts)), python, "-m", "hpcsig", *words]


@pytest.fixture
def disk(tmp_path):
    """A folder that every host has, on a disk of its own."""
    folder = Path(os.environ["LOCAL_DISK"], tmp_path.name)
    for host in HOSTS:
        on_host(host, f"mkdir {folder}")
    return folder


@pytest.fixture(scope="module")
def on_one_host(tmp_path_factory):
    folder = tmp_path_factory.mktemp("one")
    launch("run", write_config(folder), "-o", folder / "out")
    return folder / "out"


@pytest.mark.parametrize(("library", "writer"), [("MPICH", "root"), ("Open MPI", "mpio")])
def test_three_hosts_give_the_bits_of_one(tmp_path, on_one_host, library, writer):
    folder = tmp_path / "out"
    execute(spread(library, "run", write_config(tmp_path), "-o", folder, hosts=[*HOSTS, "n3"]))
    summary = hpcsig.load(folder).summary
    assert (summary["ranks"], summary["writer"]) == (4, writer)
    assert_same_bits(folder, on_one_host)
    assert not list(folder.glob(".*"))


@pytest.mark.parametrize(
    ("library", "stage"), [("MPICH", "sampling"), ("Open MPI", "signal training")]
)
def test_a_lost_host_is_named_and_the_job_resumes_without_it(
    tmp_path, untrapped, mend, library, stage
):
    folder = tmp_path / "out"
    words = "run", trapped.config_in(tmp_path), "-o", folder, "--resume"
    env = os.environ | trapped.trap(folder, trapped.cut_off_host, stage, after=5, rank=2)
    # The lost ranks would hold a pipe open.
    with (tmp_path / "stderr").open("w") as log:
        job = subprocess.Popen(spread(library, *words, STALL), env=env, stdout=log, stderr=log)
    try:
        wait_until(trapped.sprung(folder).exists)
        if library == "MPICH":
            assert job.wait(TIME_LIMIT) == 75
        else:  # mpirun itself waits until TCP gives the host up
            wait_until(lambda: "MPI_ABORT" in (tmp_path / "stderr").read_text())
        text = "no answer from rank 2 on n3 for 15 s"
        assert text in (folder / "hpcsig.log").read_text()
        assert launch("status", folder).stdout.startswith(f"stalled: {text}\nstatus: stopped")
        assert "mpich" not in on_host("n3", "ls /dev/shm").stdout  # it would stop a requeued job
        # No checkpoint was due, so these were saved for the stall.
        assert list(folder.glob("checkpoint/tasks-*"))
        execute(spread(library, *words, hosts=["n2", "n1"]))
    finally:
        kill_tree(job)
    assert_same_bits(folder, untrapped)
    assert "stalled" not in launch("status", folder).stdout


@pytest.mark.parametrize(("library", "job"), [("MPICH", "run"), ("Open MPI", "sweep")])
def test_a_folder_on_a_nodes_own_disk_is_refused(tmp_path, disk, library, job):
    words = job, write_config(tmp_path, small(sweep={"seed": [1, 2]})), "-o", disk / "new/out"
    message = execute(spread(library, *words), env=AT_ONCE, expect=2).stderr
    assert message.count("hpcsig: error") == 1
    assert f"on n2, n3: the output folder {disk}/new/out is missing" in message
    assert "a file system that all nodes share" in message
    assert not any(on_host(host, f"ls -A {disk}").stdout for host in HOSTS)


@pytest.mark.parametrize(("library", "option"), [("MPICH", "--resume"), ("Open MPI", "--force")])
def test_inputs_that_a_host_lacks_are_refused_and_nothing_is_lost(
    tmp_path, untrapped, disk, library, option
):
    folder, config = Path(shutil.copytree(untrapped, tmp_path / "out")), trapped.config_in(tmp_path)
    for host in HOSTS:
        on_host(host, f"cp {config} {tmp_path}/sky.txt {trapped.__file__} {disk}")
    on_host("n2", f"rm {disk}/trapped.py {disk}/{config.name}")
    on_host("n3", f"echo >> {disk}/sky.txt")
    before, model = snapshot(folder), f"signal.model={disk}/trapped.py:model"
    words = "run", disk / config.name, "-o", folder, option, "--set", model
    message = execute(spread(library, *words), env=AT_ONCE, expect=2).stderr
    assert {line.strip() for line in message.splitlines() if line.startswith("  on ")} == {
        f"on n2: {disk}/{config.name} (the config) is missing",
        f"on n2: {disk}/trapped.py (signal.model) is missing",
        f"on n3: {disk}/sky.txt (data.file) has other contents",
    }
    assert snapshot(folder) == before


def test_a_host_is_named_when_it_lacks_what_the_model_imports(tmp_path, disk):
    (tmp_path / "model.py").write_text("from on_some_hosts import model\n")
    for host in ("n1", "n2"):
        on_host(host, f"cp {trapped.__file__} {disk}/on_some_hosts.py")
    words = "run", trapped.config_in(tmp_path), "-o", tmp_path / "out"
    words += "--set", f"signal.model={tmp_path}/model.py:model"
    env = {"PYTHONPATH": f"{disk}:{ROOT}"}
    message = execute(spread("MPICH", *words), env=env, expect=2).stderr
    assert "error: on n3: signal.model: loading" in message


def test_other_versions_are_refused(tmp_path, disk):
    """n2 has another numpy and other code. Then n3 has another release, and gets no task."""
    found = f"{disk}/numpy-1.0.dist-info"
    on_host("n2", f"mkdir {found} && printf 'Name: numpy\\nVersion: 1.0\\n' > {found}/METADATA")
    on_host("n2", f"cp -a {ROOT}/hpcsig {disk} && echo >> {disk}/hpcsig/errors.py")
    words = spread("MPICH", "simulate", write_config(tmp_path), "-o", tmp_path / "out")
    there = {"env": {"PYTHONPATH": f"{disk}:{ROOT}"}, "cwd": tmp_path, "expect": 2}
    message = execute(words, **there).stderr
    assert "on n2: numpy is 1.0, not " in message
    assert "on n2: the checksum of hpcsig's code is " in message
    assert "n3" not in message
    on_host("n3", f"cp -a {ROOT}/hpcsig {disk} && rm -r {disk}/hpcsig/job")
    on_host("n3", f"echo '__version__ = \"9.0\"' >> {disk}/hpcsig/__init__.py")
    assert f"on n3: hpcsig is 9.0, not {hpcsig.__version__}" in execute(words, **there).stderr
    assert not (tmp_path / "out").exists()


def test_files_that_show_late_are_waited_for(tmp_path, untrapped):
    """n2 sees an empty folder in place of the inputs and the output, until the job has said so."""
    words = "run", trapped.config_in(tmp_path), "-o", tmp_path / "out"
    on_host("n2", f"mount -t tmpfs tmpfs {tmp_path}")
    with started(spread("MPICH", *words), {"HPCSIG_FILE_DELAY": "100"}) as job:
        try:
            line = next(line for line in job.stderr if "reading the input" not in line)
        finally:
            on_host("n2", f"umount --lazy {tmp_path}")
        assert "waiting up to 100 s for n2 to see data.file, the config, the output folder" in line
        finish(job)
    assert_same_bits(tmp_path / "out", untrapped)


def test_doctor_lists_the_hosts_and_tries_a_folder(tmp_path):
    report = execute(spread("Open MPI", "doctor", tmp_path / "new", hosts=[*HOSTS, "n3"])).stdout
    assert "n1 (1), n2 (1), n3 (2)" in report
    assert f"every host sees {tmp_path}/new" in report
    # n2 may only read the folder. n3 reads it too, but keeps what it writes to itself.
    own = Path(os.environ["LOCAL_DISK"], "overlay")
    layers = f"lowerdir={tmp_path},upperdir={own}/upper,workdir={own}/work"
    on_host("n2", f"mount --bind -o ro {tmp_path} {tmp_path}")
    on_host("n3", f"mkdir -p {own}/upper {own}/work && mount -t overlay -o {layers} a {tmp_path}")
    report = execute(spread("MPICH", "doctor", tmp_path), env=AT_ONCE, expect=2).stdout
    assert f"on n2: cannot write in the output folder {tmp_path} (Read-only" in report
    assert f"on n3: what it writes in {tmp_path} is not seen" in report
    assert not any(tmp_path.iterdir())
    assert not on_host("n3", f"ls -A {own}/upper").stdout
