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
# The fields of each fit's row: one value for the fit, and one for each of its parameters.
EACH_FIT = {"converged": "?", "adequate": "?", "steps": "i8", "max_steps": "i8", "rhat": "f8"}
EACH_PARAMETER = ("truth", "median", "rank", *_ENDS)
_SPREAD = (0.16, 0.5, 0.84)
_WRONG = 4.0  # sigma, which a right fit exceeds about once in 16,000 for each parameter
_MOST_UNCONVERGED = 0.01  # of the fits; more could hide a failure of the 99% intervals
_RANK_BINS = 20


def record_coverage(record: Record, problem: Problem, rows: Array) -> None:
    """Judge `rows`, one for each fit, with the fields listed above."""
    _, prior = problem.parametric()
    labels = problem.labels | derived_labels(problem.settings.signal, prior)
    parameters = {
        name: _of_parameter(rows, column, label)
        for column, (name, label) in enumerate(labels.items())
    }
    failing = [name for name, entry in parameters.items() if not entry["calibrated"]]
    fits = len(rows)
    unconverged = np.flatnonzero(~rows["converged"])
    rejected = int((~rows["adequate"]).sum())
    misled = _misled(rows, list(labels.values())[problem.parameters["signal"]])
    record.sections["coverage"] = {
        "fits": fits,
        "unconverged": len(unconverged),
        "unconverged_fits": unconverged,
        "inadequate": rejected,
        "flagged": rejected,
        "misled": len(misled),
        "misled_fits": misled,
        "calibrated": not failing and len(unconverged) / fits <= _MOST_UNCONVERGED,
        "too_few_fits": fits < intervals.LEAST_FITS,
        "parameters": parameters,
    }
    record.groups["coverage"] = {
        **{name: ("fit", rows[name]) for name in EACH_FIT if name != "max_steps"},
        **{name: ("fit parameter", rows[name]) for name in EACH_PARAMETER},
    }
    fields = rows.dtype.names or ()
    if "structure" in fields:
        _record_structure(record, rows["structure"])
    if "tension" in fields:
        _record_tension(record, rows["tension"])

    if failing:
        record.warnings.append(
            f"The intervals of {', '.join(failing)} do not hold the truth as often as they claim."
        )
    if len(unconverged):
        record.warnings.append(
            f"{len(unconverged)} of {fits} fits did not converge, and are counted as they stand. "
            f"`hpcsig run CONFIG --set data.realization={unconverged[0]}` repeats one alone."
        )


def _of_parameter(rows: Array, column: int, label: dict[str, Any]) -> dict[str, Any]:
    """Return how often one parameter's intervals held its truth, and how wide they were."""
    truth = rows["truth"][:, column]
    ranks = rows["rank"][:, column]
    entry: dict[str, Any] = {}
    for level in LEVELS:
        lower = rows[f"lower_{level}"][:, column]
        upper = rows[f"upper_{level}"][:, column]
        entry[f"within_{level}"] = np.mean((lower <= truth) & (truth <= upper))
        entry[f"half_width_{level}"] = np.quantile((upper - lower) / 2, _SPREAD)
        if label["scale"] == "log":
            entry[f"half_width_{level}_dex"] = np.quantile(np.log10(upper / lower) / 2, _SPREAD)
    holds = [intervals.is_calibrated(entry[f"within_{n}"], n, len(rows)) for n in (68, 95)]
    return entry | {
        "rank_histogram": np.histogram(ranks, _RANK_BINS, (0, 1))[0],
        "uniformity_p": intervals.uniformity(ranks),
        "calibrated": all(holds),
        "unit": label["unit"],
    }


def _misled(rows: Array, signal_labels: list[dict[str, Any]]) -> Array:
    """Return the fits that were not rejected, yet are far wrong in a parameter of the signal."""
    is_wrong = np.zeros(len(rows), bool)
    for column, label in enumerate(signal_labels):
        values = [rows[name][:, column] for name in ("truth", "median", "lower_95", "upper_95")]
        truth, median, lower, upper = np.log(values) if label["scale"] == "log" else values
        # Sigma is that of a Gaussian with the same 95% interval, on the side of the truth.
        reach = np.where(truth > median, upper - median, median - lower)
        is_wrong |= 1.96 * np.abs(truth - median) > _WRONG * reach
    return np.flatnonzero(is_wrong & rows["adequate"])


def _record_structure(record: Record, chances: Array) -> None:
    """`chances` (fits, kinds + 1) are those of each kind of structure, and last of any."""
    is_found = announced(chances)
    record.sections["coverage"] |= {
        "structure_found": is_found.any(axis=1).sum(),
        "kinds_found": dict(zip(KINDS, is_found.sum(axis=0), strict=True)),
    }
    by_kind = {f"{kind}_probability": ("fit", chances[:, i]) for i, kind in enumerate(KINDS)}
    record.extend_group("coverage", by_kind)


def _record_tension(record: Record, probabilities: Array) -> None:
    """A fit's probability is NaN if no two of its data sets measured the same thing."""
    record.extend_group("coverage", {"tension": ("fit", probabilities)})
    defined = probabilities[np.isfinite(probabilities)]
    if len(defined):
        record.sections["coverage"]["tension"] = {
            "fits": len(defined),
            "under_5_percent": np.mean(defined < 0.05),
            "uniformity_p": intervals.uniformity(defined),
        }
