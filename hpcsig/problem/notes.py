"""What is learnt while a problem is built, beside the problem itself."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass
class Notes:
    """Each step of the building adds to these.

    Attributes
    ----------
    reading
        What each file, column or dataset was taken for.
    derived
        Parts of a config, which state the defaults that were settled.
    """

    warnings: list[str] = field(default_factory=list)
    reading: list[str] = field(default_factory=list)
    derived: list[dict[str, Any]] = field(default_factory=list)


def holders_of(warnings: Mapping[Any, Sequence[str]]) -> dict[str, list[str]]:
    """Turn the `warnings` under each name into the names that have each warning."""
    holders: dict[str, list[str]] = {}
    for name, texts in warnings.items():
        for text in dict.fromkeys(texts):
            holders.setdefault(text, []).append(str(name))
    return holders
