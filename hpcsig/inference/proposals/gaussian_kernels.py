"""Compiled loops of Gaussian mixtures."""

import math

import numpy as np

from hpcsig.arrays import Array
from hpcsig.jit import kernel, split_exp

# means, inverse Cholesky factors, log of weight times normaliser
Density = tuple[Array, Array, Array]
# cumulative weights, means, Cholesky factors
Components = tuple[Array, Array, Array]


@kernel()
def mixture_draw(
    components: Components,
    density: Density,
    normals: Array,
    choices: Array,
    out: Array,
    out_density: Array,
    work: Array,
) -> None:
    """For each chain, turn `normals` (n, d) and uniform `choices` (n,) into columns (d, n)."""
    cumulative, means, factors = components
    for chain in range(out.shape[0]):
        for point in range(out.shape[2]):
            k = 0
            for boundary in range(cumulative.size - 1):
                k += choices[chain, point] > cumulative[boundary]
            for i in range(out.shape[1]):
                value = means[k, i]
                for j in range(i + 1):
                    value += factors[k, i, j] * normals[chain, point, j]
                out[chain, i, point] = value
        mixture_log_density(density, out[chain], out_density[chain], work)


@kernel()
def mixture_log_density(density: Density, points: Array, out: Array, work: Array) -> None:
    """Evaluate at the columns of `points` (d, n), with `work` of shape (K + 1, n) or wider."""
    means, inverses, log_scales = density
    size, count = points.shape
    z = work[-1]
    out[:] = -np.inf
    for k in range(log_scales.size):
        term = work[k]
        term[:count] = log_scales[k]
        for i in range(size):
            z[:count] = 0.0
            for j in range(i + 1):
                mean = means[k, j]
                factor = inverses[k, i, j]
                values = points[j]
                for n in range(count):
                    z[n] += factor * (values[n] - mean)
            for n in range(count):
                term[n] -= 0.5 * z[n] * z[n]
        for n in range(count):
            out[n] = max(out[n], term[n])
    z[:count] = 0.0
    for k in range(log_scales.size):
        term = work[k]
        for n in range(count):
            scale, series = split_exp(term[n] - out[n])
            z[n] += scale + scale * series
    for n in range(count):
        out[n] += math.log(z[n])
