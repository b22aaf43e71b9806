"""The sampler's state as the arrays that a checkpoint holds."""

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.schedule import State
from hpcsig.store.checkpoint import from_arrays, to_arrays


def state_to_arrays(state: State) -> dict[str, Array]:
    """Flatten `state`. The walkers are stored as one array, with ln p in its last column."""
    arrays = to_arrays(state)
    columns = arrays.pop("walkers.points"), arrays.pop("walkers.log_prob")
    return arrays | {"walkers.state": np.column_stack(columns)}


def state_from_arrays(arrays: dict[str, Array]) -> State:
    """The inverse of :func:`state_to_arrays`."""
    stored = arrays["walkers.state"]
    walkers = {"walkers.points": stored[:, :-1].copy(), "walkers.log_prob": stored[:, -1].copy()}
    return from_arrays(State, arrays | walkers)
