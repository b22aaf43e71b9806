"""``hpcsig forecast``: Fisher errors with an error budget, or the designs of a sweep, ranked."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

from hpcsig.config import schema
from hpcsig.config.datasets import entries_of
from hpcsig.config.source import Source, stated_keys
from hpcsig.config.sweep import Combination, combinations, inputs_of_all
from hpcsig.errors import at_key
from hpcsig.formats import plain
from hpcsig.job.job import Job
from hpcsig.job.lifecycle import Plan
from hpcsig.job.record import Record
from hpcsig.pipeline.forecast import budget
from hpcsig.pipeline.forecast.design import Design
from hpcsig.pipeline.forecast.request import Request
from hpcsig.pipeline.variants import Workplace, grouped_warnings, run_variants
from hpcsig.problem.build import build_problem
from hpcsig.problem.checksums import find_inputs
from hpcsig.problem.problem import Problem
from hpcsig.report.exports.files import write_csv
from hpcsig.report.tables.forecast import design_rows
from hpcsig.reuse import Memo
from hpcsig.store.folder import SWEEP_TABLE, Identity

_AGAINST_TIME = None  # stands among the budget's configs for the errors against time


def plan_forecast(source: Source) -> Plan:
    """Check the input of ``hpcsig forecast``."""
    written = source.validated()
    if written.sweep:
        return _plan_ranking(source, written)
    memo = Memo()
    request = Request.of(source, memo)
    settings = request.problem.settings
    # A forecast takes fewer curves than a run, so its stored config must not state a run's.
    for prefix, entry in entries_of(settings.document).items():
        if f"{prefix}foreground.training.curves" not in settings.stated:
            entry["foreground"]["training"].pop("curves", None)
    plan = Plan.of("forecast", request.problem, partial(_forecast, request=request))
    return replace(plan, memo=memo)


def _forecast(job: Job, record: Record, problem: Problem, request: Request) -> str:
    """Forecast one design. Then find what limits it, and how its errors fall with time."""
    with job.timed("forecast"):
        design = Design(job.team, problem, request.truth)
        section = design.summary()
        _record_design(record, section)
        record.warnings += design.warnings
        if not (request.has_budget or request.target):
            return "done"
        rows = budget.configs_with_one_known(request.source, problem) if request.has_budget else {}
        variants = [_AGAINST_TIME, *rows.values()]
        against_time, *of_rows = run_variants(job, _errors, request, variants, "budget", "budget")

    if request.has_budget:
        section["budget"] = dict(zip(rows, of_rows, strict=True))
        section["budget"]["all"] = design.errors(is_known=True)
        section["budget"]["no_noise"] = {name: errors[-1] for name, errors in against_time.items()}
    hours = _hours(problem)
    section["time"] = {"hours": hours, "factors": budget.FACTORS, "std": against_time}
    section["target"] = {
        name: _time_needed(against_time[name], error, hours)
        for name, error in request.target.items()
    }
    return "done"


def _record_design(record: Record, section: dict[str, Any]) -> None:
    record.sections["forecast"] = section
    record.groups["forecast"] = {"covariance": ("parameter other_parameter", section["covariance"])}


def _errors(workplace: Workplace, source: Source | None) -> dict[str, Any]:
    """Return the signal's errors under the config of one row of the budget, or against time."""
    request: Request = workplace.common
    if source is _AGAINST_TIME:
        return budget.errors_against_time(request.problem, request.truth)
    problem = build_problem(source, memo=workplace.memo)
    return Design(workplace.team, problem, request.truth).errors()


def _hours(problem: Problem) -> float | None:
    """Return the time of all the data sets together, unless a file's errors stand for some."""
    entries = entries_of(problem.settings.document).values()
    if any("file" in entry["data"] or "covariance" in entry["data"] for entry in entries):
        return None
    return sum(entry["experiment"]["hours"] for entry in entries)


def _time_needed(errors: list[float], target: float, hours: float | None) -> dict[str, Any]:
    """Return the factor on the time at which `errors` reach `target`, and in hours if known."""
    factor = budget.factor_for(errors, target)
    needed = None if factor is None or hours is None else factor * hours
    return {"std": target, "reachable": factor is not None, "factor": factor, "hours": needed}


def _plan_ranking(source: Source, written: schema.Config) -> Plan:
    """Check the keys of every design, but build only the first."""
    designs = combinations(source)
    memo = Memo()
    configs = _configs_naming_every_file(designs)
    first = Request.of(designs[0].source, memo)
    with at_key(source.name):
        inputs = inputs_of_all(find_inputs(config, memo) for config in configs)

    # The designs derive their own defaults. A job's config needs these few to be resumed.
    config = plain(written.model_dump(exclude_unset=True))
    config |= {"seed": written.seed, "output": written.output.model_dump()}
    config["linear"] = {"method": written.linear.method} | config.get("linear", {})
    identity = Identity("forecast", config, inputs, stated_keys(written))
    work = partial(_rank, designs=designs, rank_by=first.rank_by)
    return Plan(identity, work, first.problem.datasets.sky, first.problem.labels, [], memo)


def _configs_naming_every_file(designs: list[Combination]) -> list[schema.Config]:
    """Validate all `designs`. Those that differ from the first in one key have every value."""
    configs = []
    for design in designs:
        config = design.source.validated()
        differences = sum(value != designs[0].values[key] for key, value in design.values.items())
        if differences <= 1:
            configs.append(config)
    return configs


def _rank(job: Job, record: Record, designs: list[Combination], rank_by: str) -> str:
    """Forecast every design, and put the best at the top of the summary."""
    with job.timed("forecast"):
        sources = [design.source for design in designs]
        sections = run_variants(job, _design, None, sources, "designs", "designs")
    warnings = {index: section.pop("warnings") for index, section in enumerate(sections)}
    record.warnings += grouped_warnings(warnings, "Design")

    # A design that lacks the parameter, or has no finite error for it, comes last.
    errors = [section["parameters"].get(rank_by, {}).get("std") or math.inf for section in sections]
    order = sorted(range(len(sections)), key=errors.__getitem__)
    _record_design(record, sections[order[0]] | {"rank_by": rank_by, "designs": sections})
    for rank, index in enumerate(order, 1):
        sections[index] |= {"values": designs[index].values, "rank": rank}
    write_csv(job.folder / SWEEP_TABLE, design_rows(sections))
    return "done"


def _design(workplace: Workplace, source: Source) -> dict[str, Any]:
    """Return one design's section of the summary, with its ``warnings``."""
    request = Request.of(source, workplace.memo)
    design = Design(workplace.team, request.problem, request.truth)
    section = design.summary()
    return section | {"warnings": request.problem.warnings + design.warnings}
