"""Each hypothesis as a term of the mixture: the rows that it takes from chi2, and its Occam factor.

Hypotheses have most of their kernels in common. So the cells are visited once for each pair of
kernels that occur together, and a hypothesis needs only algebra of the size of its modes.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from hpcsig.arrays import Array, compressed
from hpcsig.inference.likelihood.mixture import SharedRows
from hpcsig.inference.processes.conditional import inverse_root
from hpcsig.inference.processes.library import Library, Modes, ModeSet, Used

_FREE = ModeSet(-1, 0, 0)


class Terms:
    """Of `hypotheses` (H, slots), for data with a `pull`. Every term also has any `free` modes.

    Attributes
    ----------
    rows, shared
        As :class:`MixtureLikelihood` takes them. The kernel with most modes is shared.
    log_volumes
        (H,).
    """

    def __init__(
        self, library: Library, pull: Array, hypotheses: Array, free: Modes | None = None
    ) -> None:
        self._library, self._pull, self._free = library, pull, free
        self._between, self._products = cache(self._between_sets), cache(self._products_of_set)
        self.rows = [np.empty((0, len(library.gram) + 1))] * len(hypotheses)
        self.shared: list[SharedRows] = []
        self.log_volumes = np.zeros(len(hypotheses))
        always = [Used(_FREE, len(free.curves), 1.0)] if free else []
        for terms, mains, others in self._by_main_kernel(hypotheses):
            self._add(terms, mains, [[*always, *each] for each in others])
        del self._between, self._products

    def _by_main_kernel(
        self, hypotheses: Array
    ) -> Iterator[tuple[Sequence[int], Sequence[Used], Sequence[list[Used]]]]:
        groups = defaultdict(list)
        for term, hypothesis in enumerate(hypotheses.tolist()):
            used = sorted(self._library.used(hypothesis), key=lambda each: each.rank)
            main = used.pop() if used else Used(_FREE, 0, 1.0)
            groups[main.set[:2]].append((term, main, used))
        for key in sorted(groups):
            terms, mains, others = zip(*groups[key], strict=True)
            yield terms, mains, others

    def _add(self, terms: Sequence[int], mains: Sequence[Used], others: list[list[Used]]) -> None:
        """Add `terms` whose `mains` are of one kernel. Its modes are orthogonal."""
        whole, ranks = max(mains, key=lambda main: main.rank), np.c_[[main.rank for main in mains]]
        variances, products = np.empty(0), self.rows[terms[0]]
        if whole.rank:
            variances = self._library.variances(whole.set)[: whole.rank]
            products = self._products(whole.set)[: whole.rank]
        squares = np.c_[[main.amplitude**2 for main in mains]] * (np.arange(whole.rank) < ranks)
        weights = squares / (1 + squares * variances)
        self.shared.append(SharedRows(products, np.array(terms), weights))
        self.log_volumes[list(terms)] = -np.log1p(squares * variances).sum(axis=1) / 2
        for term, main, rest, weight in zip(terms, mains, others, weights, strict=True):
            if rest:
                overlap = self._gram(rest, [Used(whole.set, main.rank, 1.0)] * bool(main.rank))
                taken = overlap * weight[: main.rank]
                inverse, log_volume = inverse_root(self._gram(rest, rest) - taken @ overlap.T)
                own = np.vstack([u.amplitude * self._products(u.set)[: u.rank] for u in rest])
                self.rows[term] = compressed(inverse @ (own - taken @ products[: main.rank]))
                self.log_volumes[term] += log_volume

    def _gram(self, left: list[Used], right: list[Used]) -> Array:
        """Return the products under Q of the modes of `left` with those of `right`."""
        gram, top = np.empty([sum(each.rank for each in side) for side in (left, right)]), 0
        for a in left:
            rows, first = slice(top, top := top + a.rank), 0
            for b in right:
                block = self._between(a.set, b.set)[: a.rank, : b.rank]
                gram[rows, first : (first := first + b.rank)] = a.amplitude * b.amplitude * block
        return gram

    def _between_sets(self, a: ModeSet, b: ModeSet) -> Array:
        return self._between(b, a).T if a > b else self._modes(a).curves @ self._modes(b).weighed.T

    def _products_of_set(self, which: ModeSet) -> Array:
        """Return the products under Q of its modes with the model's channels, and with the data."""
        modes = self._modes(which)
        return np.hstack([modes.onto, modes.curves @ self._pull.T])

    def _modes(self, which: ModeSet) -> Modes:
        return self._free if which == _FREE and self._free else self._library.modes_of(which)
