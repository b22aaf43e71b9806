"""What messages cost between the test hosts. `cluster` runs this, with a rank on each of two."""

import json
import pickle
import sys
import time
from pathlib import Path
from statistics import median
from typing import Any

from mpi4py import MPI

from hpcsig.parallel.messages import ORDER, REPLY, Messages, wait_for

COMM = MPI.COMM_WORLD
LARGE = 2**25  # bytes, about what an ensemble's fits share
_PAUSE = 0.005  # seconds, in which a report arrives


def one_way(size: int, repeats: int) -> float:
    """Return the seconds that `size` bytes take, from trips there and back."""
    content, times = bytearray(size), []
    for _ in range(repeats):
        began = time.perf_counter()
        for transfer in (COMM.Recv, COMM.Send) if COMM.rank else (COMM.Send, COMM.Recv):
            transfer(content, 1 - COMM.rank)
        times.append((time.perf_counter() - began) / 2)
    return median(times)


def exchange(order: Any, report: Any, repeats: int) -> float:
    """Return the root's CPU time to send an order and take in a report, packing included.

    It does not wait for the report: among many ranks, some other rank's is always ready.
    """
    messages, times = Messages(COMM), []
    for _ in range(repeats):
        if COMM.rank:
            wait_for(lambda: messages.poll(ORDER), longest_nap=1e-4)
            messages.send(report, 0, REPLY)
            continue
        began = time.thread_time()
        messages.send(order, 1, ORDER)
        sending = time.thread_time() - began
        time.sleep(_PAUSE)
        began = time.thread_time()
        wait_for(lambda: messages.poll(REPLY))
        times.append(sending + time.thread_time() - began)
    wait_for(messages.is_flushed)
    return median(times or [0.0])


if __name__ == "__main__":
    costs = {
        "latency": one_way(1, 500),
        "bandwidth": LARGE / one_way(LARGE, 9),
        "exchange": exchange(*pickle.loads(Path(sys.argv[1]).read_bytes()), 500),
    }
    if COMM.rank == 0:
        print(json.dumps(costs))
