"""The examples on one core, and each stage beside its limit; on request, beside another commit."""

import compileall
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import yaml

from benchmarks.common import (
    EDGES,
    ROOT,
    SCRATCH,
    Finished,
    interleaved,
    launch,
    number,
    spread,
    table,
)
from benchmarks.steps import rates
from hpcsig.arrays import Array
from hpcsig.config.source import read_config
from hpcsig.errors import InputError
from hpcsig.instrument.emission import REGIONS
from hpcsig.problem.build import build_problem
from hpcsig.problem.problem import Problem

EXAMPLES = ("edges", "fg1", "tp1", "drift")
REPEATS = 9  # one command's time may wander by a half
_LIBRARIES = (  # with no collection of garbage, which the command puts off too
    "import atexit, gc; gc.disable(); atexit.register(gc.freeze); "
    "import numpy, scipy.linalg, scipy.special, h5py, numba, yaml, pydantic.main"
)
IMPORTS = {
    "scientific": "import numpy, scipy.linalg, scipy.optimize, h5py",
    "libraries": _LIBRARIES,
    "drawing": f"{_LIBRARIES}, jinja2, matplotlib.backends.backend_pdf",
}
_SAMPLING = "start", "sample", "verdict", "evidence"


def _unpacked(commit: str) -> Path:
    """Return a folder that holds the package as it is at `commit` of this repository."""
    try:
        words = ["git", "-C", ROOT, "archive", commit, "hpcsig"]
        packed = subprocess.run(words, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        sys.exit(f"--against needs git, and a clone whose history has the commit {commit}.")
    folder = Path(tempfile.mkdtemp(dir=SCRATCH.name))
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        archive.extractall(folder)
    return folder


@contextmanager
def _one_core() -> Iterator[None]:
    """Pin this process, and so those that it starts, where the system allows it."""
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    pin = partial(os.sched_setaffinity, 0) if cores else lambda _: None
    pin(cores and {max(cores)})
    try:
        yield
    finally:
        pin(cores)


def _example(code: Path, name: str) -> Path:
    return code / f"hpcsig/examples/{name}.yaml"


def _command(code: Path, command: str, config: Path) -> Finished:
    folder = Path(tempfile.mkdtemp(dir=SCRATCH.name))
    python = ["env", f"PYTHONPATH={code}", sys.executable, "-P", "-m", "hpcsig"]
    output = ["-o", folder] if command == "run" else []
    return launch([*python, command, config, *output], folder)


def _measures(configs: dict[str, Path], other: Path | None) -> dict[str, Callable[[], Finished]]:
    """Return the commands to time, by name.

    With the package of an `other` commit, both packages also run that commit's examples, since it
    may not know all of this code's keys.
    """
    measures = {key: partial(launch, [sys.executable, "-c", IMPORTS[key]]) for key in IMPORTS}
    for name, config in configs.items():
        measures[f"{name} run"] = partial(_command, ROOT, "run", config)
        measures[f"{name} check"] = partial(_command, ROOT, "check", config)
        if other is None or not _example(other, name).exists():
            continue
        their_config = _example(other, name)
        measures[f"{name} theirs"] = partial(_command, other, "run", their_config)
        if yaml.safe_load(their_config.read_text()) != yaml.safe_load(config.read_text()):
            measures[f"{name} ours"] = partial(_command, ROOT, "run", their_config)
    return measures


def _stages(run: Finished) -> dict[str, float]:
    """Share out the CPU time of a run as its summary does the wall time."""
    seconds = run.summary["seconds"]
    stages = {
        "Start-up": run.seconds - sum(seconds[key] for key in ("compute", "write", "report")),
        "Training": seconds["train"],
        "Calibration": seconds.get("calibration", 0),
        "Sampling and tests": sum(seconds[key] for key in _SAMPLING),
        "Report": seconds["report"],
    }
    return {stage: wall * run.cpu / run.seconds for stage, wall in stages.items()}


def _arithmetic(problem: Problem, calls: dict[str, int]) -> dict[str, Array]:
    """Count the flops, exponentials and random numbers in the main sums of each stage."""
    (part,), linear = problem.datasets.parts, problem.settings.linear
    dataset, terms, channels = part.dataset, part.terms, len(problem.frequencies)
    exps = 2 * (problem.settings.signal.model == "flattened_gaussian")
    signal, flop = np.array([7 * channels, exps * channels, len(problem.labels)]), np.eye(3)[0]
    later = sum(calls.values()) - calls["training"] - calls["calibration"]
    work = {
        "Training": calls["training"] * (signal + channels**2 * flop),  # and their Gram matrix
        "Sampling and tests": later * (signal + 6 * channels * flop),
    }
    if dataset.foreground is None:
        return work
    simulation, size = dataset.assumed.foreground.simulation, dataset.observation.size
    orders = simulation.deviations.shape[1] * simulation.deviations.any()
    regions = REGIONS * bool(orders)
    sky = np.array([2 * simulation.shares.size, channels * regions, orders * regions])
    work["Training"] += dataset.foreground.count * (sky + 4 * size * terms.marginalized * flop)
    if linear.with_priors:
        fit = np.array([2 * size * (terms.marginalized + linear.signal_terms), 0, size])
    else:  # from the curves that the spectra mix to the fit's axes, and then through the grid
        axes = len(dataset.observation.groups) * terms.foreground + linear.signal_terms
        projection = 2 * axes * channels * (simulation.mixing.shape[1] + 1)
        fit = np.array([projection + 2 * terms.foreground * linear.signal_terms**2, 0, axes])
    return work | {"Calibration": linear.realizations * (signal + sky + fit)}


def _cpu(runs: list[Finished]) -> list[float]:
    return [run.cpu for run in runs]


def _median_stages(runs: list[Finished]) -> dict[str, float]:
    """Return the median CPU seconds of each stage."""
    stages_of_runs = [_stages(run) for run in runs]
    return {
        stage: np.median([stages[stage] for stages in stages_of_runs])
        for stage in stages_of_runs[0]
    }


def _print_commands(timed: dict[str, list[Finished]], names: list[str]) -> None:
    runs = [[name, spread(_cpu(timed[f"{name} run"]))] for name in names]
    table("`run` with its report", ["Example", "CPU s"], runs)

    imports = _cpu(timed["scientific"])
    checks = []
    for name in names:
        check = _cpu(timed[f"{name} check"])
        ratio = np.median(check) / np.median(imports)
        checks.append([name, spread(check), spread(imports), number(ratio)])
    table("`check`", ["Example", "CPU s", f"`{IMPORTS['scientific']}`, CPU s", "Ratio"], checks)


def _print_stages(
    timed: dict[str, list[Finished]], problems: dict[str, Problem], speeds: Array
) -> None:
    """Set each stage beside its limit. `speeds` are flops, exponentials and randoms a second."""
    libraries = np.median(_cpu(timed["libraries"]))
    drawing = np.median(_cpu(timed["drawing"]))
    import_limits = {"Start-up": libraries, "Report": drawing - libraries}
    rows = []
    for name, problem in problems.items():
        runs = timed[f"{name} run"]
        work = _arithmetic(problem, runs[0].summary["sampler"]["model_calls_by_stage"])
        limits = import_limits | {stage: counts @ (1 / speeds) for stage, counts in work.items()}
        for stage, seconds in _median_stages(runs).items():
            if stage in limits:
                limit = limits[stage]
                rows.append([name, stage, number(seconds), number(limit), number(seconds / limit)])
    title = (
        "Stages, and their limits at {:.0f} GFLOP/s, {:.1f} G exp/s and {:.2f} G random numbers/s"
    )
    header = ["Example", "Stage", "CPU s", "Limit, s", "Over the limit"]
    table(title.format(*speeds / 1e9), header, rows)
    print("\nThe limits of start-up and of the report are the times to import their libraries.")


def _print_comparison(timed: dict[str, list[Finished]], names: list[str], commit: str) -> None:
    runs = []
    stages = []
    for name in names:
        if f"{name} theirs" not in timed:
            continue
        theirs = timed[f"{name} theirs"]
        ours = timed.get(f"{name} ours", timed[f"{name} run"])
        ratio = np.median(_cpu(ours)) / np.median(_cpu(theirs))
        runs.append([name, spread(_cpu(theirs)), spread(_cpu(ours)), number(ratio)])
        their_stages = _median_stages(theirs)
        for stage, seconds in _median_stages(ours).items():
            stages.append([name, stage, number(their_stages[stage]), number(seconds)])
    columns = [f"{commit}, CPU s", "This code, CPU s"]
    title = f"`run` with its report. Both have the config of {commit}"
    table(title, ["Example", *columns, "Ratio"], runs)
    table("The stages of those runs", ["Example", "Stage", *columns], stages)


def main(against: str | None = None) -> None:
    """Print the tables, and compare with the commit `against` if there is one."""
    candidates = {name: _example(ROOT, name) for name in EXAMPLES}
    candidates["edges, plain"] = EDGES  # the example without `robust` or a fitted noise level
    configs = {}
    problems = {}
    for name, config in candidates.items():
        try:
            problems[name] = build_problem(read_config(config))
            configs[name] = config
        except InputError as error:
            print(f"The example `{name}` is left out: {error}")

    compileall.compile_dir(ROOT / "hpcsig", quiet=1)  # as pip does
    other = None
    if against is not None:
        other = _unpacked(against)
        compileall.compile_dir(other / "hpcsig", quiet=1)

    measures = _measures(configs, other)
    with _one_core():
        interleaved(measures, 1)  # fills the caches of compiled code
        timed = interleaved(measures, REPEATS)
        speeds = rates()
    _print_commands(timed, list(configs))
    _print_stages(timed, problems, speeds)
    if against is not None:
        _print_comparison(timed, list(configs), against)


if __name__ == "__main__":
    main()
