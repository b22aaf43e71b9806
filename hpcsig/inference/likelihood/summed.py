"""The likelihood of independent data sets: the sum of theirs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.likelihood.fixed_noise import ReducedLikelihood, orthogonal_losses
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
        roots = []
        targets = []
        for term, columns in self.terms:
            root, target = term.least_squares()
            roots.append(np.zeros((len(root), self.width)))
            used = np.flatnonzero(root.any(axis=0))  # the others may name one column twice
            roots[-1][:, columns[used]] = root[:, used]
            targets.append(target)
        root = np.vstack(roots)
        target = np.concatenate(targets)
        is_used = root.any(axis=0)
        if len(root) <= is_used.sum():
            return root, target
        span = np.linalg.qr(root[:, is_used]).Q
        return span.T @ root, span.T @ target

    def centred(self, output: Array) -> "SummedLikelihood":
        return replace(self, terms=[(t.centred(output[c]), c) for t, c in self.terms])

    def truncated(self) -> "SummedLikelihood":
        return replace(self, terms=[(term.truncated(), columns) for term, columns in self.terms])


def summed(terms: Sequence[Term], width: int) -> Likelihood:
    """Add `terms`. Those that are quadratic in the same channels become one, at the cost of one."""
    grids: dict[tuple[int, ...], list[ReducedLikelihood]] = {}
    others = []
    for term, columns in terms:
        if isinstance(term, ReducedLikelihood):
            grids.setdefault(tuple(columns.tolist()), []).append(term)
        else:
            others.append((term, columns))
    every = [*((_merged(alike), np.array(grid)) for grid, alike in grids.items()), *others]
    is_whole = len(every) == 1 and np.array_equal(every[0][1], np.arange(width))
    return every[0][0] if is_whole else SummedLikelihood(every, width)


def quadratic_terms(likelihood: Likelihood) -> list[tuple[ReducedLikelihood, Array]]:
    """Return its terms with their columns, if all are quadratic, as the compiled loops need."""
    if isinstance(likelihood, ReducedLikelihood):
        return [(likelihood, np.arange(len(likelihood.centre)))]
    terms = likelihood.terms if isinstance(likelihood, SummedLikelihood) else []
    plain = [(term, columns) for term, columns in terms if isinstance(term, ReducedLikelihood)]
    return plain if len(plain) == len(terms) else []


def _merged(terms: list[ReducedLikelihood]) -> ReducedLikelihood:
    """Each term's whitened signal is a share of the whole's, whose precisions add in squares."""
    if len(terms) == 1:
        return terms[0]
    terms = [term.centred(terms[0].centre) for term in terms]
    precisions = np.array([term.precision for term in terms])
    precision = np.linalg.norm(precisions, axis=0)
    shares = precisions / np.where(precision > 0, precision, np.inf)
    losses = np.vstack([share * term.losses for share, term in zip(shares, terms, strict=True)])
    return ReducedLikelihood(
        precision,
        terms[0].centre,
        (shares * [term.gradient for term in terms]).sum(axis=0),
        orthogonal_losses(losses),
        sum(term.offset for term in terms),
        sum(term.constant for term in terms),
    )
