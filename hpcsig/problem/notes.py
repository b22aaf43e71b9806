"""What is learnt while a problem is built, beside the problem itself."""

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
