"""What the benchmarks share: the two cases, timing, launching, and tables."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from hpcsig.config.source import read_config
from hpcsig.job.job import Job
from hpcsig.job.progress import Progress
from hpcsig.parallel.team import Team
from hpcsig.pipeline.model_calls import compile_kernels
from hpcsig.pipeline.start import Prepared, draw_prior_samples, prepare
from hpcsig.pipeline.summed import reduce_observation
from hpcsig.pipeline.training import Trained, train
from hpcsig.problem.build import build_problem
from hpcsig.store.checkpoint import Checkpoint

Value = TypeVar("Value")
ROOT = Path(__file__).parents[1]
CASES = {"TP1": ROOT / "configs/tp1.yaml", "FG1": ROOT / "configs/fg1.yaml"}
EDGES = ROOT / "configs/edges.yaml"
SCRATCH = tempfile.TemporaryDirectory(prefix="hpcsig-bench-")


def new_job() -> Job:
    """Return a job for this process that never saves."""
    folder = Path(tempfile.mkdtemp(dir=SCRATCH.name))
    return Job(folder, Team(), Checkpoint(folder), Progress(folder, False), np.inf, lambda: None)


def set_up(case: str, *overrides: str) -> tuple[Trained, Prepared]:
    """Take a case as far as its chains' first points."""
    problem = build_problem(read_config(EDGES if case == "EDGES" else CASES[case], overrides))
    trained = train(new_job(), problem, problem.has_linear_step)
    model, _ = problem.parametric()
    compile_kernels()
    prior_samples = draw_prior_samples(problem, model)
    return trained, prepare(reduce_observation(trained), model, prior_samples)


def cpu_seconds(action: Callable[[], Any]) -> float:
    """Time one call."""
    began = time.process_time()
    action()
    return time.process_time() - began


def interleaved(
    measures: Mapping[str, Callable[[], Value]], repeats: int
) -> dict[str, list[Value]]:
    """Take each measure in turn, `repeats` times, so that a slow spell hits them all."""
    rounds = [{name: measure() for name, measure in measures.items()} for _ in range(repeats)]
    return {name: [found[name] for found in rounds] for name in measures}


@dataclass(frozen=True)
class Finished:
    """A command that has ended."""

    seconds: float
    megabytes: float  # the peak resident memory of its largest process
    folder: Path
    cpu: float  # seconds, of all its processes

    @property
    def summary(self) -> dict[str, Any]:
        """Its ``summary.json``."""
        return json.loads((self.folder / "summary.json").read_text())


# Launched from a small process: a child's peak memory starts at that of its parent.
_MEASURE = """
import resource, subprocess, sys, time
began = time.monotonic()
status = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(status, time.monotonic() - began, used.ru_maxrss, used.ru_utime + used.ru_stime)
"""


def launch(words: Sequence[Any], folder: Path = ROOT) -> Finished:
    """Run a command on loopback, and measure it."""
    command = [ROOT / "scripts/loopback", sys.executable, "-c", _MEASURE, *words]
    ended = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, check=True, timeout=3000
    )
    status, seconds, peak, cpu = ended.stdout.split()
    if status not in ("0", "3"):
        raise RuntimeError(f"{words} failed:\n{ended.stderr}")
    return Finished(
        float(seconds),
        int(peak) * (1e-6 if sys.platform == "darwin" else 1.024e-3),
        folder,
        float(cpu),
    )


def hpcsig(command: str, config: os.PathLike[str], *overrides: str, ranks: int = 1) -> Finished:
    """Run a computing command in a new folder, without its report unless `overrides` ask."""
    folder = Path(tempfile.mkdtemp(dir=SCRATCH.name))
    launcher = [Path(sys.executable).with_name("mpiexec"), "-n", ranks] if ranks > 1 else []
    sets = [f"--set={override}" for override in ("output.report=false", *overrides)]
    return launch(
        [*launcher, sys.executable, "-m", "hpcsig", command, config, "-o", folder, *sets], folder
    )


def number(value: float) -> str:
    """Write three significant figures."""
    return f"{float(f'{value:.3g}'):,.10g}"


def spread(values: Iterable[float]) -> str:
    """Write the median, and the least and greatest."""
    low, middle, high = np.quantile(list(values), [0, 0.5, 1])
    return f"{number(middle)} ({number(low)}–{number(high)})"


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table."""
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
