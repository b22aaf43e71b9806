"""Requests to stop: signals, a deadline, or word from the root. One state for each process."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from hpcsig.errors import Stopped


@dataclass
class _State:
    reason: str | None = None
    since: float = 0.0
    deadline: float = float("inf")
    progressed: bool = False
    hooks: list[Callable[[], None]] = field(default_factory=list)


_state = _State()


def listen(max_seconds: float | None = None) -> None:
    """Turn SIGUSR1, SIGTERM and Ctrl-C, and the passing of `max_seconds`, into requests."""
    for number in (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT):
        signal.signal(number, _on_signal)
    if max_seconds is not None:
        _state.progressed = False
        _state.deadline = time.monotonic() + max_seconds


def _on_signal(number: int, _frame: object) -> None:
    # A launcher may deliver one Ctrl-C twice, so only a later one means "now".
    if number == signal.SIGINT and _state.reason and time.monotonic() > _state.since + 1:
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)
    request(signal.Signals(number).name)


def request(reason: str) -> None:
    """Make every later :func:`pulse` raise."""
    if _state.reason is None:
        _state.reason, _state.since = reason, time.monotonic()


def withdraw() -> None:
    """Forget any request and deadline, once the job that they were meant for has ended."""
    _state.reason, _state.deadline = None, float("inf")


def note_progress() -> None:
    """Arm the deadline. It waits for some work worth saving, so that resuming always gains."""
    _state.progressed = True


def pulse() -> None:
    """Let the team attend to its messages, and raise Stopped if asked. Call this often."""
    for hook in _state.hooks:
        hook()
    if _state.progressed and time.monotonic() > _state.deadline:
        request("--max-seconds")
    if _state.reason is not None:
        raise Stopped(_state.reason)


@contextmanager
def on_pulse(hook: Callable[[], None]) -> Iterator[None]:
    """Call `hook` at each pulse."""
    _state.hooks.append(hook)
    try:
        yield
    finally:
        _state.hooks.remove(hook)
