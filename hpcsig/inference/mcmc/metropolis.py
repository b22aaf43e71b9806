"""The Metropolis-Hastings step: state and randomness in, new state and a record out.

A step is a random walk, or an independence step (Tierney 1994), whose proposal is a draw from a
fixed mixture wherever the chain stands.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hpcsig.arrays import Array, blocks, packed
from hpcsig.inference.evidence import Weights
from hpcsig.inference.mcmc import kernels
from hpcsig.inference.mcmc.resampling import UNIFORMS, resample_chain
from hpcsig.inference.posterior.draws import Draws, LogProb
from hpcsig.inference.posterior.posterior import Posterior
from hpcsig.inference.proposals.gaussian import GaussianMixture
from hpcsig.inference.proposals.probit import ProbitMixture
from hpcsig.streams import Purpose, stream

Target = Posterior | LogProb
WALKS, INDEPENDENT, FAILURES, CALLS = range(4)  # columns of Report.counts
_CACHED_STEPS = 4096  # whose randomness is still in the processor's cache when it is used
BLOCK = 256  # points in one call of a fast model, whose curves stay in the cache


@dataclass(frozen=True)
class Walkers:
    """Where some chains stand (chains, d), ln p there, and their generators' states."""

    points: Array
    log_prob: Array
    generators: Array

    @classmethod
    def at(cls, points: Array, log_prob: Array, seed: int) -> "Walkers":
        """Start one chain at each of `points`, with a stream named by its index."""
        streams = (stream(seed, Purpose.CHAIN, chain) for chain in range(len(points)))
        generators = np.array([rng.bit_generator.state["state"]["state"] for rng in streams])
        return cls(packed(points), packed(log_prob), generators)

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, chains: range | slice) -> "Walkers":
        return Walkers(self.points[chains], self.log_prob[chains], self.generators[chains])


@dataclass(frozen=True)
class Window:
    """A stretch of steps under one frozen proposal, of which each `thin`-th is kept.

    Without a `mixture`, every step is a random walk: `stride` times standard normals. With one,
    only the first of each `thin` is, and the others are independence steps. With a `student`
    mixture, every step is an independence step, and a window that `resamples` shares the steps
    among the proposals by their weights.
    """

    draws: int
    thin: int
    stride: Array
    mixture: GaussianMixture | None
    batch: int  # chains that share a call to a target that is not compiled
    samples: int = 0  # draws that each chain reports, to refit the mixture in warm-up
    student: ProbitMixture | None = None
    resamples: bool = False

    @property
    def walks(self) -> int:
        """The number of random-walk steps of one chain."""
        return 0 if self.student else self.draws * (1 if self.mixture else self.thin)

    @property
    def independent(self) -> int:
        """The number of independence steps of one chain."""
        return self.draws * self.thin - self.walks


@dataclass(frozen=True)
class Report:
    """What chains tell the root of a window. Every array has one row for each chain."""

    points: Array
    log_prob: Array
    generators: Array
    counts: Array  # accepted steps of each kind, NaN values of the target, and its calls
    failure: Array  # a point at which the target was NaN
    mean: Array
    mean_log_prob: Array
    scatter: Array
    samples: Array
    weights: Array  # its importance Weights; empty if any step was a random walk

    @property
    def walkers(self) -> Walkers:
        """Where the chains ended."""
        return Walkers(self.points, self.log_prob, self.generators)

    @property
    def squares(self) -> Array:
        """Each chain's summed squares about its mean, with shape (chains, d)."""
        return np.einsum("cii->ci", self.scatter)

    @classmethod
    def joined(cls, parts: Sequence["Report"]) -> "Report":
        """Put reports of consecutive chains together."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


class Randomness(NamedTuple):
    """All that some chains need for a window. None of it depends on where they stand."""

    normals: Array  # (chains, walks, d)
    log_uniform: Array  # (chains, steps)
    independent: Array  # (chains, d, independent)
    independent_density: Array  # (chains, independent)


def advance(
    target: Target, window: Window, walkers: Walkers, poll: Callable[[], None] = lambda: None
) -> tuple[Report, Draws]:
    """Take `walkers` through `window`. Return their report, and their draws."""
    walkers = walkers[range(len(walkers))]  # a copy, which moves
    chains, size = walkers.points.shape
    draws = Draws(np.empty((chains, size, window.draws)), np.empty((chains, window.draws)))
    counts = np.zeros((chains, 4), dtype=np.int64)
    weights = np.full(0 if window.walks else chains, Weights())
    failure = np.full((chains, size), np.nan)
    is_fused = isinstance(target, Posterior) and target.is_fused
    together = -(-_CACHED_STEPS // (window.draws * window.thin)) if is_fused else window.batch
    log_prob = target.log_prob_or_nan if isinstance(target, Posterior) else target
    if window.student and isinstance(target, Posterior):
        log_prob = in_blocks(target, poll)
    rng = np.random.Generator(np.random.SFC64(0))
    for batch in blocks(chains, together):
        rows = slice(batch.start, batch.stop)
        outputs = walkers[rows], draws[rows], counts[rows]
        if window.student:
            weights[rows] = _step_independently(log_prob, window, rng, *outputs, failure[rows])
            continue
        randomness = _draw_randomness(window, walkers.generators[rows], rng)
        if isinstance(target, Posterior) and is_fused:
            _walk_fused(target, window, randomness, *outputs)
        else:
            walk(log_prob, window, randomness, *outputs, failure[rows], poll)
    mean = draws.theta.mean(axis=2)
    offsets = draws.theta - mean[..., None]
    picks = window.draws - 1 - np.arange(window.samples) * window.draws // (window.samples or 1)
    report = Report(
        **vars(walkers),
        counts=counts,
        failure=failure,
        mean=mean,
        mean_log_prob=draws.log_prob.mean(axis=1),
        scatter=offsets @ offsets.mT,
        samples=draws.theta[:, :, picks].mT,
        weights=weights,
    )
    if isinstance(target, Posterior):
        draws = target.for_storage(draws)
    return report, draws


def in_blocks(posterior: Posterior, poll: Callable[[], None] = lambda: None) -> LogProb:
    """Return ln p or NaN, as a function of any number of points."""

    def log_prob(theta: Array) -> Array:
        values = np.empty(len(theta))
        for block in blocks(len(theta), BLOCK):
            poll()
            rows = slice(block.start, block.stop)
            values[rows] = posterior.log_prob_or_nan(theta[rows])
        return values

    return log_prob


def _lend(rng: np.random.Generator, generators: Array) -> Iterator[int]:
    """Lend `rng` to each chain's own stream in turn, and update `generators` in place."""
    bits = rng.bit_generator
    lent: Any = bits.state
    for chain in range(len(generators)):
        lent["state"]["state"] = generators[chain]
        bits.state = lent
        yield chain
        generators[chain] = bits.state["state"]["state"]


def _evaluate(log_prob: LogProb, trials: Array, counts: Array, failure: Array) -> Array:
    """Return ln p of trials (chains, n, d), and count the calls and the failures."""
    values = packed(log_prob(packed(trials.reshape(-1, trials.shape[2])))).reshape(len(trials), -1)
    counts[:, CALLS] += (values != -np.inf).sum(axis=1)
    failed = ~(values < np.inf)
    if failed.any():
        counts[:, FAILURES] += failed.sum(axis=1)
        failure[failed.nonzero()[0]] = trials[failed]
    return np.where(failed, -np.inf, values)


def _step_independently(
    log_prob: LogProb,
    window: Window,
    rng: np.random.Generator,
    walkers: Walkers,
    draws: Draws,
    counts: Array,
    failure: Array,
) -> list[Weights]:
    """Take independence steps alone. None depends on the last, so all are evaluated at once."""
    proposal = window.student
    (chains, size) = failure.shape
    steps = window.independent
    assert proposal is not None
    z = np.empty((chains, steps, size))
    uniform = np.empty((chains, UNIFORMS if window.resamples else steps))
    for chain in _lend(rng, walkers.generators):
        z[chain] = proposal.draw_z(rng, steps)
        uniform[chain] = rng.random(uniform.shape[1])
    trials, log_density = proposal.at(z.reshape(-1, size))
    trials = trials.reshape(z.shape)
    values = _evaluate(log_prob, trials, counts, failure)
    log_weights = values - log_density.reshape(values.shape)
    start_weights = walkers.log_prob - proposal.log_density(walkers.points)
    if window.resamples:
        both = np.array(list(map(resample_chain, log_weights, uniform, start_weights)))
        held = both[:, :-1]
        last = both[:, -1]
    else:
        held = np.empty(values.shape, dtype=np.int64)
        kernels.accept_independent(log_weights, np.log(1 - uniform), start_weights, held)
        last = held[:, -1]
    counts[:, INDEPENDENT] += (np.diff(held, prepend=-1) != 0).sum(axis=1)

    trials = np.concatenate([trials, walkers.points[:, None]], axis=1)  # -1 is the start
    values = np.column_stack([values, walkers.log_prob])
    rows = np.arange(chains)
    kept = rows[:, None], held[:, window.thin - 1 :: window.thin]
    draws.theta[:] = trials[kept].mT
    draws.log_prob[:] = values[kept]
    walkers.points[:] = trials[rows, last]
    walkers.log_prob[:] = values[rows, last]
    return [Weights.of(row) for row in log_weights]


def _draw_randomness(window: Window, generators: Array, rng: np.random.Generator) -> Randomness:
    chains = len(generators)
    size = len(window.stride)
    normals = np.empty((chains, window.walks + window.independent, size))
    uniform = np.empty((chains, window.walks + 2 * window.independent))
    for chain in _lend(rng, generators):
        rng.standard_normal(out=normals[chain])
        rng.random(out=uniform[chain])
    log_uniform = np.log(1 - uniform[:, window.independent :])
    if window.mixture is None:
        return Randomness(normals, log_uniform, np.empty((chains, size, 0)), np.empty((chains, 0)))
    independent = window.mixture.draw(normals, uniform[:, : window.independent].copy())
    return Randomness(normals[:, window.independent :].copy(), log_uniform, *independent)


def walk(
    log_prob: LogProb,
    window: Window,
    randomness: Randomness,
    walkers: Walkers,
    draws: Draws,
    counts: Array,
    failure: Array,
    poll: Callable[[], None],
) -> None:
    """Advance a batch of chains together, updating `walkers` and what follows it in place."""
    normals, log_uniform, independent, independent_density = randomness
    position = walkers.points
    current = walkers.log_prob
    strides = normals @ window.stride.T

    def decide(step: int, trial: Array, value: Array, correction: Array | float) -> Array:
        accepted = log_uniform[:, step] < value - current + correction
        position[accepted] = trial[accepted]
        current[accepted] = value[accepted]
        return accepted

    walks = window.walks // window.draws
    for draw in range(window.draws):
        poll()
        for turn in range(walks):
            trial = position + strides[:, draw * walks + turn]
            value = _evaluate(log_prob, trial[:, None], counts, failure)[:, 0]
            counts[:, WALKS] += decide(draw * window.thin + turn, trial, value, 0.0)
        if window.mixture is not None:
            these = slice(draw * (window.thin - 1), (draw + 1) * (window.thin - 1))
            trials = independent[:, :, these].mT
            densities = independent_density[:, these]
            values = _evaluate(log_prob, trials, counts, failure)
            current_density = window.mixture.log_density(position.T)
            for turn, density in enumerate(densities.T):
                step = draw * window.thin + 1 + turn
                accepted = decide(step, trials[:, turn], values[:, turn], current_density - density)
                current_density[accepted] = density[accepted]
                counts[:, INDEPENDENT] += accepted
        draws.theta[:, :, draw] = position
        draws.log_prob[:, draw] = current


def _walk_fused(
    posterior: Posterior,
    window: Window,
    randomness: Randomness,
    walkers: Walkers,
    draws: Draws,
    counts: Array,
) -> None:
    size = len(window.stride)
    unused = np.empty((0, 0)), np.empty((0, 0, 0)), np.empty(0)
    density = window.mixture.density if window.mixture else unused
    scratch = np.empty(size), np.empty((size, 1)), np.empty(1), np.empty((len(density[2]) + 1, 1))
    outputs = walkers.points, walkers.log_prob, draws.theta, draws.log_prob, counts
    target = posterior.compiled_target()
    kernels.walk(target, window.stride, density, window.thin, randomness[:], outputs, scratch)
