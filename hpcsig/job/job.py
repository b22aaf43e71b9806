"""A running job: its team, its checkpoint, and the result that it builds up."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hpcsig.arrays import Array
from hpcsig.job.progress import Progress
from hpcsig.parallel import stop
from hpcsig.parallel.team import Team, Work
from hpcsig.store.checkpoint import Checkpoint
from hpcsig.store.hdf5 import Group
from hpcsig.store.pieces import ChainFiles


class Job:
    """What a workflow works with. Whatever it has put in the result survives a stop.

    Attributes
    ----------
    sections, groups, chains, warnings
        The result so far: for ``summary.json``, and for ``result.h5``.
    before_save
        Brings the checkpoint up to date with work that is held elsewhere.
    guard
        Raises if the job may no longer write to its folder.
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
        self.folder, self.team, self.checkpoint, self.progress = folder, team, checkpoint, progress
        self.guard = guard
        self.sections: dict[str, Any] = {}
        self.groups: dict[str, Group] = {}
        self.chains: ChainFiles | None = None
        self.warnings: list[str] = []
        self.before_save: Callable[[], None] = lambda: None
        self.can_save = True
        self._interval = interval
        self._saved = time.monotonic()

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        """Add the wall time of the block to that of `stage`."""
        began = time.monotonic()
        try:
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
    ) -> list[Array]:
        """Return the array that each task gives, running only those that are not saved."""
        done = self.checkpoint.results[stage]
        missing = [position for position in range(len(tasks)) if position not in done]

        def show() -> None:
            if label:
                self.progress.update(label, len(done) * per_task, len(tasks) * per_task)

        def keep(position: int, result: Array) -> None:
            self.checkpoint.add(stage, missing[position], result)
            show()
            self.note_progress()

        show()
        self.team.farm(work, context, [tasks[position] for position in missing], keep, uneven)
        return [done[position] for position in range(len(tasks))]

    def note_progress(self) -> None:
        """Note that there is new work, and save it if it is time."""
        stop.note_progress()
        if time.monotonic() > self._saved + self._interval:
            self.save()

    def save(self) -> None:
        """Write a checkpoint."""
        self.can_save = False  # after half a save, what is in memory may have holes
        with self.timed("checkpoint"):
            self.guard()
            self.before_save()
            self.checkpoint.save()
        self._saved, self.can_save = time.monotonic(), True
