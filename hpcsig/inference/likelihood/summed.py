"""The likelihood of independent data sets: the sum of theirs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcsig.arrays import Array, packed
from hpcsig.inference.likelihood.fixed_noise import ReducedLikelihood
from hpcsig.inference.likelihood.interface import Likelihood

Term = tuple[Likelihood, Array]  # and the columns of the model's output that it reads


@dataclass(frozen=True)
class SummedLikelihood:
    """ln L of an output of some `width`, as the sum of `terms`."""

    terms: list[Term]
    width: int

    def __call__(self, outputs: Array) -> Array:
        return np.sum([term(outputs.take(columns, -1)) for term, columns in self.terms], axis=0)

    def least_squares(self) -> tuple[Array, Array]:
        roots, targets = [], []
        for term, columns in self.terms:
            root, target = term.least_squares()
            roots.append(np.zeros((len(root), self.width)))
            used = np.flatnonzero(root.any(axis=0))  # the others may name one column twice
            roots[-1][:, columns[used]] = root[:, used]
            targets.append(target)
        root, target = np.vstack(roots), np.concatenate(targets)
        if len(root) <= (is_used := root.any(axis=0)).sum():
            return root, target
        span = np.linalg.qr(root[:, is_used]).Q
        return span.T @ root, span.T @ target

    def centred(self, output: Array) -> "SummedLikelihood":
        return replace(self, terms=[(t.centred(output[c]), c) for t, c in self.terms])

    def truncated(self) -> "SummedLikelihood":
        return replace(self, terms=[(term.truncated(), columns) for term, columns in self.terms])


def summed(terms: Sequence[Term], channels: int, width: int) -> Likelihood:
    """Add `terms`, of an output that begins with the signal's `channels`.

    Those that are quadratic in the signal become one, which costs no more than any of them if they
    have the same channels, and which the compiled loops can take.
    """
    plain = [(term, columns) for term, columns in terms if isinstance(term, ReducedLikelihood)]
    others = [(term, columns) for term, columns in terms if not isinstance(term, ReducedLikelihood)]
    if not plain:
        return SummedLikelihood(others, width)
    merged = _merged(plain, channels)
    return SummedLikelihood([(merged, np.arange(channels)), *others], width) if others else merged


def _merged(terms: list[tuple[ReducedLikelihood, Array]], channels: int) -> ReducedLikelihood:
    """Each term's whitened signal is a share of the whole's, whose precisions add in squares."""
    terms = [(term.centred(np.zeros(len(columns))), columns) for term, columns in terms]
    precision, gradient, losses = np.zeros(channels), np.zeros(channels), []
    for term, columns in terms:
        precision[columns] = np.hypot(precision[columns], term.precision)
    for term, columns in terms:
        share = term.precision / np.where(precision > 0, precision, np.inf)[columns]
        gradient[columns] += share * term.gradient
        losses.append(np.zeros((len(term.losses), channels)))
        losses[-1][:, columns] = share * term.losses
    _, strengths, axes = np.linalg.svd(np.vstack(losses), full_matrices=False)
    return ReducedLikelihood(
        precision,
        np.zeros(channels),
        gradient,
        packed((strengths[:, None] * axes)[strengths > 1e-9]),
        sum(term.offset for term, _ in terms),
        sum(term.constant for term, _ in terms),
    )
