"""``hpcsig forecast``: Fisher errors with an error budget, or the designs of a sweep, ranked."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from hpcsig.config import schema
from hpcsig.config.datasets import entries_of
from hpcsig.config.fields import by_parameter, respell
from hpcsig.config.source import Source, stated_keys
from hpcsig.config.sweep import Combination, combinations, inputs_of_all
from hpcsig.errors import InputError, at_key
from hpcsig.formats import plain
from hpcsig.job.job import Job
from hpcsig.job.lifecycle import Plan
from hpcsig.job.record import Record
from hpcsig.parallel.team import Team
from hpcsig.pipeline.forecast import budget
from hpcsig.pipeline.forecast.design import Design
from hpcsig.pipeline.forecast.expansion import Truth
from hpcsig.pipeline.variants import Workplace, grouped_warnings, run_variants
from hpcsig.problem.build import build_problem
from hpcsig.problem.checksums import find_inputs
from hpcsig.problem.problem import Problem
from hpcsig.report.exports.files import write_csv
from hpcsig.report.tables.forecast import design_rows
from hpcsig.reuse import Memo
from hpcsig.store.folder import SWEEP_TABLE, Identity


@dataclass(frozen=True)
class _Checked:
    """A problem that can be forecast, with the keys of ``forecast`` in the model's spelling."""

    source: Source
    problem: Problem
    truth: Truth
    target: dict[str, float]
    rank_by: str

    @classmethod
    def of(cls, source: Source, memo: Memo) -> "_Checked":
        problem = build_problem(source, memo=memo)
        config = source.validated()
        keys, names = config.forecast, list(problem.labels)[problem.parameters["signal"]]
        with at_key(source.name):
            if not names:
                raise InputError("a forecast needs a signal with parameters. Set signal.model.")
            target = by_parameter("forecast.target", keys.target, names)
            with at_key("forecast.rank_by"):
                (rank_by,) = respell([keys.rank_by or [*target, *names][0]], names, "parameter")
            return cls(source, problem, _truth(config, problem), target, rank_by)

    def forecast(self, team: Team) -> tuple[Design, dict[str, Any], list[str]]:
        """Return the design, its section of the summary, and its warnings."""
        design = Design(team, self.problem, self.truth)
        section, warnings = design.summary(), [*design.warnings]
        if self.problem.datasets.systematics.has_processes:
            warnings.append(
                "The forecast leaves out robust, and any process with a prior or a probability. "
                "They widen the errors: `hpcsig coverage` measures by how much."
            )
        return design, section, warnings


def _truth(config: schema.Config, problem: Problem) -> Truth:
    stated, own = config.data.truth or {}, problem.datasets.true_systematics.priors
    of_signal = stated == "none" or any(name not in (*own, *problem.nuisance) for name in stated)
    if of_signal and not problem.truth.keys() >= set(problem.settings.signal.priors):
        raise InputError(
            "a forecast is made at the signal's parameters. Give them in data.truth, or remove it."
        )
    if of_signal:
        return Truth(problem.truth, problem.true_amplitudes, 1)
    usual = problem.settings.signal.pace.forecast_draws
    return Truth({name: problem.truth[name] for name in stated}, {}, config.forecast.draws or usual)


def plan_forecast(source: Source) -> Plan:
    """Check the input of ``hpcsig forecast``."""
    if (written := source.validated()).sweep:
        return _plan_ranking(source, written)
    memo = Memo()
    checked = _Checked.of(source, memo)
    settings = checked.problem.settings
    # A forecast takes fewer curves than a run, so its stored config must not state a run's.
    for prefix, entry in entries_of(settings.document).items():
        if f"{prefix}foreground.training.curves" not in settings.stated:
            entry["foreground"]["training"].pop("curves", None)
    plan = Plan.of("forecast", checked.problem, partial(_forecast, checked=checked))
    return replace(plan, memo=memo)


def _plan_ranking(source: Source, written: schema.Config) -> Plan:
    """Check the keys of every design, but build only the first."""
    designs = combinations(source)
    # Those that differ from the first in one key have every value, and so name every file.
    configs = []
    for design in designs:
        own = design.source.validated()
        if sum(value != designs[0].values[key] for key, value in design.values.items()) <= 1:
            configs.append(own)
    memo = Memo()
    first = _Checked.of(designs[0].source, memo)
    with at_key(source.name):
        inputs = inputs_of_all(find_inputs(config, memo) for config in configs)
    config = plain(written.model_dump(exclude_unset=True))
    config |= {"seed": written.seed, "output": written.output.model_dump()}
    config["linear"] = {"method": written.linear.method} | config.get("linear", {})
    identity = Identity("forecast", config, inputs, stated_keys(written))
    work = partial(_rank, designs=designs, first=first)
    return Plan(identity, work, first.problem.datasets.sky, first.problem.labels, [], memo)


def _forecast(job: Job, record: Record, problem: Problem, checked: _Checked) -> str:
    with job.timed("forecast"):
        design, section, warnings = checked.forecast(job.team)
        record.sections["forecast"] = section
        record.warnings += warnings
        record.groups["forecast"] = {
            "covariance": ("parameter other_parameter", section["covariance"])
        }
        has_budget = checked.source.validated().forecast.budget
        rows = budget.configs_with_one_known(checked.source, problem) if has_budget else {}
        if not (has_budget or checked.target):
            return "done"
        tasks = [None, *rows.values()]
        by_time, *of_rows = run_variants(job, _row, checked, tasks, "budget", "budget")
    if has_budget:
        section["budget"] = dict(zip(rows, of_rows, strict=True)) | {
            "all": design.errors(is_known=True),
            "no_noise": {name: errors[-1] for name, errors in by_time.items()},
        }
    hours = _hours(problem)
    section["time"] = {"hours": hours, "factors": budget.FACTORS, "std": by_time}
    section["target"] = {}
    for name, error in checked.target.items():
        factor = budget.factor_for(by_time[name], error)
        needed = {"factor": factor, "hours": factor and hours and factor * hours}
        section["target"][name] = {"std": error, "reachable": factor is not None} | needed
    return "done"


def _row(workplace: Workplace, source: Source | None) -> dict[str, Any]:
    """Return the errors under the config of one row; or with none, those against time."""
    checked: _Checked = workplace.common
    if source is None:
        return budget.errors_against_time(checked.problem, checked.truth)
    problem = build_problem(source, memo=workplace.memo)
    return Design(workplace.team, problem, checked.truth).errors()


def _hours(problem: Problem) -> float | None:
    """Return the time of all the data sets together, unless a file's errors stand for some."""
    entries = entries_of(problem.settings.document).values()
    if any("file" in entry["data"] or "covariance" in entry["data"] for entry in entries):
        return None
    return sum(entry["experiment"]["hours"] for entry in entries)


def _rank(job: Job, record: Record, designs: list[Combination], first: _Checked) -> str:
    with job.timed("forecast"):
        sources = [design.source for design in designs]
        sections = run_variants(job, _design, None, sources, "designs", "designs")
    warnings = {index: section.pop("warnings") for index, section in enumerate(sections)}
    record.warnings += grouped_warnings(warnings, "Design")

    errors = [section["parameters"].get(first.rank_by, {}).get("std") for section in sections]
    order = sorted(range(len(sections)), key=lambda index: errors[index] or float("inf"))
    best = dict(sections[order[0]])
    for rank, index in enumerate(order, 1):
        sections[index] |= {"values": designs[index].values, "rank": rank}
    record.sections["forecast"] = best | {"rank_by": first.rank_by, "designs": sections}
    record.groups["forecast"] = {"covariance": ("parameter other_parameter", best["covariance"])}
    write_csv(job.folder / SWEEP_TABLE, design_rows(sections))
    return "done"


def _design(workplace: Workplace, source: Source) -> dict[str, Any]:
    checked = _Checked.of(source, workplace.memo)
    _, section, warnings = checked.forecast(workplace.team)
    return section | {"warnings": checked.problem.warnings + warnings}
