"""Compiled loops of the sampler. Each chain is computed alone, so no bit depends on a batch."""

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.posterior.kernels import Target, log_prob_at
from hpcsig.inference.proposals.gaussian_kernels import Density, mixture_log_density
from hpcsig.jit import kernel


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
    """Advance chains one after another, as :func:`hpcsig.inference.mcmc.metropolis.walk` does."""
    normals, log_uniform, independent, independent_density = randomness
    states, current, draws, draws_log_prob, counts = outputs
    trial, column, own_density, work = scratch
    size = trial.size
    mixing = independent_density.size > 0
    for chain in range(states.shape[0]):
        state = states[chain]
        known = False
        step = drawn = walked = 0
        for draw in range(draws.shape[2]):
            for turn in range(thin):
                is_independent = mixing and turn > 0
                correction = 0.0
                if is_independent:
                    if not known:
                        for i in range(size):
                            column[i, 0] = state[i]
                        mixture_log_density(density, column, own_density, work)
                        known = True
                    for i in range(size):
                        trial[i] = independent[chain, i, drawn]
                    correction = own_density[0] - independent_density[chain, drawn]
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
                    counts[chain, 1 if is_independent else 0] += 1
                    known = is_independent
                    if is_independent:
                        own_density[0] = independent_density[chain, drawn]
                step += 1
                drawn += is_independent
                walked += not is_independent
            for i in range(size):
                draws[chain, i, draw] = state[i]
            draws_log_prob[chain, draw] = current[chain]


@kernel()
def accept_independent(log_weights: Array, log_uniform: Array, own: Array, held: Array) -> None:
    """Put in `held` (chains, steps) the proposal at which each chain stands after each step.

    A chain begins at -1, with the log weight `own`. A weight is p over the proposal's density.
    """
    for chain in range(held.shape[0]):
        current = own[chain]
        place = -1
        for step in range(held.shape[1]):
            if log_uniform[chain, step] < log_weights[chain, step] - current:
                current = log_weights[chain, step]
                place = step
            held[chain, step] = place
