"""Calls and CPU on the emulator problems, beside nautilus, UltraNest and the first release.

nautilus takes some minutes for each problem. The first release is taken from git.
"""

import resource
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import ROOT, SCRATCH, goal, interleaved, number, spread, table
from hpcsig import load
from hpcsig.arrays import Array
from scripts.validation.emulator_problems import (
    BUILT_IN,
    LEVELS,
    SCALAR,
    Reference,
    config_of,
    posterior_of,
    with_nautilus,
    with_ultranest,
)

FIRST_RELEASE = "73321e0"
ONE_SPECTRUM = ("ge_a1", "ge_a2", "ge_c1", "ge_d")
SEEDS = range(1, 6)
LIVE_POINTS, SIZE = 1000, 1000  # of nautilus, when its calls are counted: both below its defaults
SHARE_OF_CALLS = 0.7  # of nautilus's
MOST_CALLS = 72_500  # for ge_b1, on which nautilus does not finish


@dataclass(frozen=True)
class Fit:
    """A whole command: its CPU `seconds`, imports included, its summary and its samples."""

    seconds: float
    summary: dict[str, Any]
    samples: Array

    @property
    def ess(self) -> float:
        """The bulk ESS of its worst parameter."""
        return min(found["ess_bulk"] for found in self.summary["parameters"].values())


def fit(problem: str, *overrides: str, tree: Path = ROOT) -> Fit:
    """Run a problem in one process, with the package in `tree`."""
    folder = tempfile.mkdtemp(dir=SCRATCH.name)
    sets = [f"--set={override}" for override in ("output.report=false", *overrides)]
    words = [sys.executable, "-m", "hpcsig", "run", str(config_of(problem)), "-o", folder, *sets]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    ended = subprocess.run(words, cwd=tree, capture_output=True, text=True, check=False)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if ended.returncode not in (0, 3):
        raise RuntimeError(f"{words} failed:\n{ended.stderr}")
    result = load(folder)
    samples = np.column_stack([draws.ravel() for draws in result.posterior.values()])
    seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return Fit(seconds, result.summary, samples)


def calls(nautilus: Mapping[str, Reference]) -> None:
    """As a scalar model, with its defaults. ge_b1 runs once, since its seed makes its data."""
    rows = []
    for problem in (*ONE_SPECTRUM, "ge_b1"):
        peer = nautilus.get(problem)
        fits = [fit(problem, *SCALAR, f"seed={seed}") for seed in (SEEDS if peer else [1])]
        counts = [found.summary["sampler"]["model_calls"] for found in fits]
        gap = max(np.abs(Reference.of(problem).shares(f.samples) - LEVELS).max() for f in fits)
        rows.append(
            [
                f"`{problem}`",
                f"{sum(f.summary['status'] == 'converged' for f in fits)} of {len(fits)}",
                spread(counts),
                *goal(max(counts), most=SHARE_OF_CALLS * peer.calls if peer else MOST_CALLS),
                *goal(gap, most=0.04),
                number(np.median([found.ess for found in fits])),
                number(np.median([found.seconds for found in fits])),
                *([f"{peer.calls:,}", number(peer.ess)] if peer else ["", ""]),
            ]
        )
    header = ["Problem", "Converged", "Our calls, in all", "Most", "Goal", "Worst CDF gap", "Goal"]
    header += ["Our ESS", "CPU seconds", "nautilus's calls", "Its ESS"]
    table("Calls of a scalar model", header, rows)


def cpu(peers: list[Reference]) -> None:
    """A default fit of ge_a1. The peers get our compiled model, and are spared their imports."""
    old = Path(tempfile.mkdtemp(dir=SCRATCH.name))
    archive = subprocess.check_output(["git", "archive", FIRST_RELEASE, "hpcsig"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
    fit("ge_a1", "sampler.max_steps=8", "signal.training.curves=100", tree=old)  # to compile
    seeds = iter(SEEDS), iter(SEEDS)
    found = interleaved(
        {
            "new": lambda: fit("ge_a1", *BUILT_IN, f"seed={next(seeds[0])}"),
            "old": lambda: fit("ge_a1", f"seed={next(seeds[1])}", tree=old),
        },
        len(SEEDS),
    )
    new, before = ([run.seconds for run in found[side]] for side in ("new", "old"))
    idle = [_start_up() for _ in SEEDS]
    net = (np.median(before) - np.median(idle)) / (np.median(new) - np.median(idle))
    rows = [
        [f"Commit {FIRST_RELEASE}, numpy model", spread(before), "", ""],
        ["Built-in globalemu", spread(new), *goal(np.median(before) / np.median(new), least=10)],
        ["Of which: starting Python, imports, loading kernels", spread(idle), "", ""],
        ["Both without that", "", *goal(net, least=10)],
    ]
    table("A default fit of ge_a1", ["Command", "CPU seconds", "Times cheaper", "Goal"], rows)

    ours = np.median([run.seconds / run.ess for run in found["new"]])
    rows = [["hpcsig, whole command", number(1e3 * ours), "", ""]]
    for peer in peers:
        each = peer.seconds / peer.ess
        name = f"{peer.method}: {number(peer.seconds)} s for {number(peer.ess)}"
        rows.append([name, number(1e3 * each), *goal(each / ours, least=10)])
    table("An effective sample of ge_a1", ["Sampler", "CPU ms", "Over ours", "Goal"], rows)


def _start_up() -> float:
    """Return the CPU seconds of a command that does next to no work."""
    least = "sampler.max_steps=4", "sampler.chains=1", "sampler.survey=false", "signal.slow=true"
    return fit("ge_a1", *BUILT_IN, *least, "signal.training.curves=50", "evidence.draws=0").seconds


def main() -> None:
    """Run the peers, then compare."""
    posteriors = {name: posterior_of(name, *BUILT_IN) for name in ONE_SPECTRUM}
    calls({name: with_nautilus(each, LIVE_POINTS, SIZE) for name, each in posteriors.items()})
    cpu([with_nautilus(posteriors["ge_a1"]), with_ultranest(posteriors["ge_a1"])])


if __name__ == "__main__":
    main()
