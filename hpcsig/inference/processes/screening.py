"""The odds that a plain fit's residual holds one of some processes, and how rare such odds are."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array, squared_norm
from hpcsig.inference.likelihood.fixed_noise import Marginalizer
from hpcsig.inference.likelihood.mixture import Embedding, NoiseLaw
from hpcsig.inference.processes.conditional import Conditional
from hpcsig.inference.processes.covariances import Process
from hpcsig.inference.processes.library import Library
from hpcsig.inference.processes.search import log_sum
from hpcsig.streams import Purpose, stream

# Noise is simulated until enough of it beats the data (Besag and Clifford 1991), which is soon
# for most data. The most must resolve a probability of 0.002.
_BATCH, _ENOUGH, _MOST = 128, 10, 4096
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

    The signal may move by `slopes` (d, F), with unit normal coefficients.
    """
    observation, rng = marginalizer.observation, stream(0, Purpose.NULL_TEST, 1)
    library = Library(marginalizer, Embedding(observation.response, []), processes)
    free = library.modes(library.expanded(slopes))

    def given_signal(residuals: Array, moves: Array | float = 0.0) -> Conditional:
        pulls = library.touched(observation.weigh(residuals)) + moves
        return Conditional.of(free, pulls, np.zeros(len(pulls)))

    def log_odds(given: Conditional) -> Array:
        scores = [given.scores(options, NoiseLaw()) for options in library.options]
        return np.array([log_sum(s[1:]) - s[0] for s in scores]) + np.log(
            [[p.copies] for p in processes]
        )

    own = given_signal(residual[None])
    each = log_odds(own)[:, 0]
    found, kind = float(log_sum(each)), processes[int(each.argmax())].kind
    # Under noise the mean odds are the prior's, so by Markov's inequality large ones are rare.
    before = [
        log_sum(o.log_prior[1:]) - o.log_prior[0] + math.log(o.process.copies)
        for o in library.options
    ]
    if (bound := math.exp(min(float(log_sum(np.array(before))) - found, 0))) < 1 / _MOST:
        return Screening(found, kind, bound)
    errors = library.touched(np.where(observation.live, observation.error, 0.0)[None])
    widest = max(residual.size, *(len(options.log_prior) for options in library.options))
    beaten, count, batch = 0, 0, min(_BATCH, max(_AT_ONCE // widest, 1))
    while beaten < _ENOUGH and count < _MOST:
        moves = rng.standard_normal((batch, len(slopes))) @ free.weighed
        null = given_signal(marginalizer.noise_residuals(rng, batch), moves)
        if noise_is_fitted:  # to the data's residual, so noise is given its size
            sizes = squared_norm(own.pulls * errors) / squared_norm(null.pulls * errors)
            null.pulls[:] *= np.sqrt(sizes)[:, None]
        beaten, count = beaten + int((log_sum(log_odds(null)) >= found).sum()), count + batch
    return Screening(found, kind, min((beaten + 1) / (count + 1), bound))
