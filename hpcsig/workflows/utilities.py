"""The commands that compute nothing, and so never load MPI."""

import json
from argparse import Namespace
from contextlib import suppress
from pathlib import Path

from hpcsig.errors import InputError, JobError, suggest

EXAMPLES = Path(__file__).parents[1] / "examples"


def init(given: Namespace) -> None:
    """Write an example config, or list them."""
    examples = {path.stem: path for path in sorted(EXAMPLES.glob("*.yaml"))}
    if given.name is None:
        for name, path in examples.items():
            print(f"{name:<12} {path.read_text().splitlines()[0].removeprefix('# ')}")
        return
    name = given.name.removesuffix(".yaml")
    if name.lower() not in examples:
        raise InputError(f"there is no example '{name}'. {suggest(name, examples)}")
    files = {Path(f"{name}.yaml"): examples[name.lower()]}
    if (model := EXAMPLES / f"{name.lower()}.py").exists():
        files[Path(model.name)] = model
    for target in files:
        if target.exists():
            raise InputError(f"{target} exists already. Move it, or use another folder.")
    for target, example in files.items():
        try:
            target.write_bytes(example.read_bytes())
        except OSError as error:
            raise InputError(
                f"cannot write {target}: {error.strerror}. Use another folder."
            ) from None
        print(f"wrote {target}")


def check(given: Namespace) -> None:
    """Check a config, and print the size of its problem."""
    from hpcsig.io.config import read_config
    from hpcsig.io.hdf5 import choose_writer
    from hpcsig.workflows.setup.build import build_problem
    from hpcsig.workflows.sweep import combinations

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


def status(given: Namespace) -> None:
    """Print how a job stands, reading only files that are replaced whole."""
    from hpcsig.io import lock, progress
    from hpcsig.io.checkpoint import STATE
    from hpcsig.io.folder import CHECKPOINT, IDENTITY, PROGRESS, RESULT, SUMMARY, stored_command
    from hpcsig.io.results import load
    from hpcsig.report.text import describe

    folder, position = given.folder, "starting"
    with suppress(OSError, ValueError, KeyError):
        position = progress.describe(json.loads((folder / PROGRESS).read_bytes()))
    command = stored_command(folder)
    if (owner := lock.live_owner(folder)) is not None:
        print(f"running: hpcsig {command or 'job'}, {lock.describe(owner)}\n{position}")
        return
    has_result = (folder / (SUMMARY if command == "simulate" else RESULT)).exists()
    # The config is written as a job begins, and the summary as it ends.
    ended_well = (folder / SUMMARY).exists() and not (folder / lock.NAME).exists()
    if (folder / IDENTITY).exists() and not ended_well:
        kept = "from its checkpoint" if (folder / CHECKPOINT / STATE).exists() else "again"
        print(
            f"interrupted: hpcsig {command} is not running, and did not finish\nlast seen at "
            f"{position}"
        )
        print(f"The same command with --resume starts {kept}.")
    elif command == "simulate" and has_result:
        print(describe(json.loads((folder / SUMMARY).read_bytes())))
    else:
        print(describe(load(folder, max_draws=1).summary))


def report(given: Namespace) -> None:
    """Make the report again."""
    from hpcsig.io.folder import REPORT
    from hpcsig.report.page import write_report

    if problems := write_report(given.folder):
        raise JobError(f"the report was written, but {'; '.join(problems)}.")
    print((given.folder if given.folder.is_dir() else given.folder.parent) / REPORT)


def export(given: Namespace) -> None:
    """Write a result for other programs."""
    import sys

    from hpcsig.io import exports
    from hpcsig.io.results import load

    result = load(given.folder, max_draws=None if given.format == "getdist" else 1)
    written = exports.export(result, given.format, given.output)
    print(*(written if len(written) < 6 else [written[0], "...", *written[-3:]]), sep="\n")
    if result.summary["status"] == "unconverged" or not result.summary.get("fit", {}).get(
        "adequate", True
    ):
        print(
            "hpcsig: warning: this fit is unconverged or not adequate; see its report.",
            file=sys.stderr,
        )


def slurm(given: Namespace) -> None:
    """Print a batch script."""
    from hpcsig.io.config import read_config
    from hpcsig.io.slurm import Request, batch_script

    options = {name: getattr(given, name) for name in Request.__dataclass_fields__}
    script = batch_script(Request(**options))
    read_config(given.config, given.set).validated()  # better now than after hours in the queue
    print(script, end="")
