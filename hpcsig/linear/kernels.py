"""A compiled ripple. Loops around the C library's sine would stay scalar."""

import math

import numpy as np

from hpcsig.arrays import Array
from hpcsig.jit import kernel

# Of sin(pi r) / r and cos(pi r) in r^2, highest first: exact to rounding for |r| <= 1/2.
_ORDERS = range(10, -1, -1)
_SINE = tuple((-1) ** n * math.pi ** (2 * n + 1) / math.factorial(2 * n + 1) for n in _ORDERS)
_COSINE = tuple((-1) ** n * math.pi ** (2 * n) / math.factorial(2 * n) for n in _ORDERS)


@kernel()
def ripples(frequencies: Array, periods: Array, out: Array) -> None:
    """Write the sine and cosine of each period to `out` (n, 2, F)."""
    for row in range(periods.size):
        rate = 1 / periods[row]
        sines = out[row, 0]
        cosines = out[row, 1]
        for i in range(frequencies.size):
            turns = frequencies[i] * rate
            rest = turns - np.rint(turns)
            square = rest * rest
            sine = cosine = 0.0
            for coefficient in _SINE:
                sine = sine * square + coefficient
            for coefficient in _COSINE:
                cosine = cosine * square + coefficient
            sine *= rest  # of half the angle
            sines[i] = 2 * sine * cosine
            cosines[i] = (cosine - sine) * (cosine + sine)
