"""Messages between ranks, with waits that sleep. MPI's own waits spin, and starve working ranks."""

import os
import socket
import sys
import time
from collections.abc import Callable
from typing import Any, NoReturn

from mpi4py import MPI

from hpcsig.errors import EXIT_BAD_INPUT, EXIT_FAILED, InputError
from hpcsig.parallel.pending import PendingTasks

ORDER, REPLY, HALT, SPOILED = 1, 2, 3, 4  # tags
_CHUNK = 2**28  # bytes; counts are 32-bit in older libraries
_HOST_BYTES = 64


def wait_for(is_ready: Callable[[], Any], longest_nap: float = 4e-3) -> Any:
    """Poll until `is_ready` returns something true, napping for longer as the wait grows."""
    began = time.monotonic()
    while not (found := is_ready()):
        waited = time.monotonic() - began
        if waited < 2e-4:
            os.sched_yield()
        else:
            time.sleep(min(waited / 16, longest_nap))
    return found


class Messages:
    """Point-to-point messages that never block the sender."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.comm = comm
        self._sending: list[MPI.Request] = []
        self._receiving: list[tuple[int, MPI.Request]] = []

    def send(self, message: Any, rank: int, tag: int) -> None:
        """Start sending `message`."""
        self._sending.append(self.comm.isend(message, rank, tag))

    def is_flushed(self) -> bool:
        """Push the unfinished sends along, and tell whether all are done."""
        self._sending = [request for request in self._sending if not request.Test()]
        return not self._sending

    def poll(self, tag: int) -> tuple[int, Any] | None:
        """Return the sender and content of a message with `tag`, if one has arrived whole."""
        self.is_flushed()
        status = MPI.Status()
        self.comm.Iprobe(MPI.ANY_SOURCE, tag)  # a probe may take a message in, yet not report it
        while (found := self.comm.improbe(MPI.ANY_SOURCE, tag, status)) is not None:
            self._receiving.append((status.source, found.irecv()))
        slow_senders = set()  # each sender's messages keep their order
        for index, (sender, request) in enumerate(self._receiving):
            if sender not in slow_senders:
                is_whole, message = request.test()
                if is_whole:
                    del self._receiving[index]
                    return sender, message
                slow_senders.add(sender)
        return None

    def broadcast(self, payload: bytearray) -> None:
        """Copy the root's `payload` into that of every rank."""
        for first in range(0, len(payload), _CHUNK):
            request = self.comm.Ibcast([memoryview(payload)[first : first + _CHUNK], MPI.BYTE])
            wait_for(request.Test, longest_nap=1e-4)

    def gather_hosts(self) -> list[str]:
        """Return, on the root, the name of each rank's node."""
        own = (socket.gethostname().partition(".")[0] or "?").encode()[: _HOST_BYTES - 1]
        padded = own.ljust(_HOST_BYTES)
        names = bytearray(_HOST_BYTES * self.comm.size * (self.comm.rank == 0))
        wait_for(self.comm.Igather([padded, MPI.BYTE], [names, MPI.BYTE]).Test)
        return names.decode(errors="replace").split()

    def fail(self, error: BaseException) -> NoReturn:
        """Explain `error`, and end every rank with its status."""
        sys.stderr.write(f"hpcsig: error: {error}\n")
        self.abort(EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_FAILED)

    def abort(self, status: int) -> NoReturn:
        """End every rank now."""
        sys.stdout.flush()
        sys.stderr.flush()
        time.sleep(0.2)  # the launcher drops output that it has not yet forwarded
        self.comm.Abort(status)
        os._exit(status)


class PoliteComm:
    """What schwimmbad's MPIPool needs of a communicator, with waits that sleep and can end.

    `watch` is called during each wait, and may raise. The pool's tags are dropped: they count its
    tasks, which may be more than a library has tags, and each reply names its task anyway.
    """

    def __init__(
        self, comm: MPI.Intracomm, watch: Callable[[], None], pending: PendingTasks
    ) -> None:
        self._comm, self._watch, self._pending = comm, watch, pending
        self.size, self.Get_rank, self.Get_size = comm.size, comm.Get_rank, comm.Get_size

    def Iprobe(self, source: int, tag: int) -> bool:
        self._watch()
        found = self._comm.Iprobe(source, tag)
        if not found:
            time.sleep(1e-4)
        return found

    def Probe(self, source: int, tag: int) -> None:
        wait_for(lambda: self.Iprobe(source, tag))

    def recv(self, source: int, tag: int, status: MPI.Status | None = None) -> Any:
        if not self._comm.Iprobe(source, tag):
            self.Probe(source, tag)
        status = MPI.Status() if status is None else status
        message = self._comm.recv(source=source, tag=tag, status=status)
        self._pending.take(status.source)
        return message

    def send(self, message: Any, dest: int, tag: int) -> None:
        if message is not None:  # which dismisses a worker
            self._pending.give(dest)
        wait_for(self._comm.isend(message, dest, 0).Test)

    ssend = send

    def poll(self) -> Any:
        """Return a reply if one is waiting."""
        if self._comm.Iprobe(MPI.ANY_SOURCE, MPI.ANY_TAG):
            return self.recv(MPI.ANY_SOURCE, MPI.ANY_TAG)
        return None
