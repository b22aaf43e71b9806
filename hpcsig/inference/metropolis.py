"""The Metropolis-Hastings step: state and randomness in, new state and a record out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array, blocks, packed
from hpcsig.inference import kernels
from hpcsig.inference.mixture import Mixture
from hpcsig.inference.posterior import Posterior
from hpcsig.streams import Purpose, stream

LogProb = Callable[[Array], Array]
Target = Posterior | LogProb
WALKS, JUMPS, FAILURES = range(3)  # columns of Report.counts


@dataclass(frozen=True)
class Walkers:
    """Where some chains stand (chains, d + 1: the last is ln p), and their generators' states."""

    state: Array
    generators: Array

    @classmethod
    def at(cls, points: Array, log_prob: Array, seed: int) -> "Walkers":
        """Start one chain at each of `points`, with a stream named by its index."""
        streams = (stream(seed, Purpose.CHAIN, chain) for chain in range(len(points)))
        generators = np.array([rng.bit_generator.state["state"]["state"] for rng in streams])
        return cls(np.column_stack([points, log_prob]), generators)

    def __getitem__(self, chains: range) -> "Walkers":
        return Walkers(self.state[chains], self.generators[chains])


@dataclass(frozen=True)
class Window:
    """A stretch of steps under one frozen proposal, of which each `thin`-th is kept.

    Without a `mixture`, every step is a random walk: `stride` times standard normals. With one,
    only the first of each `thin` is, and the others jump to independent draws from the mixture.
    """

    draws: int
    thin: int
    stride: Array
    mixture: Mixture | None
    batch: int  # chains that share a call to a target that is not compiled
    specimens: int = 0  # draws that each chain reports, to refit the mixture in warm-up

    @property
    def walks(self) -> int:
        """The number of random-walk steps of one chain."""
        return self.draws * (1 if self.mixture else self.thin)

    @property
    def jumps(self) -> int:
        """The number of independent steps of one chain."""
        return self.draws * self.thin - self.walks


@dataclass(frozen=True)
class Report:
    """What chains tell the root of a window. Every array has one row for each chain."""

    state: Array
    generators: Array
    counts: Array  # accepted walks, accepted jumps, and NaN values of the target
    failure: Array  # a point at which the target was NaN
    mean: Array  # of the parameters and ln p
    scatter: Array
    specimens: Array

    @classmethod
    def joined(cls, parts: Sequence["Report"]) -> "Report":
        """Put reports of consecutive chains together."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


@dataclass(frozen=True)
class Randomness:
    """All that one chain needs for a window. Jumps do not depend on where the chain stands."""

    normals: Array  # (walks, d)
    log_uniform: Array  # (steps,)
    jumps: Array  # (d, jumps)
    jump_density: Array  # (jumps,)


def advance(
    target: Target, window: Window, walkers: Walkers, pulse: Callable[[], None] = lambda: None
) -> tuple[Report, Array]:
    """Take `walkers` through `window`. Return their report, and draws (chains, d + 1, draws)."""
    state, generators = walkers.state.copy(), walkers.generators.copy()
    chains, size = len(state), state.shape[1] - 1
    draws = np.empty((chains, size + 1, window.draws))
    counts = np.zeros((chains, 3), dtype=np.int64)
    failure = np.full((chains, size), np.nan)
    source = _Source(window, generators)
    if isinstance(target, Posterior) and target._is_fused:
        _walk_fused(target, window, source, state, draws, counts)
    else:
        log_prob = target._log_prob_or_nan if isinstance(target, Posterior) else target
        for batch in blocks(chains, window.batch):
            rows = slice(batch.start, batch.stop)
            randomness = [source.draw(chain) for chain in batch]
            outputs = state[rows], draws[rows], counts[rows], failure[rows]
            walk(log_prob, window, randomness, *outputs, pulse)
    mean = draws.mean(axis=2)
    offsets = draws[:, :size] - mean[:, :size, None]
    picks = window.draws - 1 - np.arange(window.specimens) * window.draws // (window.specimens or 1)
    specimens = draws[:, :size, picks].mT
    return Report(state, generators, counts, failure, mean, offsets @ offsets.mT, specimens), draws


class _Source:
    """Draws each chain's randomness from its own stream, and updates `generators` in place."""

    def __init__(self, window: Window, generators: Array) -> None:
        self._window, self._generators = window, generators
        self._bits = np.random.SFC64(0)
        self._rng = np.random.Generator(self._bits)
        self._template = self._bits.state

    def draw(self, chain: int) -> Randomness:
        window = self._window
        walks, steps = window.walks, window.draws * window.thin
        self._template["state"]["state"] = self._generators[chain]
        self._bits.state = self._template
        normals = self._rng.standard_normal((steps, len(window.stride)))
        uniform = self._rng.random(2 * steps - walks)
        self._generators[chain] = self._bits.state["state"]["state"]
        log_uniform = np.log1p(-uniform[:steps])
        if window.mixture is None:
            return Randomness(normals, log_uniform, np.empty((0, 0)), np.empty(0))
        jumps = window.mixture.draw(normals[walks:], uniform[steps:])
        return Randomness(normals[:walks], log_uniform, jumps, window.mixture.log_density(jumps))


def walk(
    log_prob: LogProb,
    window: Window,
    randomness: Sequence[Randomness],
    state: Array,
    draws: Array,
    counts: Array,
    failure: Array,
    pulse: Callable[[], None],
) -> None:
    """Advance a batch of chains together, updating the four arrays in place."""
    normals, log_uniform, jumps, jump_density = map(
        np.array, zip(*(vars(one).values() for one in randomness), strict=True)
    )
    chains, size = failure.shape
    position, current = state[:, :size], state[:, size]
    strides = normals @ window.stride.T

    def evaluate(trials: Array) -> Array:
        """Return ln p of trials (chains, n, d), and count the failures."""
        values = packed(log_prob(packed(trials.reshape(-1, size)))).reshape(chains, -1)
        failed = ~(values < np.inf)
        if failed.any():
            counts[:, FAILURES] += failed.sum(axis=1)
            failure[failed.nonzero()[0]] = trials[failed]
        return np.where(failed, -np.inf, values)

    def decide(step: int, trial: Array, value: Array, correction: Array | float) -> Array:
        accepted = log_uniform[:, step] < value - current + correction
        position[accepted], current[accepted] = trial[accepted], value[accepted]
        return accepted

    walks = window.walks // window.draws
    for draw in range(window.draws):
        pulse()
        for turn in range(walks):
            trial = position + strides[:, draw * walks + turn]
            value = evaluate(trial[:, None])[:, 0]
            counts[:, WALKS] += decide(draw * window.thin + turn, trial, value, 0.0)
        if window.mixture is not None:
            these = slice(draw * (window.thin - 1), (draw + 1) * (window.thin - 1))
            trials, densities = jumps[:, :, these].mT, jump_density[:, these]
            values = evaluate(trials)
            own = window.mixture.log_density(position.T)
            for turn, density in enumerate(densities.T):
                step = draw * window.thin + 1 + turn
                accepted = decide(step, trials[:, turn], values[:, turn], own - density)
                own[accepted] = density[accepted]
                counts[:, JUMPS] += accepted
        draws[:, :, draw] = state


def _walk_fused(
    posterior: Posterior, window: Window, source: _Source, state: Array, draws: Array, counts: Array
) -> None:
    size = len(window.stride)
    unused = np.empty((0, 0)), np.empty((0, 0, 0)), np.empty(0)
    density = window.mixture.density if window.mixture else unused
    scratch = np.empty(size), np.empty((size, 1)), np.empty(1), np.empty((len(density[2]) + 1, 1))
    target = posterior._target()
    for chain in range(len(state)):
        noise = source.draw(chain)
        kernels.walk(
            *(target, window.stride, density, noise.jumps, noise.jump_density),
            *(noise.normals, noise.log_uniform, window.thin),
            *(state[chain], draws[chain], counts[chain], scratch),
        )
