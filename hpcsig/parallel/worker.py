"""The loop in which the other ranks serve the root."""

import pickle
import socket
import time
from contextlib import suppress
from functools import partial
from typing import Any

from mpi4py import MPI

from hpcsig.errors import InputError, Stopped, out_of_memory
from hpcsig.parallel import stop
from hpcsig.parallel.messages import (
    HALT,
    ORDER,
    PRESENT,
    REPLY,
    SPOILED,
    URGENT,
    Messages,
    PoliteComm,
    wait_for,
)
from hpcsig.parallel.pending import PendingTasks
from hpcsig.parallel.team import GRACE, Reply, Work, attempt, on_this_host


class Worker:
    """A rank other than the root."""

    current: "Worker"

    def __init__(self, messages: Messages, pool_comm: MPI.Intracomm) -> None:
        self._messages = messages
        self._pool_messages = Messages(pool_comm)
        self._context: Any = None
        self._is_halted = self._has_warned = self._is_remote = False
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
                        MPIPool(PoliteComm(self._pool_messages, PendingTasks(), self._listen))
                else:
                    outcome, was_halted = details
                    wait_for(partial(self._is_settled, was_halted))
                    return outcome

    def _receive_context(self, size: int, roots_host: str) -> None:
        self._context = None
        self._is_remote = roots_host != socket.gethostname()
        self._messages.broadcast(payload := bytearray(size), self._listen)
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
            if self._is_remote:  # the fault may lie with this host alone
                on_this_host(reply.error)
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
        for word in self._messages.words(URGENT):
            if word == HALT:
                self._is_halted = True
                stop.request("the root")
            else:
                self._messages.send(self._messages.comm.rank, 0, PRESENT)
        if self._failure and not self._is_halted and time.monotonic() > self._failure[0]:
            # The root is deep in a task of its own, and has not seen the failure.
            self._messages.fail(self._failure[1])


def pooled_task(work: Work, order: tuple[int, Any]) -> Reply:
    """Run a task that came through schwimmbad's pool."""
    return Worker.current.attempt(work, *order, stoppable=True)
