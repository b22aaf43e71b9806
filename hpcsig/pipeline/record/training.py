"""The bases, their test on held-out curves, and the instrument that they were trained on."""

from typing import Any

import numpy as np

from hpcsig.job.record import Record
from hpcsig.linear.basis import Basis
from hpcsig.pipeline.foreground import HeldOutTest
from hpcsig.pipeline.trained import TrainedPart
from hpcsig.pipeline.training import Trained
from hpcsig.problem.experiment.schedule import AZIMUTHS, ELEVATIONS, Schedule

_MODES_SHOWN = 6
_EXAMPLES = 50  # foreground curves, for the figures


def record_signal_training(record: Record, trained: Trained) -> None:
    """The RMS spectrum of the signal's modes, and some of its training curves."""
    problem = trained.problem
    section = record.sections.setdefault("training", {})
    record.extend_group("training", {"frequency": ("frequency", problem.frequencies)})
    if trained.linear_step is None or problem.signal is None:
        return
    signal = trained.linear_step.signal
    section["signal_curves"] = problem.signal.count - signal.dropped
    section["signal_modes_to_noise"] = _modes_to_noise(signal.basis)
    group = {
        "signal_rms": ("signal_modes", signal.basis.rms),
        "signal_examples": ("signal_example frequency", signal.examples),
    }
    record.extend_group("training", group)
    if signal.dropped:
        record.warnings.append(
            f"The signal model gave NaN for {signal.dropped} training curves, which were left out."
        )


def record_part_in_detail(record: Record, part: TrainedPart, test: HeldOutTest | None) -> None:
    """The same for the foreground of a part, with its `test`; and its components and instrument."""
    section = record.sections["training"]
    if test:
        _record_foreground(record, part, test)
    if part.dataset.schedule is not None:
        _record_schedule(record, part.dataset.schedule, part)
    if part.components:
        terms = {name: component.basis.terms for name, component in part.components.items()}
        section["component_terms"] = terms


def _record_foreground(record: Record, part: TrainedPart, test: HeldOutTest) -> None:
    foreground = part.dataset.foreground
    observation = part.observation
    assert foreground is not None
    section = record.sections["training"]
    bases = [group.basis for group in part.foreground]
    section["foreground_curves"] = foreground.count
    section["foreground_modes_to_noise"] = [_modes_to_noise(basis) for basis in bases]
    first_with_signal = np.flatnonzero(observation.signal_weight)[:1]
    examples = foreground.training(range(min(foreground.count, _EXAMPLES)), first_with_signal)
    group: dict[str, Any] = {
        "foreground_rms": ("group foreground_modes", [basis.rms for basis in bases]),
        "foreground_examples": (
            "foreground_example frequency",
            examples.reshape(len(examples), -1),
        ),
    }

    # The paper's own foregrounds need few modes, so their test is shown only if it fails.
    left = test.chi2_left
    if left is not None and (test.warnings or foreground.streamed or foreground.stages):
        used = part.part.terms.marginalized
        section["foreground_terms"] = used
        section["held_out_chi2"] = left[:, min(used, left.shape[1] - 1)].max()
        group["held_out_chi2"] = "group held_out_modes", left
        group["group_size"] = "group", [observation.live[s].sum() for s in observation.groups]
    record.extend_group("training", group)


def _record_schedule(record: Record, schedule: Schedule, part: TrainedPart) -> None:
    record.sections["instrument"] = dict(schedule.summary)
    group: dict[str, Any] = {
        "time_range": ("time end", schedule.ranges),
        "azimuth": ("azimuth", AZIMUTHS),
        "elevation": ("elevation", ELEVATIONS),
        "beam_frequency": ("beam_frequency", schedule.beam_frequencies),
        "beam": ("beam_frequency elevation azimuth", schedule.beam),
        "horizon": ("azimuth", schedule.site.skyline(AZIMUTHS)),
    }
    if schedule.contributions:
        record.sections["instrument"]["stages"] = list(schedule.contributions)
        group["contributions"] = "stage spectrum frequency", list(schedule.contributions.values())
    if part.dataset.foreground is not None:
        # A few of the first group's modes, from the strongest to the last above the noise.
        first = part.foreground[0]
        strong = max(int((first.basis.prior_std > 1).sum()), 1)
        shown = np.unique(np.geomspace(1, strong, _MODES_SHOWN).round().astype(int))
        spectra, channels = part.observation.data.shape
        modes = np.zeros((len(shown), spectra, channels))
        modes[:, first.spectra] = first.basis.modes[shown - 1].reshape(len(shown), -1, channels)
        group["mode"] = "mode", shown
        group["modes"] = "mode spectrum frequency", modes
        group["frequency"] = "frequency", part.observation.frequencies
    record.groups["instrument"] = group


def _modes_to_noise(basis: Basis) -> int | None:
    return int(np.argmax(basis.rms < 1)) if basis.rms[-1] < 1 else None
