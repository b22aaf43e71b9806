"""Work that the variants of one job have in common, such as reading a beam, is done once."""

import hashlib
import pickle
from collections.abc import Callable, Hashable
from functools import cache, cached_property
from types import SimpleNamespace
from typing import Any, TypeVar

_T = TypeVar("_T")


class Memo:
    """Results of several kinds, each under a key that stands for all that went into it.

    Whoever gets a result shares it with all who get it later, so nobody may write to one. A memo
    belongs to one process: in a message to another rank it travels empty.
    """

    def __init__(self) -> None:
        self._results: dict[str, dict[Hashable, Any]] = {}  # with the one used last at the end

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, ()

    def get(self, kind: str, key: Hashable, make: Callable[[], _T], most: int) -> _T:
        """Return what `make` gave for `key`, if that is among the `most` recent of its `kind`."""
        results = self._results.setdefault(kind, {})
        result = results.pop(key) if key in results else make()
        results[key] = result
        if len(results) > most:
            del results[next(iter(results))]
        return result


def remembered(
    memo: Memo | None, kind: str, inputs: Any, make: Callable[[], _T], most: int = 2
) -> _T:
    """Return what `make` gives, which must depend on `inputs` alone. Only a `memo` keeps it."""
    if memo is None:
        return make()
    return memo.get(kind, digest(inputs), make, most)


def digest(*things: Any) -> bytes:
    """Return a key that only `things` of equal content have, however they were made or used."""
    checksum = hashlib.sha256()
    pickler = _ContentPickler(SimpleNamespace(write=checksum.update), protocol=5)
    pickler.fast = True  # or two equal objects would differ from one object that is named twice
    pickler.dump(things)
    return checksum.digest()


class _ContentPickler(pickle.Pickler):
    """Leaves out the values that an object has worked out from its others, and has kept."""

    def reducer_override(self, thing: Any) -> Any:
        kind: type = type(thing)
        derived = _cached_properties(kind)
        if not derived:
            return NotImplemented
        state = {name: value for name, value in vars(thing).items() if name not in derived}
        return kind, (), state


@cache
def _cached_properties(kind: type) -> set[str]:
    members = (item for base in kind.__mro__ for item in vars(base).items())
    return {name for name, member in members if isinstance(member, cached_property)}
