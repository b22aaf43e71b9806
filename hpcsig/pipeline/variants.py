"""Dealing the variants of a job out among the team.

A variant is a whole fit or forecast: of other data, of one data set alone, or under another config.
Each is done by one process, which has a memo for whatever training its variants have in common.
Results depend on neither, so any team gives the same bits.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.formats import plain
from hpcsig.job.job import Job
from hpcsig.parallel.team import Team
from hpcsig.problem.notes import holders_of
from hpcsig.reuse import Memo

_LISTED = 8  # variants that a warning names


@dataclass(frozen=True)
class Workplace:
    """What a variant works with: what all of them have in `common`, a `team`, and a `memo`.

    If its process `is_one_of_team` that shares the variants, its own team is itself alone.
    """

    common: Any
    team: Team
    memo: Memo
    is_one_of_team: bool = False


# A function at a module's top level. It returns an array of records, or plain numbers and text.
VariantWork = Callable[[Workplace, Any], Any]


@dataclass(frozen=True)
class _Order:
    """What each process is sent once. Its copy of the memo then lasts from variant to variant."""

    work: VariantWork
    common: Any
    memo: Memo


def run_variants(
    job: Job,
    work: VariantWork,
    common: Any,
    variants: Sequence[Any],
    stage: str,
    label: str,
) -> list[Any]:
    """Return what `work` gives for each of the `variants`.

    The checkpoint keeps each result under `stage`, and progress is shown under `label`.
    """
    order = _Order(work, common, job.memo or Memo())
    saved = job.collect(stage, _as_array, order, variants, label, uneven=True)
    return [json.loads(array.tobytes()) if array.dtype == np.uint8 else array for array in saved]


def run_variant_jobs(
    job: Job,
    work: VariantWork,
    common: Any,
    variants: Sequence[Any],
    on_result: Callable[[int, Any], None],
) -> None:
    """Do the same for variants that are jobs, with folders and checkpoints of their own.

    If they are too few to go round, each in turn has the whole team.
    """
    order = _Order(work, common, job.memo or Memo())
    if len(variants) >= job.team.size > 1:
        job.team.farm(_alone, order, variants, on_result, uneven=True)
        return
    for index, variant in enumerate(variants):
        on_result(index, work(Workplace(common, job.team, order.memo), variant))


def _alone(order: _Order, variant: Any) -> Any:
    return order.work(Workplace(order.common, Team(), order.memo, is_one_of_team=True), variant)


def _as_array(order: _Order, variant: Any) -> Array:
    """A checkpoint holds only arrays, so any other result becomes the bytes of its JSON."""
    result = _alone(order, variant)
    if isinstance(result, np.ndarray):
        return result
    return np.frombuffer(json.dumps(plain(result)).encode(), np.uint8).copy()


def grouped_warnings(warnings: Mapping[Any, Sequence[str]], noun: str) -> list[str]:
    """Give each of the variants' `warnings` once, and name those that have it, unless all do."""
    grouped = []
    for text, names in holders_of(warnings).items():
        listed = ", ".join(names[:_LISTED])
        if len(names) > _LISTED:
            listed += f" and {len(names) - _LISTED:,} more"
        grouped.append(text if len(names) == len(warnings) else f"{noun} {listed}: {text}")
    return grouped
