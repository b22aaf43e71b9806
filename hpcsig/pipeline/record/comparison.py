"""Comparing finished runs of one data set by their evidences."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config.datasets import entries_of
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


def different_data(results: Mapping[str, Result]) -> str | None:
    """Say which of `results` has no evidence, or one for other data than the first's."""
    for name, result in results.items():
        summary = result.summary
        if summary.get("evidence", {}).get("ln_evidence") is None:
            return (
                f"{name} has no evidence: it is from `hpcsig {summary['command']}`, with status "
                f"{summary['status']}. Give finished runs with a signal model (or none), and with "
                "evidence.draws above 0"
            )
    (first, reference), *others = results.items()
    for name, result in others:
        if not all(_same(result, reference, key) for key in ("frequency", "data")):
            return (
                f"{first} and {name} fit different data, so their evidences cannot be compared. "
                "Give all runs the same file, band and flags, or the same simulation and seed"
            )
    return None


def different_flat_priors(results: Mapping[str, Result]) -> str | None:
    """Say which of `results` has other flat priors than the first.

    A flat prior leaves an arbitrary constant in ln Z, which cancels only between equal ones. Its
    density is tied to the noise, which must therefore be the same too.
    """
    (first, reference), *others = results.items()
    flat = _flat_bases(reference)
    for name, result in others:
        if _flat_bases(result) != flat:
            cause = "their bases differ"
        elif flat and not _same_noise(result, reference):
            cause = "a flat prior's density depends on the noise, which differs"
        else:
            continue
        return (
            f"{first} and {name} have different flat priors ({cause}), so the ratio of their "
            "evidences is arbitrary. Give each basis a prior_std, and run them again"
        )
    return None


def _same(first: Result, second: Result, name: str, scaled: bool = False) -> bool:
    a, b = (result[f"observed_data/{name}"] for result in (first, second))
    if scaled:
        a, b = a / a.min(), b / b.min()
    return a.shape == b.shape and np.allclose(a, b, rtol=1e-12, atol=0, equal_nan=True)


def _checksum(result: Result, key: str) -> str | None:
    return result.provenance["inputs"].get(key, {}).get("sha256")


def _flat_bases(result: Result) -> list[str]:
    owners, found = [], []
    for index, (prefix, entry) in enumerate(entries_of(result.config).items()):
        components = {f"components.{name}": c for name, c in entry.get("components", {}).items()}
        own = {"foreground": entry["foreground"], **components}
        owners += [(index, prefix + key, owner) for key, owner in own.items()]
    for index, key, owner in owners:
        basis = owner.get("basis")
        if basis and "prior_std" not in basis and owner.get("fitted", True):
            file = {"file": _checksum(result, f"{key}.basis.file")}
            place = index, owner.get("spectra"), owner.get("weights")
            stated = {name: basis.get(name) for name in ("kind", "terms", "period", "damping")}
            found.append(json.dumps([stated | file, basis.get("dataset"), place]))
    return sorted(found)


def _same_noise(first: Result, second: Result) -> bool:
    def stated(result: Result) -> list[Any]:
        entries = entries_of(result.config).items()
        return [of_one(result, prefix, entry["data"]) for prefix, entry in entries]

    def of_one(result: Result, prefix: str, data: dict[str, Any]) -> list[Any]:
        fitted = [data[key] for key in ("noise", "noise_scale") if isinstance(data.get(key), dict)]
        return [fitted, data.get("correlation"), _checksum(result, f"{prefix}data.covariance")]

    is_fitted = first.summary["fit"].get("noise_fitted", False)
    return stated(first) == stated(second) and _same(first, second, "error", is_fitted)


def record_comparison(record: Record, results: Mapping[str, Result], folder: Path) -> None:
    """Rank `results`, which must be comparable, and average their signals. Write the table too."""
    evidences = [result.summary["evidence"] for result in results.values()]
    models = [
        {
            "name": name,
            "folder": result.path.parent,
            **{key: result.summary[key] for key in ("status", "fit")},
            **{key: result.summary["evidence"][key] for key in ("error", "reliable")},
            "parameters": all_parameters(result.summary),
        }
        | standing
        for (name, result), standing in zip(results.items(), _standings(evidences), strict=True)
    ]
    for way in ("narrower", "wider"):
        if any(way in evidence for evidence in evidences):  # one with no prior_std stays as it is
            changed = [evidence.get(way, evidence) for evidence in evidences]
            for model, standing, own in zip(models, _standings(changed), changed, strict=True):
                model[way] = standing | {key: own[key] for key in ("error", "reliable")}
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
    values = np.array([evidence["ln_evidence"] for evidence in evidences], dtype=float)
    values = np.nan_to_num(values, nan=-np.inf)
    return [
        {
            "ln_evidence": value,
            "ln_odds": value - values.max(),
            "probability": probability,
            "rank": 1 + int((values > value).sum()),
        }
        for value, probability in zip(values, probabilities(values), strict=True)
    ]


def _band(result: Result) -> Quantiles:
    if "percentiles/signal" in result:
        return Quantiles(result["percentiles/percent"] / 100, result["percentiles/signal"])
    none: Array = np.zeros(len(result["observed_data/frequency"]))
    values = [result.datasets.get(f"signal/{name}", none) for name in _BAND]
    return Quantiles(np.array(list(_BAND.values())), np.array(values))
