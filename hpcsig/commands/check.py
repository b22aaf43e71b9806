"""``hpcsig check``: reading a config and its files, with no long work."""

from argparse import Namespace
from typing import Any

from hpcsig.config import yaml_text
from hpcsig.config.datasets import entries_of, nested
from hpcsig.config.source import read_config
from hpcsig.config.sweep import combinations
from hpcsig.doing import narrated
from hpcsig.instrument.times import iso_date
from hpcsig.problem.build import build_problem
from hpcsig.problem.dataset import Dataset
from hpcsig.problem.datasets import Part
from hpcsig.problem.experiment.schedule import Schedule
from hpcsig.problem.problem import Problem
from hpcsig.problem.systematics.robust import default_processes
from hpcsig.reuse import Memo
from hpcsig.store.hdf5 import choose_writer


def check(args: Namespace) -> None:
    """Check a config. Print the size of its problem, how its files were read, and any warnings."""
    with narrated():
        source = read_config(args.config, args.set)
        runs = combinations(source)
        is_sweep = bool(runs[0].values)
        memo = Memo() if is_sweep else None
        problem = build_problem(runs[0].source if is_sweep else source, memo=memo)
        choose_writer(problem.settings.output.writer, together=False)
        warnings = dict.fromkeys(problem.warnings, "")
        for number, run in enumerate(runs[1:], 2):
            for text in build_problem(run.source, memo=memo).warnings:
                warnings.setdefault(text, f"In run {number} of {len(runs)}: ")
    entries = entries_of(problem.settings.document).values()
    lines = [("sweep", f"{len(runs)} runs, of which the first has" if is_sweep else None)]
    for member, entry in zip(problem.datasets.members.values(), entries, strict=True):
        lines += _data(problem, member, entry).items()
    lines += _fit(problem).items()
    lines += [("read", text) for text in problem.reading]
    lines += [("warning", where + text) for text, where in warnings.items()]
    print(f"{source.name} is valid.")
    print("\n".join(f"  {name:<12} {line}" for name, line in lines if line))

    added = {
        name: _added_by_robust(member.dataset)
        for name, member in problem.datasets.members.items()
        if member.dataset.is_robust
    }
    if added:
        print("\n# robust: true stands for these. To change them, copy them in its place.")
        print(yaml_text.dump(nested(added)), end="")


def _added_by_robust(dataset: Dataset) -> dict[str, Any]:
    added = default_processes(dataset.observation, dataset.clock)
    return {"components": {n: keys.model_dump(exclude_defaults=True) for n, keys in added.items()}}


def _describe_scan(schedule: Schedule | None) -> dict[str, str]:
    if schedule is None:
        return {}
    site = schedule.site
    place = f"{abs(site.latitude):.4f} deg {'S' if site.latitude < 0 else 'N'}"
    east = (site.longitude + 180) % 360 - 180
    if east or schedule.times.date is None:  # sidereal times need no longitude
        place += f", {abs(east):.4f} deg {'W' if east < 0 else 'E'}"
    return {"site": f"{place}, on the {site.body.title()}", "times": _describe_times(schedule)}


def _describe_times(schedule: Schedule) -> str:
    """List up to four times, or else the first two and the last."""
    ranges = schedule.ranges
    date = schedule.times.date
    write = iso_date if date is None else _hour_of_day
    is_long = len(ranges) > 4
    shown = [
        f"{write(start)} to {write(end)}" if end > start else write(start)
        for start, end in (ranges[[0, 1, -1]] if is_long else ranges)
    ]
    if is_long:
        shown.insert(2, "...")
    when = f"UTC {', '.join(shown)}"
    if date is not None:
        day = iso_date(date)[:10]
        when = f"{schedule.clock.upper()} {', '.join(shown)} h, under the sky of {day}"
    kind = "means" if (ranges[:, 1] > ranges[:, 0]).any() else "instants"
    return f"{len(schedule.times):,} {kind}, from {schedule.origin}: {when}"


def _hour_of_day(hours: float) -> str:
    is_end_of_day = abs(hours - 24) <= 1e-6
    return "24" if is_end_of_day else f"{round(hours, 3) % 24:g}"


def _data(problem: Problem, member: Part, entry: dict[str, Any]) -> dict[str, str | None]:
    dataset = member.dataset
    observation = dataset.observation
    spectra, channels = observation.data.shape
    first, last = observation.frequencies[[0, -1]]
    foreground = "a fixed basis for each spectrum"
    if dataset.foreground:
        foreground = f"{dataset.foreground.count:,} curves; "
        if not problem.settings.linear.with_priors:
            foreground += f"up to {member.terms.foreground} terms in the grid, and "
        foreground += f"{member.terms.marginalized} terms marginalised"
        if len(observation.groups) > 1:
            foreground += f", for each of {len(observation.groups)} groups"
    return {
        "data set": member.label,
        "data": f"{spectra} spectra x {channels} channels from {first:g} to {last:g} MHz; "
        f"{observation.size:,} points unflagged",
        "noise": "correlated between channels" if observation.correlation else None,
        **_describe_scan(dataset.schedule),
        "sky": dataset.sky,
        "foreground": foreground,
        "components": ", ".join(entry["components"]),
    }


def _fit(problem: Problem) -> dict[str, str | None]:
    settings = problem.settings
    model = "none; linear fit only" if problem.signal else "no signal"
    if parameters := list(problem.labels)[problem.parameters["signal"]]:
        model = f"{settings.signal.model}: {', '.join(parameters)}"
    lines: dict[str, str | None] = {"model": model, "nuisance": ", ".join(problem.nuisance)}
    if problem.signal and problem.has_linear_step:
        linear = settings.linear
        lines["signal"] = f"{problem.signal.count:,} curves; up to {linear.signal_terms} terms"
        lines["linear fit"] = "with the training sets' priors" if linear.with_priors else None
        realizations = f"{linear.realizations:,} realisations"
        obstacle = problem.obstacle_to_calibration()
        lines["calibration"] = (
            f"none for the linear fit's band: {obstacle}" if obstacle else realizations
        )
    if problem.model:
        chains = settings.chains
        lines["sampler"] = f"{chains.count} chains of up to {chains.sampler.max_steps:,} steps"
    return lines
