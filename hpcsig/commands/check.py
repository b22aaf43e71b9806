"""``hpcsig check``: reading a config and its files, with no long work."""

from argparse import Namespace

from hpcsig.config.source import read_config
from hpcsig.config.sweep import combinations
from hpcsig.problem.build import build_problem
from hpcsig.problem.problem import Problem
from hpcsig.store.hdf5 import choose_writer


def check(args: Namespace) -> None:
    """Check a config. Print the size of its problem, how its files were read, and any warnings."""
    source = read_config(args.config, args.set)
    runs = combinations(source)
    is_sweep = bool(runs[0].values)
    problem = build_problem(runs[0].source if is_sweep else source)
    choose_writer(problem.settings.output.writer, 1)
    warnings = dict.fromkeys(problem.warnings, "")
    for number, run in enumerate(runs[1:], 2):
        for text in build_problem(run.source).warnings:
            warnings.setdefault(text, f"In run {number} of {len(runs)}: ")
    lines = [
        ("sweep", f"{len(runs)} runs, of which the first has" if is_sweep else None),
        *_summary(problem).items(),
        *(("read", text) for text in problem.reading),
        *(("warning", where + text) for text, where in warnings.items()),
    ]
    print(f"{source.name} is valid.")
    print("\n".join(f"  {name:<12} {line}" for name, line in lines if line))


def _summary(problem: Problem) -> dict[str, str | None]:
    settings, observation = problem.settings, problem.dataset.observation
    (spectra, channels), frequencies = observation.data.shape, observation.frequencies
    foreground = "a fixed basis for each spectrum"
    if curves := problem.dataset.foreground:
        foreground = (
            f"{curves.count:,} curves; up to {settings.terms.foreground} terms for each of "
            f"{len(observation.groups)} groups, {settings.terms.marginalized} marginalised"
        )
    model = "none; linear fit only" if problem.signal else "no signal"
    if parameters := list(problem.labels)[problem.parameters["signal"]]:
        model = f"{settings.signal.model}: {', '.join(parameters)}"
    signal, chains = problem.signal, settings.chains
    grid = f"up to {settings.terms.signal} terms"
    sampler = f"{chains.count} chains of up to {chains.schedule.max_steps:,} steps"
    return {
        "data": f"{spectra} spectra x {channels} channels from {frequencies[0]:g} to "
        f"{frequencies[-1]:g} MHz; {observation.size:,} points unflagged",
        "noise": "correlated between channels" if observation.correlation else None,
        "sky": problem.dataset.sky,
        "model": model,
        "nuisance": ", ".join(problem.nuisance),
        "signal": f"{signal.count:,} curves; {grid}" if signal else None,
        "foreground": foreground,
        "components": ", ".join(settings.document["components"]),
        "calibration": problem.obstacle(needs_training=True)
        or f"{settings.realizations:,} realisations",
        "sampler": sampler if problem.model else None,
    }
