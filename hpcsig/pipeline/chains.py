"""Step 3 over a team. Draws stay with the rank that made them until it writes them."""

import math
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from hpcsig.arrays import Array, spread_indices
from hpcsig.inference.mcmc.metropolis import BLOCK, Report, Walkers, Window, advance
from hpcsig.inference.mcmc.restart import ModeFinder
from hpcsig.inference.mcmc.sampler import Outcome, drive, in_working_coordinates
from hpcsig.inference.mcmc.state import SamplerSettings, State
from hpcsig.inference.posterior.draws import Draws
from hpcsig.inference.posterior.posterior import Posterior
from hpcsig.inference.summary import intervals
from hpcsig.inference.summary.convergence import Diagnostics, diagnose, interval_errors
from hpcsig.job.job import Job
from hpcsig.parallel import stop
from hpcsig.parallel.team import Work
from hpcsig.pipeline.model_calls import spread
from hpcsig.store.pieces import Buffer, ChainFiles, Piece, within
from hpcsig.store.sampler_state import state_from_arrays, state_to_arrays

_BUFFER_BYTES = 2**26  # on one rank, before it writes


@dataclass
class _Shared:
    """The context of every task here. Each rank's copy collects that rank's draws."""

    posterior: Posterior
    buffer: Buffer = field(default_factory=Buffer)


@dataclass(frozen=True)
class _Leg:
    """One window for some consecutive chains."""

    window: Window
    walkers: Walkers
    first_chain: int
    first_draw: int
    is_new: bool
    keep: bool


@dataclass(frozen=True)
class TeamChains:
    """How the chains ended, the `files` that hold their draws, and each parameter's figures."""

    outcome: Outcome
    files: ChainFiles
    descriptions: list[dict[str, Any]]


def run_chains(
    job: Job,
    posterior: Posterior,
    first: State,
    settings: SamplerSettings,
    finder: ModeFinder | None = None,
) -> TeamChains:
    """Sample from the checkpoint's state, or else `first`."""
    saved = job.checkpoint.sampler
    runner = _TeamRunner(job, posterior, state_from_arrays(saved) if saved else first, settings)
    job.before_save = runner.save
    outcome = drive(runner.state, settings, runner, finder)
    job.before_save = lambda: None
    assert runner.files is not None
    return TeamChains(outcome, runner.files, runner.descriptions)


class _TeamRunner:
    """Runs windows of steps for :func:`drive` on the team, and keeps the checkpoint up with them.

    Attributes
    ----------
    state
        The last from which sampling can go on.
    files, descriptions
        The kept draws, and each parameter's figures, at the last diagnosis.
    """

    def __init__(
        self, job: Job, posterior: Posterior, state: State, settings: SamplerSettings
    ) -> None:
        self._job = job
        self._shared = _Shared(posterior)
        self._settings = settings
        self.state = state
        self.files: ChainFiles | None = None
        self.descriptions: list[dict[str, Any]] = []
        self._latest = state  # as `state`, but for a last window that was cut short
        self._is_costly = settings.slow
        self._unwritten = 0  # bytes of draws, on one rank
        self._calls = 0
        # A compiled chain is computed alone. Otherwise a rank gets whole batches.
        batch = 1 if posterior.is_fused else settings.batch
        self._shares = _shares_of_chains(len(state.walkers), batch, job.team.size)
        job.checkpoint.pieces = within(job.checkpoint.pieces, _kept(state))
        job.progress.update("sampling", state.drawn * settings.thin, None, "steps")
        job.history = state.history

    def advance(self, state: State, window: Window) -> Report:
        if not window.walks and self._is_costly:
            return self._spread_calls(state, window)
        team = self._job.team
        is_new = not state.sums.size  # the proposal has changed, so earlier draws are dropped
        legs = [
            _Leg(window, state.walkers[share], share.start, state.drawn, is_new, team.keeps_results)
            for share in self._shares
        ]
        results = team.map(_advance, self._shared, legs)
        for leg, (_, draws) in zip(legs, results, strict=True):
            if draws is not None:
                self._shared.buffer.add(leg.first_chain, leg.first_draw, draws, is_new)

        bytes_a_draw = state.walkers.points.nbytes + state.walkers.log_prob.nbytes
        if is_new:
            self._unwritten = 0
        self._unwritten += bytes_a_draw * window.draws // min(team.ranks, len(legs))
        return Report.joined([report for report, _ in results])

    def _spread_calls(self, state: State, window: Window) -> Report:
        """Spread the calls and not the chains, so that every rank has work, however many."""
        whole = replace(window, batch=len(state.walkers))
        report, draws = advance(self.log_prob, whole, state.walkers)
        draws = self._shared.posterior.for_storage(draws)
        self._shared.buffer.add(0, state.drawn, draws, not state.sums.size)
        return report

    def log_prob(self, theta: Array) -> Array:
        values = np.full(len(theta), -np.inf)
        inside = self._shared.posterior.prior.contains(theta)
        values[inside] = self._spread("posterior", _log_prob, theta[inside])
        return values

    def outputs(self, theta: Array) -> Array:
        return self._spread("outputs", _outputs, theta)

    def _spread(self, name: str, work: Work, theta: Array) -> Array:
        rows = self._settings.batch if self._is_costly else BLOCK
        values = spread(self._job, name, work, self._shared, theta, rows)
        self._calls += len(theta)
        if not self.state.drawn:
            self._job.progress.update("tempering", self._calls, None, "model calls")
        return values

    def excerpt(self, count: int) -> Draws:
        files = self._files(self._latest)
        draws = files.take(spread_indices(len(files.kept), -(-count // files.chains)))
        return in_working_coordinates(self._shared.posterior, draws)

    def reached(self, state: State) -> None:
        stop.settle()  # a state must not rest on values that a signal may have spoiled
        self.state = self._latest = state
        job = self._job
        if len(state.history):
            _, warming, rhat, walks, independent = state.history[-1]
            acceptance = independent if math.isnan(walks) else walks
            phase = "steps of warm-up" if warming else "steps"
            note = f"{phase}, R-hat {rhat:.3f}, acceptance {acceptance:.2f}"
            job.progress.update("sampling", state.drawn * self._settings.thin, None, note)
        job.history = state.history
        # Tempering may follow a round that has failed, and the ranks then forget their buffers.
        if state.has_failed or (self._unwritten > _BUFFER_BYTES and state.sums.size):
            job.save()
        job.note_progress()

    def diagnose(self, state: State) -> list[Diagnostics]:
        stop.settle()
        self._latest = state
        self._job.save()
        self.files = files = self._files(state)
        tasks = [(files, column) for column in range(files.columns - 1)]
        results = self._job.team.map(_diagnose, self._shared, tasks)
        self.descriptions = [description for _, description in results]
        return [diagnostics for diagnostics, _ in results]

    def save(self) -> None:
        """Have each rank write its draws, and put the state that they belong to beside them."""
        checkpoint = self._job.checkpoint
        kept = _kept(self._latest)
        pieces = within(checkpoint.pieces, kept)
        for written in self._job.team.everywhere(_write, self._shared, (checkpoint.folder, kept)):
            pieces += written
        checkpoint.pieces = pieces
        self._unwritten = 0
        if self._latest.sums.size:
            self._files(self._latest)  # never save a state whose draws have holes
        checkpoint.sampler = state_to_arrays(self.state)

    def _files(self, state: State) -> ChainFiles:
        checkpoint = self._job.checkpoint
        chains, size = state.walkers.points.shape
        return ChainFiles(checkpoint.folder, checkpoint.pieces, chains, size + 1, _kept(state))


def _kept(state: State) -> range:
    """Return the positions in a chain of the draws that count."""
    return range(state.first_kept, state.drawn)


def _shares_of_chains(chains: int, batch: int, workers: int) -> list[range]:
    """Deal consecutive `chains` evenly among up to so many `workers`, in whole batches."""
    batches = math.ceil(chains / batch)
    shares = min(workers, batches)
    edges = [min(share * batches // shares * batch, chains) for share in range(shares + 1)]
    return [range(first, last) for first, last in pairwise(edges)]


def _advance(shared: _Shared, leg: _Leg) -> tuple[Report, Draws | None]:
    report, draws = advance(shared.posterior, leg.window, leg.walkers, stop.poll)
    if not leg.keep:
        return report, draws
    shared.buffer.add(leg.first_chain, leg.first_draw, draws, leg.is_new)
    return report, None


def _log_prob(shared: _Shared, theta: Array) -> Array:
    return shared.posterior.log_prob_or_nan(theta)


def _outputs(shared: _Shared, theta: Array) -> Array:
    return shared.posterior.model(theta)


def _write(shared: _Shared, task: tuple[int, tuple[Path, range]]) -> list[Piece]:
    return shared.buffer.write(*task[1])


def _diagnose(_: _Shared, task: tuple[ChainFiles, int]) -> tuple[Diagnostics, dict[str, Any]]:
    draws = task[0].column(task[1])
    return diagnose(draws), intervals.describe(draws) | interval_errors(draws)
