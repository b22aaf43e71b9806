"""Lets users' pickles from version 0.2 load, although modules and attributes have other names."""

import sys
from typing import Any

_ATTRIBUTES = {"_relations": "relations", "_free": "free", "_is_fused": "is_fused"}


class Renamed:
    """A public class, some of whose attributes may be pickled under their old names."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({_ATTRIBUTES.get(name, name): value for name, value in state.items()})


def alias_modules(package: str, modules: list[str]) -> None:
    """Make the public names of `package` importable from the `modules` that once held them."""
    public = sys.modules[package]
    for old in modules:
        module = sys.modules.setdefault(f"{package}.{old}", public)
        vars(module).update({name: getattr(public, name) for name in public.__all__})
