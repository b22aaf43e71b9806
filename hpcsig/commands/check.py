"""``hpcsig check``: reading a config and its files, with no long work."""

from argparse import Namespace

from hpcsig.commands.sweep import combinations
from hpcsig.config.source import read_config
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
    config, observation = problem.config, problem.observation
    choose_writer(config.output.writer, 1)
    (spectra, channels), frequencies = observation.data.shape, observation.frequencies
    foreground = "given modes for each spectrum"
    if problem.foreground:
        foreground = (
            f"{problem.foreground.count:,} curves; up to {config.foreground.max_terms} terms for "
            "each of "
            f"{len(observation.groups)} groups, {config.foreground.marginalized_terms} marginalised"
        )
    lines = {
        "sweep": f"{len(runs)} runs, of which the first has" if is_sweep else None,
        "data": f"{spectra} spectra x {channels} channels from {frequencies[0]:g} to "
        f"{frequencies[-1]:g} MHz; {observation.size:,} points unflagged",
        "sky": problem.sky,
        "model": f"{config.signal.model}: {', '.join(problem.labels)}"
        if problem.model
        else "none; linear fit only",
        "signal": f"{problem.signal.count:,} curves; up to {config.signal.max_terms} terms",
        "foreground": foreground,
        "components": ", ".join(config.components),
        "calibration": problem.obstacle(needs_training=True)
        or f"{config.calibration.realizations:,} realisations",
        "sampler": problem.model
        and f"{config.sampler.chains} chains of up to {config.sampler.max_steps:,} steps",
    }
    print(f"{source.name} is valid.")
    for name, text in [*lines.items(), *(("warning", text) for text in problem.warnings)]:
        if text:
            print(f"  {name:<12} {text}")
