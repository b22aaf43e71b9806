"""Calls and CPU on the emulator problems, beside nautilus and UltraNest.

nautilus takes some minutes for each problem.
"""

import resource
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.common import ROOT, SCRATCH, number, spread, table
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

ONE_SPECTRUM = ("ge_a1", "ge_a2", "ge_c1", "ge_d")
SEEDS = range(1, 6)
LIVE_POINTS, SIZE = 1000, 1000  # of nautilus, when its calls are counted: both below its defaults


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


def fit(problem: str, *overrides: str) -> Fit:
    """Run a problem in one process."""
    folder = tempfile.mkdtemp(dir=SCRATCH.name)
    sets = [f"--set={override}" for override in ("output.report=false", *overrides)]
    words = [sys.executable, "-m", "hpcsig", "run", str(config_of(problem)), "-o", folder, *sets]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    ended = subprocess.run(words, cwd=ROOT, capture_output=True, text=True, check=False)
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
                number(max(counts)),
                number(gap),
                number(np.median([found.ess for found in fits])),
                number(np.median([found.seconds for found in fits])),
                *([f"{peer.calls:,}", number(peer.ess)] if peer else ["", ""]),
            ]
        )
    header = ["Problem", "Converged", "Our calls, in all", "Most", "Worst CDF gap"]
    header += ["Our ESS", "CPU seconds", "nautilus's calls", "Its ESS"]
    table("Calls of a scalar model", header, rows)


def cpu(peers: list[Reference]) -> None:
    """A default fit of ge_a1. The peers get our compiled model, and are spared their imports."""
    fits = [fit("ge_a1", *BUILT_IN, f"seed={seed}") for seed in SEEDS]
    idle = [_start_up() for _ in SEEDS]
    rows = [
        ["Built-in globalemu", spread(run.seconds for run in fits)],
        ["Of which: starting Python, imports, loading kernels", spread(idle)],
    ]
    table("A default fit of ge_a1", ["Command", "CPU seconds"], rows)

    ours = np.median([run.seconds / run.ess for run in fits])
    rows = [["hpcsig, whole command", number(1e3 * ours), ""]]
    for peer in peers:
        each = peer.seconds / peer.ess
        name = f"{peer.method}: {number(peer.seconds)} s for {number(peer.ess)}"
        rows.append([name, number(1e3 * each), number(each / ours)])
    table("An effective sample of ge_a1", ["Sampler", "CPU ms", "Over ours"], rows)


def _start_up() -> float:
    """Return the CPU seconds of a command that does next to no work."""
    least = "sampler.max_steps=4", "sampler.chains=1", "sampler.survey=false", "signal.slow=true"
    return fit("ge_a1", *BUILT_IN, *least, "signal.training.curves=50", "evidence.draws=0").seconds


def main() -> None:
    """Run the peers, then compare. nautilus does not finish ge_b1, so it is left out there."""
    posteriors = {name: posterior_of(name, *BUILT_IN) for name in ONE_SPECTRUM}
    calls({name: with_nautilus(each, LIVE_POINTS, SIZE) for name, each in posteriors.items()})
    cpu([with_nautilus(posteriors["ge_a1"]), with_ultranest(posteriors["ge_a1"])])


if __name__ == "__main__":
    main()
