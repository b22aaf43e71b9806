"""Requests to stop: signals, a deadline, or word from the root. One state for each process.

Slurm and terminals signal every process, one after another. A program that the user's model runs
may therefore die, and the model return rubbish, a moment before this process hears anything. So
what such a model gives is in doubt until `SETTLING` seconds have passed without a signal.
"""

import atexit
import math
import os
import resource
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

from hpcsig.errors import Stopped

Value = TypeVar("Value")
SETTLING = 0.5
_SIGNALS = {number.name: number for number in (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)}


@dataclass
class _State:
    is_listening: bool = False
    reason: str | None = None
    signalled: float = math.inf  # when the first signal came, to this process or another
    doubt_ends: float = -math.inf
    quiet_until: float = -math.inf  # the last look that found no signal
    ask_workers: Callable[[], None] | None = None
    deadline: float = math.inf
    progressed: bool = False
    caller: int | None = None  # the process that is inside the user's code
    hooks: list[Callable[[], None]] = field(default_factory=list)


_state = _State()


def listen(max_seconds: float | None = None) -> None:
    """Turn SIGUSR1, SIGTERM and Ctrl-C, and the passing of `max_seconds`, into requests."""
    for number in _SIGNALS.values():
        signal.signal(number, _on_signal)
    atexit.register(_keep_exit_status)
    _state.is_listening = True
    if max_seconds is not None:
        _state.progressed = False
        _state.deadline = time.monotonic() + max_seconds


def _keep_exit_status() -> None:
    """Python drops its handlers as it ends, just when launchers signal the ranks that are left."""
    for number in (signal.SIGUSR1, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)


def _on_signal(number: int, _frame: object) -> None:
    # A launcher may deliver one Ctrl-C twice, so only a later one means "now".
    is_urgent = number == signal.SIGINT and time.monotonic() > _state.signalled + 1
    is_forked_by_model = _state.caller not in (None, os.getpid())
    if is_urgent or is_forked_by_model:
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)
    request(signal.Signals(number).name)
    if _state.caller is not None:  # the call's value would be thrown away, so do not wait for it
        _state.caller = None
        raise Stopped(_state.reason)


def request(reason: str) -> None:
    """Make every later :func:`poll` raise. The first signal outranks any other reason."""
    if reason in _SIGNALS and not is_signalled():
        _state.reason = reason
        _state.signalled = time.monotonic()
    _state.reason = _state.reason or reason


def is_signalled() -> bool:
    """Tell whether a signal has come."""
    return _state.signalled < math.inf


def withdraw() -> None:
    """Forget any request, deadline and doubt, once the job that they belong to has ended."""
    _state.is_listening = False
    _state.reason = None
    _state.ask_workers = None
    _state.deadline = math.inf
    _state.signalled = math.inf
    _state.doubt_ends = -math.inf


def note_progress() -> None:
    """Arm the deadline. It waits for some work worth saving, so that resuming always gains."""
    _state.progressed = True


def poll() -> None:
    """Let the team attend to its messages, and raise Stopped if asked. Call this often."""
    for hook in _state.hooks:
        hook()
    is_sound(_state.doubt_ends)  # so that a signal spoils only what came since the last look
    if _state.progressed and time.monotonic() > _state.deadline:
        request("--max-seconds")
    if _state.reason is not None:
        raise Stopped(_state.reason)


@contextmanager
def on_poll(hook: Callable[[], None]) -> Iterator[None]:
    """Call `hook` at each poll."""
    _state.hooks.append(hook)
    try:
        yield
    finally:
        _state.hooks.remove(hook)


def call_user(function: Callable[[], Value]) -> Value:
    """Call the user's code. Under a signal, raise Stopped in place of its value or its failure."""
    if not _state.is_listening:
        return function()
    before = _ended_children()
    try:
        _state.caller = os.getpid()
        _raise_if_signalled()
        return function()
    finally:
        _state.caller = None
        if _ended_children() != before or _has_children():
            doubt()
        _raise_if_signalled()


def _ended_children() -> resource.struct_rusage:
    return resource.getrusage(resource.RUSAGE_CHILDREN)


def _has_children() -> bool:
    try:
        os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
    except (ChildProcessError, AttributeError):  # macOS has no waitid before Python 3.13
        return False
    return True


def _raise_if_signalled() -> None:
    if is_signalled():
        raise Stopped(_state.reason)


def doubt() -> None:
    """Note that a value has just come from a model that runs other processes."""
    _state.doubt_ends = time.monotonic() + SETTLING


def doubt_ends() -> float:
    """Return the moment from which all values so far are sound, unless a signal comes first."""
    return _state.doubt_ends


def is_sound(moment: float) -> bool:
    """Tell whether a `moment` from :func:`doubt_ends` has passed, with no signal before it."""
    # The time at which we hear of a signal says little: this process may have been busy.
    if moment > _state.quiet_until:
        now = time.monotonic()
        if _state.ask_workers:
            _state.ask_workers()
        if not is_signalled():
            _state.quiet_until = now
    return moment <= _state.quiet_until


def spoiler() -> str | None:
    """Return the name of the signal that came while values were in doubt, if one did."""
    return _state.reason if not is_sound(_state.doubt_ends) and is_signalled() else None


def ask_workers_with(ask: Callable[[], None]) -> None:
    """Have `ask` bring news of the signals on other nodes, before any value counts as sound."""
    _state.ask_workers = ask


def settle() -> None:
    """Wait until all values so far are sound. Raise Stopped if they never will be."""
    while not is_sound(_state.doubt_ends):
        _raise_if_signalled()
        time.sleep(0.01)


@contextmanager
def settled() -> Iterator[None]:
    """Let neither the block's result nor its failure out while a signal may be the cause."""
    try:
        yield
    except Exception:
        settle()
        raise
    settle()


pulse = poll  # its name in pickles from version 0.2
