"""A team of MPI ranks: the root's side, and the loop in which the others serve it."""

import pickle
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from mpi4py import MPI

from hpcsig.errors import EXIT_FAILED, InputError, JobError, Stopped, out_of_memory
from hpcsig.parallel import stop
from hpcsig.parallel.messages import HALT, ORDER, REPLY, SPOILED, Messages, PoliteComm, wait_for
from hpcsig.parallel.pending import PendingTasks
from hpcsig.parallel.team import GRACE, Reply, Tally, Team, Work, attempt

POOL_RANKS = 8  # from here on, a root that only deals out tasks costs an eighth or less
_NOTHING = object()


class MpiTeam(Team):
    """The root's view of the ranks. It works too, and deals out tasks at each poll."""

    def __init__(self, messages: Messages, pool_comm: MPI.Intracomm, hosts: list[str]) -> None:
        super().__init__()
        self._messages, self._pool_comm, self._hosts = messages, pool_comm, hosts
        self.size = self.ranks = messages.comm.size
        self.library = library_name()
        self._context: Any = _NOTHING
        self._is_halted = False
        self._is_broken = False  # some rank did not answer
        stop.ask_workers_with(self._hear_of_signals)

    def _hear_of_signals(self) -> None:
        comm = self._messages.comm
        comm.Iprobe(MPI.ANY_SOURCE, SPOILED)  # a probe may take a message in, yet not report it
        while comm.Iprobe(MPI.ANY_SOURCE, SPOILED):
            stop.request(comm.recv(source=MPI.ANY_SOURCE, tag=SPOILED))

    def name_busy(self) -> list[str]:
        return [f"rank {rank} on {self._hosts[rank]}" for rank in self.pending.busy()]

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
        wait_for(self._messages.is_flushed)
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
        waiting, held = deque(enumerate(tasks)), self.pending.held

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
            own = waiting.popleft()
            for rank in range(1, self.size):
                supply(rank)
            tally.take(self._attempt(work, context, *own, stoppable=True))
            while waiting and tally.error is None:
                tally.take(self._attempt(work, context, *waiting.popleft(), stoppable=True))
            wait_for(is_answered)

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
        comm = PoliteComm(self._pool_comm, stop.poll, self.pending)
        pool = MPIPool(comm)
        orders = list(enumerate(tasks))[::-1]  # the pool takes them from the end
        tally.guard(pool.map, partial(_pooled_task, work), orders, take)
        try:
            self._finish(tally, comm.poll)
        finally:
            if not self._is_broken:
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
                for rank in range(1, self.size):
                    self._messages.send(None, rank, HALT)
            return not self.pending.total or tally.is_out_of_grace()

        wait_for(is_quiet)
        self._is_broken = self.pending.total > 0
        if tally.error is not None:
            raise tally.error

    def _share(self, context: Any) -> None:
        if self._is_broken:
            raise JobError("a rank no longer answers.")
        if context is not self._context:
            payload = bytearray(pickle.dumps(context, protocol=5))
            self._tell_all("context", len(payload))
            self._messages.broadcast(payload)
            self._context = context

    def _tell_all(self, *order: Any) -> None:
        for rank in range(1, self.size):
            self._messages.send(order, rank, ORDER)
        wait_for(self._messages.is_flushed)

    def dismiss(self, outcome: Any) -> None:
        """Hand `outcome` to the other ranks, and let them go."""
        if self._is_broken:
            if isinstance(outcome, BaseException):
                self._messages.fail(outcome)
            self._messages.abort(outcome if isinstance(outcome, int) else EXIT_FAILED)
        self._tell_all("leave", outcome, self._is_halted)
        self._hear_of_signals()  # some libraries complain of messages that nobody took


class Worker:
    """A rank other than the root."""

    current: "Worker"

    def __init__(self, messages: Messages, pool_comm: MPI.Intracomm) -> None:
        self._messages, self._pool_comm = messages, pool_comm
        self._context: Any = None
        self._is_halted = self._has_warned = False
        self._failure: tuple[float, BaseException] | None = None
        Worker.current = self

    def serve(self) -> Any:
        """Follow the root's orders, and return the outcome with which it ends."""
        with stop.on_poll(self._listen):
            while True:
                _, (kind, *details) = wait_for(self._next_order)
                if kind == "task":
                    self._messages.send(self.attempt(*details), 0, REPLY)
                elif kind == "context":
                    self._receive_context(*details)
                elif kind == "pool":
                    from schwimmbad import MPIPool

                    with suppress(SystemExit):  # how a worker leaves the pool's constructor
                        MPIPool(PoliteComm(self._pool_comm, self._listen, PendingTasks()))
                else:
                    outcome, was_halted = details
                    wait_for(partial(self._is_settled, was_halted))
                    return outcome

    def _receive_context(self, size: int) -> None:
        self._context = None
        self._messages.broadcast(payload := bytearray(size))
        try:
            self._context = pickle.loads(payload)
        except MemoryError as error:  # on many ranks at once, so the root should say it
            self._context = out_of_memory(error)

    def attempt(self, work: Work, position: int, task: Any, stoppable: bool) -> Reply:
        """Run one task with the shared context."""
        if isinstance(self._context, InputError):
            return Reply(position, error=self._context)
        reply = attempt(work, self._context, position, task, stoppable)
        self._warn_if_spoiled()
        if reply.error is not None and not isinstance(reply.error, Stopped):
            self._failure = self._failure or (time.monotonic() + 2 * GRACE, reply.error)
        return reply

    def _next_order(self) -> tuple[int, Any] | None:
        self._listen()
        return self._messages.poll(ORDER)

    def _is_settled(self, was_halted: bool) -> bool:
        self._listen()
        return self._messages.is_flushed() and self._is_halted == was_halted

    def _warn_if_spoiled(self) -> None:
        """Tell the root, which holds this rank's results and may get the signal much later."""
        if not self._has_warned and (name := stop.spoiler()):
            self._has_warned = True
            self._messages.send(name, 0, SPOILED)

    def _listen(self) -> None:
        self._warn_if_spoiled()
        self._messages.is_flushed()
        if self._messages.comm.Iprobe(0, HALT):
            self._messages.comm.recv(source=0, tag=HALT)
            self._is_halted = True
            stop.request("the root")
        if self._failure and not self._is_halted and time.monotonic() > self._failure[0]:
            # The root is deep in a task of its own, and has not seen the failure.
            self._messages.fail(self._failure[1])


def _pooled_task(work: Work, order: tuple[int, Any]) -> Reply:
    return Worker.current.attempt(work, *order, stoppable=True)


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
