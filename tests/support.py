"""What many tests need: outside data, a small config, and ways to run the command."""

import copy
import json
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import yaml

import hpcsig
from hpcsig.cli import main

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("HPCSIG_DATA", ROOT / "../shared/data")).resolve()
BIN = Path(sys.executable).parent
HOSTS = ("n1", "n2", "n3")  # of scripts/hosts, for the cluster tests
STALL = "--stall-seconds=15"  # which no task of theirs takes, even on a busy machine
TIME_LIMIT = 200  # seconds, for any process that a test starts

FG1 = {"A": -0.3893, "nu0": 79.914, "w": 10.295, "tau": 0.712}
SMALL = {
    "experiment": {"pointings": [[0, 90], [120, 45]], "rotation_angles": 2, "stokes": "IQU"},
    "data": {"truth": FG1},
    "signal": {"model": "flattened_gaussian", "training": {"curves": 10_000}, "max_terms": 40},
    "foreground": {"training": {"curves": 150}, "max_terms": 20, "marginalized_terms": 20},
    "calibration": {"realizations": 200},
    "sampler": {"chains": 12, "min_ess": 1000},
    "output": {"report": False},
}


def require(is_there, what):
    """Skip without `what`; in CI, fail."""
    if not is_there:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"needs {what}")


def outside(name):
    require((DATA / name).exists(), f"{name} in the folder that HPCSIG_DATA names")
    return DATA / name


def small(**changes):
    """Return the small config with changes, whose keys have `__` for each dot."""
    config = copy.deepcopy(SMALL)
    for key, value in changes.items():
        *sections, name = key.split("__")
        inner = config
        for section in sections:
            inner = inner.setdefault(section, {})
        inner[name] = value
    return config


def pointed(start, step, **experiment):
    """Return an entry of `datasets`: one pointing, over 48 MHz from `start`."""
    keys = {
        "frequencies": {"start": start, "stop": start + 48, "step": step},
        "pointings": [[0, 90]],
        "rotation_angles": 1,
        "stokes": "I",
        "sky": {"uncertainty": [0.1, 0.05]},
        "beam": {"fwhm_scatter": [0, 0, 0]},
    }
    return {"experiment": keys | experiment, "foreground": {"training": {"curves": 200}}}


def write_config(folder, config=SMALL, name="config-in.yaml"):
    path = folder / name
    path.write_text(yaml.safe_dump(json.loads(json.dumps(config, default=str)), sort_keys=False))
    return path


def launcher(ranks):
    if ranks == 1:
        return []
    if not (BIN / "mpiexec").exists():  # the cluster tests' environment
        return ["mpirun.openmpi", "--oversubscribe", "-n", str(ranks)]
    return [str(BIN / "mpiexec"), "-n", str(ranks)]


def command(*words, ranks=1):
    return [*launcher(ranks), sys.executable, "-m", "hpcsig", *map(str, words)]


def descendants(pid):
    listing = subprocess.check_output(["ps", "-A", "-o", "pid=,ppid="], text=True)
    parents = dict(tuple(map(int, line.split())) for line in listing.splitlines())
    found = [pid]
    for parent in found:
        found += [child for child, its_parent in parents.items() if its_parent == parent]
    return found[1:]


def kill_tree(process):
    """kill -9 a process that a test started, and all that it started."""
    if process.poll() is None:
        for pid in [*descendants(process.pid), process.pid]:
            try:
                os.kill(pid, signal.SIGKILL)
            except ProcessLookupError:
                continue
    process.wait()


@contextmanager
def started(words, env=None, **options):
    process = subprocess.Popen(
        list(map(str, words)),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | (env or {}),
        **options,
    )
    with process:
        try:
            yield process
        finally:
            kill_tree(process)


class _Fork(multiprocessing.get_context("fork").Process):
    """Has what :func:`kill_tree` needs of a Popen."""

    returncode = multiprocessing.Process.exitcode
    wait = multiprocessing.Process.join

    def poll(self):
        return self.exitcode


@contextmanager
def forked(*words):
    """Start a command in a copy of this process, which spares it the imports. Then kill -9 it."""
    process = _Fork(target=lambda: os._exit(main(list(map(str, words)))))
    process.start()
    try:
        yield process
    finally:
        kill_tree(process)


def finish(process, expect=0):
    out, err = process.communicate(timeout=TIME_LIMIT)
    assert expect is None or process.returncode == expect, f"{process.returncode}\n{out}\n{err}"
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def execute(words, expect=0, **options):
    with started(words, **options) as process:
        return finish(process, expect)


def launch(*words, ranks=1, **options):
    return execute(command(*words, ranks=ranks), **options)


def on_host(host, line):
    assert "HOSTS_FOLDER" in os.environ  # or this would be the real ssh
    return execute(["ssh", host, line])


def wait_until(condition, limit=TIME_LIMIT):
    deadline = time.monotonic() + limit
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)
    return found


def stage_of(folder):
    path = folder / "checkpoint/progress.json"
    return json.loads(path.read_text()) if path.exists() else {"stage": None, "done": 0}


def run(config, folder, **options):
    return hpcsig.run(config, folder, progress=False, **options)


def assert_same_bits(first, second):
    first, second = hpcsig.load(first), hpcsig.load(second)
    assert first.datasets.keys() == second.datasets.keys()
    for name, values in first.datasets.items():
        assert values.shape == second[name].shape, name
        assert values.tobytes() == second[name].tobytes(), name
    for section in (
        "status",
        "linear",
        "calibration",
        "sampler",
        "parameters",
        "evidence",
        "coverage",
    ):
        assert first.summary.get(section) == second.summary.get(section), section


def assert_recovered(result, truth):
    for name, value in truth.items():
        found = result.summary["parameters"][name]
        assert abs(found["mean"] - value) < 4 * found["std"], name


def assert_same_posterior(first, second):
    for name, draws in first.posterior.items():
        other = second.posterior[name]
        assert abs(np.median(draws) - np.median(other)) < 0.15 * draws.std(), name
        assert other.std() == pytest.approx(draws.std(), rel=0.1), name


def snapshot(folder):
    """Return the content and time of every file under `folder`."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}


def copy_of(folder, parent):
    return Path(shutil.copytree(folder, parent / "copy"))
