"""The configs that ``sweep`` stands for."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from hpcsig.config.source import Source
from hpcsig.errors import InputError
from hpcsig.limits import check_size


@dataclass(frozen=True)
class Combination:
    """One value for each swept key, and the config that has them."""

    values: dict[str, Any]
    source: Source


def combinations(source: Source) -> list[Combination]:
    """Return the runs, in order: the last key changes fastest. All have the same seed."""
    sweep = source.validated().sweep
    count = math.prod(map(len, sweep.values()))
    check_size(f"{source.name}: sweep", "sweep runs", count, 1e6 * count, "Sweep fewer values.")
    for key in sweep:
        if key.lower().split(".")[0] in ("sweep", "output"):
            raise InputError(f"{source.name}: sweep: '{key}' changes no result. Remove it.")
    base = source.changed("sweep", None, "sweep")
    runs = []
    for index, chosen in enumerate(itertools.product(*sweep.values())):
        values = dict(zip(sweep, chosen, strict=True))
        run = base
        for key, value in values.items():
            run = run.changed(key, value, "sweep:")
        stated = ", ".join(f"{key}={value}" for key, value in values.items())
        name = f"{source.name}, sweep run {index} ({stated})"
        runs.append(Combination(values, replace(run, name=name)))
    return runs


def inputs_of_all(runs: Iterable[dict[str, dict[str, str]]]) -> dict[str, dict[str, str]]:
    """Join the input files of some `runs`. Each that differs from the first run's is listed."""
    inputs: dict[str, dict[str, str]] = {}
    for index, settings_of_run in enumerate(runs):
        for key, file in settings_of_run.items():
            if inputs.setdefault(key, file) != file:
                inputs[f"{key} of run {index}"] = file
    return inputs
