"""An emulator as globalemu trains it: a dense network from parameters and redshift to T."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import InputError

REST_FREQUENCY = 1420.4057517667  # MHz
GROUP = 8  # inputs that one pass over the channels adds, and channels in a vector
ZERO_IN_LOG = 1e-6  # what globalemu puts for a zero before it takes the logarithm

# Under the names that Keras gives them. Its hard sigmoid changed slope in version 3.
Activation = IntEnum(
    "Activation",
    "linear tanh relu relu6 leaky_relu elu selu sigmoid silu softplus softsign gelu mish "
    "exponential hard_sigmoid hard_sigmoid_keras2",
)

# layers (L, 3): inputs, outputs and activation; weights (L, outputs, inputs); biases (L, outputs);
# rows of each parameter's least value, inverse range and whether it is logged; rows of each
# channel's input and baseline in K; K for a unit of output
Layout = tuple[Array, Array, Array, Array, Array, float]


@dataclass(frozen=True)
class Layer:
    """Maps inputs x to ``activation(x @ weights + biases)``."""

    weights: Array
    biases: Array
    activation: Activation


@dataclass(frozen=True)
class Network:
    """The layers, and how their inputs and output are scaled.

    Attributes
    ----------
    least, most
        The trained range of each parameter, or of its log10 where it is `logged`.
    redshifts, positions, baseline
        An ascending grid; the network's last input there; and the curve in K that is added to
        `scale` times its output.
    """

    layers: tuple[Layer, ...]
    least: Array
    most: Array
    logged: Array
    redshifts: Array
    positions: Array
    baseline: Array
    scale: float

    @property
    def ranges(self) -> Array:
        """The least and the greatest trained value of each parameter, with shape (d, 2)."""
        ends = np.column_stack([self.least, self.most])
        return np.power(10.0, ends, out=ends, where=self.logged[:, None])

    @property
    def band(self) -> tuple[float, float]:
        """The lowest and the highest trained frequency, in MHz."""
        return REST_FREQUENCY / (1 + self.redshifts[-1]), REST_FREQUENCY / (1 + self.redshifts[0])

    def layout(self, frequencies: Array) -> Layout:
        """Lay the network out for the compiled loop, padded with zeros to whole groups."""
        low, high = self.band
        if frequencies.min() < low * (1 - 1e-9) or frequencies.max() > high * (1 + 1e-9):
            raise InputError(
                f"the emulator was trained from {low:.6g} to {high:.6g} MHz (z = "
                f"{self.redshifts[-1]:g} to {self.redshifts[0]:g}), but the channels run from "
                f"{frequencies.min():g} to {frequencies.max():g} MHz. Leave out those beyond it."
            )
        redshifts = np.pad(REST_FREQUENCY / frequencies - 1, (0, -len(frequencies) % GROUP), "edge")
        channels = [
            np.interp(redshifts, self.redshifts, y) for y in (self.positions, self.baseline)
        ]
        width = max(size + -size % GROUP for layer in self.layers for size in layer.weights.shape)
        weights = np.zeros((len(self.layers), width, width))
        biases = np.zeros((len(self.layers), width))
        for index, layer in enumerate(self.layers):
            inputs, outputs = layer.weights.shape
            weights[index, :outputs, :inputs] = layer.weights.T
            biases[index, :outputs] = layer.biases
        sizes = [(*layer.weights.shape, layer.activation) for layer in self.layers]
        scaling = np.array([self.least, 1 / (self.most - self.least), self.logged])
        return np.array(sizes, np.int64), weights, biases, scaling, np.array(channels), self.scale
