"""What the diagnostics say of chains: whether they are done, and whether to go on with them."""

import math

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.mcmc.schedule import SamplerSettings, State
from hpcsig.inference.summary.convergence import Diagnostics

_STICKY = 0.02  # effective draws for each step, under which a survey was not good enough


def least_ess_ends(state: State, settings: SamplerSettings) -> float:
    """Return the ESS wanted at the ends of the 99% intervals. Surveyed tails are the hard ones."""
    if settings.min_ess_ends is not None:
        return settings.min_ess_ends
    if settings.method == "metropolis":
        return 0.0
    return settings.min_ess * (2.5 if state.tempered and not settings.slow else 0.25)


def shortfall(state: State, settings: SamplerSettings, diagnostics: list[Diagnostics]) -> float:
    """Return about how many times longer the chains must be. Under 1, they have converged."""
    ends = least_ess_ends(state, settings)
    ratios = [
        ((d.rhat - 1) / (settings.rhat - 1), settings.min_ess / d.ess_bulk, ends / d.ess_ends)
        for d in diagnostics
    ]
    is_hopeless = np.isnan(ratios).any() or any(d.stuck for d in diagnostics)
    return math.inf if is_hopeless else float(np.max(ratios))


def needs_another_survey(
    state: State, settings: SamplerSettings, diagnostics: list[Diagnostics]
) -> bool:
    """Tell whether surveyed chains stick so badly that a better proposal would cost less."""
    steps = state.kept * settings.thin * len(state.walkers)
    if not state.tempered or steps < state.tempering_calls:
        return False
    size = np.min([(d.ess_bulk, d.ess_ends) for d in diagnostics])
    remaining = steps * (shortfall(state, settings, diagnostics) - 1)
    return not size > _STICKY * steps and remaining > 3 * state.tempering_calls


def frozen(state: State) -> Array:
    """Tell which parameters have one value in all chains after warm-up, and so cannot move."""
    points = state.walkers.points
    return (points == points[0]).all(axis=0) & (len(points) > 1 and bool(state.sums.size))
