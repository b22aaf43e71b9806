"""What this process is doing: to tell a user who is waiting, or whose memory has run out."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from hpcsig.errors import OutOfMemory, out_of_memory

DATA_SIZE = (
    "the channels (experiment.frequencies, data.band, data.bin) and the spectra (experiment.lst, "
    "experiment.pointings, data.bin)"
)
_FIRST_WORD = 4.0  # seconds of silence before the first word
_NEXT_WORD = 10.0  # and between the later ones


@dataclass
class Step:
    """A piece of work, of which `done` parts out of `total` are finished, if it has parts."""

    what: str
    total: int = 0
    done: int = 0
    began: float = field(default_factory=time.monotonic)

    def __str__(self) -> str:
        spent = time.monotonic() - self.began
        if not self.done:
            return f"{self.what}, for {spent:,.0f} s so far"
        left = spent * (self.total / self.done - 1)
        return f"{self.what}: {self.done:,} of {self.total:,}, about {left:,.0f} s to go"


_steps: list[Step] = []


@contextmanager
def doing(what: str, sized_by: str, total: int = 0) -> Iterator[Step]:
    """Say `what` the block does, and by which keys of the config its memory is `sized_by`."""
    _steps.append(step := Step(what, total))
    try:
        yield step
    except MemoryError as error:
        raise out_of_memory(error).during(what, sized_by) from None
    except OutOfMemory as error:  # from another rank, or from a step inside this one
        raise error.during(what, sized_by) from None
    finally:
        _steps.pop()


def current() -> str | None:
    """Describe the innermost step, if there is one. Any thread may ask."""
    return next(map(str, _steps[-1:]), None)


@contextmanager
def narrated(show: bool = True) -> Iterator[None]:
    """Tell of the current step on standard error, if the block takes long."""
    began = time.monotonic()
    ended = threading.Event()

    def narrate() -> None:
        wait = _FIRST_WORD
        while show and not ended.wait(wait):
            wait = _NEXT_WORD
            text = current() or "reading the input"
            with suppress(OSError):
                print(f"[{time.monotonic() - began:6.1f} s] {text}", file=sys.stderr, flush=True)

    narrator = threading.Thread(target=narrate, daemon=True)
    narrator.start()
    try:
        yield
    finally:
        ended.set()
        narrator.join()
