"""A team of local processes, for a machine with no MPI launcher."""

import os
import pickle
import queue
import signal
import tempfile
import threading
import time
from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import multiprocess
from schwimmbad import MultiPool

from hpcsig.errors import JobError, Stopped
from hpcsig.parallel import stop
from hpcsig.parallel.team import STALL, Reply, Tally, Team, Work, attempt, portable

# The root's own word, which spoils no value. It is harmless to a worker that has yet to listen.
_HALT = signal.SIGURG


class PoolTeam(Team):
    """schwimmbad's MultiPool, watched: left alone, it waits for ever for a killed worker."""

    keeps_results = False

    def __init__(self, processes: int, stall_seconds: float) -> None:
        super().__init__(stall_seconds)
        self.size = processes
        self._folder = tempfile.TemporaryDirectory(prefix="hpcsig-")
        self._shared: tuple[Any, Path] | None = None
        self._contexts = 0
        self._others = set(multiprocess.active_children())
        # Whatever the default, since workers must be this process's children, and inherit its
        # signal handlers and its limit on threads.
        forking = multiprocess.get_context("fork")
        self._holders = forking.RawArray("i", processes)  # each worker's id, while it has a task
        seats = self._holders, forking.Value("i", 0)
        self._pool = MultiPool(processes, _begin, (os.getpid(), *seats), context=forking)
        self._workers = set(multiprocess.active_children()) - self._others

    def name_busy(self) -> list[str]:
        return self._name(filter(None, self._holders))

    def _name(self, pids: Iterable[int]) -> list[str]:
        return [f"process {pid} on {self.hosts[0]}" for pid in sorted(pids)]

    def _farm(
        self, work: Work, context: Any, tasks: Sequence[Any], tally: Tally, uneven: bool
    ) -> None:
        path = self._share(context)
        waiting = deque(enumerate(tasks))
        pending = self.pending
        replies: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        while pending.total or (waiting and tally.error is None):
            tally.guard(stop.poll)
            while waiting and tally.error is None and pending.total < 2 * self.size:
                order = pickle.dumps((work, path, *waiting.popleft()))
                self._pool.apply_async(_serve, (order,), callback=replies.put)
                pending.give(0)  # to the pool, which chooses the worker
            if tally.error is None:
                tally.guard(tally.do_own_work)
            with suppress(queue.Empty):
                tally.take(pickle.loads(replies.get(timeout=0.05)))
                pending.take(0)
            for worker in self._workers:
                if worker.exitcode is not None:
                    cause = f"worker {worker.pid} died with status {worker.exitcode}"
                    raise JobError(f"{cause}. If memory ran out, use fewer --processes.")
                if tally.error is not None:
                    os.kill(worker.pid, signal.SIGUSR1 if stop.is_signalled() else _HALT)
            if pending.is_overdue():
                # A worker that freezes while idle may hold the queue's lock, and so block them all.
                self._note_stall(self.name_busy() or self._name(w.pid for w in self._workers))
                tally.note(Stopped(STALL))
            if self.stalled or tally.is_out_of_grace():
                break
        if tally.error is not None:
            raise tally.error

    def _share(self, context: Any) -> Path:
        if self._shared is None or self._shared[0] is not context:
            if self._shared is not None:
                self._shared[1].unlink()
            self._contexts += 1
            self._shared = context, Path(self._folder.name, str(self._contexts))
            self._shared[1].write_bytes(pickle.dumps(context, protocol=5))
        return self._shared[1]

    def close(self) -> None:
        """End the workers, even if one died holding the pool's lock."""
        ending = threading.Thread(target=self._pool.terminate, daemon=True)
        ending.start()
        ending.join(0.05)
        for worker in set(multiprocess.active_children()) - self._others:
            worker.kill()
        ending.join(1.0)
        self._folder.cleanup()


_seat: Any = None  # a worker's own element of the holders


def _begin(parent: int, holders: Any, seated: Any) -> None:
    global _seat
    stop.listen()
    signal.signal(_HALT, lambda *_: stop.request("the root"))
    with seated.get_lock():
        _seat = memoryview(holders).cast("B").cast("i")[seated.value % len(holders) :]
        seated.value += 1

    def die_with_parent() -> None:  # an orphan could write into a folder that a new job owns
        while os.getppid() == parent:
            time.sleep(0.1)
        os.kill(os.getpid(), signal.SIGKILL)

    threading.Thread(target=die_with_parent, daemon=True).start()


@lru_cache(maxsize=1)
def _context(path: Path) -> Any:
    return pickle.loads(path.read_bytes())


def _serve(order: bytes) -> bytes:
    _seat[0] = os.getpid()
    try:
        work, path, position, task = pickle.loads(order)
        return pickle.dumps(attempt(work, _context(path), position, task))
    except BaseException as error:
        return pickle.dumps(Reply(-1, error=portable(error)))
    finally:
        _seat[0] = 0
