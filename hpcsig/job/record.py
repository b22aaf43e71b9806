"""The result that a job builds up."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from hpcsig.store.hdf5 import Group
from hpcsig.store.pieces import ChainFiles


@dataclass
class Record:
    """The result so far. Whatever has been put here is published, even after a stop.

    Attributes
    ----------
    say
        Tells the user of a finding at once.
    sections, warnings
        For ``summary.json``.
    groups, chains
        For ``result.h5``.
    """

    say: Callable[[str], None]
    sections: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    groups: dict[str, Group] = field(default_factory=dict)
    chains: ChainFiles | None = None

    def extend_group(self, name: str, datasets: Group) -> None:
        """Add `datasets` to a group, or replace those that it has."""
        self.groups[name] = {**self.groups.get(name, {}), **datasets}
