"""Calibrating the linear fit's error band on mock data with fresh signals and foregrounds."""

import math
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array
from hpcsig.job.job import Job
from hpcsig.linear.bias import bias_statistic
from hpcsig.pipeline.mock_fits import MockFits
from hpcsig.pipeline.training import Trained
from hpcsig.reuse import remembered
from hpcsig.streams import Purpose, stream

# What is recorded of each fit, beside its bias statistic. Checkpoints rest on the order.
_FIELDS = {
    "rms": "f8",
    "chi2": "f8",
    "foreground_distance": "f8",
    "signal_terms": "i4",
    "foreground_terms": "i4",
    "dof": "i4",
}
_BATCH_VALUES = 2**20  # a batch of mock data then stays in the cache
_LARGEST_BATCH = 32  # realisations
_KEPT = 16  # calibrations, for the other variants of a job


@dataclass(frozen=True)
class _Ensemble:
    """All that decides a calibration of `count` realisations. Its batches take `folds` in turn."""

    folds: list[MockFits]
    seed: int
    count: int

    @property
    def batch(self) -> int:
        """It depends on the problem alone, so no bit depends on the team or on `count`."""
        values = self.folds[0].linear_step.observation.data.size
        return int(np.clip(_BATCH_VALUES // values, 1, _LARGEST_BATCH))


def calibrate(job: Job, folds: list[Trained]) -> Array:
    """Fit the realisations, and return a record of each: ``epsilon``, ``rms`` and so on."""
    settings = folds[0].problem.settings
    fits = [MockFits.of(fold.problem, fold.linear_step) for fold in folds if fold.linear_step]
    ensemble = _Ensemble(fits, settings.seed, settings.linear.realizations)
    with job.timed("calibration"):
        return remembered(job.memo, "calibrations", ensemble, lambda: _fit(job, ensemble), _KEPT)


def _fit(job: Job, ensemble: _Ensemble) -> Array:
    batch = ensemble.batch
    batches = range(math.ceil(ensemble.count / batch))
    records = job.collect("calibration", _fit_batch, ensemble, batches, "calibration", batch)
    return np.concatenate(records)[: ensemble.count]


def _fit_batch(ensemble: _Ensemble, index: int) -> Array:
    fits = ensemble.folds[index % len(ensemble.folds)]
    rng = stream(ensemble.seed, Purpose.CALIBRATION, index)
    signals = fits.signals.fresh(rng, ensemble.batch)
    fit = fits(signals, rng)

    fields = _FIELDS | ({"signal_distance": "f8"} if fits.linear_step.with_priors else {})
    records = np.empty(len(signals), [("epsilon", "f8"), *fields.items()])
    records["epsilon"] = bias_statistic(signals, fit.signal_mean, fit.signal_error)
    for name in fields:
        records[name] = getattr(fit, name)
    return records
