"""Iterated sampling importance resampling: a chain takes a window's proposals all at once.

If the chain's start is a draw of the target, then so is a choice, by importance weight, among the
start and the proposals. So the chain may stay at each of them for as long as its weight asks, to
within a step. Metropolis-Hastings stays that long only on average, and the scatter costs up to
half of the effective draws. Copies are kept side by side, so the ESS counts them as one.
"""

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.tempering.weighted_sample import relative, systematic

UNIFORMS = 2  # random numbers that a chain needs for a window


def resample_chain(log_weights: Array, uniform: Array, own: float) -> Array:
    """Return the proposal held at each step, and then the one from which the chain goes on.

    The start is -1, and has the log weight `own`.
    """
    weights = relative(np.append(own, log_weights))
    steps = len(log_weights)
    (last,) = systematic(weights, 1, uniform[0])
    order = np.append(np.delete(np.arange(steps + 1), last), last)
    return np.append(order[systematic(weights[order], steps, uniform[1])], last) - 1
