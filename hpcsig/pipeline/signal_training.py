"""Training the signal's basis, with blocks of curves spread over the team."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hpcsig.arrays import Array, blocks
from hpcsig.config.pace import FAST
from hpcsig.errors import InputError
from hpcsig.job.job import Job
from hpcsig.linear.basis import Basis, basis_from_blocks, compress_leading
from hpcsig.parallel import stop
from hpcsig.problem.problem import Problem
from hpcsig.problem.training_sets import TrainingSet
from hpcsig.reuse import remembered

_FACTOR_MEMORY = 2**28  # bytes, for the triangular factors of all tasks
_EXAMPLES = 200  # training curves, for the figures
_KEPT = 16  # bases, for the other variants of a job


@dataclass(frozen=True)
class TrainedSignal:
    """The signal's `basis`, a few `examples` (n, F) of its curves, and how many were NaN."""

    basis: Basis
    examples: Array
    dropped: int


@dataclass(frozen=True)
class _Training:
    """All that decides a basis of so many `terms`. The `curves` are weighted by `precision` (F,).

    A linear fit with priors `needs_mean`.
    """

    curves: TrainingSet
    precision: Array
    terms: int
    needs_mean: bool


@dataclass(frozen=True)
class _Compressed:
    """Some training curves: their `count`, a few `examples`, and a triangular `factor` of all.

    Their `total` is one row, or none if the mean is not needed.
    """

    count: int
    examples: Array
    total: Array
    factor: Array

    def to_array(self) -> Array:
        """Stack, for a checkpoint, a row with the two counts, and then the arrays."""
        header = np.zeros((1, self.factor.shape[1]))
        header[0, :2] = self.count, len(self.examples)
        rows = np.concatenate([header, self.examples, self.total, self.factor])
        return np.ascontiguousarray(rows)

    @classmethod
    def from_array(cls, array: Array, has_total: bool) -> "_Compressed":
        """The inverse of :meth:`to_array`."""
        count, examples = map(int, array[0, :2])
        return cls(count, *np.split(array[1:], [examples, examples + has_total]))


def train_signal(job: Job, problem: Problem, stage: str) -> TrainedSignal:
    """Train on the signal's curves, whose blocks the checkpoint keeps under `stage`."""
    assert problem.signal is not None
    linear = problem.settings.linear
    precision = problem.datasets.observation.signal_precision
    training = _Training(problem.signal, precision, linear.signal_terms, linear.with_priors)
    return remembered(job.memo, "signals", training, lambda: _train(job, training, stage), _KEPT)


def _train(job: Job, training: _Training, stage: str) -> TrainedSignal:
    curves = training.curves
    tasks, curves_a_task = _tasks(curves, len(training.precision))
    saved = job.collect(stage, _compress, training, tasks, "signal training", curves_a_task)
    pieces = [_Compressed.from_array(array, training.needs_mean) for array in saved]

    count = sum(piece.count for piece in pieces)
    if count == 0:
        raise InputError(
            "the signal model returns NaN for its whole training set. Check its priors."
        )
    factors = (piece.factor for piece in pieces)
    basis = basis_from_blocks(factors, count, training.precision > 0, min(training.terms, count))
    if training.needs_mean:
        mean = np.sum([piece.total[0] for piece in pieces], axis=0) / count
        basis = replace(basis, prior_mean=basis.modes @ (mean * training.precision))
    examples = np.concatenate([piece.examples for piece in pieces])
    return TrainedSignal(basis, examples[:_EXAMPLES], curves.count - count)


def _tasks(curves: TrainingSet, channels: int) -> tuple[list[list[range]], int]:
    """Return the blocks of curves in each task, and the most curves in one.

    Each task returns a factor of F x F, so many channels call for few tasks. A slow model's small
    blocks are a task each. Checkpoints rest on this division.
    """
    all_blocks = blocks(curves.count, curves.block)
    memory = len(all_blocks) * 8 * channels * min(channels, curves.block)
    fewest = 2 if curves.block == FAST.training_block else 1
    blocks_a_task = max(fewest, math.ceil(memory / _FACTOR_MEMORY))
    spans = blocks(len(all_blocks), blocks_a_task)
    return [all_blocks[span.start : span.stop] for span in spans], blocks_a_task * curves.block


def _compress(training: _Training, task: list[range]) -> Array:
    precision = training.precision
    count = 0
    examples = []
    total = np.zeros((int(training.needs_mean), len(precision)))
    factor = np.empty((0, len(precision)))
    for rows in task:
        stop.poll()
        curves = training.curves.training(rows)
        if np.isnan(curves).any():
            has_failed = np.isnan(curves[:, precision > 0]).any(axis=1)
            curves = np.nan_to_num(curves[~has_failed])
        examples.append(curves[: max(_EXAMPLES - rows.start, 0)].copy())
        count += len(curves)
        if training.needs_mean:
            total += curves.sum(axis=0)
        factor = compress_leading(factor, curves, precision, training.terms)
    return _Compressed(count, np.concatenate(examples), total, factor).to_array()
