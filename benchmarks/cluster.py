"""What long and wide jobs cost: checkpoints, slowing down, many ranks, and messages."""

import json
import pickle
import subprocess
import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import (
    CASES,
    ROOT,
    SCRATCH,
    cpu_seconds,
    hpcsig,
    new_job,
    number,
    set_up,
    table,
)
from hpcsig import load
from hpcsig.inference import SamplerSettings
from hpcsig.inference.mcmc.metropolis import advance
from hpcsig.inference.mcmc.sampler import LocalRunner, drive
from hpcsig.inference.mcmc.warm_up import WarmUp
from hpcsig.job.progress import Progress
from hpcsig.pipeline.chains import run_chains

TP1 = CASES["TP1"]
LONG = 400_000  # steps of each chain
NO_HOSTS = 77  # the status of scripts/hosts where it may not make them


class _Stopwatch(Progress):
    def __init__(self, folder: Path) -> None:
        super().__init__(folder, show=False)
        self.laps: list[tuple[int, float]] = []

    def update(self, stage: str, done: int, total: int | None = None, note: str = "") -> None:
        super().update(stage, done, total, note)
        self.laps.append((done, time.monotonic()))


def long_jobs() -> None:
    """The share of checkpoints, and whether a long run slows down."""
    rows = []
    for name, arguments in {
        "`run` TP1": ("run", TP1),
        f"`run` TP1, {LONG:,} steps": (
            "run",
            TP1,
            "sampler.min_ess=1e9",
            f"sampler.max_steps={LONG}",
        ),
        "`coverage`, 300 fits, saved every second": (
            "coverage",
            TP1,
            "coverage.fits=300",
            "output.checkpoint_seconds=1",
        ),
    }.items():
        finished = hpcsig(*arguments, ranks=2)
        share = 100 * finished.summary["seconds"]["checkpoint"] / finished.seconds
        rows.append([f"{name}: time in checkpoints, %", number(share)])

    _, prepared = set_up("TP1", "signal.training.curves=1e4")
    ratios = []
    for _ in range(3):
        job = new_job()
        job.progress = stopwatch = _Stopwatch(job.folder)
        run_chains(
            job,
            prepared.posterior,
            prepared.state,
            SamplerSettings(min_ess=1e9, max_steps=LONG),
        )
        steps, clock = np.transpose(stopwatch.laps)
        tenths = np.diff(np.interp(np.linspace(0, steps[-1], 11), steps, clock))
        ratios.append(tenths[-1] / tenths[0])
    rows.append(
        [
            f"{LONG:,} steps: time of the last tenth over the first",
            number(float(np.median(ratios))),
        ]
    )
    table("Long jobs", ["Measure", "Value"], rows)


def crowded() -> None:
    """Sixteen ranks on this machine against one."""
    runs = [hpcsig("run", TP1, ranks=ranks) for ranks in (1, 16)]
    one, many = (load(run.folder).datasets for run in runs)
    is_same = one.keys() == many.keys() and all(
        one[name].tobytes() == many[name].tobytes() for name in one
    )
    seconds = [number(run.summary["seconds"]["compute"]) for run in runs]
    header = ["Computing on 1 rank, s", "On 16, s", f"All {len(one)} datasets the same to the bit"]
    table("A crowded node", header, [[*seconds, "yes" if is_same else "**no**"]])


def messages() -> None:
    """The size of each message for TP1, and what it costs the root."""
    trained, prepared = set_up("TP1", "signal.training.curves=1e4")
    settings, posterior = SamplerSettings(), prepared.posterior
    state = drive(prepared.state, settings, LocalRunner(posterior)).state
    window, walkers = WarmUp.of(state, settings).plan(), state.walkers[range(1)]
    warming = replace(window, samples=1)
    sent = {
        "Ensemble context, broadcast once": (
            trained,
            trained.linear_step.model,
            trained.parts[0].marginalizer,
        ),
        "Posterior, broadcast once": posterior,
        "A window's order, to a rank with one chain": (window, walkers),
        "Its report, in sampling": advance(posterior, window, walkers)[0],
        "Its report, in warm-up with 4,096 chains or more": advance(posterior, warming, walkers)[0],
    }
    costs = []
    for message in sent.values():
        size = len(pickle.dumps(message, 5))
        repeats = 10 if size > 1e6 else 1000
        costs.append((size, cpu_seconds(partial(_round_trips, message, repeats)) / repeats))
    rows = [
        [name, f"{size:,}", number(1e6 * t)] for name, (size, t) in zip(sent, costs, strict=True)
    ]
    table("Messages", ["Message", "Bytes", "Packing and unpacking, µs"], rows)
    if network := _between_hosts(*list(sent.values())[2:4]):
        _model(costs[0][0], **network)


def _between_hosts(order: object, report: object) -> dict[str, float] | None:
    """Measure and print the model's costs, under MPICH over TCP."""
    (path := Path(SCRATCH.name, "messages.pickle")).write_bytes(pickle.dumps((order, report)))
    launcher = [Path(sys.executable).with_name("mpiexec"), "-hosts", "n1,n2", "-n", "2"]
    words = [ROOT / "scripts/hosts", *launcher, sys.executable, "-m", "benchmarks.network", path]
    ended = subprocess.run(words, cwd=ROOT, stdout=subprocess.PIPE, timeout=600, check=False)
    if ended.returncode == NO_HOSTS:
        print("\n**Not measured:** the costs between hosts, and so the model. Run this as root.")
        return None
    ended.check_returncode()
    costs = json.loads(ended.stdout)
    rows = [
        ["Latency, µs", number(1e6 * costs["latency"])],
        ["Bandwidth, GB/s", number(1e-9 * costs["bandwidth"])],
        ["The root's time for one order and its report, c, µs", number(1e6 * costs["exchange"])],
    ]
    table("Between test hosts", ["Cost", "Measured"], rows)
    return costs


def _model(context_bytes: int, latency: float, bandwidth: float, exchange: float) -> None:
    """Print the model of docs/performance.md, for `exchange` seconds of the root's time a task."""
    rows = [
        [
            f"{ranks:,}",
            number(np.log2(ranks) * (latency + context_bytes / bandwidth)),
            *(
                f"{window / (window + ranks * exchange):.0%}"
                for window in (256 * 0.4e-6, 128 * 0.01, 128.0)
            ),
            *(f"{min(1 - 1 / ranks, fit / (ranks * exchange)):.0%}" for fit in (0.1, 60.0)),
        ]
        for ranks in (10, 100, 1000, 10_000)
    ]
    header = [
        "Ranks",
        "Broadcast, s",
        "Chains, built-in",
        "Chains, 10 ms",
        "Chains, 1 s",
        "Fits of 0.1 s",
        "Fits of 60 s",
    ]
    table(f"A model, not a measurement: efficiency for c = {1e6 * exchange:.0f} µs", header, rows)


def _round_trips(message: object, repeats: int) -> None:
    for _ in range(repeats):
        pickle.loads(pickle.dumps(message, 5))


def main() -> None:
    """Print every table."""
    long_jobs()
    crowded()
    messages()


if __name__ == "__main__":
    main()
