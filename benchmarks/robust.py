"""What `robust: true` costs in a run and in an ensemble, and what the plain run's test costs."""

from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import (
    CASES,
    EDGES,
    ROOT,
    Finished,
    cpu_seconds,
    hpcsig,
    interleaved,
    number,
    spread,
    table,
)
from hpcsig.config.source import read_config
from hpcsig.parallel.team import Team
from hpcsig.pipeline.goodness_of_fit import screen_for_structure
from hpcsig.pipeline.training import train_without_signal
from hpcsig.problem.build import build_problem

DRIFT, FITS = ROOT / "configs/robust/drift.yaml", 100
_TRUTH = "data.truth={A: -0.5, nu0: 78, w: 19, tau: 2}"
_RIPPLE = (
    "components.r={process: {amplitude: {log_uniform: [1e-3, 0.1]}, length: 100, "
    "period: {uniform: [6, 30]}}, fitted: false}"
)
_RUNS = {
    "A drift scan with a ripple": (DRIFT, _TRUTH, _RIPPLE),
    "EDGES": (EDGES,),
    "EDGES with a fitted noise level": (ROOT / "hpcsig/examples/edges.yaml",),
    "TP1": (CASES["TP1"],),
}


def _pair(command: str, config: Path, *sets: str, repeats: int) -> list[list[Finished]]:
    """Return the plain jobs and the robust ones, on two ranks."""
    jobs = {
        key: partial(hpcsig, command, config, *sets, f"robust={key}", ranks=2)
        for key in ("false", "true")
    }
    return list(interleaved(jobs, repeats).values())


def _row(name: str, pair: list[list[Finished]]) -> list[str]:
    plain, robust = ([job.seconds for job in jobs] for jobs in pair)
    ratio = np.median(robust) / np.median(plain)
    return [
        name,
        spread(plain),
        spread(robust),
        number(ratio),
        number(pair[1][0].megabytes),
    ]


def share_of_test(name: str, config: Path, *sets: str) -> list[str]:
    """Set the test for structure against the whole plain run that makes it, on one core."""
    problem = build_problem(read_config(config, sets))
    (part,) = train_without_signal(Team(), problem).parts
    finished, marginalizer = hpcsig("run", config, *sets), part.marginalizer
    best = np.array([[found["median"] for found in finished.summary["parameters"].values()]])
    model = problem.parametric()[0]
    (curve,), steps = model(best), 1e-4 * np.diag(best[0])
    slopes = 1e4 * (model(best + steps) - curve)
    test = partial(
        screen_for_structure,
        part.observation,
        marginalizer,
        marginalizer.residual(curve),
        slopes,
        part.systematics.noise is not None,
    )
    seconds = np.median([cpu_seconds(test) for _ in range(3)])
    return [
        name,
        number(finished.seconds),
        number(seconds),
        number(seconds / finished.seconds),
    ]


def main() -> None:
    """Print the three tables."""
    rows = [
        _row(name, _pair("run", *case, repeats=1 if name == "TP1" else 3))
        for name, case in _RUNS.items()
    ]
    for name, sets in (("clean data", ()), ("data with a ripple", (_RIPPLE,))):
        pair = _pair("coverage", DRIFT, f"coverage.fits={FITS}", *sets, repeats=1)
        rate = number(3600 * FITS / pair[1][0].seconds)
        rows.append(_row(f"{FITS} fits of {name}, or {rate} an hour", pair))
    table(
        "Robust jobs, on 2 ranks",
        ["Job", "Plain, s", "Robust, s", "Ratio", "MB a rank"],
        rows,
    )

    observed = hpcsig("simulate", DRIFT, _TRUTH, "robust=false").folder / "observation.h5"
    table(
        "The plain run's test for structure",
        ["Data", "Whole run, s", "The test, s", "Share"],
        [
            share_of_test("EDGES", EDGES),
            share_of_test("A drift scan", DRIFT, f"data.file={observed}", "robust=false"),
        ],
    )

    larger = {
        "Ten times the spectra": "experiment.lst.bins=120",
        "Ten times the channels": "experiment.frequencies.step=0.2",
    }
    pairs = {
        name: _pair("run", DRIFT, _TRUTH, _RIPPLE, key, repeats=1) for name, key in larger.items()
    }
    header = ["Drift scan", "Plain, s", "Robust, s", "Ratio", "MB a rank"]
    table("Larger robust runs, on 2 ranks", header, [_row(*item) for item in pairs.items()])


if __name__ == "__main__":
    main()
