"""The odds that a plain fit's residual holds one of some processes, and how rare such odds are.

The statistic is the posterior odds of "one process is present" to "none is", summed over the
processes and over their options. Its p-value is found by a sequential Monte Carlo test: noise is
simulated until enough of it beats the data (Besag and Clifford 1991), which is soon for most data.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcsig.arrays import Array, squared_norm
from hpcsig.inference.likelihood.fixed_noise import Marginalizer
from hpcsig.inference.likelihood.mixture import Embedding, NoiseLaw
from hpcsig.inference.processes.conditional import Conditional
from hpcsig.inference.processes.covariances import Process
from hpcsig.inference.processes.library import Library
from hpcsig.inference.processes.log_weights import log_sum
from hpcsig.inference.processes.modes import WeighedModes
from hpcsig.streams import Purpose, stream

_ENOUGH_BEATEN = 10  # simulations that beat the data, which fix the p-value to about a third
_MOST_SIMULATIONS = 4096  # they must resolve a p-value of 0.002
_BATCH = 128  # simulations; one batch is enough for a p-value above about 0.1
_AT_ONCE = 2**21  # values of noise or of scores, which makes the batches of large data smaller


@dataclass(frozen=True)
class Screening:
    """ln of the odds for any process, the likeliest `kind`, and noise's chance of such odds."""

    log_odds: float
    kind: str
    probability: float


def screen(
    marginalizer: Marginalizer,
    residual: Array,
    slopes: Array,
    processes: Sequence[Process],
    noise_is_fitted: bool,
) -> Screening:
    """Weigh each process alone, in a `residual` (S, F) in noise levels.

    The signal may move by `slopes` (d, F) in K, with unit normal coefficients.
    """
    observation = marginalizer.observation
    library = Library(marginalizer, Embedding(observation.response, []), processes)
    signal_modes = library.modes(library.expanded(slopes))
    pull = library.touched(observation.weigh(residual[None]))
    data = Conditional.of(signal_modes, pull, chi2=np.zeros(1))

    of_processes = _log_odds(library, data)[:, 0]
    log_odds = float(log_sum(of_processes))
    kind = processes[int(of_processes.argmax())].kind

    # Under noise the mean odds are the prior's, so by Markov's inequality large ones are rare.
    bound = math.exp(min(_prior_log_odds(library) - log_odds, 0))
    if bound < 1 / _MOST_SIMULATIONS:
        return Screening(log_odds, kind, bound)

    rng = stream(0, Purpose.NULL_TEST, 1)
    widest = max(residual.size, *(len(grid.log_prior) for grid in library.grids))
    batch = min(_BATCH, max(_AT_ONCE // widest, 1))
    beaten = 0
    simulated = 0
    while beaten < _ENOUGH_BEATEN and simulated < _MOST_SIMULATIONS:
        noise = _simulate_noise(library, signal_modes, batch, rng)
        if noise_is_fitted:
            noise = _scaled_to(data, noise, library)
        beaten += int((log_sum(_log_odds(library, noise)) >= log_odds).sum())
        simulated += batch
    return Screening(log_odds, kind, min((beaten + 1) / (simulated + 1), bound))


def _log_odds(library: Library, residuals: Conditional) -> Array:
    """Return ln of the odds (processes, n) that one copy of each process is there, to none."""
    scores = [residuals.scores(grid, NoiseLaw()) for grid in library.grids]
    of_one_slot = np.array([log_sum(of_grid[1:]) - of_grid[0] for of_grid in scores])
    return of_one_slot + np.log([[grid.process.copies] for grid in library.grids])


def _prior_log_odds(library: Library) -> float:
    """Return the statistic as it is before any data."""
    of_processes = [
        log_sum(grid.log_prior[1:]) - grid.log_prior[0] + math.log(grid.process.copies)
        for grid in library.grids
    ]
    return float(log_sum(np.array(of_processes)))


def _simulate_noise(
    library: Library, signal_modes: WeighedModes, count: int, rng: np.random.Generator
) -> Conditional:
    """Draw `count` residuals of noise and of a move of the signal, with no process in them."""
    marginalizer = library.marginalizer
    moves = rng.standard_normal((count, len(signal_modes.curves))) @ signal_modes.weighed
    noise = marginalizer.observation.weigh(marginalizer.noise_residuals(rng, count))
    return Conditional.of(signal_modes, library.touched(noise) + moves, chi2=np.zeros(count))


def _scaled_to(data: Conditional, noise: Conditional, library: Library) -> Conditional:
    """Give each residual of `noise` the size of the data's, as a fitted noise scale would."""
    observation = library.marginalizer.observation
    errors = library.touched(np.where(observation.live, observation.error, 0.0)[None])
    variance_ratios = squared_norm(data.pulls * errors) / squared_norm(noise.pulls * errors)
    return replace(noise, pulls=noise.pulls * np.sqrt(variance_ratios)[:, None])
