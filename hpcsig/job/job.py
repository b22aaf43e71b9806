"""A running job: its team and its checkpoint."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcsig.arrays import Array
from hpcsig.doing import DATA_SIZE, doing
from hpcsig.job.progress import Progress
from hpcsig.parallel import stop
from hpcsig.parallel.team import Action, Team, Work
from hpcsig.reuse import Memo
from hpcsig.store.checkpoint import Checkpoint
from hpcsig.store.lock import STOPS

_TERMS = f"foreground.max_terms and marginalized_terms, signal.max_terms, components, {DATA_SIZE}"
_DRAWS = "sampler.chains, sampler.min_ess, sampler.max_steps and the number of parameters"
# What each stage does, and the keys that set its size.
_STAGES = {
    "simulate": ("writing the simulated data", f"signal.training.curves, {DATA_SIZE}"),
    "train": ("training the bases", f"foreground.training.curves, {DATA_SIZE}"),
    "linear": ("making the linear fit", _TERMS),
    "calibration": ("calibrating the error band", f"calibration.realizations, {_TERMS}"),
    "start": ("searching for the chains' start", _TERMS),
    "sample": ("sampling the posterior", _DRAWS),
    "verdict": ("summarising and testing the fit", f"sampler.chains, {DATA_SIZE}"),
    "evidence": ("estimating the evidence", f"evidence.draws, {_TERMS}"),
    "fits": ("fitting the mock data", f"coverage.max_steps, sampler.chains, {_TERMS}"),
    "own fits": ("fitting each data set alone", f"sampler.chains, {_TERMS}"),
    "forecast": ("making the forecast", f"forecast.draws, {_TERMS}"),
    "checkpoint": ("saving a checkpoint", _DRAWS),
    "write": ("writing the result", _DRAWS),
}


class _Fresh(NamedTuple):
    """A task's result, which may be saved once the moment `sound` has passed without a signal."""

    sound: float
    stage: str
    task: int
    result: Array


class Job:
    """Shares work among a team, and saves it as it goes.

    Attributes
    ----------
    memo
        Keeps the training that its variants have in common, if it has any variants.
    history
        A row for each look at the chains so far.
    before_save
        Brings the checkpoint up to date with work that is held elsewhere.
    guard
        Raises if the job may no longer write to its folder.
    stops
        The file in which a batch script counts stops. A sweep's runs share the sweep's.
    """

    def __init__(
        self,
        folder: Path,
        team: Team,
        checkpoint: Checkpoint,
        progress: Progress,
        interval: float,
        guard: Callable[[], None],
    ) -> None:
        self.folder = folder
        self.team = team
        self.checkpoint = checkpoint
        self.progress = progress
        self.guard = guard
        self.stops = folder / STOPS
        self.memo: Memo | None = None
        self.history: Array = np.empty(0)
        self.before_save: Callable[[], None] = lambda: None
        self.can_save = True
        self._interval = interval
        self._saved = time.monotonic()
        self._fresh: deque[_Fresh] = deque()
        self._has_gained = False

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        """Add the wall time of the block to that of `stage`, and say what it is doing."""
        began = time.monotonic()
        try:
            with doing(*_STAGES.get(stage, (f"the {stage} stage", DATA_SIZE))):
                yield
        finally:
            self.checkpoint.seconds[stage] += time.monotonic() - began

    def collect(
        self,
        stage: str,
        work: Work,
        context: Any,
        tasks: Sequence[Any],
        label: str | None = None,
        per_task: int = 1,
        uneven: bool = False,
        meanwhile: Action = None,
    ) -> list[Array]:
        """Return the array that each task gives, running only those that are not saved."""
        done = self.checkpoint.results[stage]
        missing = [position for position in range(len(tasks)) if position not in done]

        def show() -> None:
            if label:
                self.progress.update(label, len(done) * per_task, len(tasks) * per_task)

        def keep(position: int, result: Array) -> None:
            done[missing[position]] = result
            self._fresh.append(_Fresh(stop.doubt_ends(), stage, missing[position], result))
            show()
            self._save_if_due()

        def save_the_sound() -> None:  # the next result may be hours away
            if self._has_sound_results():
                self._save_if_due()

        show()
        # A kill may follow a signal closely, so the save does not wait for the running tasks.
        wanted = [tasks[position] for position in missing]
        with stop.on_poll(save_the_sound):
            self.team.farm(work, context, wanted, keep, uneven, self.save, meanwhile)
        return [done[position] for position in range(len(tasks))]

    def note_progress(self) -> None:
        """Note that there is new work, and save it if it is time."""
        self._has_gained = True
        self._save_if_due()

    def _has_sound_results(self) -> bool:
        return bool(self._fresh) and stop.is_sound(self._fresh[0].sound)

    def _save_if_due(self) -> None:
        stop.note_progress()
        if time.monotonic() > self._saved + self._interval:
            self.save()

    def save(self, has_gained: bool = False) -> None:
        """Write a checkpoint of all the work that is not in doubt."""
        self.can_save = False  # after half a save, what is in memory may have holes
        with self.timed("checkpoint"):
            self.guard()
            while self._has_sound_results():
                self.checkpoint.add(*self._fresh.popleft()[1:])
                self._has_gained = True
            if self.team.is_whole:  # or else the chains stay as they were last saved
                self.before_save()
            self.checkpoint.save()
        if has_gained or self._has_gained:
            self._has_gained = False
            with suppress(OSError):
                self.stops.unlink()
        self._saved = time.monotonic()
        self.can_save = True
