"""Training the bases, with blocks of signal curves and groups of spectra spread over the team."""

import math
from typing import Any

import numpy as np

from hpcsig.arrays import Array, blocks
from hpcsig.errors import InputError
from hpcsig.job.job import Job
from hpcsig.linear.basis import Basis, basis_from_blocks, compress
from hpcsig.linear.components import Component, train_component
from hpcsig.parallel import stop
from hpcsig.pipeline.foreground import check_foreground, train_foreground
from hpcsig.pipeline.trained import Trained
from hpcsig.problem.experiment.schedule import AZIMUTHS, ELEVATIONS, Survey
from hpcsig.problem.foreground.term_limits import FOREGROUND_TERMS
from hpcsig.problem.problem import Problem
from hpcsig.problem.systematics.components import Extra
from hpcsig.problem.systematics.gain import Gained
from hpcsig.problem.training_sets import BLOCK, Foregrounds
from hpcsig.store.tasks import SignalPart

_FACTOR_MEMORY = 2**28  # bytes, for the triangular factors of all tasks
_EXAMPLES, _MODES_SHOWN = 200, 6


def train(
    job: Job, problem: Problem, stage: str = "signal", like: Trained | None = None
) -> Trained:
    """Train every basis. Those whose training sets are the same as in `like` are taken from it."""
    with job.timed("train"):
        signal: Basis | None
        if problem.signal is None:
            signal, examples, dropped = None, np.empty((0, 0)), 0
        elif like and like.problem.signal is problem.signal:
            signal, examples, dropped = like.signal, like.signal_examples, like.dropped
        else:
            signal, examples, dropped = _train_signal(job, problem, stage)
        is_known = like and like.problem.foreground is problem.foreground
        foreground = like.foreground if like and is_known else train_foreground(job.team, problem)
        return Trained(problem, signal, foreground, train_extras(problem), examples, dropped)


def _train_signal(job: Job, problem: Problem, stage: str) -> tuple[Basis, Array, int]:
    source, precision = problem.signal, problem.observation.signal_precision
    assert source is not None
    rows = blocks(source.count, source.block)
    # A task's factor is F x F, so many channels call for few tasks. A slow model needs many.
    factors = len(rows) * 8 * len(precision) * min(len(precision), source.block)
    per_task = max(2 if source.block == BLOCK else 1, math.ceil(factors / _FACTOR_MEMORY))
    tasks = [rows[part.start : part.stop] for part in blocks(len(rows), per_task)]
    saved = job.collect(
        stage, _compress_signals, problem, tasks, "signal training", per_task * source.block
    )
    parts = [SignalPart.from_array(array) for array in saved]
    count = sum(part.curves for part in parts)
    if count == 0:
        raise InputError(
            "the signal model returns NaN for its whole training set. Check its priors."
        )
    terms = min(problem.settings.terms.signal, count)
    basis = basis_from_blocks((part.factor for part in parts), count, precision > 0, terms)
    examples = np.concatenate([part.examples for part in parts])
    return basis, examples[:_EXAMPLES], source.count - count


def _compress_signals(problem: Problem, task: list[range]) -> Array:
    precision = problem.observation.signal_precision
    assert problem.signal is not None
    count, examples, factor = 0, [], np.empty((0, len(precision)))
    for rows in task:
        stop.poll()
        curves = problem.signal.training(rows)
        if np.isnan(curves).any():
            curves = np.nan_to_num(curves[~np.isnan(curves[:, precision > 0]).any(axis=1)])
        examples.append(curves[: max(_EXAMPLES - rows.start, 0)].copy())
        count += len(curves)
        stacked = np.empty((len(factor) + len(curves), len(precision)), order="F")
        stacked[: len(factor)] = factor
        for part in blocks(len(curves), 128):  # transposing is quick in pieces that fit the cache
            here = slice(part.start, part.stop)
            stacked[len(factor) :][here] = curves[here] * precision
        factor = compress(stacked)
    return SignalPart(count, np.concatenate(examples), factor).to_array()


def train_extras(problem: Problem) -> list[Component]:
    """Return the basis of each extra component."""
    return [extra.given or _train_extra(problem, extra) for extra in problem.extras.values()]


def _train_extra(problem: Problem, extra: Extra) -> Component:
    assert extra.source is not None
    curves = extra.spread(extra.source.training(range(extra.source.count)))
    channels = int(problem.observation.live[extra.spectra].sum())
    terms = min(extra.terms or FOREGROUND_TERMS, len(curves), channels)
    component = train_component(problem.observation, extra.spectra, curves, terms)
    if (
        extra.terms is None
    ):  # stop where a typical curve leaves under 0.1 in chi2, at the least noise
        left = (component.basis.rms / problem.systematics.least_scale) ** 2 * channels
        terms = max(int((left > 0.1).sum()), 1)
    return component.truncated(terms)


def record_training(job: Job, trained: Trained) -> None:
    """Put the RMS spectra and some training curves in the result, and test the foreground."""
    problem = trained.problem
    section: dict[str, Any] = {}
    group: dict[str, Any] = {"frequency": ("frequency", problem.observation.frequencies)}
    if problem.signal is not None and trained.signal is not None:
        section["signal_curves"] = problem.signal.count - trained.dropped
        section["signal_modes_to_noise"] = _modes_to_noise(trained.signal)
        group["signal_rms"] = "signal_modes", trained.signal.rms
        group["signal_examples"] = "signal_example frequency", trained.signal_examples
    if problem.foreground is not None:
        with job.timed("train"):
            _record_foreground(job, trained, problem.foreground, section, group)
    if problem.survey is not None:
        _record_survey(job, problem.survey, trained)
    if trained.extras:
        terms = [extra.basis.terms for extra in trained.extras]
        section["component_terms"] = dict(zip(problem.extras, terms, strict=True))
    if trained.dropped:
        job.warnings.append(
            f"The signal model gave NaN for {trained.dropped} training curves, which were left out."
        )
    job.sections["training"], job.groups["training"] = section, group


def _record_foreground(
    job: Job, trained: Trained, source: Foregrounds, section: dict[str, Any], group: dict[str, Any]
) -> None:
    problem, bases = trained.problem, [component.basis for component in trained.foreground]
    section["foreground_curves"] = source.count
    section["foreground_modes_to_noise"] = [_modes_to_noise(basis) for basis in bases]
    first = np.flatnonzero(problem.observation.signal_weight)[:1]
    examples = source.training(range(min(source.count, 50)), first)
    group["foreground_rms"] = "group foreground_modes", [basis.rms for basis in bases]
    group["foreground_examples"] = (
        "foreground_example frequency",
        examples.reshape(len(examples), -1),
    )
    left, warnings = check_foreground(job.team, problem, trained.foreground)
    job.warnings += warnings
    if left is not None and (warnings or source.streamed or isinstance(source, Gained)):
        used = problem.settings.terms.marginalized
        section["foreground_terms"] = used
        section["held_out_chi2"] = left[:, min(used, left.shape[1] - 1)].max()
        group["held_out_chi2"] = "group held_out_modes", left
        group["group_size"] = (
            "group",
            [problem.observation.live[s].sum() for s in problem.observation.groups],
        )


def _record_survey(job: Job, survey: Survey, trained: Trained) -> None:
    job.sections["instrument"] = survey.summary
    group: dict[str, Any] = {
        "time_range": ("time end", survey.ranges),
        "azimuth": ("azimuth", AZIMUTHS),
        "elevation": ("elevation", ELEVATIONS),
        "beam_frequency": ("beam_frequency", survey.beam_frequencies),
        "beam": ("beam_frequency elevation azimuth", survey.beam),
        "horizon": ("azimuth", survey.site.skyline(AZIMUTHS)),
    }
    if trained.problem.foreground is not None:
        shape, first = trained.problem.observation.data.shape, trained.foreground[0]
        strong = max(int((first.basis.prior_std > 1).sum()), 1)
        shown = np.unique(np.geomspace(1, strong, _MODES_SHOWN).round().astype(int))
        modes = np.zeros((len(shown), *shape))
        modes[:, first.spectra] = first.basis.modes[shown - 1].reshape(len(shown), -1, shape[1])
        group["mode"] = "mode", shown
        group["modes"] = "mode spectrum frequency", modes
        group["frequency"] = "frequency", trained.problem.observation.frequencies
    job.groups["instrument"] = group


def _modes_to_noise(basis: Basis) -> int | None:
    return int(np.argmax(basis.rms < 1)) if basis.rms[-1] < 1 else None
