"""Each hypothesis as a term of the mixture: the rows that it takes from chi2, and its Occam factor.

A hypothesis adds modes M (m, cells), with unit normal coefficients, to data whose inverse
covariance is Q. Let L L^T = 1 + M Q M^T. By Woodbury's identity, a residual r = d - T x then has

    chi2 = r^T Q r - |L^-1 M Q r|^2,    and ln L gains  -ln det L

So the rows of the term are E = L^-1 M Q [T, d], which act on (x, -1).

The kernel with most modes, the *main* one, is integrated out first. Its modes are orthogonal under
Q, so its part of L is diagonal, and all the hypotheses that have that kernel share its rows. They
have most of their other kernels in common too. So the cells are summed over once for each pair of
kernels that occur together, and a hypothesis needs only algebra of the size of its modes.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array, compressed
from hpcsig.inference.likelihood.mixture import SharedRows
from hpcsig.inference.processes.conditional import inverse_root
from hpcsig.inference.processes.library import Library
from hpcsig.inference.processes.modes import ModeSet, UsedModes, WeighedModes

_FREE = ModeSet(process=-1, kernel=0, size=0)  # names the modes that belong to no process
_NO_MODES = UsedModes(_FREE, rank=0, amplitude=1.0)


@dataclass(frozen=True)
class MixtureTerms:
    """The `rows` and `shared` rows that `MixtureLikelihood` takes, and each -ln det L, (H,)."""

    rows: list[Array]
    shared: list[SharedRows]
    log_volumes: Array


@dataclass(frozen=True)
class _Term:
    """The hypothesis at one `index`, as its `main` kernel and the `others`."""

    index: int
    main: UsedModes
    others: list[UsedModes]


class _Products:
    """Products under Q of sets of modes, each of which is taken once."""

    def __init__(self, library: Library, pull: Array, free: WeighedModes | None) -> None:
        self._library = library
        self._pull = pull
        self._free = free
        self._of_pairs: dict[tuple[ModeSet, ModeSet], Array] = {}
        self._with_data: dict[ModeSet, Array] = {}

    def with_data(self, mode_set: ModeSet) -> Array:
        """Return M Q [T, d] (size, P F + 1), for an amplitude of 1 K."""
        if mode_set not in self._with_data:
            modes = self._modes(mode_set)
            self._with_data[mode_set] = np.hstack([modes.onto, modes.curves @ self._pull.T])
        return self._with_data[mode_set]

    def gram(self, left: Sequence[UsedModes], right: Sequence[UsedModes]) -> Array:
        """Return M Q N^T, for the modes M of `left` and N of `right`, at their amplitudes."""
        gram = np.empty((sum(used.rank for used in left), sum(used.rank for used in right)))
        row = 0
        for first in left:
            column = 0
            for second in right:
                block = self._of_pair(first.set, second.set)[: first.rank, : second.rank]
                block = first.amplitude * second.amplitude * block
                gram[row : row + first.rank, column : column + second.rank] = block
                column += second.rank
            row += first.rank
        return gram

    def _of_pair(self, first: ModeSet, second: ModeSet) -> Array:
        if first > second:
            return self._of_pair(second, first).T
        if (first, second) not in self._of_pairs:
            product = self._modes(first).curves @ self._modes(second).weighed.T
            self._of_pairs[first, second] = product
        return self._of_pairs[first, second]

    def _modes(self, mode_set: ModeSet) -> WeighedModes:
        if mode_set == _FREE and self._free:
            return self._free
        return self._library.modes_of(mode_set)


def mixture_terms(
    library: Library, pull: Array, hypotheses: Array, free: WeighedModes | None = None
) -> MixtureTerms:
    """Reduce `hypotheses` (H, slots), for data whose `pull` is Q d. Each has any `free` modes."""
    products = _Products(library, pull, free)
    no_rows = np.empty((0, len(library.gram) + 1))
    rows = [no_rows] * len(hypotheses)
    shared = []
    log_volumes = np.zeros(len(hypotheses))

    for terms in _by_main_kernel(library, hypotheses, free):
        widest = max((term.main for term in terms), key=lambda main: main.rank)
        variances = np.empty(0)
        main_rows = no_rows
        if widest.rank:
            variances = library.variances(widest.set)[: widest.rank]
            main_rows = products.with_data(widest.set)[: widest.rank]

        # Mode j, of variance lambda_j, has L_jj^2 = 1 + a^2 lambda_j at the amplitude a.
        is_used = np.arange(widest.rank) < np.array([[term.main.rank] for term in terms])
        squared_amplitudes = np.array([[term.main.amplitude**2] for term in terms]) * is_used
        weights = squared_amplitudes / (1 + squared_amplitudes * variances)  # (terms, rank)
        indices = np.array([term.index for term in terms])
        shared.append(SharedRows(main_rows, indices, weights))
        log_volumes[indices] = -np.log1p(squared_amplitudes * variances).sum(axis=1) / 2

        for term, weight in zip(terms, weights, strict=True):
            if term.others:
                main = UsedModes(widest.set, term.main.rank, amplitude=1.0)
                rows[term.index], log_volume = _beside_main(
                    products, term.others, main, main_rows[: main.rank], weight[: main.rank]
                )
                log_volumes[term.index] += log_volume
    return MixtureTerms(rows, shared, log_volumes)


def _by_main_kernel(
    library: Library, hypotheses: Array, free: WeighedModes | None
) -> list[list[_Term]]:
    """Group the hypotheses that have the same main kernel, at any amplitude."""
    in_every_term = [UsedModes(_FREE, len(free.curves), amplitude=1.0)] if free else []
    groups = defaultdict(list)
    for index, hypothesis in enumerate(hypotheses.tolist()):
        kernels = sorted(library.used(hypothesis), key=lambda used: used.rank)
        main = kernels.pop() if kernels else _NO_MODES
        term = _Term(index, main, others=in_every_term + kernels)
        groups[main.set.process, main.set.kernel].append(term)
    return [groups[key] for key in sorted(groups)]


def _beside_main(
    products: _Products, others: list[UsedModes], main: UsedModes, main_rows: Array, weights: Array
) -> tuple[Array, float]:
    """Return the rows E and -ln det L of the `others`, once the `main` kernel is integrated out.

    That turns Q into Q - Q N^T diag(`weights`) N Q, for its modes N.
    """
    overlaps = products.gram(others, [main] if main.rank else [])
    absorbed = overlaps * weights
    inverse, log_volume = inverse_root(products.gram(others, others) - absorbed @ overlaps.T)
    rows = np.vstack(
        [used.amplitude * products.with_data(used.set)[: used.rank] for used in others]
    )
    return compressed(inverse @ (rows - absorbed @ main_rows)), log_volume
