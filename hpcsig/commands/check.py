"""``hpcsig check``: reading a config and its files, with no long work."""

from argparse import Namespace
from typing import Any

from hpcsig.config import yaml_text
from hpcsig.config.source import read_config
from hpcsig.config.sweep import combinations
from hpcsig.doing import narrated
from hpcsig.instrument.times import iso_date
from hpcsig.problem.build import build_problem
from hpcsig.problem.experiment.schedule import Schedule
from hpcsig.problem.parts import each_alone
from hpcsig.problem.problem import Problem
from hpcsig.problem.systematics.robust import default_processes
from hpcsig.store.hdf5 import choose_writer


def check(args: Namespace) -> None:
    """Check a config. Print the size of its problem, how its files were read, and any warnings."""
    with narrated():
        source = read_config(args.config, args.set)
        runs = combinations(source)
        is_sweep = bool(runs[0].values)
        problem = build_problem(runs[0].source if is_sweep else source)
        choose_writer(problem.settings.output.writer, together=False)
        warnings = dict.fromkeys(problem.warnings, "")
        for number, run in enumerate(runs[1:], 2):
            for text in build_problem(run.source).warnings:
                warnings.setdefault(text, f"In run {number} of {len(runs)}: ")
    lines = [
        ("sweep", f"{len(runs)} runs, of which the first has" if is_sweep else None),
        *(line for name, own in each_alone(problem).items() for line in _data(name, own).items()),
        *_fit(problem).items(),
        *(("read", text) for text in problem.reading),
        *(("warning", where + text) for text, where in warnings.items()),
    ]
    print(f"{source.name} is valid.")
    print("\n".join(f"  {name:<12} {line}" for name, line in lines if line))
    if problem.settings.robust:
        added = {name: _added_by_robust(own) for name, own in each_alone(problem).items()}
        print("\n# robust: true stands for these. To change them, copy them in its place.")
        print(yaml_text.dump(added.get("") or {"datasets": added}), end="")


def _added_by_robust(problem: Problem) -> dict[str, Any]:
    added = default_processes(problem.dataset.observation, problem.dataset.clock)
    return {"components": {n: keys.model_dump(exclude_defaults=True) for n, keys in added.items()}}


def _describe_scan(schedule: Schedule | None) -> dict[str, str]:
    if schedule is None:
        return {}
    site, times, ranges = schedule.site, schedule.times, schedule.ranges
    north, east = site.latitude, (site.longitude + 180) % 360 - 180
    place = f"{abs(north):.4f} deg {'NS'[north < 0]}"
    if east or times.date is None:
        place += f", {abs(east):.4f} deg {'EW'[east < 0]}"

    def write(moment: float) -> str:
        if times.date is None:
            return iso_date(moment)
        return f"{round(moment, 3) % 24 if abs(moment - 24) > 1e-6 else 24:g}"

    shown = [
        write(start) + f" to {write(end)}" * bool(end > start)
        for start, end in (ranges if len(ranges) <= 4 else ranges[[0, 1, -1]])
    ]
    if len(ranges) > 4:
        shown.insert(2, "...")
    kind = "means" if (ranges[:, 1] > ranges[:, 0]).any() else "instants"
    when = f"UTC {', '.join(shown)}"
    if times.date is not None:
        date = iso_date(times.date)[:10]
        when = f"{schedule.clock.upper()} {', '.join(shown)} h, under the sky of {date}"
    return {
        "site": f"{place}, on the {site.body.title()}",
        "times": f"{len(times):,} {kind}, from {schedule.origin}: {when}",
    }


def _data(name: str, problem: Problem) -> dict[str, str | None]:
    settings, observation = problem.settings, problem.dataset.observation
    (spectra, channels), frequencies = observation.data.shape, observation.frequencies
    foreground, terms = "a fixed basis for each spectrum", settings.terms
    if curves := problem.dataset.foreground:
        grid = f"up to {terms.foreground} terms in the grid, and " * (not terms.with_priors)
        groups = len(observation.groups)
        foreground = (
            f"{curves.count:,} curves; {grid}{terms.marginalized} terms marginalised"
            + f", for each of {groups} groups" * (groups > 1)
        )
    entry = settings.document["datasets"][name] if name else settings.document
    return {
        "data set": name,
        "data": f"{spectra} spectra x {channels} channels from {frequencies[0]:g} to "
        f"{frequencies[-1]:g} MHz; {observation.size:,} points unflagged",
        "noise": "correlated between channels" if observation.correlation else None,
        **_describe_scan(problem.dataset.schedule),
        "sky": problem.dataset.sky,
        "foreground": foreground,
        "components": ", ".join(entry["components"]),
    }


def _fit(problem: Problem) -> dict[str, str | None]:
    settings, terms = problem.settings, problem.settings.terms
    model = "none; linear fit only" if problem.signal else "no signal"
    if parameters := list(problem.labels)[problem.parameters["signal"]]:
        model = f"{settings.signal.model}: {', '.join(parameters)}"
    signal, chains = None if problem.has_datasets else problem.signal, settings.chains
    most = f"up to {terms.signal} terms"
    sampler = f"{chains.count} chains of up to {chains.schedule.max_steps:,} steps"
    return {
        "model": model,
        "nuisance": ", ".join(problem.nuisance),
        "signal": f"{signal.count:,} curves; {most}" if signal else None,
        "linear fit": "with the training sets' priors" if signal and terms.with_priors else None,
        "calibration": problem.obstacle(needs_training=True)
        or f"{settings.realizations:,} realisations",
        "sampler": sampler if problem.model else None,
    }
