"""Training the bases, with blocks of signal curves and groups of spectra spread over the team."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hpcsig.arrays import Array, blocks
from hpcsig.errors import InputError
from hpcsig.job.job import Job
from hpcsig.linear.basis import Basis, basis_from_blocks, compress_leading
from hpcsig.linear.components import Component
from hpcsig.parallel import stop
from hpcsig.parallel.team import Team
from hpcsig.pipeline.foreground import train_foreground
from hpcsig.pipeline.trained import Trained
from hpcsig.problem.dataset import Dataset
from hpcsig.problem.parts import datasets_of, problem_of
from hpcsig.problem.problem import Problem
from hpcsig.problem.training_sets import BLOCK

_FACTOR_MEMORY = 2**28  # bytes, for the triangular factors of all tasks
_EXAMPLES = 200  # training curves, for the figures


@dataclass(frozen=True)
class SignalPart:
    """Some signal training curves: how many, a few `examples`, and a `factor` of all.

    A job whose linear fit has priors needs their `total` too, as one row. Other jobs store none.
    """

    curves: int
    examples: Array
    total: Array
    factor: Array

    def to_array(self) -> Array:
        """Stack, for a checkpoint, a row with the two counts, and then the arrays."""
        header = np.zeros((1, self.factor.shape[1]))
        header[0, :2] = self.curves, len(self.examples)
        return np.ascontiguousarray(
            np.concatenate([header, self.examples, self.total, self.factor])
        )

    @classmethod
    def from_array(cls, array: Array, has_total: bool) -> "SignalPart":
        """The inverse of :meth:`to_array`."""
        curves, examples = map(int, array[0, :2])
        return cls(curves, *np.split(array[1:], [examples, examples + has_total]))


def train(
    job: Job, problem: Problem, stage: str = "signal", like: Trained | None = None
) -> Trained:
    """Train every basis. Those whose training sets are the same as in `like` are taken from it."""
    with job.timed("train"):
        if problem.has_datasets:
            return train_without_signal(job.team, problem, like)
        signal: Basis | None
        if problem.signal is None:
            signal, examples, dropped = None, np.empty((0, 0)), 0
        elif like and like.problem.signal is problem.signal:
            signal, examples, dropped = like.signal, like.signal_examples, like.dropped
        else:
            signal, examples, dropped = _train_signal(job, problem, stage)
        trained = train_without_signal(job.team, problem, like)
        return replace(trained, signal=signal, signal_examples=examples, dropped=dropped)


def train_without_signal(team: Team, problem: Problem, like: Trained | None = None) -> Trained:
    """Train all that the likelihood needs, which is not enough for step 1."""
    bare = Trained(problem, None, [], {}, np.empty((0, 0)), 0)
    if problem.has_datasets:
        parts = [
            train_without_signal(team, problem_of(problem, part), like and like.parts[index])
            for index, part in enumerate(datasets_of(problem).parts)
        ]
        return replace(bare, parts=tuple(parts))
    is_known = like and like.problem.dataset.foreground is problem.dataset.foreground
    foreground = like.foreground if like and is_known else train_foreground(team, problem)
    return replace(bare, foreground=foreground, components=_train_components(problem.dataset))


def _train_signal(job: Job, problem: Problem, stage: str) -> tuple[Basis, Array, int]:
    signals, precision = problem.signal, problem.dataset.observation.signal_precision
    assert signals is not None
    rows = blocks(signals.count, signals.block)
    # A task's factor is F x F, so many channels call for few tasks. A slow model needs many.
    factors = len(rows) * 8 * len(precision) * min(len(precision), signals.block)
    per_task = max(2 if signals.block == BLOCK else 1, math.ceil(factors / _FACTOR_MEMORY))
    tasks = [rows[part.start : part.stop] for part in blocks(len(rows), per_task)]
    curves = per_task * signals.block
    saved = job.collect(stage, _compress_signals, problem, tasks, "signal training", curves)
    with_priors = problem.settings.terms.with_priors
    parts = [SignalPart.from_array(array, with_priors) for array in saved]
    count = sum(part.curves for part in parts)
    if count == 0:
        raise InputError(
            "the signal model returns NaN for its whole training set. Check its priors."
        )
    terms = min(problem.settings.terms.signal, count)
    basis = basis_from_blocks((part.factor for part in parts), count, precision > 0, terms)
    if with_priors:
        mean = np.sum([part.total[0] for part in parts], axis=0) / count
        basis = replace(basis, prior_mean=basis.modes @ (mean * precision))
    examples = np.concatenate([part.examples for part in parts])
    return basis, examples[:_EXAMPLES], signals.count - count


def _compress_signals(problem: Problem, task: list[range]) -> Array:
    precision = problem.dataset.observation.signal_precision
    assert problem.signal is not None
    count, examples, factor = 0, [], np.empty((0, len(precision)))
    total = np.zeros((int(problem.settings.terms.with_priors), len(precision)))
    for rows in task:
        stop.poll()
        curves = problem.signal.training(rows)
        if np.isnan(curves).any():
            curves = np.nan_to_num(curves[~np.isnan(curves[:, precision > 0]).any(axis=1)])
        examples.append(curves[: max(_EXAMPLES - rows.start, 0)].copy())
        count += len(curves)
        if total.size:
            total += curves.sum(axis=0)
        factor = compress_leading(factor, curves, precision, problem.settings.terms.signal)
    return SignalPart(count, np.concatenate(examples), total, factor).to_array()


def _train_components(dataset: Dataset) -> dict[str, Component]:
    """Return the basis of each component that has one."""
    systematics = dataset.systematics
    return {
        name: basis
        for name, component in systematics.components.items()
        if (basis := component.basis(dataset.observation, systematics.least_scale))
    }
