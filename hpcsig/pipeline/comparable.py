"""Whether the evidences of finished runs can be compared."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcsig.config.datasets import entries_of
from hpcsig.store.results import Result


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


def _same(first: Result, second: Result, name: str, up_to_factor: bool = False) -> bool:
    """Tell whether the runs have the same ``observed_data/NAME``."""
    one, other = (result[f"observed_data/{name}"] for result in (first, second))
    if one.shape != other.shape:
        return False
    if up_to_factor:
        one = one / one.min()
        other = other / other.min()
    return np.allclose(one, other, rtol=1e-12, atol=0, equal_nan=True)


def _checksum(result: Result, key: str) -> str | None:
    return result.provenance["inputs"].get(key, {}).get("sha256")


def _flat_bases(result: Result) -> list[str]:
    """Describe each fitted basis that has a flat prior, in a form that ignores its name."""
    descriptions = []
    for position, (prefix, entry) in enumerate(entries_of(result.config).items()):
        owners = {f"components.{name}": keys for name, keys in entry.get("components", {}).items()}
        owners["foreground"] = entry["foreground"]
        for key, owner in owners.items():
            basis = owner.get("basis")
            if not basis or "prior_std" in basis or not owner.get("fitted", True):
                continue
            shape = [basis.get(name) for name in ("kind", "terms", "period", "damping", "dataset")]
            file = _checksum(result, f"{prefix}{key}.basis.file")
            place = [position, owner.get("spectra"), owner.get("weights")]
            descriptions.append(json.dumps([shape, file, place]))
    return sorted(descriptions)


def _same_noise(first: Result, second: Result) -> bool:
    """A run that fits its noise stores the errors at its best level, so that factor may differ."""
    if _stated_noise(first) != _stated_noise(second):
        return False
    is_fitted = first.summary["fit"].get("noise_fitted", False)
    return _same(first, second, "error", up_to_factor=is_fitted)


def _stated_noise(result: Result) -> list[Any]:
    """Return each data set's priors on its noise, its correlation and its covariance."""
    stated = []
    for prefix, entry in entries_of(result.config).items():
        keys = entry["data"]
        priors = [keys[key] for key in ("noise", "noise_scale") if isinstance(keys.get(key), dict)]
        covariance = _checksum(result, f"{prefix}data.covariance")
        stated.append([priors, keys.get("correlation"), covariance])
    return stated
