"""The posterior of a built-in model, compiled. No bit of a point's value depends on its batch."""

import math

import numpy as np

from hpcsig.arrays import Array
from hpcsig.jit import kernel
from hpcsig.signals.kernels import Formula, curve

PADDING = 32  # channels; whole vectors leave the compiler no scalar remainder

# the model; prior table, ordered pairs, gap, constant; rows of precision, centre and gradient;
# losses (in fours); scratch space for a curve
Target = tuple[Formula, Array, Array, float, float, Array, Array, Array]


@kernel(reorder=True)
def _chi2(signal: Array, scaling: Array, rows: Array) -> float:
    total = 0.0
    for i in range(signal.size):
        signal[i] = scaling[0, i] * (signal[i] - scaling[1, i])
        total += signal[i] * (signal[i] - 2 * scaling[2, i])
    for row in range(0, rows.shape[0], 4):
        first, second, third, fourth = rows[row], rows[row + 1], rows[row + 2], rows[row + 3]
        a = b = c = d = 0.0
        for i in range(signal.size):
            a += first[i] * signal[i]
            b += second[i] * signal[i]
            c += third[i] * signal[i]
            d += fourth[i] * signal[i]
        total -= a * a + b * b + c * c + d * d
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
    formula, table, pairs, gap, constant, scaling, rows, signal = target
    if not _is_inside(table, pairs, gap, theta):
        return -np.inf
    for i in range(theta.size):
        x = theta[i]
        constant -= table[2, i] * x + 0.5 * table[4, i] * (x - table[3, i]) ** 2
        if table[5, i] > 0:
            constant -= math.log(x)
    curve(formula, theta, signal)
    return constant - 0.5 * _chi2(signal, scaling, rows)


@kernel()
def log_prob(target: Target, theta: Array, out: Array) -> None:
    """Evaluate the log posterior at each row of `theta`."""
    for row in range(theta.shape[0]):
        out[row] = log_prob_at(target, theta[row])
