"""A small fit whose model misbehaves once, when and where the variable TRAP says.

Without TRAP it is a plain model, so the same job can be resumed, or run unbroken. This file is
also the model's source, and imports nothing of the tests.
"""

import ctypes
import json
import os
import signal
import socket
import subprocess
import threading
import time
from pathlib import Path

import numpy as np

from hpcsig.parallel import stop

FREQUENCIES = np.arange(50.0, 100.0, 2.0)
_calls, _stages = 0, {None}
_rubbish = []
if "lose_child" in os.getenv("TRAP", ""):
    stop.SETTLING *= 6  # in slow motion, so that a whole window fits in, and load decides nothing


def config_in(folder, survey=False, **output):
    """Write the data and the config, and return the config's path."""
    sky = 1500 - 20 * (FREQUENCIES - 75) + _dip(FREQUENCIES, -0.3, 75)
    noise = 0.01 * np.random.default_rng(0).standard_normal(len(sky))
    np.savetxt(folder / "sky.txt", np.column_stack([FREQUENCIES, sky + noise]), header="freq T")
    config = {
        "data": {"file": "sky.txt", "noise": 0.01},
        "foreground": {"basis": {"kind": "polynomial", "terms": 2}},
        "signal": {
            "model": f"{__file__}:model",
            "vectorized": False,
            "training": {"curves": 400},
            "priors": {"depth": {"uniform": [-0.5, -0.05]}, "centre": {"uniform": [60, 90]}},
        },
        "sampler": {"survey": survey, "min_ess": 150, "rhat": 1.1},
        "evidence": {"draws": 200},
        "output": {"report": False, "checkpoint_seconds": 1000} | output,
    }
    (folder / "trapped.yaml").write_text(json.dumps(config))
    return folder / "trapped.yaml"


def trap(folder, action, stage, after=0, rank=None, always=False, since=None):
    """Return the variables that make the model do `action` in the job that writes to `folder`.

    It does so after `after` calls in `stage`, and leaves the file :func:`sprung`. With `always`,
    every process does so, in every attempt. Calls before the stage `since` are not counted.
    """
    setting = {"folder": str(folder), "action": action.__name__, "stage": stage, "since": since}
    return {"TRAP": json.dumps(setting | {"after": after, "rank": rank, "always": always})}


def sprung(folder):
    return folder.with_name(f"{folder.name}.sprung")


def model(frequencies, depth, centre):
    curve = _rubbish.pop() if _rubbish else _dip(frequencies, depth, centre)
    if "TRAP" in os.environ and _is_due(setting := json.loads(os.environ["TRAP"])):
        return globals()[setting["action"]](curve)
    return curve


def _dip(frequencies, depth, centre):
    return depth * np.exp(-((frequencies - centre) ** 2) / 50)


def _is_due(setting):
    global _calls
    folder = Path(setting["folder"])
    progress = folder / "checkpoint/progress.json"
    rank = next((os.environ[name] for name in ("PMIX_RANK", "PMI_RANK") if name in os.environ), 0)
    if setting["rank"] not in (None, int(rank)) or not progress.exists():
        return False
    _stages.add(stage := json.loads(progress.read_text())["stage"])
    _calls += stage == setting["stage"] and setting["since"] in _stages
    if _calls <= setting["after"]:
        return False
    try:
        sprung(folder).touch(exist_ok=setting["always"])
    except FileExistsError:
        return False
    return True


def run_program(curve):
    subprocess.run(["sleep", "1000"], check=True)


def _lose_child():
    """Have the signal reach a child, and this process only a moment later."""
    threading.Timer(1.0, os.kill, (os.getpid(), signal.SIGUSR1)).start()
    return subprocess.run(["sh", "-c", "kill -USR1 $$"], check=False)


def lose_child_and_raise(curve):
    _lose_child().check_returncode()


def lose_child_and_return_nan(curve):
    _lose_child()
    return curve * np.nan


def lose_child_and_return_rubbish(curve):
    _lose_child()
    _rubbish.extend([np.zeros_like(curve)] * 10)  # enough to change the course of a chain
    return _rubbish.pop()


def swallow_signal(curve):
    try:
        signal.raise_signal(signal.SIGUSR1)
    except BaseException:
        return curve[::-1]
    return curve[::-1]


def sleep(curve):
    time.sleep(1000)


def sleep_deaf(curve):
    """Do as a long call into compiled code does."""
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGUSR1, signal.SIGTERM, signal.SIGINT})
    time.sleep(1000)


def cut_off_host(curve):
    """Take this test host off the network, and hold the task."""
    assert socket.gethostname() in ("n1", "n2", "n3") and "LOCAL_DISK" in os.environ
    subprocess.run(["ip", "link", "set", "eth0", "down"], check=True)
    time.sleep(1000)


def await_signal(curve):
    """Return as soon as Slurm warns, whatever the handler does."""
    reader, writer = os.pipe2(0)
    os.set_blocking(writer, False)
    signal.set_wakeup_fd(writer)
    os.read(reader, 1)
    return curve


def await_signal_and_end_slowly(curve):
    """Outlive the other ranks by some seconds, after Python and MPI have shut down."""
    libc = ctypes.CDLL(None)
    libc.__cxa_atexit(libc.sleep, ctypes.c_void_p(3), None)
    return await_signal(curve)


def exhaust_memory(curve):
    return np.empty(2**58)
