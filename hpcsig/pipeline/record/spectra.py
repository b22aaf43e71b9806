"""The data, and their parts at the best fit."""

import numpy as np

from hpcsig.job.record import Record
from hpcsig.linear.observation import Observation
from hpcsig.pipeline.best_fit import Split
from hpcsig.problem.problem import Problem


def record_observation(record: Record, problem: Problem, observation: Observation) -> None:
    """The data, the noise on the signal, and the true signal if it is known."""
    frequency = {"frequency": ("frequency", observation.frequencies)}
    observed = frequency | {
        "data": ("spectrum frequency", np.where(observation.live, observation.data, np.nan)),
        "error": ("spectrum frequency", observation.error),
        "signal_weight": ("spectrum", observation.signal_weight),
        "group": ("spectrum", observation.group),
    }
    if (observation.response != observation.signal_weight[:, None]).any():
        observed["response"] = "spectrum frequency", observation.response
    record.extend_group("observed_data", observed)

    precision = observation.signal_precision
    signal = frequency | {"noise": ("frequency", 1 / np.where(precision > 0, precision, np.nan))}
    if problem.true_signal is not None:
        signal["truth"] = ("frequency", problem.true_signal)
    record.extend_group("signal", signal)


def record_best_fit(record: Record, problem: Problem, split: Split) -> None:
    """The foreground, the signal, each component and the residual, in K."""
    group = {
        "frequency": ("frequency", problem.frequencies),
        "foreground": ("spectrum frequency", split.foreground),
        "signal": ("spectrum frequency", split.signal),
        "residual": ("spectrum frequency", split.residual),
    }
    if split.components:
        stacked = np.array(list(split.components.values()))
        group["components"] = "component spectrum frequency", stacked
    record.groups["best_fit"] = group
    record.sections["best_fit"] = {"components": list(split.components)}
