"""A team of MPI ranks, as the root sees it.

Every wait for other ranks is a poll, so the root can give up on one that has gone silent.
"""

import pickle
import socket
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from mpi4py import MPI

from hpcsig.errors import EXIT_FAILED, JobError, Stopped, out_of_memory
from hpcsig.parallel import stop
from hpcsig.parallel.messages import (
    HALT,
    ORDER,
    PRESENT,
    REPLY,
    ROLL_CALL,
    SPOILED,
    URGENT,
    Messages,
    PoliteComm,
    wait_for,
)
from hpcsig.parallel.team import GRACE, STALL, Reply, Tally, Team, Work, attempt
from hpcsig.parallel.worker import pooled_task

POOL_RANKS = 8  # from here on, a root that only deals out tasks costs an eighth or less
_NOTHING = object()


class MpiTeam(Team):
    """The root's view of the ranks. It works too, and deals out tasks at each poll."""

    def __init__(
        self,
        messages: Messages,
        pool_comm: MPI.Intracomm,
        greetings: list[tuple[str, str]],
        stall_seconds: float,
    ) -> None:
        super().__init__(stall_seconds)
        self._messages = messages
        self._pool_messages = Messages(pool_comm)
        self.hosts, self.releases = map(list, zip(*greetings, strict=True))
        self.size = self.ranks = messages.comm.size
        self.library = library_name()
        self._context: Any = _NOTHING
        self._is_halted = False
        stop.ask_workers_with(self._hear_of_signals)

    def _hear_of_signals(self) -> None:
        comm = self._messages.comm
        comm.Iprobe(MPI.ANY_SOURCE, SPOILED)  # a probe may take a message in, yet not report it
        for name in self._messages.words(SPOILED):
            stop.request(name)

    def name_busy(self) -> list[str]:
        return self._name(self.pending.busy())

    def _name(self, ranks: list[int]) -> list[str]:
        return [f"rank {rank} on {self.hosts[rank]}" for rank in ranks]

    def _wait(self, is_ready: Callable[[], Any]) -> None:
        self.pending.expect()
        wait_for(is_ready, self._watch)

    def _watch(self) -> None:
        if self.pending.is_overdue():
            self.is_whole = False
            # A sound rank may hold a task too, if it waits in a broadcast behind a silent one.
            self._note_stall(self._name(self._absent(GRACE)) or self.name_busy())
            raise Stopped(STALL)

    def call_roll(self) -> None:
        if self.is_watched and self.is_whole and (absent := self._absent(self.pending.limit)):
            self.is_whole = False
            self._note_stall(self._name(absent))

    def _absent(self, seconds: float) -> list[int]:
        """Return the ranks that do not answer a roll call in time."""
        absent = set(range(1, self.size))
        deadline = time.monotonic() + seconds

        def is_over() -> bool:
            self._messages.is_flushed()
            absent.difference_update(self._messages.words(PRESENT))
            return not absent or time.monotonic() > deadline

        self._urge_all(ROLL_CALL)
        wait_for(is_over)
        return sorted(absent)

    def _urge_all(self, word: str) -> None:
        for rank in range(1, self.size):
            self._messages.send(word, rank, URGENT)

    def _farm(
        self, work: Work, context: Any, tasks: Sequence[Any], tally: Tally, uneven: bool
    ) -> None:
        if tasks:
            self._share(context)
            deal = self._deal_by_pool if uneven and self.size >= POOL_RANKS else self._deal
            deal(work, context, tasks, tally)

    def everywhere(self, work: Work, context: Any, argument: Any) -> list[Any]:
        self._share(context)
        results: list[Any] = [None] * self.size
        tally = Tally(results.__setitem__)
        for rank in range(1, self.size):
            self._order(rank, work, rank, (rank, argument), stoppable=False)
        self._wait(self._messages.is_flushed)
        tally.take(self._attempt(work, context, 0, (0, argument), stoppable=False))
        self._finish(tally, self._next_reply)
        return results

    def _order(self, rank: int, work: Work, position: int, task: Any, stoppable: bool) -> None:
        self._messages.send(("task", work, position, task, stoppable), rank, ORDER)
        self.pending.give(rank)

    def _attempt(
        self, work: Work, context: Any, position: int, task: Any, stoppable: bool
    ) -> Reply:
        self.pending.give(0)
        reply = attempt(work, context, position, task, stoppable)
        self.pending.take(0)
        return reply

    def _deal(self, work: Work, context: Any, tasks: Sequence[Any], tally: Tally) -> None:
        waiting = deque(enumerate(tasks))
        held = self.pending.held

        def supply(rank: int) -> None:
            # Spare tasks in hand keep a rank busy while the root is; fewer of them near the end.
            while waiting and held[rank] < min(1 + len(waiting) // (2 * self.size), 3):
                self._order(rank, work, *waiting.popleft(), stoppable=True)

        def attend() -> None:
            while tally.error is None and (message := self._messages.poll(REPLY)):
                rank, reply = message
                self.pending.take(rank)
                if reply.error is None:
                    supply(rank)
                tally.take(reply)
            if tally.error is not None:
                raise Stopped("another rank stopped")

        def is_answered() -> bool:
            stop.poll()
            return not self.pending.total

        def lead() -> None:
            roots_task = None if tally.own_work else waiting.popleft()
            for rank in range(1, self.size):
                supply(rank)
            tally.do_own_work()
            if roots_task:
                tally.take(self._attempt(work, context, *roots_task, stoppable=True))
            while waiting and tally.error is None:
                tally.take(self._attempt(work, context, *waiting.popleft(), stoppable=True))
            self._wait(is_answered)

        with stop.on_poll(attend):
            tally.guard(lead)
        self._finish(tally, self._next_reply)

    def _deal_by_pool(self, work: Work, context: Any, tasks: Sequence[Any], tally: Tally) -> None:
        from schwimmbad import MPIPool

        def take(reply: Reply) -> None:
            tally.take(reply)
            if tally.error is not None:
                raise tally.error

        self._tell_all("pool")
        comm = PoliteComm(self._pool_messages, self.pending, self._watch, stop.poll)
        pool = MPIPool(comm)
        orders = list(enumerate(tasks))[::-1]  # the pool takes them from the end
        tally.guard(pool.map, partial(pooled_task, work), orders, take)
        try:
            self._finish(tally, comm.poll)
        finally:
            if self.is_whole:
                pool.close()
            pool.workers = set()  # or it closes again at exit

    def _next_reply(self) -> Reply | None:
        if (message := self._messages.poll(REPLY)) is None:
            return None
        self.pending.take(message[0])
        return message[1]

    def _finish(self, tally: Tally, poll: Callable[[], Reply | None]) -> None:
        """Hear from the tasks that still run, then raise what went wrong."""

        def is_quiet() -> bool:
            while self.pending.total and (reply := poll()):
                tally.take(reply)
            if tally.error is not None and not self._is_halted:
                self._is_halted = True
                self._urge_all(HALT)
            return not self.pending.total or tally.is_out_of_grace()

        if self.is_whole:
            tally.guard(self._wait, is_quiet)
        self.is_whole &= not self.pending.total
        if tally.error is not None:
            raise tally.error

    def _share(self, context: Any) -> None:
        if not self.is_whole:
            raise Stopped(STALL) if self.stalled else JobError("a rank no longer answers.")
        if context is not self._context:
            payload = bytearray(pickle.dumps(context, protocol=5))
            self._tell_all("context", len(payload), socket.gethostname())
            self._messages.broadcast(payload, self._watch)
            self._context = context

    def _tell_all(self, *order: Any) -> None:
        for rank in range(1, self.size):
            self._messages.send(order, rank, ORDER)
        self._wait(self._messages.is_flushed)

    def dismiss(self, outcome: Any) -> None:
        """Hand `outcome` to the other ranks, and let them go. If one is silent, end them all."""
        self.call_roll()  # MPI's own ending would wait for that rank
        if not self.is_whole:
            if self.stalled:
                sys.stderr.write(f"hpcsig: {self.stalled}; ending all ranks.\n")
            if isinstance(outcome, BaseException):
                self._messages.fail(outcome)
            self._messages.abort(outcome if isinstance(outcome, int) else EXIT_FAILED)
        self._tell_all("leave", outcome, self._is_halted)
        self._hear_of_signals()  # some libraries complain of messages that nobody took


def library_name() -> str:
    """Return the first line of the MPI library's description of itself."""
    return " ".join(MPI.Get_library_version().strip("\0").splitlines()[0].split())


@contextmanager
def collectively() -> Iterator[MPI.Intracomm]:
    """Yield all the ranks, for calls that they make together.

    A rank that fails among them would leave the others waiting where no message can reach.
    """
    try:
        yield MPI.COMM_WORLD
    except MemoryError as error:
        Messages(MPI.COMM_WORLD).fail(out_of_memory(error))
    except Exception as error:
        Messages(MPI.COMM_WORLD).fail(JobError(f"{error}. The checkpoint is whole; use --resume."))
