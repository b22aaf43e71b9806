"""What this process last read from files that cannot be read in pieces."""

from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, TypeVar

from hpcsig.files import head

_T = TypeVar("_T")
_BYTES = 2**28
_FEWEST = 4  # kept whatever their size: a fit goes back and forth between its training sets
_held: dict[Hashable, tuple[Any, int]] = {}  # the oldest first


def recall(
    path: Path,
    what: Hashable,
    read: Callable[[], _T],
    size: Callable[[_T], int],
    is_enough: Callable[[_T], bool] = lambda _: True,
) -> _T:
    """Return `what` of a file: as it was last `read`, if the file has not changed since."""
    head(path)
    status = path.stat()
    key = path, what, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    value = _held.pop(key, (None, 0))[0]
    if value is None or not is_enough(value):
        del value  # to make room
        value = read()
    _held[key] = value, size(value)
    while len(_held) > _FEWEST and sum(held[1] for held in _held.values()) > _BYTES:
        del _held[next(iter(_held))]
    return value
