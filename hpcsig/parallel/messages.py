"""Messages between ranks, with waits that sleep. MPI's own waits spin, and starve working ranks."""

import hashlib
import os
import socket
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

from mpi4py import MPI

from hpcsig import __version__
from hpcsig.errors import EXIT_BAD_INPUT, EXIT_FAILED, InputError
from hpcsig.parallel.pending import PendingTasks

# Tags. What is URGENT is heard even during a task: the word HALT, or ROLL_CALL.
ORDER = 1
REPLY = 2
URGENT = 3
SPOILED = 4
PRESENT = 5
HALT = "halt"
ROLL_CALL = "roll call"
_CHUNK = 2**28  # bytes; counts are 32-bit in older libraries
_GREETING_BYTES = 64  # in every release


def wait_for(
    is_ready: Callable[[], Any], watch: Callable[[], None] = lambda: None, longest_nap: float = 4e-3
) -> Any:
    """Poll until `is_ready` returns something true, napping for longer as the wait grows.

    `watch` is called at each poll that fails, and may raise.
    """
    began = time.monotonic()
    while not (found := is_ready()):
        watch()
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

    def words(self, tag: int) -> Iterator[Any]:
        """Yield the messages with `tag` that have arrived. They must be too short to be split."""
        while self.comm.Iprobe(MPI.ANY_SOURCE, tag):
            yield self.comm.recv(source=MPI.ANY_SOURCE, tag=tag)

    def broadcast(self, payload: bytearray, watch: Callable[[], None]) -> None:
        """Copy the root's `payload` into that of every rank, calling `watch` meanwhile."""
        for first in range(0, len(payload), _CHUNK):
            request = self.comm.Ibcast([memoryview(payload)[first : first + _CHUNK], MPI.BYTE])
            wait_for(request.Test, watch, longest_nap=1e-4)

    def greet(self) -> list[tuple[str, str]]:
        """Return, on the root, each rank's host and its release of hpcsig.

        These go as plain text, since two releases may not understand each other's orders.
        """
        host = socket.gethostname().encode() or b"?"
        size = _GREETING_BYTES
        release = f" {__version__}".encode()
        if len(host) > (room := size - len(release)):  # such names often differ only at the end
            host = host[: room - 9] + b"~" + hashlib.sha256(host).hexdigest()[:8].encode()
        greeting = (host + release).ljust(size)
        heard = bytearray(size * self.comm.size * (self.comm.rank == 0))
        wait_for(self.comm.Igather([greeting, MPI.BYTE], [heard, MPI.BYTE]).Test)
        texts = (
            heard[at : at + size].decode(errors="replace") for at in range(0, len(heard), size)
        )
        greetings = (text.strip().partition(" ") for text in texts)
        return [(name, version or "0.2 or earlier") for name, _, version in greetings]

    def fail(self, error: BaseException) -> NoReturn:
        """Explain `error`, and end every rank with its status."""
        sys.stderr.write(f"hpcsig: error: {error}\n")
        self.abort(EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_FAILED)

    def abort(self, status: int) -> NoReturn:
        """End every rank now."""
        sys.stdout.flush()
        sys.stderr.flush()
        time.sleep(0.2)  # the launcher drops output that it has not yet forwarded
        MPI.COMM_WORLD.Abort(status)  # for any other, MPICH's launcher waits to hear from each rank
        os._exit(status)


class PoliteComm:
    """What schwimmbad's MPIPool needs of a communicator, with waits that sleep and can end.

    `watch` is called during each wait, and `poll` only between messages. Both may raise. The pool's
    tags are dropped: they count its tasks, which may be more than a library has tags, and each
    reply names its task anyway.
    """

    def __init__(
        self,
        messages: Messages,
        pending: PendingTasks,
        watch: Callable[[], None],
        poll: Callable[[], None] = lambda: None,
    ) -> None:
        self._messages = messages
        self._pending = pending
        self._watch = watch
        self._poll = poll
        self._comm = comm = messages.comm
        self.size = comm.size
        self.Get_rank = comm.Get_rank
        self.Get_size = comm.Get_size

    def Iprobe(self, source: int, tag: int) -> bool:
        self._poll()
        self._messages.is_flushed()
        found = self._comm.Iprobe(source, tag)
        if not found:
            self._watch()
            time.sleep(1e-4)
        return found

    def Probe(self, source: int, tag: int) -> None:
        wait_for(lambda: self.Iprobe(source, tag))

    def recv(self, source: int, tag: int, status: MPI.Status | None = None) -> Any:
        if not self._comm.Iprobe(source, tag):
            self.Probe(source, tag)
        status = MPI.Status() if status is None else status
        request = self._comm.mprobe(source, tag, status).irecv()  # its sender may yet go silent
        _, message = wait_for(lambda: (found := request.test())[0] and found, self._watch)
        self._pending.take(status.source)
        return message

    def send(self, message: Any, dest: int, tag: int) -> None:
        """Hand out a task, without waiting for a rank that may be silent. None dismisses it."""
        if message is None:
            self.ssend(message, dest, tag)
        else:
            self._pending.give(dest)
            self._messages.send(message, dest, 0)

    def ssend(self, message: Any, dest: int, tag: int) -> None:
        self._messages.send(message, dest, 0)
        wait_for(self._messages.is_flushed, self._watch)

    def poll(self) -> Any:
        """Return a reply if one is waiting."""
        if self._comm.Iprobe(MPI.ANY_SOURCE, MPI.ANY_TAG):
            return self.recv(MPI.ANY_SOURCE, MPI.ANY_TAG)
        return None
