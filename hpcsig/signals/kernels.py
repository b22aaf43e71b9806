"""The built-in signal models, compiled. Frequencies must ascend."""

import math

import numpy as np

from hpcsig.arrays import Array
from hpcsig.jit import kernel, split_exp
from hpcsig.signals.catalogue import Code
from hpcsig.signals.network import Layout
from hpcsig.signals.network_kernels import network_curve

KNOTS = 12
WORK_SHAPE = (5, KNOTS)
_HALF_GAP = 0.01  # MHz between a turning point and each of its two knots

# model code, frequencies, all parameters, where the free ones go, which of those come as their
# logarithms, the network, scratch space
Formula = tuple[int, Array, Array, Array, Array, Layout | None, Array]


@kernel()
def _flattened_gaussian(frequencies: Array, theta: Array, out: Array) -> None:
    amplitude = theta[0]
    centre = theta[1]
    width = theta[2]
    if not (width > 0 and theta[3] >= 0):
        out[:] = np.nan
        return
    tau = max(theta[3], 1e-30)
    depth = math.expm1(-tau)
    steepness = 4 * math.log(-math.log1p(depth / 2) / tau) / (width * width)
    height = amplitude / depth
    for i in range(frequencies.size):
        exponent = steepness * (frequencies[i] - centre) ** 2
        scale, series = split_exp(exponent)
        # Far wings are cut to zero, since their squares would be slow subnormal numbers.
        out[i] = -tau * (scale + scale * series) if exponent > -200 else 0.0
    for i in range(frequencies.size):
        scale, series = split_exp(out[i])
        out[i] = height * ((scale - 1) + scale * series)


@kernel(inline=True)
def _spline_slopes(x: Array, chord: Array, upper: Array, slope: Array) -> None:
    """Solve the tridiagonal system of a not-a-knot spline whose end chords are flat."""
    first = x[1] - x[0]
    second = x[2] - x[1]
    upper[0] = (first + second) / second
    slope[0] = first * first * chord[1] / ((first + second) * second)
    # `upper` is also carried as a fraction, so that no division waits for the one before it.
    top = first + second
    bottom = second
    for k in range(1, KNOTS - 1):
        left = x[k] - x[k - 1]
        right = x[k + 1] - x[k]
        minor = 2 * (left + right) * bottom - right * top
        pivot = bottom / minor
        top = left * bottom
        bottom = minor
        upper[k] = left * pivot
        slope[k] = (3 * (right * chord[k - 1] + left * chord[k]) - right * slope[k - 1]) * pivot
    end = KNOTS - 1
    last = x[end] - x[end - 1]
    before = x[end - 1] - x[end - 2]
    span = last + before
    known = last * last * chord[end - 2] / span - span * slope[end - 1]
    slope[end] = known / (before - span * upper[end - 1])
    for k in range(end - 1, -1, -1):
        slope[k] -= upper[k] * slope[k + 1]


@kernel(inline=True)
def _channels_below(frequencies: Array, limit: float, density: float) -> int:
    """Count the frequencies under `limit`, from a guess that is right on an even grid."""
    count = int(min(max((limit - frequencies[0]) * density + 1, 0.0), frequencies.size))
    while count > 0 and frequencies[count - 1] >= limit:
        count -= 1
    while count < frequencies.size and frequencies[count] < limit:
        count += 1
    return count


@kernel()
def _turning_point(frequencies: Array, theta: Array, out: Array, work: Array) -> None:
    x = work[0]
    y = work[1]
    chord = work[2]
    upper = work[3]
    slope = work[4]
    x[0] = 0.0
    x[1] = 2 * _HALF_GAP
    y[0] = 0.0
    y[1] = 0.0
    chord[0] = 0.0
    for point in range(5):
        k = 2 * point + 2
        x[k], x[k + 1] = theta[k - 2] - _HALF_GAP, theta[k - 2] + _HALF_GAP
        if not x[k - 1] < x[k] < np.inf:
            out[:] = np.nan
            return
        y[k] = y[k + 1] = theta[k - 1] if point < 4 else 0.0
        chord[k - 1] = (y[k] - y[k - 1]) / (x[k] - x[k - 1])
        chord[k] = 0.0
    _spline_slopes(x, chord, upper, slope)

    density = (frequencies.size - 1) / max(frequencies[-1] - frequencies[0], 1e-30)
    first = 0
    for k in range(KNOTS - 1):
        stop = _channels_below(frequencies, min(x[k + 1], theta[8] + 1e-12), density)
        origin = x[k]
        value = y[k]
        linear = slope[k]
        inverse = 1 / (x[k + 1] - x[k])
        bend = (linear + slope[k + 1] - 2 * chord[k]) * inverse
        quadratic = (chord[k] - linear) * inverse - bend
        cubic = bend * inverse
        # Unsigned indices spare the test for negative ones, which would keep the loop scalar.
        for i in range(np.uint64(first), np.uint64(stop)):
            t = frequencies[i] - origin
            out[i] = value + t * (linear + t * (quadratic + t * cubic))
        first = stop
    out[first:] = 0.0


@kernel(inline=True)
def _evaluate(
    code: int, frequencies: Array, network: Layout | None, theta: Array, out: Array, work: Array
) -> None:
    # numba settles this test from the argument's type, and compiles only the branch that is needed.
    if network is not None:
        network_curve(network, theta, out, work)
    elif code == Code.FLATTENED_GAUSSIAN:
        _flattened_gaussian(frequencies, theta, out)
    else:
        _turning_point(frequencies, theta, out, work)


@kernel(inline=True)
def curve(formula: Formula, theta: Array, out: Array) -> None:
    """Write one curve to `out`, or NaN where the free parameters are outside the model's domain."""
    code, frequencies, full, free, logged, network, work = formula
    for i in range(theta.size):
        full[free[i]] = math.exp(theta[i]) if logged[i] else theta[i]
    _evaluate(code, frequencies, network, full, out, work)


@kernel()
def curves(formula: Formula, theta: Array, out: Array) -> None:
    """Write one curve for each row of `theta`."""
    for row in range(theta.shape[0]):
        curve(formula, theta[row], out[row])
