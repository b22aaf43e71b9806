"""How a stage is told its uncertainty: by ``default``, ``none``, or a mapping as in a config."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcsig.arrays import in_unit
from hpcsig.errors import InputError, suggest

Uncertainty = str | Mapping[str, Any]


def settled(stated: Uncertainty, usual: Mapping[str, Any]) -> dict[str, Any]:
    """Return every standard deviation. Those that a mapping leaves out are the `usual` ones."""
    if stated == "none":
        return {name: [] if np.ndim(value) else 0.0 for name, value in usual.items()}
    if stated == "default":
        return dict(usual)
    if not isinstance(stated, Mapping):
        raise InputError(
            f"an uncertainty is 'default', 'none', or a mapping of {', '.join(usual)}."
        )
    for name, value in stated.items():
        if name not in usual:
            raise InputError(f"'{name}' has no uncertainty here. {suggest(name, usual)}")
        if not np.all(np.greater_equal(in_unit(value, "", "K"), 0)):
            raise InputError(f"the uncertainty of {name} must be 0 or more.")
    return {**usual, **{name: in_unit(value, "", "K") for name, value in stated.items()}}


def settle_fields(stage: Any, units: Mapping[str, str], usual: Mapping[str, Any]) -> None:
    """Convert a frozen `stage`'s fields to `units`, check them, and settle its uncertainty."""
    for name, unit in units.items():
        value = in_unit(getattr(stage, name), unit)
        if value is not None and not all(0 <= each < math.inf for each in np.ravel(value)):
            raise InputError(f"{type(stage).__name__}'s {name} must be finite, and 0 or more.")
        object.__setattr__(stage, name, value)
    object.__setattr__(stage, "uncertainty", settled(stage.uncertainty, usual))
