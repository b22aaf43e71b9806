"""A best-first search for the likely hypotheses, under one linearisation of the model.

The *score* of a hypothesis is ln (prior x evidence). Its *neighbours* differ from it in one slot,
and all of them can be scored at once. That gives the probability of every option of a slot given
the other slots: the full conditional, from which a Gibbs sampler would draw. The search is

1. Put the seeds in a queue.
2. Take the most promising hypothesis from the queue. Skip it if it is much like one that has been
   scored, or if it lies outside Occam's window: that is, far below the best so far.
3. Score its neighbourhood.
4. For each slot, queue the best way to fill it, and its emptying. Go back to 2.

Hypotheses are ranked by *mass*, and not by score. The grids are fine, so a process that the data
want may be spread over hundreds of options, each of which alone scores less than an empty slot.
The *spread* of a slot is ln (the sum over all the ways to fill it), less the score as it stands:

    ln mass = score + the sum of the spreads of the filled slots

Nothing here is random. What the search finds only shapes the proposal of sample.py.
"""

import heapq
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.processes.conditional import Conditional
from hpcsig.inference.processes.hypotheses import Hypothesis, nearest_allowed, with_option
from hpcsig.inference.processes.library import Library
from hpcsig.inference.processes.linearised import LinearisedFit
from hpcsig.inference.processes.log_weights import log_sum

# The values below were tuned. Loosening any of them scores more neighbourhoods, at a cost in time,
# and may use up the search's allowance before it reaches the best.

# In ln mass below the best. A hypothesis outside the window has under 1% of the best one's mass.
_OCCAM_WINDOW = 5.0
# One wide kernel may take up two narrow systematics, and beat either alone. So a step outside the
# window is still followed, if this many more steps that gain as much would reach the window.
_STEPS_AHEAD = 3
# The most ln mass that emptying a slot is expected to cost. It is less than the window, so the
# search does empty a slot that the data need, and finds whether another process could do as well.
_EMPTYING_COST = 3.0
# The ln odds of a filled slot under which it is not tried. The proposal reaches rarer ones anyway.
_LEAST_LOG_ODDS = -1.0
# The ln odds above which it is always tried: a process that is likely from the start needs no more.
_AMPLE_LOG_ODDS = 1.0
# The spread under which a slot's best filling is not worth a step: it would lose most of the mass.
_LEAST_SPREAD = -1.0
# The data must also have raised the ln odds by this much. A process that is too faint to see keeps
# its prior odds, and the search would spend itself on such processes.
_LEAST_LOG_SUPPORT = 1.0
# The changes of score within which a hypothesis is much like another that fills the same slots.
# The upper end is the nearer, so that the search goes on climbing.
_ALIKE_BELOW = -4.0
_ALIKE_ABOVE = 2.0
# The most that a slot's other options add to ln mass: as much as 400 that are equally good. A
# greater sum comes from a far better option, which must earn its mass in its own neighbourhood.
_MOST_SPREAD = 6.0


@dataclass(frozen=True)
class Neighbourhood:
    """A `hypothesis`, and all that differ from it in one slot.

    Attributes
    ----------
    scores
        For each slot, the score (options,) with each option there and the other slots unchanged.
    log_mass
        ln of the sum of prior x evidence over all the hypotheses that fill the same slots, as if
        the slots were independent. No slot's spread counts for more than ``_MOST_SPREAD``.
    """

    hypothesis: Hypothesis
    log_mass: float
    scores: list[Array]

    @property
    def score(self) -> float:
        """That of the hypothesis itself."""
        return self.scores[0][self.hypothesis[0]]

    def covers(self, other: Hypothesis) -> bool:
        """Tell whether `other` fills the same slots, and is about as likely."""
        slots = list(zip(self.hypothesis, other, self.scores, strict=True))
        if any(bool(mine) != bool(theirs) for mine, theirs, _ in slots):
            return False
        change = sum(scores[theirs] - scores[mine] for mine, theirs, scores in slots)
        return _ALIKE_BELOW < change < _ALIKE_ABOVE


class _Candidate(NamedTuple):
    """A queued `hypothesis`, with minus its expected ln mass, so that the best sorts first.

    `gain` is the rise in ln mass that is expected of the step to it.
    """

    minus_log_mass: float
    gain: float
    hypothesis: Hypothesis


def best_first_search(
    fit: LinearisedFit,
    seeds: Iterable[Hypothesis],
    most_steps: int,
    poll: Callable[[], None],
    only_climbs: bool = False,
) -> list[Neighbourhood]:
    """Score the neighbourhoods of the `seeds`, and of about `most_steps` hypotheses beyond them.

    A search that `only_climbs` does not empty a slot that the data need. `poll` is called before
    each neighbourhood is scored, and may raise to stop the job.
    """
    queue = [_Candidate(-math.inf, 0.0, nearest_allowed(fit.library, seed)) for seed in seeds]
    heapq.heapify(queue)
    allowance = len(queue) + most_steps
    least_odds = _least_log_odds(fit.library)
    emptying_cost = math.inf if only_climbs else _EMPTYING_COST

    scored: list[Neighbourhood] = []
    slot_scores: dict[tuple[int, Hypothesis], Array] = {}
    while queue and len(scored) < allowance:
        candidate = heapq.heappop(queue)
        if not _is_worth_scoring(candidate, scored):
            continue
        poll()
        neighbourhood = score_neighbourhood(fit, candidate.hypothesis, slot_scores)
        scored.append(neighbourhood)
        for step in _next_steps(fit.library, neighbourhood, least_odds, emptying_cost):
            heapq.heappush(queue, step)
    return scored


def score_neighbourhood(
    fit: LinearisedFit, hypothesis: Hypothesis, slot_scores: dict[tuple[int, Hypothesis], Array]
) -> Neighbourhood:
    """Score every change of one slot of `hypothesis`.

    `slot_scores` remembers the scores of a process's options beside the other slots, without the
    prior of those slots. Neighbourhoods have many in common.
    """
    library = fit.library
    log_priors = [
        grid.log_prior[option] for grid, option in zip(library.slot_grids, hypothesis, strict=True)
    ]
    conditionals: dict[Hypothesis, Conditional] = {}  # all the empty slots share one
    scores = []
    for slot, process in enumerate(library.slots):
        others = with_option(library, hypothesis, slot, 0)
        if (process, others) not in slot_scores:
            if others not in conditionals:
                conditionals[others] = fit.given(others)
            grid = library.grids[process]
            slot_scores[process, others] = conditionals[others].scores(grid, fit.noise)[:, 0]
        log_prior_of_others = sum(log_priors[:slot] + log_priors[slot + 1 :])
        scores.append(slot_scores[process, others] + log_prior_of_others)

    score = scores[0][hypothesis[0]]
    spreads = np.array([log_sum(of_slot[1:]) for of_slot in scores]) - score
    spreads = np.where(hypothesis, np.minimum(spreads, _MOST_SPREAD), 0.0)
    return Neighbourhood(hypothesis, score + spreads.sum(), scores)


def _is_worth_scoring(candidate: _Candidate, scored: list[Neighbourhood]) -> bool:
    """Tell whether `candidate` is new, and either inside Occam's window or on its way there."""
    if not scored:
        return True
    if any(neighbourhood.covers(candidate.hypothesis) for neighbourhood in scored):
        return False
    best = max(neighbourhood.log_mass for neighbourhood in scored)
    expected = -candidate.minus_log_mass
    below_window = best - _OCCAM_WINDOW - expected
    return below_window <= 0 or below_window < _STEPS_AHEAD * candidate.gain


def _least_log_odds(library: Library) -> Array:
    """Return the ln odds (slots,) of filled to empty, above which the data want a slot filled."""
    prior_odds = [log_sum(grid.log_prior[1:]) - grid.log_prior[0] for grid in library.slot_grids]
    return np.clip(np.array(prior_odds) + _LEAST_LOG_SUPPORT, _LEAST_LOG_ODDS, _AMPLE_LOG_ODDS)


def _next_steps(
    library: Library, start: Neighbourhood, least_odds: Array, emptying_cost: float
) -> list[_Candidate]:
    """Return the best filling of each slot that the data want, and the emptying of each.

    If the hypothesis fills slots that the data do not want, the only steps are to empty those.
    """

    def step(slot: int, option: int, log_mass: float) -> _Candidate:
        hypothesis = with_option(library, start.hypothesis, slot, option)
        return _Candidate(-log_mass, log_mass - start.log_mass, hypothesis)

    steps = []
    prunings = []
    for slot, scores in enumerate(start.scores):
        is_filled = start.hypothesis[slot] > 0
        if_empty = scores[0]
        spread = float(log_sum(scores[1:]) - start.score)
        if_filled = spread + start.score
        is_wanted = if_filled > if_empty + least_odds[slot]
        # The ln mass, with this slot's own spread taken out.
        without_spread = start.log_mass - min(spread, _MOST_SPREAD) if is_filled else start.log_mass

        if is_wanted and spread > _LEAST_SPREAD:
            best_option = 1 + int(scores[1:].argmax())
            steps.append(step(slot, best_option, without_spread + spread))
        if is_filled and if_empty > -math.inf:
            when_empty = without_spread + if_empty - start.score
            emptying = step(slot, 0, max(when_empty, start.log_mass - emptying_cost))
            steps.append(emptying)
            if not is_wanted:
                prunings.append(emptying)
    return prunings or steps
