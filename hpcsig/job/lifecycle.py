"""The life of every computing command: claim the folder, work, save, write the result."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from hpcsig.config.source import config_text
from hpcsig.errors import JobError, Stopped
from hpcsig.job.hosts import check_files, check_versions, made, writing_in
from hpcsig.job.job import Job
from hpcsig.job.progress import Progress
from hpcsig.job.publish import draw_report, publish, published
from hpcsig.job.record import Record
from hpcsig.parallel import stop
from hpcsig.parallel.team import STALL, Team
from hpcsig.problem.problem import Problem
from hpcsig.report.tables.summary import Summary, describe_team
from hpcsig.reuse import Memo
from hpcsig.store import folder as names
from hpcsig.store.atomic import write_bytes
from hpcsig.store.checkpoint import Checkpoint
from hpcsig.store.folder import Identity, check_entry, clear
from hpcsig.store.hdf5 import choose_writer
from hpcsig.store.lock import STALLED, STOPS, Lock, refuse_if_live


@dataclass(frozen=True)
class Options:
    """How a job treats its folder."""

    output: Path
    resume: bool = False
    force: bool = False
    show_progress: bool = True
    writer: str | None = None  # in place of ``output.writer``
    config: Path | None = None  # the file, which every host must see
    # For one run of a sweep, which holds the lock and draws the figures: the sweep's guard.
    part_of: Callable[[], None] | None = None
    is_kept: bool = True  # or else the folder goes once its result has been read


@dataclass(frozen=True)
class Plan:
    """A job that has passed its checks. `work` returns its status.

    Its variants, if it has any, keep what they have in common in the `memo`.
    """

    identity: Identity
    work: Callable[[Job, Record], str]
    sky: str
    labels: dict[str, dict[str, Any]]
    warnings: list[str]
    memo: Memo | None = None

    @classmethod
    def of(cls, command: str, problem: Problem, work: Callable[..., str]) -> "Plan":
        """Plan to call ``work(job, record, problem)``."""
        settings = problem.settings
        identity = Identity(command, settings.document, problem.inputs, settings.stated)
        bound = partial(work, problem=problem)
        memo = Memo() if problem.folds > 1 else None
        return cls(identity, bound, problem.datasets.sky, problem.labels, problem.warnings, memo)


def execute(plan: Plan, options: Options, team: Team) -> Summary:
    """Start, resume or extend the job, and return its summary."""
    folder = options.output.absolute()
    identity = plan.identity
    output = identity.config["output"]
    # A rank that went silent during a collective write would hold the root there.
    together = team.ranks > 1 and not team.is_watched
    writer = choose_writer(options.writer or output["writer"], together)
    refuse_if_live(folder)
    check_entry(folder, identity, options.resume, options.force)
    with _claimed(folder, identity, options, team) as guard:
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
        job.memo = plan.memo
        if options.part_of:
            job.stops = folder.parents[1] / STOPS
        _begin(job, identity)
        record = Record(progress.say, warnings=list(plan.warnings))
        status = _work(job, record, plan)
        summary = publish(job, record, identity, status, writer, plan.sky, plan.labels)
        if output["report"] and not options.part_of and identity.command != "simulate":
            summary = draw_report(job, summary)
        if status != "stopped":
            checkpoint.finished = True
            job.save(has_gained=True)
        team.call_roll()
        if team.stalled:
            progress.say(
                f"{team.stalled}. Check that host, or raise {STALL} if tasks take so long."
            )
        progress.say(f"{status}; the output is in {options.output}" if options.is_kept else status)
        return summary


@contextmanager
def _claimed(
    folder: Path, identity: Identity, options: Options, team: Team
) -> Iterator[Callable[[], None]]:
    """Lock the folder, check the hosts, and yield the lock's guard."""

    def say(text: str) -> None:
        if options.show_progress:
            print(text, file=sys.stderr, flush=True)

    with made(folder):
        if options.part_of:
            yield options.part_of
            return
        with writing_in(folder):
            lock = Lock(folder)
        try:
            check_versions(team)
            check_files(team, folder, identity.inputs, options.config, say)
            (folder / STALLED).unlink(missing_ok=True)
            yield lock.guard
        finally:
            lock.release()
            if team.stalled:  # last of all, since a batch script takes it for the job's end
                with suppress(JobError):
                    write_bytes(folder / STALLED, f"{team.stalled}\n".encode())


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


def _work(job: Job, record: Record, plan: Plan) -> str:
    began = time.monotonic()
    try:
        with job.progress.watching(job.team), stop.settled():
            status = plan.work(job, record)
    except Stopped as request:
        job.progress.say(f"stopping ({request}); saving a checkpoint")
        try:
            stop.settle()
        except Stopped:  # some findings may rest on values that the signal spoiled
            record.sections.clear()
            record.groups.clear()
        record.sections["stopped"] = job.progress.position
        record.warnings.append("The job was stopped early. Run the same command with --resume.")
        record.chains = None
        status = "stopped"
    except BaseException:
        if job.can_save:  # keep what was done, but never hide the cause behind a second failure
            with suppress(Exception, Stopped):
                job.save()
        raise
    finally:
        job.progress.close_bar()
        job.checkpoint.seconds["compute"] += time.monotonic() - began
    try:
        job.save()
    except Stopped:  # a rank went silent during that save; this one does without it
        job.save()
    return status
