"""Compiled loops of the sampler. Each chain is computed alone, so no bit depends on a batch."""

import math

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.posterior_kernels import Target, log_prob_at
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
                mean, factor, values = means[k, j], inverses[k, i, j], points[j]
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


@kernel()
def walk(
    target: Target,
    stride: Array,
    density: Density,
    thin: int,
    randomness: tuple[Array, Array, Array, Array],
    outputs: tuple[Array, Array, Array, Array, Array],
    scratch: tuple[Array, Array, Array, Array],
) -> None:
    """Advance chains one after another, as :func:`hpcsig.inference.metropolis.walk` does."""
    normals, log_uniform, jumps, jump_density = randomness
    states, current, draws, draws_log_prob, counts = outputs
    trial, column, own_density, work = scratch
    size, mixing = trial.size, jump_density.size > 0
    for chain in range(states.shape[0]):
        state, known = states[chain], False
        step = jump = walked = 0
        for draw in range(draws.shape[2]):
            for turn in range(thin):
                jumping = mixing and turn > 0
                correction = 0.0
                if jumping:
                    if not known:
                        for i in range(size):
                            column[i, 0] = state[i]
                        mixture_log_density(density, column, own_density, work)
                        known = True
                    for i in range(size):
                        trial[i] = jumps[chain, i, jump]
                    correction = own_density[0] - jump_density[chain, jump]
                else:
                    for i in range(size):
                        value = state[i]
                        for j in range(i + 1):
                            value += stride[i, j] * normals[chain, walked, j]
                        trial[i] = value
                proposed = log_prob_at(target, trial)
                counts[chain, 3] += proposed != -np.inf
                if log_uniform[chain, step] < proposed - current[chain] + correction:
                    for i in range(size):
                        state[i] = trial[i]
                    current[chain] = proposed
                    counts[chain, 1 if jumping else 0] += 1
                    known = jumping
                    if jumping:
                        own_density[0] = jump_density[chain, jump]
                step += 1
                jump += jumping
                walked += not jumping
            for i in range(size):
                draws[chain, i, draw] = state[i]
            draws_log_prob[chain, draw] = current[chain]


@kernel()
def accept_jumps(log_weights: Array, log_uniform: Array, own: Array, held: Array) -> None:
    """Put in `held` (chains, steps) the jump at which each chain stands after each step.

    A chain begins at -1, with the log weight `own`. A weight is p over the proposal's density.
    """
    for chain in range(held.shape[0]):
        current, place = own[chain], -1
        for step in range(held.shape[1]):
            if log_uniform[chain, step] < log_weights[chain, step] - current:
                current, place = log_weights[chain, step], step
            held[chain, step] = place
