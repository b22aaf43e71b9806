"""Whole commands: their time and memory, and how they scale with ranks and size."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import hpcsig as package
from benchmarks.common import (
    CASES,
    SCRATCH,
    Finished,
    hpcsig,
    interleaved,
    launch,
    number,
    spread,
    table,
)

TP1, FG1 = CASES.values()
HEADER = ["Measure", "First", "Second", "Ratio"]
_PLAIN = "sampler.method=metropolis", "sampler.compiled=false", "sampler.batch=64"
_SLOW_MODEL = """
import runpy, time
formula = runpy.run_path({path!r})["tanh_signal"]

def emulator(frequencies, **parameters):
    done = time.process_time() + 0.01
    while time.process_time() < done:
        pass
    return formula(frequencies, **parameters)
"""


def _wall(finished: Finished) -> float:
    return finished.seconds


def _memory(finished: Finished) -> float:
    return finished.megabytes


def _pair(
    first: Callable[[], Finished], second: Callable[[], Finished], repeats: int = 3
) -> list[list[Finished]]:
    return list(interleaved({"first": first, "second": second}, repeats).values())


def _ratio(
    name: str, pair: list[list[Finished]], of: Callable[[Finished], float] = _wall
) -> list[str]:
    first, second = ([of(finished) for finished in runs] for runs in pair)
    return [name, spread(first), spread(second), number(np.median(first) / np.median(second))]


def one_run() -> None:
    """A default run against Python's imports, and its report against it."""
    imports = partial(
        launch, [sys.executable, "-c", "import numpy, scipy.linalg, scipy.optimize, h5py"]
    )
    hpcsig("run", TP1)  # fills the cache of compiled code
    pair = _pair(partial(hpcsig, "run", TP1, ranks=2), imports, 7)
    table(
        "A whole run",
        HEADER,
        [_ratio("TP1 on 2 ranks : importing numpy, scipy and h5py, s", pair)],
    )
    memory = [
        ["TP1", number(max(map(_memory, pair[0])))],
        ["FG1, with 1e6 training curves", number(hpcsig("run", FG1, ranks=2).megabytes)],
    ]
    table("Peak memory of a rank", ["Run", "MB"], memory)

    rows = []
    hours = "sweep={experiment.hours: [800, 4000, 20000, 100000]}"
    for command, case, *overrides in (
        ("run", "TP1"),
        ("run", "FG1"),
        ("calibrate", "TP1"),
        ("sweep", "TP1", hours),
    ):
        runs = [
            hpcsig(command, CASES[case], "output.report=true", *overrides, ranks=2)
            for _ in range(3)
        ]
        drawing = [run.summary["seconds"]["report"] for run in runs]
        computing = [run.seconds - seconds for run, seconds in zip(runs, drawing, strict=True)]
        ratio = np.median(drawing) / np.median(computing)
        rows.append([f"`{command}` {case}", spread(drawing), spread(computing), number(ratio)])
    table(
        "The report, on 2 ranks",
        ["Job", "Drawing, s", "The rest of the command, s", "Ratio"],
        rows,
    )


def ranks() -> None:
    """One rank against two, start-up included."""
    folder = Path(SCRATCH.name)
    formula = Path(package.__file__).parent / "examples/own_model.py"
    (folder / "slow.py").write_text(_SLOW_MODEL.format(path=str(formula)))
    slow = f"signal.model={folder}/slow.py:emulator", "signal.vectorized=false"
    rows = []
    for name, repeats, arguments in (
        ("`coverage`, 1,000 TP fits", 2, ("coverage", TP1)),
        (
            "`calibrate`, 100,000 TP realisations",
            2,
            ("calibrate", TP1, "calibration.realizations=1e5"),
        ),
        ("`run`, with a 10 ms model", 1, ("run", formula.with_suffix(".yaml"), *slow)),
    ):
        pair = _pair(partial(hpcsig, *arguments), partial(hpcsig, *arguments, ranks=2), repeats)
        rows.append(_ratio(f"{name}, s", pair))
    table("One rank : two ranks", HEADER, rows)


def size() -> None:
    """Ten times the work."""

    def set_up(finished: Finished) -> float:
        return sum(finished.summary["seconds"][part] for part in ("train", "linear", "start"))

    many = "calibration.realizations=5e4"
    pair = _pair(partial(hpcsig, "calibrate", TP1, many), partial(hpcsig, "calibrate", TP1), 2)
    rows = [
        _ratio("Realisations: time, s", pair),
        _ratio("Realisations: memory, MB", pair, _memory),
    ]
    pointings = [[36 * (i % 10), 40 * (i // 10) - 60] for i in range(40)]
    for name, more in (
        ("Angles", "experiment.rotation_angles=60"),
        ("Pointings", f"experiment.pointings={pointings}"),
    ):
        run = partial(hpcsig, "run", TP1, "calibration.realizations=0")
        pair = _pair(partial(run, more), run, 2)
        rows.append(_ratio(f"{name} (960 spectra): set-up, s", pair, set_up))
        rows.append(_ratio(f"{name} (960 spectra): memory, MB", pair, _memory))
    table("Ten times as many : the default", HEADER, rows)


def tuning() -> None:
    """What the mixture and the compiled step buy in `coverage`."""

    def rate(finished: Finished) -> float:
        return finished.summary["coverage"]["fits"] / finished.summary["seconds"]["fits"]

    rows = []
    for case, config in CASES.items():
        run = partial(
            hpcsig, "coverage", config, "coverage.fits=100", "calibration.realizations=0", ranks=2
        )
        rows.append(_ratio(f"{case[:2]} fits a second", _pair(run, partial(run, *_PLAIN), 2), rate))
    table("`coverage`: the default sampler : plain Metropolis in numpy", HEADER, rows)


def main() -> None:
    """Print every table."""
    one_run()
    ranks()
    size()
    tuning()


if __name__ == "__main__":
    main()
