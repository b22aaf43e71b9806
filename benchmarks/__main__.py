"""Print the tables of docs/performance.md: those of the parts named, or of all."""

import argparse
import io
import os
import platform
import sys
from contextlib import redirect_stdout
from functools import partial
from importlib import import_module
from pathlib import Path

from scripts.resuming import ROOT, kept, opened

PARTS = (
    "steps",
    "samplers",
    "examples",
    "commands",
    "cluster",
    "drift",
    "measurement",
    "emulators",
    "systematics",
    "robust",
    "forecasts",
)


class Echo(io.StringIO):
    """Keeps what is printed, and shows it at once."""

    def write(self, text: str) -> int:
        print(text, end="", file=sys.__stdout__, flush=True)
        return super().write(text)


def tables(part: str, against: str | None) -> str:
    """Measure one part. It is done in one go, since its ratios hold only within one run."""
    measure = import_module(f"benchmarks.{part}").main
    with redirect_stdout(Echo()) as printed:
        if against is None:
            measure()
        else:
            measure(against)
    return printed.getvalue()


parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
parser.add_argument("--resume", action="store_true", help="keep what this same code has finished")
parser.add_argument("--against", metavar="COMMIT", help="also time the examples at this commit")
options = parser.parse_args()
if unknown := set(options.parts) - set(PARTS):
    parser.error(f"there is no part {unknown}")
if options.against is not None and (options.parts != ["examples"] or options.resume):
    parser.error("--against goes with the part `examples` alone, and without --resume")

info = Path("/proc/cpuinfo")
lines = info.read_text().splitlines() if info.exists() else []
model = next(
    (line.partition(": ")[2] for line in lines if "model name" in line), platform.machine()
)
print(f"{os.cpu_count()} cores of {model}; Python {platform.python_version()}")
folders = [opened(ROOT / "results/benchmarks" / p, options.resume) for p in options.parts or PARTS]
for folder in folders:
    print(f"\n## {folder.name}", flush=True)
    path = folder / "tables.pickle"
    was_finished = path.exists()
    printed = kept(path, partial(tables, folder.name, options.against))
    if was_finished:  # a part that is measured prints as it goes
        print(printed, end="", flush=True)
