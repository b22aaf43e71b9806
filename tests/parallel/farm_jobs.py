"""A program for the team tests: `python farm_jobs.py BEHAVIOUR TASKS PROCESSES`."""

import json
import os
import signal
import sys
import time
from contextlib import nullcontext
from functools import partial

from hpcsig.errors import Stopped
from hpcsig.parallel import launch, stop

STALL_SECONDS = 1.5


def task(behaviour, index):
    if behaviour == "uneven":
        time.sleep(0.05 * (index % 3))
        return [index * index, os.getpid(), bytes(3_000_000 * (index < 4))]
    if behaviour == "meanwhile":
        return [time.monotonic(), os.getpid()]
    if behaviour == "freezes in the pool":
        return [len(index), os.getpid()]
    if behaviour == "freezes":
        if index == 1:
            os.kill(os.getpid(), signal.SIGSTOP)
    elif behaviour == "root is slow":
        time.sleep(2 * STALL_SECONDS * (index == 0))
        return [index * index, os.getpid(), bytes(3_000_000)]  # which waits for the root
    elif index == (0 if behaviour == "root raises" else 1):
        if behaviour == "exits":
            sys.exit(0)
        if behaviour == "vanishes":
            os._exit(0)
        if behaviour == "is killed":
            os.kill(os.getpid(), signal.SIGKILL)
        raise ValueError("the cause")
    else:
        time.sleep(1000)  # deaf to the team, as a user's long call would be
    return [index * index, os.getpid()]


def pid_of(context, task):
    if "freezes" in sys.argv[1]:
        import schwimmbad  # which on a busy machine would take as long as a stall

        if sys.argv[1] == "freezes in the pool" and task[0] == 2:
            schwimmbad.MPIPool.wait = lambda _: os.kill(os.getpid(), signal.SIGSTOP)
    return os.getpid()


def wait(results):
    time.sleep(1.5)
    results.append([1, time.monotonic(), os.getpid()])


def lead(team):
    behaviour, results = sys.argv[1], []
    pids = team.everywhere(pid_of, None, None)
    if "freezes" in behaviour or behaviour == "root is slow":
        team.pending.limit = STALL_SECONDS  # only now, since ranks are slow to start
    if behaviour.startswith("freezes before"):
        os.kill(pids[2], signal.SIGSTOP)
    if behaviour == "freezes idle":
        for worker in team._workers:
            os.kill(worker.pid, signal.SIGSTOP)
    try:
        if behaviour == "freezes before a broadcast":
            team.map(pid_of, bytes(3_000_000), range(9))
        elif behaviour == "meanwhile":
            keep, own = lambda _, got: results.append([0, *got]), partial(wait, results)
            team.farm(task, behaviour, [0], keep, meanwhile=own)
        elif behaviour != "freezes before the end":
            tasks = range(int(sys.argv[2]))
            if behaviour == "freezes in the pool":  # too large to be sent until it is received
                tasks = [bytes(3_000_000)] * len(tasks)
            team.farm(task, behaviour, tasks, lambda i, got: results.append([i, *got[:2]]), True)
    except Stopped:
        print(team.stalled, file=sys.stderr)
    print(json.dumps(sorted(results)), flush=True)
    return 75 if team.stalled else 0


if __name__ == "__main__":
    launch.cap_threads_at_import()
    launch._prepare_worker, launch.one_thread = lambda: None, nullcontext  # no compiler or BLAS
    stop.listen()
    sys.exit(launch.with_team(lead, int(sys.argv[3])))
