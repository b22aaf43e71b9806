"""How often a coverage job's intervals held the truth."""

from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.processes.covariances import KINDS
from hpcsig.inference.processes.structure import announced
from hpcsig.inference.summary import intervals
from hpcsig.job.record import Record
from hpcsig.linear.bias import LEVELS
from hpcsig.problem.problem import Problem
from hpcsig.problem.signal.model import derived_labels

_ENDS = [f"{end}_{level}" for level in LEVELS for end in ("lower", "upper")]
EACH_PARAMETER = ("truth", "median", "rank", *_ENDS)
_SPREAD = (0.16, 0.5, 0.84)
_WRONG = 4.0  # sigma
EACH_FIT = {"converged": "?", "adequate": "?", "steps": "i8", "max_steps": "i8", "rhat": "f8"}


def _pulls(records: Array, column: int, is_log: bool) -> Array:
    """Return each truth's distance from the median, in sigmas of the 95% interval on its side."""
    values = [records[name][:, column] for name in ("truth", "median", "lower_95", "upper_95")]
    truth, median, lower, upper = np.log(values) if is_log else values
    reach = np.where(truth > median, upper - median, median - lower)
    return 1.96 * np.abs(truth - median) / np.maximum(reach, 1e-300)


def record_coverage(record: Record, problem: Problem, records: Array) -> None:
    """Judge `records`, which has a row for each fit, with the fields listed above."""
    fits, unconverged = len(records), np.flatnonzero(~records["converged"])
    parameters: dict[str, dict[str, Any]] = {}
    labels = problem.labels | derived_labels(problem.settings.signal, problem.parametric()[1])
    for i, (name, label) in enumerate(labels.items()):
        truth = records["truth"][:, i]
        found: dict[str, Any] = {}
        for level in LEVELS:
            lower, upper = records[f"lower_{level}"][:, i], records[f"upper_{level}"][:, i]
            found[f"within_{level}"] = np.mean((lower <= truth) & (truth <= upper))
            found[f"half_width_{level}"] = np.quantile((upper - lower) / 2, _SPREAD)
            if label["scale"] == "log":
                found[f"half_width_{level}_dex"] = np.quantile(np.log10(upper / lower) / 2, _SPREAD)
        holds = [intervals.is_calibrated(found[f"within_{n}"], n, fits) for n in (68, 95)]
        parameters[name] = found | {
            "rank_histogram": np.histogram(records["rank"][:, i], 20, (0, 1))[0],
            "uniformity_p": intervals.uniformity(records["rank"][:, i]),
            "calibrated": all(holds),
            "unit": label["unit"],
        }
    rejected = int((~records["adequate"]).sum())
    scales = [label["scale"] for label in labels.values()][problem.parameters["signal"]]
    pulls = [_pulls(records, i, scale == "log") for i, scale in enumerate(scales)]
    misled = np.flatnonzero(np.any(np.greater(pulls, _WRONG), axis=0) & records["adequate"])
    failing = [name for name, found in parameters.items() if not found["calibrated"]]
    record.sections["coverage"] = {
        "fits": fits,
        "unconverged": len(unconverged),
        "unconverged_fits": unconverged,
        "inadequate": rejected,
        "flagged": rejected,
        "misled": len(misled),
        "misled_fits": misled,
        "calibrated": not failing and len(unconverged) <= fits / 100,
        "too_few_fits": fits < intervals.LEAST_FITS,
        "parameters": parameters,
    }
    record.groups["coverage"] = {
        **{name: ("fit", records[name]) for name in EACH_FIT if name != "max_steps"},
        **{name: ("fit parameter", records[name]) for name in EACH_PARAMETER},
    }
    if "structure" in (records.dtype.names or ()):
        is_found = announced(records["structure"])
        record.sections["coverage"] |= {
            "structure_found": is_found.any(axis=1).sum(),
            "kinds_found": dict(zip(KINDS, is_found.sum(axis=0), strict=True)),
        }
        each = {
            f"{kind}_probability": ("fit", records["structure"][:, i])
            for i, kind in enumerate(KINDS)
        }
        record.groups["coverage"] = {**record.groups["coverage"], **each}
    if "tension" in (records.dtype.names or ()):
        record.groups["coverage"] = {
            **record.groups["coverage"],
            "tension": ("fit", records["tension"]),
        }
        if len(chances := records["tension"][np.isfinite(records["tension"])]):
            record.sections["coverage"]["tension"] = {
                "fits": len(chances),
                "under_5_percent": np.mean(chances < 0.05),
                "uniformity_p": intervals.uniformity(chances),
            }
    if failing:
        record.warnings.append(
            f"The intervals of {', '.join(failing)} do not hold the truth as often as they claim."
        )
    if len(unconverged):
        record.warnings.append(
            f"{len(unconverged)} of {fits} fits did not converge, and are counted as they stand. "
            f"`hpcsig run CONFIG --set data.realization={unconverged[0]}` repeats one alone."
        )
