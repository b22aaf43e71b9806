"""A dense network that is evaluated once for each channel, compiled.

Every inner loop runs over the channels, so that it vectorises whatever the layers' sizes.
"""

import math

import numpy as np

from hpcsig.arrays import Array
from hpcsig.jit import kernel
from hpcsig.signals.network import GROUP, ZERO_IN_LOG, Activation, Layout

_ROUNDER = 1.5 * 2.0**52 + 1023  # adding it leaves a biased exponent in the lowest bits
_SELU_SCALE = 1.0507009873554805
_SELU_ALPHA = 1.6732632423543772


@kernel(inline=True)
def _tanh(x: float) -> float:
    """Good to 1e-11, with one division: exp(2 x) is a power of two times a Pade fraction."""
    x = min(max(x, -20.0), 20.0)
    shifted = x * (2 / math.log(2)) + _ROUNDER
    power = np.int64(np.float64(shifted).view(np.int64) << 52).view(np.float64)
    rest = x - (shifted - _ROUNDER) * (math.log(2) / 2)
    square = rest * rest
    even = 105 + square * (45 + square)
    odd = 105 + 10 * square
    above = even + rest * odd
    below = even - rest * odd
    return (power * above - below) / (power * above + below)


@kernel()
def _other_activation(kind: int, x: float) -> float:
    if kind == Activation.relu6:
        return min(max(x, 0.0), 6.0)
    if kind == Activation.leaky_relu:
        return max(x, 0.2 * x)
    if kind == Activation.elu:
        return x if x > 0 else math.expm1(x)
    if kind == Activation.selu:
        return _SELU_SCALE * (x if x > 0 else _SELU_ALPHA * math.expm1(x))
    if kind == Activation.softsign:
        return x / (1 + abs(x))
    if kind == Activation.gelu:
        return 0.5 * x * math.erfc(-x / math.sqrt(2))
    if kind == Activation.exponential:
        return math.exp(x)
    if kind == Activation.hard_sigmoid:
        return min(max(x / 6 + 0.5, 0.0), 1.0)
    if kind == Activation.hard_sigmoid_keras2:
        return min(max(x / 5 + 0.5, 0.0), 1.0)
    softplus = max(x, 0.0) + math.log1p(math.exp(-abs(x)))
    return x * _tanh(softplus) if kind == Activation.mish else softplus


@kernel()
def _activate(kind: int, values: Array) -> None:
    """Apply an activation in place. The usual ones have loops of their own, which vectorise."""
    if kind == Activation.tanh:
        for i in range(values.size):
            values[i] = _tanh(values[i])
    elif kind == Activation.relu:
        for i in range(values.size):
            values[i] = max(values[i], 0.0)
    elif kind == Activation.sigmoid or kind == Activation.silu:
        for i in range(values.size):
            height = values[i] if kind == Activation.silu else 1.0
            values[i] = height * (0.5 + 0.5 * _tanh(0.5 * values[i]))
    elif kind != Activation.linear:
        for i in range(values.size):
            values[i] = _other_activation(kind, values[i])


@kernel(inline=True)
def _group(row: Array) -> tuple[float, ...]:
    """Return the first ``GROUP`` values as a tuple, which can stay in registers."""
    return row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7]


@kernel()
def _dense(
    weights: Array, biases: Array, inputs: Array, count: int, out: Array, units: int, length: int
) -> None:
    """Sum `count` rows of `inputs` into `units` rows of `out`, two at a time. Both are flat."""
    for unit in range(0, units, 2):
        first = out[unit * length :]
        second = out[(unit + 1) * length :]
        first_bias = biases[unit]
        second_bias = biases[unit + 1]
        for start in range(0, count, GROUP):
            rows = inputs[start * length :]
            onto_first = _group(weights[unit, start:])
            onto_second = _group(weights[unit + 1, start:])
            for i in range(length):
                a, b = (first[i], second[i]) if start else (first_bias, second_bias)
                for k in range(GROUP):
                    value = rows[np.uint64(k * length + i)]  # unsigned: it never wraps around
                    a += onto_first[k] * value
                    b += onto_second[k] * value
                first[i] = a
                second[i] = b


@kernel()
def network_curve(network: Layout, theta: Array, out: Array, work: Array) -> None:
    """Write one curve to `out`. `work` has two rows, each for a layer's values in all channels."""
    layers, weights, biases, scaling, channels, scale = network
    size = theta.size
    length = channels.shape[1]
    units = layers[0, 1]
    here = work[0]
    there = work[1]
    # Of the first layer's inputs, only the last differs between channels.
    for unit in range(units):
        there[unit] = biases[0, unit]
    for k in range(size):
        x = theta[k]
        if scaling[2, k]:
            x = math.log10(x if x != 0 else ZERO_IN_LOG)
        x = (x - scaling[0, k]) * scaling[1, k]
        if not abs(x) < np.inf:
            out[:] = np.nan
            return
        for unit in range(units):
            there[unit] += weights[0, unit, k] * x
    for unit in range(units):
        row = here[unit * length :]
        common = there[unit]
        slope = weights[0, unit, size]
        for i in range(length):
            row[i] = common + slope * channels[0, i]
    for layer in range(layers.shape[0]):
        inputs = layers[layer, 0]
        units = layers[layer, 1]
        activation = layers[layer, 2]
        if layer:
            here[inputs * length : (inputs + -inputs % GROUP) * length] = 0.0
            _dense(weights[layer], biases[layer], here, inputs, there, units, length)
            here, there = there, here
        _activate(activation, here[: units * length])
    for i in range(min(out.size, length)):
        out[i] = scale * here[i] + channels[1, i]
    out[length:] = 0.0
