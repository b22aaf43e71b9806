"""A program for the team tests: `python farm_jobs.py BEHAVIOUR TASKS PROCESSES`."""

import json
import os
import signal
import sys
import time

from hpcsig.parallel import launch, stop


def task(behaviour, index):
    if behaviour == "uneven":
        time.sleep(0.05 * (index % 3))
    elif behaviour == "large":
        return [index * index, os.getpid(), bytes(3_000_000)]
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


def lead(team):
    results = []
    team.farm(
        task,
        sys.argv[1],
        range(int(sys.argv[2])),
        lambda i, found: results.append([i, *found[:2]]),
        uneven=True,
    )
    print(json.dumps(sorted(results)))
    return 0


if __name__ == "__main__":
    launch.cap_threads_at_import()
    stop.listen()
    sys.exit(launch.with_team(lead, int(sys.argv[3])))
