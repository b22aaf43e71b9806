"""Importance sampling of hypotheses: a weighted sample, whose sum stands for that over them all.

The proposal q is a mixture over the neighbourhoods that the searches have scored. Within one, each
slot is drawn by itself, from its probabilities there. After n draws, hypothesis h is in the sample
with the chance

    pi_h = 1 - (1 - q_h)^n

and it is given the weight prior_h / pi_h (Horvitz and Thompson 1952). For a fixed n, the weighted
sum is then an unbiased estimate, at any signal, of the sum over all the hypotheses that q can draw.
Here n is chosen from the draws, and a poor sample is drawn again, so that holds only for a
sample that is not very small. A hypothesis that q cannot draw is missed.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.processes.hypotheses import Hypothesis
from hpcsig.inference.processes.library import Library
from hpcsig.inference.processes.log_weights import log_sum, softmax
from hpcsig.inference.processes.search import Neighbourhood

# The proposal is this power of the probabilities. They were found under a linearised model, so it
# must reach further than they do. A lower power wastes more draws on unlikely hypotheses.
_TEMPERING = 0.8
# A slot that a neighbourhood has empty stays so in at least this share of its draws. A hypothesis
# that fills it changes the other slots' probabilities, and is better drawn from its own.
_LEAST_EMPTY = 0.5
_LARGEST_LOG_ODDS = 40  # against overflow; greater odds are 1 to the last digit
_LEAST_SHARE = 1e-4  # of the draws; a neighbourhood with less would cost time and seldom be drawn
_DRAWS_EACH = 16  # the most draws for each distinct hypothesis wanted, as a sharp proposal repeats
_EVEN_SHARE = 0.2  # of the mass, shared evenly in thinning, for hypotheses whose own is underrated


@dataclass(frozen=True)
class HypothesisSample:
    """Distinct `hypotheses` (H, slots), with ln of their weights and their `chance` pi, (H,)."""

    hypotheses: Array
    log_weights: Array
    chance: Array

    def hypothesis(self, index: int) -> Hypothesis:
        """Return one of them."""
        return tuple(self.hypotheses[index].tolist())

    def error(self, shares: Array) -> float:
        """Return the error in ln Z from the choice of hypotheses, which have posterior `shares`.

        Its square is the sum of (1 - pi_h) share_h^2. One that was sure to be drawn adds nothing.
        """
        return math.sqrt((1 - self.chance) @ shares**2)

    def thinned(self, shares: Array, count: int, rng: np.random.Generator) -> "HypothesisSample":
        """Keep about `count`, in proportion to `shares` (Fearnhead and Clifford 2003).

        Each is kept with the chance min(c x mass, 1), where c makes those add up to `count`.
        """
        if len(shares) <= count:
            return self
        masses = (1 - _EVEN_SHARE) * shares + _EVEN_SHARE / len(shares)
        # If the k heaviest are sure to be kept, the mass of the rest has count - k places to fill.
        mass_of_rest = np.cumsum(np.sort(masses))[::-1][:count]
        factor = ((count - np.arange(count)) / mass_of_rest).max()
        chance = np.minimum(factor * masses, 1.0)

        # Systematic resampling. Like hypotheses lie side by side, so each kind keeps its share.
        edges = np.append(0, np.cumsum(chance)) + rng.random()
        is_kept = np.diff(np.floor(edges)) > 0
        return HypothesisSample(
            hypotheses=self.hypotheses[is_kept],
            log_weights=(self.log_weights - np.log(chance))[is_kept],
            chance=(self.chance * chance)[is_kept],
        )


@dataclass(frozen=True)
class NeighbourhoodPool:
    """Some `neighbourhoods` whose masses can be compared, and their `share` of the draws."""

    share: float
    neighbourhoods: Sequence[Neighbourhood]


def draw_hypotheses(
    library: Library, sources: Sequence[NeighbourhoodPool], count: int, rng: np.random.Generator
) -> HypothesisSample:
    """Draw until `count` are distinct; or list all the hypotheses, if there are no more."""
    allowed = [np.flatnonzero(grid.log_prior > -np.inf) for grid in library.slot_grids]
    if math.prod(len(options) for options in allowed) <= count:
        listed = np.array(list(itertools.product(*allowed)))
        log_prior = np.sum(_slot_log_priors(library, listed), axis=0)
        return HypothesisSample(listed, log_prior, chance=np.ones(len(listed)))

    shares, proposals = _mixture(sources)
    slots = np.array(library.slots)
    copies = [np.flatnonzero(slots == process) for process in np.unique(slots)]
    draws = _draw(shares, proposals, _DRAWS_EACH * count, rng)
    for columns in copies:
        draws[:, columns] = np.sort(draws[:, columns], axis=1)

    _, first_seen = np.unique(draws, axis=0, return_index=True)
    draws_used = np.sort(first_seen)[count] if len(first_seen) > count else len(draws)
    hypotheses = np.unique(draws[:draws_used], axis=0)

    # A hypothesis stands for every order of its copies, both in the proposal and in the prior.
    in_one_draw = np.zeros(len(hypotheses))
    for share, proposal in zip(shares, proposals, strict=True):
        of_processes = [_sum_over_orders(proposal, hypotheses, columns) for columns in copies]
        in_one_draw += share * np.prod(of_processes, axis=0)
    ones = [np.ones(len(grid.log_prior)) for grid in library.slot_grids]
    orders = np.prod([_sum_over_orders(ones, hypotheses, columns) for columns in copies], axis=0)

    in_one_draw = np.minimum(in_one_draw, 1 - 1e-15)  # for the logarithm
    chance = -np.expm1(draws_used * np.log1p(-in_one_draw))
    log_prior = sum(_slot_log_priors(library, hypotheses))
    return HypothesisSample(hypotheses, log_prior + np.log(orders / chance), chance)


def _mixture(sources: Sequence[NeighbourhoodPool]) -> tuple[Array, list[list[Array]]]:
    """Return each neighbourhood's share of the draws, and its proposal."""
    neighbourhoods: list[Neighbourhood] = []
    shares_by_source = []
    for source in sources:
        log_masses = np.array([neighbourhood.log_mass for neighbourhood in source.neighbourhoods])
        neighbourhoods += source.neighbourhoods
        shares_by_source.append(source.share * softmax(_TEMPERING * log_masses))
    shares = np.concatenate(shares_by_source)
    kept = np.flatnonzero(shares > _LEAST_SHARE)
    proposals = [_proposal(neighbourhoods[index]) for index in kept.tolist()]
    return shares[kept] / shares[kept].sum(), proposals


def _proposal(neighbourhood: Neighbourhood) -> list[Array]:
    """Return the chances (options,) of each slot. One that is filled there is always filled."""
    proposal = []
    for option, scores in zip(neighbourhood.hypothesis, neighbourhood.scores, strict=True):
        if_filled = softmax(_TEMPERING * scores[1:])
        empty = 0.0
        if not option:
            log_odds = _TEMPERING * (log_sum(scores[1:]) - scores[0])
            log_odds = np.clip(log_odds, -_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS)
            empty = max(1 / (1 + math.exp(log_odds)), _LEAST_EMPTY)
        proposal.append(np.append(empty, (1 - empty) * if_filled))
    return proposal


def _draw(
    shares: Array, proposals: list[list[Array]], count: int, rng: np.random.Generator
) -> Array:
    """Draw options (count, slots) from the mixture of `proposals`."""
    origins = rng.choice(len(proposals), count, p=shares)
    draws = np.empty((count, len(proposals[0])), int)
    for index, proposal in enumerate(proposals):
        rows = np.flatnonzero(origins == index)
        for slot, chances in enumerate(proposal):
            cumulative = np.cumsum(chances)
            uniforms = rng.random(len(rows)) * cumulative[-1]
            draws[rows, slot] = np.searchsorted(cumulative, uniforms, "right")
    return draws


def _slot_log_priors(library: Library, hypotheses: Array) -> list[Array]:
    """Return, for each slot, ln of the prior (H,) of the option that `hypotheses` give it."""
    slots = zip(library.slot_grids, hypotheses.T, strict=True)
    return [grid.log_prior[options] for grid, options in slots]


def _sum_over_orders(chances: list[Array], hypotheses: Array, slots: Array) -> Array:
    """Return the chance (H,) that `slots` hold each hypothesis's options for them, in any order."""
    options = hypotheses[:, slots]
    total = np.zeros(len(options))
    repeats = np.zeros(len(options))  # how often each distinct order is met, if options are equal
    for order in itertools.permutations(range(len(slots))):
        reordered = options[:, order]
        factors = [chances[slot][reordered[:, place]] for place, slot in enumerate(slots)]
        total += np.prod(factors, axis=0)
        repeats += (reordered == options).all(axis=1)
    return total / repeats
