"""Running the jobs behind the validation page, and filling in its templates."""

import shlex
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jinja2 import Environment, StrictUndefined

from hpcsig.report.tables.rounding import figures
from hpcsig.store.results import load_summary
from scripts.resuming import Value, kept
from scripts.validation.page import provided

ROOT = Path(__file__).parents[2]


@dataclass(frozen=True)
class Runner:
    """Runs jobs on `ranks`, each in a folder of `output`. One that was begun there resumes."""

    output: Path
    ranks: int

    def run(self, name: str, command: str, config: Path, *overrides: str) -> dict[str, Any]:
        """Run one job in the folder `name`, and return its summary."""
        launcher = [Path(sys.executable).with_name("mpiexec"), "-n", self.ranks]
        words = [*launcher, sys.executable, "-m", "hpcsig", command, config]
        words += ["-o", self.output / name, "--resume"]
        words += [f"--set={override}" for override in overrides]
        print(f"\n== {name}", flush=True)
        status = subprocess.run(list(map(str, words)), check=False).returncode
        if status not in (0, 3):
            sys.exit(f"{name} ended with status {status}.")
        return load_summary(self.output / name)

    def kept(self, name: str, compute: Callable[[], Value]) -> Value:
        """Do a calculation in this process, unless its result is stored under `name`."""
        print(f"\n== {name}", flush=True)
        return kept(self.output / f"{name}.pickle", compute)

    def run_all(self, folder: str) -> dict[str, dict[str, Any]]:
        """Run each config in ``configs/FOLDER`` with the command on its third line."""
        summaries = {}
        for config in sorted((ROOT / "configs" / folder).glob("*.yaml")):
            command = shlex.split(config.read_text().splitlines()[2].removeprefix("#"))[1]
            summaries[config.stem] = self.run(f"{folder}/{config.stem}", command, config)
        return summaries


def render(part: str, **values: Any) -> str:
    """Fill in ``PART.md.jinja``. A sentence that judges a number goes through `provided`."""
    environment = Environment(
        undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True
    )
    environment.filters.update(two=figures, provided=provided)
    environment.globals["zip"] = zip
    template = Path(__file__).with_name(f"{part}.md.jinja").read_text()
    return environment.from_string(template).render(**values)
