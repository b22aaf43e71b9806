"""The error budget: the errors if each thing were known, and against the time spent observing."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcsig.config.datasets import entries_of
from hpcsig.config.source import Source, flatten
from hpcsig.formats import plain
from hpcsig.parallel.team import Team
from hpcsig.pipeline.forecast.design import Design
from hpcsig.pipeline.forecast.expansion import Truth
from hpcsig.problem.problem import Problem
from hpcsig.signals.expressions import within

# Factors on the time. The last stands for no noise: modes for less would be rounding error.
FACTORS = np.logspace(-3, 6, 19)


@dataclass(frozen=True)
class _Change:
    """Set `key` to `value`, in a data set that `has` another key, by default the same one."""

    key: str
    value: Any = None
    has: str | None = None
    needs_simulation: bool = True


def _certain(section: str) -> _Change:
    return _Change(f"experiment.{section}.uncertainty", "none", f"experiment.{section}")


# Each row, and what it changes in the config.
ROWS = {
    "sky": [_Change("experiment.sky.uncertainty", "none"), _certain("sky.polarization")],
    "beam": [
        _Change("experiment.beam.fwhm_scatter", 0),
        _Change("experiment.beam.variants"),
        _Change("experiment.beam.uncertainty"),
    ],
    "gain": [_Change("experiment.gain_scatter", needs_simulation=False)],
    "ground": [_certain("ground")],
    "loss": [_certain("loss")],
    "ionosphere": [_certain("ionosphere")],
    "components": [_Change("components", needs_simulation=False)],
}


def configs_with_one_known(source: Source, problem: Problem) -> dict[str, Source]:
    """Return the config of each row that applies."""
    signal = problem.settings.signal
    stated = plain(source.validated().model_dump(exclude_unset=True))
    # Whatever names a nuisance parameter must go, since a row may remove that parameter.
    formulae, constraints = within(signal.priors, signal.formulae, signal.constraints)
    changes: dict[str, Any] = {
        "signal.derived": formulae,
        "signal.constraints": constraints,
        "data.truth": None,
    }
    base = _changed(Source(source.name, stated), changes)
    configs = {}
    for row, options in ROWS.items():
        changes = {}
        for prefix, entry in entries_of(problem.settings.document).items():
            foreground = entry["foreground"]
            is_simulated = "basis" not in foreground and "file" not in foreground["training"]
            for change in options:
                held = _value(entry, change.has or change.key)
                applies = held is not None if change.has else _is_set(held)
                if applies and (is_simulated or not change.needs_simulation):
                    value = [0] * len(held) if change.value == 0 else change.value
                    changes[prefix + change.key] = value
        if changes:
            configs[row] = _changed(base, changes)
    return configs


def _changed(source: Source, changes: dict[str, Any]) -> Source:
    for key, value in changes.items():
        source = source.changed(key, value, "the budget:")
    return source


def _value(document: Any, key: str) -> Any:
    for part in key.split("."):
        document = document.get(part) if isinstance(document, dict) else None
    return document


def _is_set(value: Any) -> bool:
    if isinstance(value, dict):
        return any(_is_set(each) for _, each in flatten(value))
    return any(value) if isinstance(value, list) else bool(value)


def errors_against_time(problem: Problem, truth: Truth) -> dict[str, list[float]]:
    """Return the errors at each of ``FACTORS``, with as many modes as the last of them needs."""
    design = Design(Team(), problem, truth, FACTORS[-1] ** -0.5)
    rows = [design.errors(factor**-0.5) for factor in FACTORS]
    return {name: [row[name] for row in rows] for name in rows[0]}


def factor_for(errors: list[float], target: float) -> float | None:
    """Return the least factor on the time that reaches `target`, or None if none is enough."""
    logs = np.log(np.minimum.accumulate(errors))
    if math.log(target) < logs[-1]:
        return None
    return float(np.exp(np.interp(-math.log(target), -logs, np.log(FACTORS))))
