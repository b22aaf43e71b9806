"""A shared file system may show a new file to the other hosts only after a while."""

import math
import os
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from hpcsig.errors import InputError

VARIABLE = "HPCSIG_FILE_DELAY"
_DELAY = 30.0  # seconds; what NFS trusts of a folder that has just changed, by default (acdirmin)


def longest_delay() -> float:
    """Return the seconds after which a file that has not shown counts as missing."""
    text = os.getenv(VARIABLE) or str(_DELAY)
    with suppress(ValueError):
        if 0 <= float(text) < math.inf:
            return float(text)
    raise InputError(f"{VARIABLE} is '{text}', which is not a number of seconds. Correct it.")


def looks() -> Iterator[float]:
    """Yield the seconds waited so far, at growing intervals, until the longest delay is over."""
    began = time.monotonic()
    longest = longest_delay()
    waited = 0.0
    yield waited
    while waited < longest:
        time.sleep(min(0.01 + waited / 4, 1.0))
        yield (waited := time.monotonic() - began)


def refresh(path: Path) -> None:
    """Open each folder above `path`, which makes NFS look afresh."""
    for folder in reversed(path.parents):
        with suppress(OSError):
            os.scandir(folder).close()


def once_visible(path: Path) -> Path:
    """Return `path`, which another host may have just written, when it shows or never will."""
    for _ in looks():
        if path.exists():
            break
        refresh(path)
    return path
