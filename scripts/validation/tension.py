"""The tension of data sets that agree, in more mock data than chains could be run for."""

from typing import Any

import numpy as np
from scipy import stats

from hpcsig.arrays import Array
from hpcsig.config.source import read_config
from hpcsig.inference.optimize.least_squares import LeastSquares, Points
from hpcsig.inference.summary.intervals import uniformity
from hpcsig.parallel.launch import one_thread
from hpcsig.parallel.team import Team
from hpcsig.pipeline.summed import Reduced, reduce_data
from hpcsig.pipeline.training import train_without_signal
from hpcsig.pipeline.verdict import BestPoint, judge
from hpcsig.problem.build import build_problem

REJECTED = 0.002  # the probability under which a fit is rejected
_BANDS = {"a": (50, 100, 0.5), "b": (45, 105, 0.6), "c": (60, 120, 0.75), "d": (88, 150, 1)}
_POINTED = {"pointings": [[0, 90]], "rotation_angles": 1, "stokes": "I", "hours": 100}
_FITTED = {
    "data": {"noise_scale": {"uniform": [0.5, 2]}},
    "foreground": {"basis": {"kind": "linlog", "terms": 4}},
}


def _entry(band: tuple[float, ...], **experiment: Any) -> dict[str, Any]:
    frequencies = dict(zip(("start", "stop", "step"), band, strict=True))
    return {"experiment": experiment | {"frequencies": frequencies}}


def _config(datasets: dict[str, Any]) -> dict[str, Any]:
    return {"datasets": datasets, "signal": {"model": "flattened_gaussian"}}


THREE_ANTENNAS = _config({
    "a": _entry((50, 100, 2.5), site={"latitude": -27}, lst=[2, 14], hours=400),
    "b": _entry((57, 117, 3), site={"latitude": 38}, lst=[2, 14], hours=400),
    "c": _entry((50, 98, 3), site={"latitude": 10}, lst=[2, 14], hours=1),
})  # fmt: skip
FIXED_BASES = _config({
    name: _entry(band, **_POINTED, beam={"fwhm_mean": [70], "fwhm_scatter": [0]}) | _FITTED
    for name, band in _BANDS.items()
})  # fmt: skip
PAPERS_BEAMS = _config({name: _entry(band, **_POINTED) for name, band in _BANDS.items()})


def best_fit(reduced: Reduced, truth: Array) -> Array:
    """Descend from the `truth`. Then find each noise level on a grid."""
    problem = reduced.problem
    model, prior = problem.parametric()
    search = LeastSquares(model, prior, *reduced.likelihood.least_squares())
    (best,) = search.polish(Points(truth[None], model(truth[None])), 30).theta
    for column in range(len(best))[problem.parameters["nuisance"]]:
        trials = np.tile(best, (128, 1))
        trials[:, column] = np.geomspace(prior.low[column], prior.high[column], len(trials))
        best = trials[reduced.likelihood(model(trials)).argmax()]
    return best


def ensemble(config: Any, count: int) -> dict[str, Array]:
    """Return the probabilities in the first `count` mock data of ``coverage``, at their best fits.

    They are those of ``all`` the data sets, and of the ``last`` against the rest.
    """
    found = []
    with one_thread():
        problem = build_problem(read_config(config))
        trained = train_without_signal(Team(), problem)
        for index in range(count):
            truth, _, data = problem.realization(index)
            best = best_fit(reduced := reduce_data(trained, data, 0), truth)
            model, _ = problem.parametric()
            tensions = judge(reduced, BestPoint(model(best[None])[0], best, model)).tensions
            both = tensions.among_all, [*tensions.of_each.values()][-1]
            found.append([each.probability if each and each.dof else np.nan for each in both])
    return dict(zip(("all", "last"), np.transpose(found), strict=True))


def judged(chances: Array) -> dict[str, float]:
    """Describe those of `chances` that are defined."""
    chances = chances[np.isfinite(chances)]
    rates = {"under_5": np.mean(chances < 0.05), "rejected": np.mean(chances < REJECTED)}
    return {"count": len(chances), "p": uniformity(chances), **rates}


def kurtosis(config: Any) -> float:
    """Return the greatest excess kurtosis among the first data set's modes above the noise."""
    part = train_without_signal(Team(), build_problem(read_config(config))).parts[0]
    basis, source = part.foreground[0].basis, part.dataset.foreground
    assert source is not None
    curves = part.observation.whiten(source.fresh(np.random.default_rng(0), 20_000))[:, 0]
    return float(stats.kurtosis(curves @ basis.modes[basis.prior_std > 1].T).max())
