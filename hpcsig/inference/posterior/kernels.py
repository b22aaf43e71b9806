"""The posterior of a built-in model, compiled. No bit of a point's value depends on its batch."""

import math

import numpy as np

from hpcsig.arrays import Array
from hpcsig.jit import kernel
from hpcsig.signals.kernels import Formula, curve

PADDING = 32  # channels; whole vectors leave the compiler no scalar remainder

# For each grid of channels: rows of precision, centre and gradient; its losses (in fours), stacked;
# its width, and its first and last loss; and its columns of the curve, unless it is the only one.
Grids = tuple[Array, Array, Array, Array]
# the model; prior table, ordered pairs, gap, constant; grids; scratch space for two curves
Target = tuple[Formula, Array, Array, float, float, Grids, Array, Array]


@kernel(reorder=True)
def _chi2(signal: Array, scaling: Array, rows: Array) -> float:
    total = 0.0
    for i in range(signal.size):
        signal[i] = scaling[0, i] * (signal[i] - scaling[1, i])
        total += signal[i] * (signal[i] - 2 * scaling[2, i])
    for row in range(0, rows.shape[0], 4):
        first = rows[row]
        second = rows[row + 1]
        third = rows[row + 2]
        fourth = rows[row + 3]
        a = b = c = d = 0.0
        for i in range(signal.size):
            a += first[i] * signal[i]
            b += second[i] * signal[i]
            c += third[i] * signal[i]
            d += fourth[i] * signal[i]
        total -= a * a + b * b + c * c + d * d
    return total


@kernel()
def _chi2_of_each(signal: Array, grids: Grids, own: Array) -> float:
    scaling, rows, spans, columns = grids
    total = 0.0
    for grid in range(len(spans)):
        width = spans[grid, 0]
        places = columns[grid]
        for i in range(width):
            own[i] = signal[places[i]]
        total += _chi2(own[:width], scaling[grid], rows[spans[grid, 1] : spans[grid, 2]])
    return total


@kernel(inline=True)
def _is_inside(table: Array, pairs: Array, gap: float, theta: Array) -> bool:
    is_inside = True
    for i in range(theta.size):
        is_inside &= table[0, i] <= theta[i] <= table[1, i] and abs(theta[i]) < np.inf
    for pair in range(pairs.shape[0]):
        is_inside &= theta[pairs[pair, 1]] - theta[pairs[pair, 0]] >= gap
    return is_inside


@kernel()
def support(table: Array, pairs: Array, gap: float, theta: Array, out: Array) -> None:
    """Tell which rows of `theta` keep to a prior's bounds and order."""
    for row in range(theta.shape[0]):
        out[row] = _is_inside(table, pairs, gap, theta[row])


@kernel(inline=True)
def log_prob_at(target: Target, theta: Array) -> float:
    """Evaluate the log posterior at one point."""
    formula, table, pairs, gap, constant, grids, signal, own = target
    if not _is_inside(table, pairs, gap, theta):
        return -np.inf
    for i in range(theta.size):
        x = theta[i]
        constant -= table[2, i] * x + 0.5 * table[4, i] * (x - table[3, i]) ** 2
        if table[5, i] > 0:
            constant -= math.log(x)
    curve(formula, theta, signal)
    if len(grids[2]) > 1:
        return constant - 0.5 * _chi2_of_each(signal, grids, own)
    return constant - 0.5 * _chi2(signal, grids[0][0], grids[1])


@kernel()
def log_prob(target: Target, theta: Array, out: Array) -> None:
    """Evaluate the log posterior at each row of `theta`."""
    for row in range(theta.shape[0]):
        out[row] = log_prob_at(target, theta[row])
