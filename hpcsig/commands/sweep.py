"""One run for each combination of the values under ``sweep``, and their comparison."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from hpcsig.commands.run import plan_run
from hpcsig.config.source import Source, stated_keys
from hpcsig.config.sweep import combinations, inputs_of_all
from hpcsig.errors import InputError
from hpcsig.formats import plain
from hpcsig.job.job import Job
from hpcsig.job.lifecycle import Options, Plan, execute
from hpcsig.job.record import Record
from hpcsig.parallel import stop
from hpcsig.pipeline.comparable import different_data, different_flat_priors
from hpcsig.pipeline.model_calls import compile_kernels
from hpcsig.pipeline.record.comparison import record_comparison
from hpcsig.pipeline.variants import Workplace, grouped_warnings, run_variant_jobs
from hpcsig.report.exports.files import write_csv
from hpcsig.report.tables.runs import run_labels, sweep_rows
from hpcsig.report.tables.summary import Summary
from hpcsig.reuse import Memo
from hpcsig.store.folder import RESULT, RUNS, SWEEP_TABLE, Identity, as_begun
from hpcsig.store.late_files import once_visible
from hpcsig.store.results import load_sample

# Of each run's summary, which the sweep's repeats.
_SECTIONS = (
    "status",
    "sky",
    "instrument",
    "training",
    "linear",
    "calibration",
    "sampler",
    "parameters",
    "derived",
    "fit",
    "structure",
    "evidence",
    "datasets",
    "tension",
)
_SAMPLES = 8192  # of each run, for the figures


@dataclass(frozen=True)
class _Run:
    values: dict[str, Any]
    label: str
    source: Source
    plan: Plan
    folder: str


def plan_sweep(source: Source) -> Plan:
    """Check the input of every run of ``hpcsig sweep``."""
    written = source.validated()
    if not written.sweep:
        raise InputError(
            f"{source.name} has nothing to sweep. Add, for example, "
            "sweep: {experiment.hours: [800, 4000]}."
        )
    chosen = combinations(source)
    names = run_labels([each.values for each in chosen])
    memo = Memo()
    runs = [
        _Run(each.values, name, each.source, plan_run(each.source, memo), f"{RUNS}/{index:03d}")
        for index, (each, name) in enumerate(zip(chosen, names, strict=True))
    ]
    inputs = inputs_of_all(run.plan.identity.inputs for run in runs)
    labels = {name: label for run in runs for name, label in run.plan.labels.items()}
    stated = {"seed": written.seed} | plain(written.model_dump(exclude_unset=True))
    stated["linear"] = {"method": written.linear.method} | stated.get("linear", {})
    config = _with_defaults(stated, [run.plan.identity.config for run in runs])
    identity = Identity("sweep", config, inputs, stated_keys(written))
    skies = ", ".join(dict.fromkeys(run.plan.sky for run in runs))
    return Plan(identity, partial(_sweep, runs=runs), skies, labels, [], memo)


def _with_defaults(stated: dict[str, Any], resolved: list[dict[str, Any]]) -> dict[str, Any]:
    """Add the defaults on which all runs agree. Each run derives the others again."""
    merged = dict(stated)
    for key, first in resolved[0].items():
        values = [config.get(key) for config in resolved]
        if all(isinstance(value, dict) for value in [*values, stated.get(key, {})]):
            if inner := _with_defaults(stated.get(key, {}), cast(list[dict[str, Any]], values)):
                merged[key] = inner
        elif all(value == first for value in values):
            merged[key] = first
    return merged


def _sweep(job: Job, record: Record, runs: list[_Run]) -> str:
    summaries: dict[int, Summary] = {}

    def keep(index: int, summary: Summary) -> None:
        summaries[index] = summary
        job.progress.say(f"run {index} ({runs[index].label}): {summary['status']}")
        job.progress.update("runs", len(summaries), len(runs))

    options = Options(job.folder, resume=True, show_progress=False, part_of=job.guard)
    job.progress.update("runs", 0, len(runs))
    with job.timed("runs"):
        if job.team.size > 1:
            compile_kernels()
        run_variant_jobs(job, _run, options, runs, keep)
    _compare(job, record, runs, [summaries[index] for index in range(len(runs))])
    statuses = {summary["status"] for summary in summaries.values()}
    return "unconverged" if "unconverged" in statuses else "done"


def _run(workplace: Workplace, run: _Run) -> Summary:
    options: Options = workplace.common
    options = replace(options, output=options.output / run.folder)
    if workplace.is_one_of_team:  # so it cannot take part in a collective write
        options = replace(options, writer="root")
    plan = run.plan
    earlier = Identity.read(options.output)
    if earlier and earlier.config != plan.identity.config:  # its defaults may be its own
        plan = plan_run(as_begun(run.source, options.output), workplace.memo)
    summary = execute(replace(plan, memo=workplace.memo), options, workplace.team)
    if summary["status"] == "stopped":
        stop.request("a run was stopped")
        stop.poll()
    return summary


def _compare(job: Job, record: Record, runs: list[_Run], summaries: list[Summary]) -> None:
    entries = []
    results = []
    for index, (run, summary) in enumerate(zip(runs, summaries, strict=True)):
        sections = {name: summary[name] for name in _SECTIONS if name in summary}
        entries.append({"values": run.values, "folder": run.folder} | sections)
        once_visible(job.folder / run.folder / RESULT)
        result = load_sample(job.folder / run.folder, _SAMPLES)
        results.append(result)
        group = {
            name.partition("/")[2]: ("frequency", values)
            for name, values in result.datasets.items()
            if name.startswith(("signal/", "linear/signal_mean", "linear/signal_error"))
        }
        if result.posterior:
            samples = np.column_stack([draws.ravel() for draws in result.posterior.values()])
            group["samples"] = ("sample parameter", samples)
        record.groups[f"run_{index:03d}"] = group
    warnings = {index: summary["warnings"] for index, summary in enumerate(summaries)}
    record.warnings += grouped_warnings(warnings, "Run")
    record.sections["sweep"] = {"keys": list(runs[0].values), "runs": entries}
    write_csv(job.folder / SWEEP_TABLE, sweep_rows(record.sections["sweep"]))

    named = {run.label: result for run, result in zip(runs, results, strict=True)}
    if len(runs) > 1 and not different_data(named):
        if obstacle := different_flat_priors(named):
            record.warnings.append(f"The runs are not ranked: {obstacle}.")
        else:
            record_comparison(record, named, job.folder)
