"""Sums and ratios of weights that are held as logarithms, any of which may be -inf."""

import numpy as np

from hpcsig.arrays import Array

_NO_WEIGHT = -1e300  # stands for -inf, whose difference from itself is NaN
_UNDERFLOW = -100  # a smaller term changes no sum, and its exponential is slow to take


def log_sum(log_weights: Array) -> Array:
    """Return ln of the sum of the weights, along the first axis."""
    largest = np.maximum(log_weights.max(axis=0), _NO_WEIGHT)
    weights = np.exp(np.maximum(log_weights - largest, _UNDERFLOW))
    return largest + np.log(weights.sum(axis=0))


def softmax(log_weights: Array) -> Array:
    """Return probabilities in proportion to the weights; or zeros, if all the weights are zero."""
    weights = np.exp(log_weights - max(log_weights.max(), _NO_WEIGHT))
    return weights / (weights.sum() or 1.0)
