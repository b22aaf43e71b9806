"""The sampler's state as the arrays that a checkpoint holds."""

import dataclasses
from typing import Any, get_args, get_type_hints

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.mcmc.state import HISTORY, State

# The names of State's fields in a checkpoint, where they differ
_STORED = {
    "tempered": "surveyed",
    "probit": "chart",
    "temperings": "surveys",
    "tempering_calls": "survey_calls",
    "check_calls": "audit_calls",
}


def state_to_arrays(state: State) -> dict[str, Array]:
    """Flatten `state`. The walkers are stored as one array, with ln p in its last column."""
    arrays = _flattened(state)
    columns = arrays.pop("walkers.points"), arrays.pop("walkers.log_prob")
    return arrays | {"walkers.state": np.column_stack(columns)}


def state_from_arrays(arrays: dict[str, Array]) -> State:
    """The inverse of :func:`state_to_arrays`."""
    stored = arrays["walkers.state"]
    walkers = {"walkers.points": stored[:, :-1].copy(), "walkers.log_prob": stored[:, -1].copy()}
    if "chain_calls" not in arrays:
        arrays = _from_format_1(arrays)
    state: State = _nested(State, arrays | walkers)
    return state


def _from_format_1(arrays: dict[str, Array]) -> dict[str, Array]:
    """Format 1 knew no tempering, and counted no calls: take each step to have been one."""
    steps = arrays["history"][:, HISTORY.index("steps")].max(initial=0)
    return arrays | {"chain_calls": np.array(int(steps) * len(arrays["walkers.state"]))}


def _flattened(record: Any, prefix: str = "") -> dict[str, Array]:
    """Flatten nested dataclasses of numbers and arrays. The field names are part of the format."""
    arrays: dict[str, Array] = {}
    for field in dataclasses.fields(record):
        value = getattr(record, field.name)
        name = prefix + _STORED.get(field.name, field.name)
        if dataclasses.is_dataclass(value):
            arrays |= _flattened(value, f"{name}.")
        elif value is not None:
            arrays[name] = np.asarray(value)
    return arrays


def _nested(kind: Any, arrays: dict[str, Array], prefix: str = "") -> Any:
    """The inverse of :func:`_flattened`. A field that is not stored takes its default."""
    values: dict[str, Any] = {}
    for name, hint in get_type_hints(kind).items():
        path = prefix + _STORED.get(name, name)
        if (stored := arrays.get(path)) is not None:
            values[name] = stored if stored.ndim else stored.item()
        elif any(key.startswith(f"{path}.") for key in arrays):
            inner = next(filter(dataclasses.is_dataclass, (hint, *get_args(hint))))
            values[name] = _nested(inner, arrays, f"{path}.")
    return kind(**values)
