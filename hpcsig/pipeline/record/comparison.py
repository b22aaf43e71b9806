"""Finished runs of the same data, ranked by their evidences, and their signals averaged."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.summary.model_averaging import Quantiles, averaged, probabilities
from hpcsig.job.record import Record
from hpcsig.linear.bias import LEVELS
from hpcsig.report.exports.files import write_csv
from hpcsig.report.tables.comparison import comparison_rows
from hpcsig.report.tables.runs import all_parameters
from hpcsig.store.folder import COMPARISON_TABLE
from hpcsig.store.results import Result

_BAND = {
    **{f"lower_{level}": 0.5 - level / 200 for level in reversed(LEVELS)},
    "median": 0.5,
    **{f"upper_{level}": 0.5 + level / 200 for level in LEVELS},
}


def record_comparison(record: Record, results: Mapping[str, Result], folder: Path) -> None:
    """Rank `results`, which must be comparable, and average their signals. Write the table too."""
    evidences = [result.summary["evidence"] for result in results.values()]
    models = [
        {
            "name": name,
            "folder": result.path.parent,
            "status": result.summary["status"],
            "fit": result.summary["fit"],
            "parameters": all_parameters(result.summary),
            **standing,
        }
        for (name, result), standing in zip(results.items(), _standings(evidences), strict=True)
    ]
    for priors in ("narrower", "wider"):
        if any(priors in evidence for evidence in evidences):
            # A run with no prior_std stays as it is.
            changed = [evidence.get(priors, evidence) for evidence in evidences]
            for model, standing in zip(models, _standings(changed), strict=True):
                model[priors] = standing
    record.sections["comparison"] = {"models": models}

    bands = [_band(result) for result in results.values()]
    weights = np.array([model["probability"] for model in models])
    mixture = averaged(bands, weights, np.array(list(_BAND.values())))
    record.groups["comparison"] = {
        "frequency": ("frequency", next(iter(results.values()))["observed_data/frequency"]),
        **{name: ("frequency", values) for name, values in zip(_BAND, mixture, strict=True)},
        "model_median": ("model frequency", [b.values[len(b.levels) // 2] for b in bands]),
        "probability": ("model", weights),
    }
    for model in models:
        if not model["reliable"]:
            record.warnings.append(
                f"The evidence of {model['name']} cannot be trusted, nor its rank."
            )
    write_csv(folder / COMPARISON_TABLE, comparison_rows(models))


def _standings(evidences: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return each evidence with its odds against the best, its probability and its rank."""
    values = np.array([evidence["ln_evidence"] for evidence in evidences], dtype=float)
    values = np.nan_to_num(values, nan=-np.inf)
    return [
        {
            "ln_evidence": value,
            "error": evidence["error"],
            "reliable": evidence["reliable"],
            "ln_odds": value - values.max(),
            "probability": probability,
            "rank": 1 + int((values > value).sum()),
        }
        for evidence, value, probability in zip(
            evidences, values, probabilities(values), strict=True
        )
    ]


def _band(result: Result) -> Quantiles:
    """Return the finest quantiles of its signal that a run has. With no signal they are zero."""
    if "percentiles/signal" in result:
        return Quantiles(result["percentiles/percent"] / 100, result["percentiles/signal"])
    none: Array = np.zeros(len(result["observed_data/frequency"]))
    values = [result.datasets.get(f"signal/{name}", none) for name in _BAND]
    return Quantiles(np.array(list(_BAND.values())), np.array(values))
