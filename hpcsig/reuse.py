"""Work that the configs of one job have in common, such as reading a beam, is done once."""

import hashlib
import pickle
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

_T = TypeVar("_T")
Store = dict[str, dict[Hashable, Any]]  # by kind; the one that was used longest ago is first
_stores: list[Store] = []


@contextmanager
def reusing(store: Store) -> Iterator[None]:
    """Keep in `store` whatever is :func:`reused` in the block. Outside one, nothing is kept."""
    _stores.append(store)
    try:
        yield
    finally:
        _stores.pop()


def is_reusing() -> bool:
    """Tell whether anything is being kept."""
    return bool(_stores)


def is_kept(kind: str, key: Hashable) -> bool:
    """Tell whether :func:`reused` would find `key`."""
    return is_reusing() and key in _stores[-1].get(kind, {})


def digest(*things: Any) -> bytes:
    """Return a key that only equal `things` have."""
    return hashlib.sha256(pickle.dumps(things)).digest()


def reused(kind: str, key: Hashable, make: Callable[[], _T], most: int) -> _T:
    """Return what `make` gave for `key`, if that is among the `most` recent of its `kind`."""
    if not _stores:
        return make()
    held = _stores[-1].setdefault(kind, {})
    held[key] = value = held.pop(key) if key in held else make()
    if len(held) > most:
        del held[next(iter(held))]
    return value
