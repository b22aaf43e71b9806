"""Lets users' pickles from earlier versions load, although modules and attributes have moved."""

import sys
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any, TypeVar

_ATTRIBUTES = {
    "_relations": "relations",
    "_free": "free",
    "_is_fused": "is_fused",
    "pulse": "poll",
    "layout": "products",
}
_Class = TypeVar("_Class", bound=type)


class Renamed:
    """A class whose attributes may be pickled under their old names."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({_ATTRIBUTES.get(name, name): value for name, value in state.items()})


def formerly(name: str) -> Callable[[_Class], _Class]:
    """Let a class also be found in its module under an old `name`."""

    def register(kind: _Class) -> _Class:
        setattr(sys.modules[kind.__module__], name, kind)
        return kind

    return register


def forward(old: str, new: str) -> None:
    """Make the module named `old` give the classes and functions of `new`, when it is asked."""

    def find(name: str) -> Any:
        if name.startswith("_"):  # tools probe every module for these, which must import nothing
            raise AttributeError(name)
        return getattr(import_module(new), name)

    vars(sys.modules.setdefault(old, ModuleType(old)))["__getattr__"] = find
