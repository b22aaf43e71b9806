"""The examples beside the last release, on one core, and each stage beside its limit."""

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
    ROOT,
    SCRATCH,
    Finished,
    goal,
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

RELEASE = "7ecf4cc"  # version 0.2
GOALS = {"edges": 0.4, "fg1": 0.6, "tp1": 0.6, "drift": 0.6}  # of the release's time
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


def _release() -> Path | None:
    """Unpack the release's package from the history of this repository."""
    try:
        words = ["git", "-C", ROOT, "archive", RELEASE, "hpcsig"]
        packed = subprocess.run(words, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return None
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        archive.extractall(folder := Path(SCRATCH.name) / RELEASE)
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
    return launch([*python, command, config, *["-o", folder] * (command == "run")], folder)


def _measures(old: Path, names: list[str]) -> dict[str, Callable[[], Finished]]:
    measures = {key: partial(launch, [sys.executable, "-c", IMPORTS[key]]) for key in IMPORTS}
    for name in names:
        theirs, ours = _example(old, name), _example(ROOT, name)
        measures[f"{name} old"] = partial(_command, old, "run", theirs)
        measures[f"{name} new"] = partial(_command, ROOT, "run", theirs)
        if yaml.safe_load(theirs.read_text()) != yaml.safe_load(ours.read_text()):
            measures[f"{name} own"] = partial(_command, ROOT, "run", ours)
        measures[f"{name} check"] = partial(_command, ROOT, "check", ours)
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
    dataset, terms, channels = problem.dataset, problem.settings.terms, len(problem.frequencies)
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
    if terms.with_priors:
        fit = np.array([2 * size * (terms.marginalized + terms.signal), 0, size])
    else:  # from the curves that the spectra mix to the fit's axes, and then through the grid
        axes = len(dataset.observation.groups) * terms.foreground + terms.signal
        projection = 2 * axes * channels * (simulation.mixing.shape[1] + 1)
        fit = np.array([projection + 2 * terms.foreground * terms.signal**2, 0, axes])
    return work | {"Calibration": problem.settings.realizations * (signal + sky + fit)}


def _print(found: dict[str, list[Finished]], problems: dict[str, Problem], speeds: Array) -> None:
    cpu = {key: [run.cpu for run in runs] for key, runs in found.items()}
    median = {key: np.median(seconds) for key, seconds in cpu.items()}
    runs, checks, stages = [], [], []
    floors = {"Start-up": median["libraries"], "Report": median["drawing"] - median["libraries"]}
    for name, problem in problems.items():
        old, check = f"{name} old", f"{name} check"
        for key, label in ((f"{name} new", ""), (f"{name} own", ", with today's config")):
            if key in cpu:
                cells = goal(median[key] / median[old], most=GOALS[name])
                runs.append([f"`{name}`{label}", spread(cpu[old]), spread(cpu[key]), *cells])
        cells = goal(median[check] / median["scientific"], most=2)
        checks.append([f"`{name}`", spread(cpu[check]), spread(cpu["scientific"]), *cells])

        ours = found[f"{name} new"]
        work = _arithmetic(problem, ours[0].summary["sampler"]["model_calls_by_stage"])
        limits = floors | {stage: counts @ (1 / speeds) for stage, counts in work.items()}
        for stage in filter(limits.__contains__, _stages(ours[0])):
            before, now = (np.median([_stages(r)[stage] for r in rs]) for rs in (found[old], ours))
            cells = map(number, (before, now, limits[stage], now / limits[stage]))
            stages.append([f"`{name}`", stage, *cells])

    header = ["Example", f"{RELEASE}, s", "This code, s", "Ratio", "Goal"]
    table("`run` with its report, in CPU seconds. Both have the release's config", header, runs)
    table("`check`", ["Example", "s", f"`{IMPORTS['scientific']}`, s", "Ratio", "Goal"], checks)
    title = (
        "Stages, and their limits at {:.0f} GFLOP/s, {:.1f} G exp/s and {:.2f} G random numbers/s"
    )
    header = ["Example", "Stage", f"{RELEASE}, s", "This code, s", "Limit, s", "Over the limit"]
    table(title.format(*speeds / 1e9), header, stages)
    print("\nThe limits of start-up and of the report are the times to import their libraries.")


def main() -> None:
    """Print the tables."""
    if (old := _release()) is None:
        print(f"Skipped: this needs git, and a clone whose history has the commit {RELEASE}.")
        return
    problems = {}
    for name in GOALS:
        try:
            problems[name] = build_problem(read_config(_example(old, name)))
        except InputError as error:
            print(f"The example `{name}` is left out: {error}")
    for code in (old, ROOT):
        compileall.compile_dir(code / "hpcsig", quiet=1)  # as pip does
    measures = _measures(old, list(problems))
    with _one_core():
        interleaved(measures, 1)  # fills both caches of compiled code
        _print(interleaved(measures, REPEATS), problems, rates())


if __name__ == "__main__":
    main()
