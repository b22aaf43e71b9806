"""The life of every computing command: claim the folder, work, save, write the result."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, cast

from hpcsig.config.source import config_text
from hpcsig.errors import InputError, Stopped
from hpcsig.job.job import Job
from hpcsig.job.progress import Progress
from hpcsig.job.publish import draw_report, publish, published
from hpcsig.parallel import stop
from hpcsig.parallel.team import Team
from hpcsig.problem.problem import Problem
from hpcsig.report.tables.summary import Summary, describe_team
from hpcsig.store import folder as names
from hpcsig.store.atomic import write_bytes
from hpcsig.store.checkpoint import Checkpoint
from hpcsig.store.folder import Identity, check_entry, clear
from hpcsig.store.hdf5 import choose_writer
from hpcsig.store.lock import STOPS, Lock, refuse_if_live


@dataclass(frozen=True)
class Options:
    """How a job treats its folder."""

    output: Path
    resume: bool = False
    force: bool = False
    show_progress: bool = True
    writer: str | None = None  # in place of ``output.writer``
    # For one run of a sweep, which holds the lock and draws the figures: the sweep's guard.
    part_of: Callable[[], None] | None = None


@dataclass(frozen=True)
class Plan:
    """A job that has passed its checks. `work` returns its status."""

    identity: Identity
    work: Callable[[Job], str]
    sky: str
    labels: dict[str, dict[str, Any]]
    warnings: list[str]

    @classmethod
    def of(cls, command: str, problem: Problem, work: Callable[..., str]) -> "Plan":
        """Plan to call ``work(job, problem)``."""
        settings = problem.settings
        identity = Identity(command, settings.document, problem.inputs, settings.stated)
        bound = partial(work, problem=problem)
        return cls(identity, bound, problem.dataset.sky, problem.labels, problem.warnings)


def execute(plan: Plan, options: Options, team: Team) -> Summary:
    """Start, resume or extend the job, and return its summary."""
    folder, identity = options.output.absolute(), plan.identity
    output = identity.config["output"]
    writer = choose_writer(options.writer or output["writer"], team.ranks)
    refuse_if_live(folder)
    check_entry(folder, identity, options.resume, options.force)
    with _locked(folder, options) as guard:
        is_more = check_entry(folder, identity, options.resume, options.force)
        if options.force:
            clear(folder)
        checkpoint = Checkpoint.load(folder / names.CHECKPOINT)
        if checkpoint.finished and not is_more and (summary := published(folder, identity.command)):
            if options.show_progress:
                print("This job is finished. `hpcsig report` draws it again.", file=sys.stderr)
            return summary
        progress = Progress(folder, options.show_progress)
        job = Job(folder, team, checkpoint, progress, output["checkpoint_seconds"], guard)
        if options.part_of:
            job.stops = folder.parents[1] / STOPS
        _begin(job, identity)
        job.warnings += plan.warnings
        status = _work(job, plan)
        summary = publish(job, identity, status, writer, plan.sky, plan.labels)
        if output["report"] and not options.part_of and identity.command != "simulate":
            summary = draw_report(job, summary)
        if status != "stopped":
            checkpoint.finished = True
            job.save(has_gained=True)
        progress.say(f"{status}; the output is in {options.output}")
        return summary


@contextmanager
def _locked(folder: Path, options: Options) -> Iterator[Callable[[], None]]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = None if options.part_of else Lock(folder)
    except OSError as error:
        raise InputError(
            f"cannot write in {folder}: {error.strerror}. Free some disk space, or choose "
            "another folder."
        ) from None
    try:
        yield lock.guard if lock else cast(Callable[[], None], options.part_of)
    finally:
        if lock:
            lock.release()


def _begin(job: Job, identity: Identity) -> None:
    is_resumed = (job.folder / names.IDENTITY).exists()
    with suppress(OSError):  # the first write will say what is wrong
        job.checkpoint.folder.mkdir(exist_ok=True)
    if job.checkpoint.finished:
        job.checkpoint.finished = False
        job.save()
    identity.write(job.folder)
    if identity.command != "compare":  # which has no config
        write_bytes(job.folder / names.CONFIG, config_text(identity.config).encode())
    workers = describe_team(job.team.ranks, job.team.size)
    job.progress.say(f"{'resuming' if is_resumed else 'starting'} {identity.command} on {workers}")


def _work(job: Job, plan: Plan) -> str:
    began = time.monotonic()
    try:
        with job.progress.watching(job.team), stop.settled():
            status = plan.work(job)
    except Stopped as request:
        job.progress.say(f"stopping ({request}); saving a checkpoint")
        try:
            stop.settle()
        except Stopped:  # some findings may rest on values that the signal spoiled
            job.sections.clear()
            job.groups.clear()
        job.sections["stopped"] = job.progress.position
        job.warnings.append("The job was stopped early. Run the same command with --resume.")
        job.chains, status = None, "stopped"
    except BaseException:
        if job.can_save:  # keep what was done, but never hide the cause behind a second failure
            with suppress(Exception):
                job.save()
        raise
    finally:
        job.progress.close_bar()
        job.checkpoint.seconds["compute"] += time.monotonic() - began
    job.save()
    return status
