"""Run every config in configs/paper, and write docs/validation.md from the results."""

import argparse
import shlex
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, StrictUndefined

import hpcsig
from hpcsig.report.rounding import figures
from hpcsig.report.tables import display_unit

ROOT = Path(__file__).parents[1]
FG, TP = ("A", "nu0", "w", "tau"), ("nu_B", "nu_C", "nu_D", "T_C", "T_D")
# From the paper's tables: half of each 99% interval in mK and MHz; then the linear fit's signal
# terms, foreground terms and RMS in mK.
PAPER = {
    "fg1": ((2.0, 0.012, 0.038, 0.0605), (15, 8, 3)),
    "fg2": ((3.0, 0.024, 0.044, 0.195), (34, 10, 9)),
    "fg3": ((1.2, 0.0045, 0.012, 0.041), (40, 11, 19)),
    "fg4": ((19.5, 0.245, 0.37, 0.0585), (21, 8, 9)),
    "fg5": ((1.9, 0.0051, 0.017, 0.031), (17, 9, 4)),
    "tp1": ((0.375, 0.085, 0.076, 4.15, 4.55), (33, 22, 7)),
    "tp2": ((0.935, 0.071, 0.054, 5.35, 4.9), (30, 20, 6)),
    "tp3": ((0.565, 0.32, 0.43, 6.3, 1.25), (32, 24, 7)),
    "tp4": ((0.57, 0.25, 0.215, 4.95, 4.35), (31, 20, 6)),
}


def run_all(output: Path, options: argparse.Namespace) -> dict[str, dict[str, Any]]:
    """Run each config with the command that its header gives. Return the summaries."""
    launcher = [
        Path(sys.executable).with_name("mpiexec"),
        "-n",
        options.ranks,
        sys.executable,
        "-m",
    ]
    summaries = {}
    for config in sorted((ROOT / "configs/paper").glob("*.yaml")):
        program, command = shlex.split(config.read_text().splitlines()[2].removeprefix("#"))[:2]
        words = [*launcher, program, command, config, "-o", output / config.stem]
        words.append("--resume" if options.resume else "--force")
        print(f"\n== {command} {config.name}", flush=True)
        status = subprocess.run(list(map(str, words)), check=False).returncode
        if status not in (0, 3):
            sys.exit(
                f"{config.name} ended with status {status}. For the sky map, see docs/data.md."
            )
        summaries[config.stem] = hpcsig.load(output / config.stem, max_draws=1).summary
    return summaries


def half_width(run: dict[str, Any], name: str) -> float:
    """Return half of a 99% interval, in mK or MHz."""
    found = run["parameters"][name]
    return display_unit(found["unit"])[1] * float(np.ptp(found["interval_99"])) / 2


def worst_pull(run: dict[str, Any]) -> float:
    """Return the largest distance of a mean from its truth, in deviations."""
    return max(abs(p["mean"] - p["truth"]) / p["std"] for p in run["parameters"].values())


def worst_factor(summaries: dict[str, Any], model: str, names: tuple[str, ...]) -> float:
    """Return the largest factor, either way, between our half-widths and the paper's."""
    ratios = [
        half_width(summaries[case], name) / width
        for case, (widths, _) in PAPER.items()
        if case.startswith(model)
        for name, width in zip(FG if model == "fg" else TP, widths, strict=True)
        if name in names
    ]
    return float(np.exp(np.abs(np.log(ratios)).max()))


def main() -> None:
    """Run, then write."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ranks", default="2")
    parser.add_argument("--resume", action="store_true", help="keep the runs that are finished")
    summaries = run_all(ROOT / "results/paper", parser.parse_args())
    environment = Environment(
        undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True
    )
    environment.filters["two"] = figures
    page = environment.from_string(Path(__file__).with_name("validation.md.jinja").read_text())
    helpers = {
        helper.__name__: helper for helper in (half_width, worst_pull, worst_factor, display_unit)
    }
    (ROOT / "docs/validation.md").write_text(
        page.render(runs=summaries, PAPER=PAPER, FG=FG, TP=TP, **helpers)
    )
    print("\nwrote docs/validation.md")


if __name__ == "__main__":
    main()
