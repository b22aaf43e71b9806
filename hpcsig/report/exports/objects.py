"""Results as other libraries' objects."""

from importlib import import_module
from typing import Any

import numpy as np

from hpcsig.errors import InputError
from hpcsig.report.exports.files import described_parameters, getdist_columns, getdist_label
from hpcsig.store.results import Result


def to_getdist(result: Result) -> Any:
    """Return what GetDist would load from the exported files, or a forecast's Gaussian."""
    getdist = _library("getdist")
    if forecast := result.summary.get("forecast"):
        parameters = forecast["parameters"]
        centre = forecast.get("covariance_at") or {n: p["truth"] for n, p in parameters.items()}
        labels = [getdist_label(result.labels.get(n, {"latex": n}) | parameters[n]) for n in centre]
        return _library("getdist.gaussian_mixtures").GaussianND(
            list(centre.values()), forecast["covariance"], names=list(centre), labels=labels
        )
    names, labels, ranges, draws = map(list, zip(*getdist_columns(result), strict=True))
    bounds = {name.removesuffix("*"): ends for name, ends in zip(names, ranges, strict=True)}
    chains = list(np.stack(draws, axis=-1))
    log_prob = list(-result["sample_stats/lp"])
    return getdist.MCSamples(
        samples=chains, loglikes=log_prob, names=names, labels=labels, ranges=bounds
    )


def to_arviz(result: Result) -> Any:
    """Return the groups ``posterior`` and ``sample_stats``, as the installed ArviZ holds them."""
    described_parameters(result)  # which refuses a result with no chains
    arviz = _library("arviz")
    groups = {
        "posterior": result.posterior | result.derived,
        "sample_stats": {"lp": result["sample_stats/lp"]},
    }
    return arviz.from_dict(**groups) if arviz.__version__[:2] == "0." else arviz.from_dict(groups)


def _library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        package = name.partition(".")[0]
        raise InputError(f"this needs {package}. Install it: pip install {package}.") from None
