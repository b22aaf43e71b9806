"""The bases, their test on held-out curves, and the instrument that they were trained on."""

from typing import Any

import numpy as np

from hpcsig.job.job import Job
from hpcsig.linear.basis import Basis
from hpcsig.pipeline.foreground import check_foreground
from hpcsig.pipeline.trained import Trained
from hpcsig.problem.experiment.schedule import AZIMUTHS, ELEVATIONS, Schedule

_MODES_SHOWN = 6


def record_training(job: Job, trained: Trained) -> None:
    """Put the RMS spectra and some training curves in the result, and test the foreground."""
    problem = trained.problem
    section: dict[str, Any] = {}
    group: dict[str, Any] = {"frequency": ("frequency", problem.frequencies)}
    if problem.signal is not None and trained.signal is not None:
        section["signal_curves"] = problem.signal.count - trained.dropped
        section["signal_modes_to_noise"] = _modes_to_noise(trained.signal)
        group["signal_rms"] = "signal_modes", trained.signal.rms
        group["signal_examples"] = "signal_example frequency", trained.signal_examples
    if problem.dataset.foreground is not None:
        with job.timed("train"):
            _record_foreground(job, trained, section, group)
    if problem.dataset.schedule is not None:
        _record_schedule(job, problem.dataset.schedule, trained)
    if trained.components:
        section["component_terms"] = {n: c.basis.terms for n, c in trained.components.items()}
    if trained.dropped:
        job.warnings.append(
            f"The signal model gave NaN for {trained.dropped} training curves, which were left out."
        )
    job.sections["training"], job.groups["training"] = section, group


def _record_foreground(
    job: Job, trained: Trained, section: dict[str, Any], group: dict[str, Any]
) -> None:
    foreground, observation = trained.problem.dataset.foreground, trained.observation
    assert foreground is not None
    problem, bases = trained.problem, [component.basis for component in trained.foreground]
    section["foreground_curves"] = foreground.count
    section["foreground_modes_to_noise"] = [_modes_to_noise(basis) for basis in bases]
    first = np.flatnonzero(observation.signal_weight)[:1]
    examples = foreground.training(range(min(foreground.count, 50)), first)
    group["foreground_rms"] = "group foreground_modes", [basis.rms for basis in bases]
    examples = examples.reshape(len(examples), -1)
    group["foreground_examples"] = "foreground_example frequency", examples
    left, warnings = check_foreground(job.team, problem, trained.foreground)
    job.warnings += warnings
    if left is not None and (warnings or foreground.streamed or foreground.stages):
        used = problem.settings.terms.marginalized
        section["foreground_terms"] = used
        section["held_out_chi2"] = left[:, min(used, left.shape[1] - 1)].max()
        group["held_out_chi2"] = "group held_out_modes", left
        group["group_size"] = "group", [observation.live[s].sum() for s in observation.groups]


def _record_schedule(job: Job, schedule: Schedule, trained: Trained) -> None:
    job.sections["instrument"] = schedule.summary
    group: dict[str, Any] = {
        "time_range": ("time end", schedule.ranges),
        "azimuth": ("azimuth", AZIMUTHS),
        "elevation": ("elevation", ELEVATIONS),
        "beam_frequency": ("beam_frequency", schedule.beam_frequencies),
        "beam": ("beam_frequency elevation azimuth", schedule.beam),
        "horizon": ("azimuth", schedule.site.skyline(AZIMUTHS)),
    }
    if schedule.contributions:
        job.sections["instrument"]["stages"] = list(schedule.contributions)
        group["contributions"] = "stage spectrum frequency", list(schedule.contributions.values())
    if trained.problem.dataset.foreground is not None:
        shape, first = trained.observation.data.shape, trained.foreground[0]
        strong = max(int((first.basis.prior_std > 1).sum()), 1)
        shown = np.unique(np.geomspace(1, strong, _MODES_SHOWN).round().astype(int))
        modes = np.zeros((len(shown), *shape))
        modes[:, first.spectra] = first.basis.modes[shown - 1].reshape(len(shown), -1, shape[1])
        group["mode"] = "mode", shown
        group["modes"] = "mode spectrum frequency", modes
        group["frequency"] = "frequency", trained.problem.frequencies
    job.groups["instrument"] = group


def _modes_to_noise(basis: Basis) -> int | None:
    return int(np.argmax(basis.rms < 1)) if basis.rms[-1] < 1 else None
