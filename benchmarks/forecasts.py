"""What a forecast costs beside a run, how designs scale, and what ten data sets cost."""

from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import ROOT, SCRATCH, cpu_seconds, hpcsig, interleaved, number, table
from hpcsig import build_posterior
from hpcsig.config import yaml_text

DESIGN = ROOT / "configs/datasets/design.yaml"
SCAN = ROOT / "configs/drift/coverage.yaml"
TRUTH = "data.truth={A: -0.5, nu0: 78, w: 19, tau: 2}"
SWEEPS = {  # of eleven designs
    "hours": f"sweep={{experiment.hours: {list(range(100, 3200, 300))}}}",
    "site": f"sweep={{experiment.site.latitude: {list(range(-50, 60, 10))}}}",
}


def forecasts() -> None:
    """Set a budget, and each further design of a sweep, beside a run with its report."""
    hpcsig("run", DESIGN)  # so that no time goes to compiling
    run, budget = (hpcsig(job, DESIGN, "output.report=true").cpu for job in ("run", "forecast"))
    rows = [["A whole budget", number(budget), number(run), number(budget / run)]]
    scan = SCAN, TRUTH, "experiment.beam.uncertainty=none"
    run = hpcsig("run", *scan, "output.report=true").cpu
    first = hpcsig("forecast", *scan, "sweep={experiment.hours: [800]}").cpu
    for name, sweep in SWEEPS.items():
        each = (hpcsig("forecast", *scan, sweep).cpu - first) / 10
        cells = number(each), number(run), number(each / run)
        rows.append([f"A design that differs in its {name}", *cells])
    table("Forecasts", ["Work", "CPU s", "A run", "Ratio"], rows)


def scaling() -> None:
    """Time 1,000 designs of one pointing, on one rank and on two."""
    sweep = {
        "experiment.beam.fwhm_mean": [[width, -20, 0] for width in range(50, 100, 2)],
        "experiment.hours": list(range(100, 4100, 100)),
    }
    config = Path(SCRATCH.name) / "designs.yaml"
    stated = {"experiment": {"pointings": [[0, 90]], "rotation_angles": 2}, "sweep": sweep}
    config.write_text(yaml_text.dump(stated | {"signal": {"model": "flattened_gaussian"}}))
    one, two = (hpcsig("forecast", config, TRUTH, ranks=ranks) for ranks in (1, 2))
    cells = [number(x) for x in (one.seconds, two.seconds, one.cpu, two.cpu)]
    header = ["One rank, s", "Two, s", "One rank, CPU s", "Two, CPU s", "Speed-up"]
    table("1,000 designs", header, [[*cells, number(one.seconds / two.seconds)]])


def ten_data_sets() -> None:
    """Time the set-up and ln p of ten data sets, in units of one's. The algebra needs ten."""

    def config(count: int, shift: float, data: dict[str, object]) -> dict[str, object]:
        bands = [{"start": 50 + shift * i, "stop": 100 + shift * i} for i in range(count)]
        setups = [  # with one beam, they would be one antenna, and not independent
            {"frequencies": band, "pointings": [[0, 90]], "beam": {"fwhm_mean": [70 + i, -20, 0]}}
            for i, band in enumerate(bands)
        ]
        datasets = {f"d{i}": {"experiment": setup, "data": data} for i, setup in enumerate(setups)}
        return {"datasets": datasets, "signal": {"model": "flattened_gaussian"}}

    rows, fitted = [], {"noise_scale": {"log_uniform": [0.5, 2]}}
    for name, shift, data in (
        ("One grid", 0.0, {}),
        ("Ten grids", 0.07, {}),
        ("Ten grids, with ten noise levels", 0.07, fitted),
    ):
        set_ups, steps = {}, {}
        for count in (1, 10):
            posterior = (build := partial(build_posterior, config(count, shift, data)))()
            set_ups[str(count)] = partial(cpu_seconds, build)
            posterior.log_prob(theta := posterior.prior.draw(np.random.default_rng(0), 256))
            steps[str(count)] = partial(cpu_seconds, partial(posterior.log_prob, theta))
        one, ten = (np.median(times) / 256 for times in interleaved(steps, 25).values())
        first, whole = map(np.median, interleaved(set_ups, 3).values())
        rows.append([name, number(whole / first), number(1e6 * one), number(ten / one)])
    table("Ten data sets, over one", ["Case", "Set-up", "One's ln p, µs", "ln p"], rows)


def main() -> None:
    """Print the three tables."""
    forecasts()
    ten_data_sets()
    scaling()
