"""A hypothesis says which processes the data hold, with the kernel and amplitude of each.

A *slot* holds one copy of one process: "up to three spikes" has three. A hypothesis gives each slot
an *option*, which is 0 if the slot is empty, and otherwise a point of its process's grid of kernels
and amplitudes. The slots are independent under the prior. Copies of one process are alike, so their
options are kept in rising order, and each hypothesis has one spelling.
"""

import numpy as np

from hpcsig.inference.processes.library import Library

Hypothesis = tuple[int, ...]


def no_process(library: Library) -> Hypothesis:
    """Return the hypothesis of a plain fit, in which every slot is empty."""
    return (0,) * len(library.slots)


def with_option(library: Library, hypothesis: Hypothesis, slot: int, option: int) -> Hypothesis:
    """Give one `slot` another `option`."""
    options = list(hypothesis)
    options[slot] = option
    return _in_order(library, options)


def nearest_allowed(library: Library, hypothesis: Hypothesis) -> Hypothesis:
    """Replace each option that has no prior probability with the nearest that has."""
    options = []
    for grid, option in zip(library.slot_grids, hypothesis, strict=True):
        allowed = np.flatnonzero(grid.log_prior > -np.inf)
        options.append(int(allowed[np.abs(allowed - option).argmin()]))
    return _in_order(library, options)


def rescaled(library: Library, hypothesis: Hypothesis, factor: float) -> Hypothesis:
    """Return the hypothesis with the same kernels, and about `factor` times the amplitudes."""
    slots = zip(library.slot_grids, hypothesis, strict=True)
    return nearest_allowed(library, tuple(grid.scaled(option, factor) for grid, option in slots))


def ripples_and_spikes(library: Library, hypothesis: Hypothesis) -> Hypothesis:
    """Empty the slots of every other kind of process."""
    slots = zip(library.slot_grids, hypothesis, strict=True)
    return tuple(
        option if grid.process.kind in ("ripple", "spikes") else 0 for grid, option in slots
    )


def _in_order(library: Library, options: list[int]) -> Hypothesis:
    """Sort the options among the copies of each process."""
    return tuple(option for _, option in sorted(zip(library.slots, options, strict=True)))
