"""Run the jobs behind docs/validation.md, and write its parts: those named, or all."""

import argparse
from importlib import import_module
from pathlib import Path

from scripts.resuming import opened
from scripts.validation.page import updated
from scripts.validation.runner import ROOT, Runner

PARTS = ("paper", "drift", "measurement", "emulators", "systematics", "robust", "datasets")

parser = argparse.ArgumentParser(prog="python -m scripts.validation", description=__doc__)
parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
parser.add_argument("--ranks", type=int, default=2)
parser.add_argument("--resume", action="store_true", help="keep what this same code has finished")
parser.add_argument("--page", type=Path, default=ROOT / "docs/validation.md")
options = parser.parse_args()
if unknown := set(options.parts) - set(PARTS):
    parser.error(f"there is no part {unknown}")

for part in options.parts or PARTS:
    folder = opened(ROOT / "results/validation" / part, options.resume)
    runner = Runner(folder.parent, options.ranks)
    written = import_module(f"scripts.validation.{part}").section(runner)
    page = options.page.read_text() if options.page.exists() else ""
    options.page.write_text(updated(page, part, written, PARTS))
    print(f"\nwrote {part} in {options.page}")
