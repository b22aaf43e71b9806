"""``hpcsig check``: reading a config and its files, with no long work."""

from argparse import Namespace

from hpcsig.config.source import read_config
from hpcsig.config.sweep import combinations
from hpcsig.problem.build import build_problem
from hpcsig.store.hdf5 import choose_writer


def check(given: Namespace) -> None:
    """Check a config, and print the size of its problem."""

    source = read_config(given.config, given.set)
    runs = combinations(source)
    for run in runs[:0:-1]:
        build_problem(run.source)
    is_sweep = bool(runs[0].values)
    problem = build_problem(runs[0].source if is_sweep else source)
    settings, observation = problem.settings, problem.observation
    choose_writer(settings.output.writer, 1)
    (spectra, channels), frequencies = observation.data.shape, observation.frequencies
    foreground = "given modes for each spectrum"
    if problem.foreground:
        foreground = (
            f"{problem.foreground.count:,} curves; up to {settings.terms.foreground} terms for "
            "each of "
            f"{len(observation.groups)} groups, {settings.terms.marginalized} marginalised"
        )
    lines = {
        "sweep": f"{len(runs)} runs, of which the first has" if is_sweep else None,
        "data": f"{spectra} spectra x {channels} channels from {frequencies[0]:g} to "
        f"{frequencies[-1]:g} MHz; {observation.size:,} points unflagged",
        "sky": problem.sky,
        "model": f"{settings.signal.model}: {', '.join(problem.labels)}"
        if problem.model
        else "none; linear fit only",
        "signal": f"{problem.signal.count:,} curves; up to {settings.terms.signal} terms",
        "foreground": foreground,
        "components": ", ".join(problem.extras),
        "calibration": problem.obstacle(needs_training=True)
        or f"{settings.realizations:,} realisations",
        "sampler": problem.model
        and f"{settings.chains.count} chains of up to {settings.chains.schedule.max_steps:,} steps",
    }
    print(f"{source.name} is valid.")
    for name, text in [*lines.items(), *(("warning", text) for text in problem.warnings)]:
        if text:
            print(f"  {name:<12} {text}")
