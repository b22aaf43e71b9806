"""A weighted sample of hypotheses, whose sum stands for that over all of them.

The probabilities that a search has found make a proposal. Each hypothesis drawn from it is
weighted by its prior over its chance of being drawn (Horvitz and Thompson 1952). So the sum is an
unbiased likelihood for any signal, and the search decides only how precise it is.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.processes.library import Library
from hpcsig.inference.processes.search import Visit

_DRAWS_EACH = 16  # the most draws for each different hypothesis that is wanted
_EVEN = 0.2  # of the mass, shared evenly in thinning, for hypotheses whose own is underrated


@dataclass(frozen=True)
class Sample:
    """Different `hypotheses` (H, slots), ln of each one's weight, and its `chance` to be here."""

    hypotheses: Array
    log_weights: Array
    chance: Array

    def error(self, shares: Array) -> float:
        """Return the error in ln Z from the choice of hypotheses, which have posterior `shares`."""
        return math.sqrt((1 - self.chance) @ shares**2)

    def thinned(self, shares: Array, count: int, rng: np.random.Generator) -> "Sample":
        """Keep about `count`, in proportion to `shares` (Fearnhead and Clifford 2003)."""
        if len(shares) <= count:
            return self
        masses = (1 - _EVEN) * shares + _EVEN / len(shares)
        ordered = np.sort(masses)[::-1]
        factor = ((count - np.arange(count)) / np.cumsum(ordered[::-1])[::-1][:count]).max()
        chance = np.minimum(factor * masses, 1.0)
        # Like hypotheses are neighbours, so even steps through them keep each kind's share.
        kept = np.diff(np.floor(np.append(0, np.cumsum(chance)) + rng.random())) > 0
        weights = self.log_weights - np.log(chance)
        return Sample(self.hypotheses[kept], weights[kept], (self.chance * chance)[kept])


def draw_hypotheses(
    library: Library, visits: Sequence[Visit], shares: Array, count: int, rng: np.random.Generator
) -> Sample:
    """Draw about `count` from the proposals of `visits`; or list all, if there are no more."""
    priors = [library.options[process].log_prior for process in library.slots]
    allowed = [np.flatnonzero(prior > -np.inf) for prior in priors]
    if math.prod(map(len, allowed)) <= count:
        listed = np.array(list(itertools.product(*allowed)))
        log_prior = np.sum([p[o] for p, o in zip(priors, listed.T, strict=True)], axis=0)
        return Sample(listed, log_prior, np.ones(len(listed)))

    proposals, slots = [visit.proposal() for visit in visits], np.array(library.slots)
    origins = rng.choice(len(visits), _DRAWS_EACH * count, p=shares)
    draws = np.empty((len(origins), len(slots)), int)
    for index, proposal in enumerate(proposals):
        rows = np.flatnonzero(origins == index)
        for slot, chances in enumerate(proposal):
            total = np.cumsum(chances)
            draws[rows, slot] = np.searchsorted(total, rng.random(len(rows)) * total[-1], "right")
    copies = [np.flatnonzero(slots == process) for process in np.unique(slots)]
    for columns in copies:
        draws[:, columns] = np.sort(draws[:, columns], axis=1)
    firsts = np.sort(np.unique(draws, axis=0, return_index=True)[1])
    used = firsts[count] if len(firsts) > count else len(draws)
    hypotheses = np.unique(draws[:used], axis=0)

    # A hypothesis stands for all the orders of the copies that it has.
    chance, orders = np.zeros(len(hypotheses)), np.ones(len(hypotheses))
    for share, proposal in zip(shares, proposals, strict=True):
        chance += share * np.prod([_in_any_order(proposal, hypotheses, c) for c in copies], axis=0)
    for columns in copies:
        orders *= _in_any_order([np.ones(len(prior)) for prior in priors], hypotheses, columns)
    chance = -np.expm1(used * np.log1p(-np.minimum(chance, 1 - 1e-15)))
    log_prior = sum(prior[options] for prior, options in zip(priors, hypotheses.T, strict=True))
    return Sample(hypotheses, log_prior + np.log(orders / chance), chance)


def _in_any_order(chances: list[Array], hypotheses: Array, columns: Array) -> Array:
    """Return the chance that the slots `columns` hold each hypothesis's options for them."""
    options = hypotheses[:, columns]
    total, repeats = np.zeros(len(options)), np.zeros(len(options))
    for order in itertools.permutations(range(len(columns))):
        total += np.prod(
            [chances[c][options[:, i]] for c, i in zip(columns, order, strict=True)], axis=0
        )
        repeats += (options[:, order] == options).all(axis=1)
    return total / repeats
