"""The task farm's interface, and its form for one process."""

import math
import socket
import time
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from hpcsig import __version__
from hpcsig.errors import InputError, JobError, OutOfMemory, Stopped, out_of_memory
from hpcsig.parallel import stop
from hpcsig.parallel.pending import PendingTasks, list_briefly

Work = Callable[[Any, Any], Any]  # (context, task) -> result; a function at a module's top level
OnResult = Callable[[int, Any], None]
Action = Callable[[], None] | None
STALL = "--stall-seconds"  # the reason for a stop
GRACE = 2.0  # seconds that running tasks get to end, once another has failed


class Team:
    """Runs tasks in this process. The subclasses give the same results from more of them.

    A task receives a context, which is sent to each worker once for as long as the same object
    is passed. A worker's copy of it may therefore keep things between tasks.
    """

    size = 1  # processes that work
    ranks = 1
    keeps_results = True  # whether :meth:`everywhere` reaches all that run tasks
    library: str | None = None  # the MPI library
    is_whole = True  # whether :meth:`everywhere` can still be used
    stalled: str | None = None  # who went silent for `stall_seconds`, in words

    def __init__(self, stall_seconds: float = math.inf) -> None:
        self.pending = PendingTasks(stall_seconds)
        self.hosts = [socket.gethostname()]  # of each rank
        self.releases = [__version__]  # of hpcsig, on each rank

    @property
    def is_watched(self) -> bool:
        """Whether the job stops if a worker goes silent."""
        return self.pending.limit < math.inf

    def call_roll(self) -> None:
        """If the team is watched, find out whether a rank has gone silent while it had no task."""

    def _note_stall(self, names: list[str]) -> None:
        silent = list_briefly(names) or "the workers"
        self.stalled = f"no answer from {silent} for {self.pending.limit:g} s"
        stop.request(STALL)

    def name_busy(self) -> list[str]:
        """Name the workers that are waited for. Another thread may call this."""
        return []

    def farm(
        self,
        work: Work,
        context: Any,
        tasks: Sequence[Any],
        on_result: OnResult,
        uneven: bool = False,
        on_signal: Action = None,
        meanwhile: Action = None,
    ) -> None:
        """Run all `tasks`, calling ``on_result(position, result)`` on the root as each ends.

        A failure or a stop is raised here, after the results that are ready have been delivered.
        `uneven` tells that tasks are long and differ in length. `on_signal` is called before the
        wait for tasks that a signal finds running. Results may be in doubt: see :mod:`stop`.
        `meanwhile` is other work for the root, which must not use the team.
        """
        self._farm(work, context, tasks, tally := Tally(on_result, on_signal, meanwhile), uneven)
        tally.do_own_work()

    def _farm(
        self, work: Work, context: Any, tasks: Sequence[Any], tally: "Tally", uneven: bool
    ) -> None:
        tally.do_own_work()
        for position, task in enumerate(tasks):
            stop.poll()
            tally.on_result(position, work(context, task))

    def map(self, work: Work, context: Any, tasks: Sequence[Any]) -> list[Any]:
        """Return the results of `tasks`, in their order, once none is in doubt."""
        results: list[Any] = [None] * len(tasks)
        self.farm(work, context, tasks, results.__setitem__)
        stop.settle()
        return results

    def everywhere(self, work: Work, context: Any, argument: Any) -> list[Any]:
        """Run ``work(context, (rank, argument))`` once on each rank, even after a stop."""
        return [work(context, (0, argument))]


@dataclass(frozen=True)
class Reply:
    """A task's result or its failure. Pools hang, or exit with 0, on a failure that escapes."""

    position: int
    result: Any = None
    error: BaseException | None = None
    is_in_doubt: bool = False


def attempt(work: Work, context: Any, position: int, task: Any, stoppable: bool = True) -> Reply:
    """Run one task, and return whatever becomes of it."""
    try:
        if stoppable:
            stop.poll()
        try:
            result = work(context, task)
        except Exception:
            if stoppable:
                stop.settle()  # a signal may be the true cause
            raise
        return Reply(position, result, is_in_doubt=not stop.is_sound(stop.doubt_ends()))
    except BaseException as error:
        return Reply(position, error=portable(error))


def portable(error: BaseException) -> BaseException:
    """Return an exception with the same news that is sure to survive pickling."""
    if isinstance(error, InputError | JobError | Stopped):
        return error
    if isinstance(error, KeyboardInterrupt):
        return Stopped("SIGINT")
    if isinstance(error, MemoryError):
        return out_of_memory(error)
    return JobError("a task failed:\n" + "".join(traceback.format_exception(error)).rstrip())


def on_this_host(error: BaseException) -> BaseException:
    """Begin the message of a portable failure with this host's name."""
    if not isinstance(error, Stopped | OutOfMemory):  # whose arguments are not their message
        error.args = (f"on {socket.gethostname()}: {error}",)
    return error


class Tally:
    """Delivers replies, and remembers the gravest thing that went wrong."""

    def __init__(
        self, on_result: OnResult, on_signal: Action = None, own_work: Action = None
    ) -> None:
        self.on_result = on_result
        self._on_signal = on_signal
        self.own_work = own_work
        self.error: BaseException | None = None
        self._give_up = math.inf

    def do_own_work(self) -> None:
        """Do the root's other work, if there is any left."""
        if own_work := self.own_work:
            self.own_work = None
            own_work()

    def is_out_of_grace(self) -> bool:
        """Tell whether the running tasks have had their time to end, since a failure."""
        if self.has_failed:
            self._give_up = min(self._give_up, time.monotonic() + GRACE)
        return time.monotonic() > self._give_up

    @property
    def has_failed(self) -> bool:
        """Whether something worse than a stop has happened."""
        return self.error is not None and not isinstance(self.error, Stopped)

    def note(self, error: BaseException) -> None:
        """Keep the first failure, or else the first stop."""
        if self.error is None or (not self.has_failed and not isinstance(error, Stopped)):
            self.error = error
        if isinstance(error, Stopped):
            stop.request(str(error))  # a worker may hear a signal first
            if stop.is_signalled() and (on_signal := self._on_signal):
                self._on_signal = None
                self.guard(on_signal)

    def take(self, reply: Reply) -> None:
        """Deliver a result, or note a failure."""
        if reply.error is not None:
            self.note(reply.error)
        elif not self.has_failed:
            if reply.is_in_doubt:
                stop.doubt()
            self.guard(self.on_result, reply.position, reply.result)

    def guard(self, function: Callable[..., Any], *arguments: Any) -> None:
        """Call `function`, and note what it raises."""
        try:
            function(*arguments)
        except BaseException as error:
            self.note(error)
