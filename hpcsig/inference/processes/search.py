"""Finding the hypotheses that matter.

A hypothesis gives each slot one option, so there are far too many to list. With the signal
linearised, each one's evidence is analytic. A best-first search climbs to the likely ones. At each
that it visits, it finds the probability of every option of every slot, given the other slots.
"""

import heapq
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.likelihood.mixture import NoiseLaw
from hpcsig.inference.processes.conditional import Conditional, inverse_root
from hpcsig.inference.processes.library import Library, Modes

Hypothesis = tuple[int, ...]

_NEGLIGIBLE = 5.0  # in ln mass, below the best: such a hypothesis is not visited
_WORTH_A_VISIT = -1.0  # ln odds of a slot's being filled; rarer ones the proposal reaches anyway
_SUPPORTED = 1.0  # ln of the factor by which the data must also have raised those odds
_EMPTIED = 3.0  # ln mass by which to delay emptying a slot, which lets a rival take its place
# One wide kernel may take up two narrow systematics, and beat either alone. So a step is also
# followed if so many more like it could reach the best.
_HOPE = 3
_NEARBY = (-4.0, 2.0)  # changes of ln mass within which a visited hypothesis stands for another
_MOST_SPREAD = 6.0  # ln of the number of like options, over which one slot's mass may be spread
FLATTEN = 0.8  # the proposal is this power of the probabilities, so that it reaches further


@dataclass(frozen=True)
class Linearised:
    """A model that is `centre` (P F,) plus `columns` (m, P F) with unit normal coefficients."""

    centre: Array
    columns: Array


@dataclass(frozen=True)
class Visit:
    """A `hypothesis`, the ln mass of all that are like it, and each slot's `scores`."""

    hypothesis: Hypothesis
    log_mass: float
    scores: list[Array]

    def stands_for(self, other: Hypothesis) -> bool:
        """Tell whether `other` fills the same slots, and is about as likely."""
        pairs = list(zip(self.hypothesis, other, self.scores, strict=True))
        if any(bool(mine) != bool(theirs) for mine, theirs, _ in pairs):
            return False
        change = sum(scores[theirs] - scores[mine] for mine, theirs, scores in pairs)
        return _NEARBY[0] < change < _NEARBY[1]

    def proposal(self) -> list[Array]:
        """Return each slot's probabilities. An empty one is filled in at most half the draws."""
        chances = []
        for option, scores in zip(self.hypothesis, self.scores, strict=True):
            filled = softmax(FLATTEN * scores[1:])
            odds = np.clip(FLATTEN * (log_sum(scores[1:]) - scores[0]), -40, 40)
            empty = 0.0 if option else max(1 / (1 + math.exp(odds)), 0.5)
            chances.append(np.append(empty, (1 - empty) * filled))
        return chances


class Search:
    """The hypotheses for data with a `pull` Q r and `chi2`, under one linearised `model`."""

    def __init__(
        self, library: Library, noise: NoiseLaw, pull: Array, chi2: float, model: Linearised
    ) -> None:
        self._library, self.noise, self.model = library, noise, model
        centre = library.modes(library.expanded(model.centre[None]))
        self._pull = pull - centre.weighed
        self._chi2 = chi2 - (pull + self._pull) @ centre.curves[0]
        self._columns = library.modes(library.expanded(model.columns))
        self._scores: dict[tuple[int, Hypothesis], Array] = {}
        self.visits: list[Visit] = []
        # Whatever is too faint to see keeps its prior odds, and must not use up the visits.
        priors = (library.options[process].log_prior for process in library.slots)
        odds = np.array([log_sum(prior[1:]) - prior[0] for prior in priors])
        self._least_odds = np.clip(odds + _SUPPORTED, _WORTH_A_VISIT, -_WORTH_A_VISIT)

    def modes(self, hypothesis: Hypothesis) -> list[Modes]:
        """Return the model's modes, and then those of each slot that is filled."""
        return [self._columns, *self._library.modes_in(hypothesis)]

    def given(self, hypothesis: Hypothesis) -> Conditional:
        """Integrate out the model's coefficients and those of `hypothesis`."""
        return Conditional.of(Modes.joined(self.modes(hypothesis)), self._pull, self._chi2)

    def curves(self, hypothesis: Hypothesis, rng: np.random.Generator | None = None) -> list[Array]:
        """Return the curve (cells,) of each of :meth:`modes`: its posterior mean, or a draw."""
        parts = self.modes(hypothesis)
        modes = Modes.joined(parts)
        inverse, _ = inverse_root(modes.curves @ modes.weighed.T)
        along = inverse @ (modes.curves @ self._pull[0])
        if rng:
            ratio = self.noise.best_ratio(self._chi2[0] - along @ along)
            along += ratio * rng.standard_normal(len(along))
        split = np.split(along @ inverse, np.cumsum([len(part.curves) for part in parts]))
        return [values @ part.curves for values, part in zip(split, parts, strict=False)]

    def scaled(self, hypothesis: Hypothesis, factor: float) -> Hypothesis:
        """Return the hypothesis nearest to this one with its amplitudes times `factor`."""
        slots = zip(self._library.slots, hypothesis, strict=True)
        return self._allowed(tuple(self._library.options[i].scaled(o, factor) for i, o in slots))

    @property
    def best(self) -> Visit:
        """The visit with the most mass."""
        return max(self.visits, key=lambda visit: visit.log_mass)

    def explore(
        self,
        seeds: Iterable[Hypothesis],
        most: int,
        poll: Callable[[], None],
        delay: float = _EMPTIED,
    ) -> None:
        """Visit the `seeds`, and then up to `most` hypotheses to which they lead.

        With an infinite `delay`, it only climbs, and does not look for rivals.
        """
        queue = [(-math.inf, 0.0, self._allowed(seed)) for seed in seeds]
        most += len(self.visits) + len(queue)
        heapq.heapify(queue)
        while queue and len(self.visits) < most:
            cost, gain, hypothesis = heapq.heappop(queue)
            gap = self.best.log_mass - _NEGLIGIBLE + cost if self.visits else 0.0
            if any(visit.stands_for(hypothesis) for visit in self.visits):
                continue
            if gap <= 0 or gap < _HOPE * gain:
                poll()
                visit = self._visit(hypothesis)
                for log_mass, neighbour in self._neighbours(visit, delay):
                    heapq.heappush(queue, (-log_mass, log_mass - visit.log_mass, neighbour))

    def _visit(self, hypothesis: Hypothesis) -> Visit:
        """Score every change of one slot."""
        library, conditionals, scores = self._library, dict[Hypothesis, Conditional](), []
        priors = [
            library.options[i].log_prior[o] for i, o in zip(library.slots, hypothesis, strict=True)
        ]
        for slot, process in enumerate(library.slots):
            others = self._changed(hypothesis, slot, 0)
            if (process, others) not in self._scores:
                if others not in conditionals:
                    conditionals[others] = self.given(others)
                found = conditionals[others].scores(library.options[process], self.noise)
                self._scores[process, others] = found[:, 0]
            scores.append(self._scores[process, others] + sum(priors[:slot] + priors[slot + 1 :]))
        own = scores[0][hypothesis[0]]
        filled = np.array([log_sum(each[1:]) for each in scores]) - own
        spread = np.where(hypothesis, np.minimum(filled, _MOST_SPREAD), 0.0)
        self.visits.append(Visit(hypothesis, own + spread.sum(), scores))
        return self.visits[-1]

    def _neighbours(self, visit: Visit, delay: float) -> list[tuple[float, Hypothesis]]:
        """Return the best changes of one slot, each with a guess at its ln mass.

        Emptying a slot is taken to cost at most `delay`. If one is better empty, only that counts.
        """
        hypothesis, own = visit.hypothesis, visit.scores[0][visit.hypothesis[0]]
        neighbours, needless = [], []
        for slot, (option, each) in enumerate(zip(hypothesis, visit.scores, strict=True)):
            filled = log_sum(each[1:]) - own
            others = visit.log_mass - bool(option) * min(filled, _MOST_SPREAD)
            is_wanted = filled + own > each[0] + self._least_odds[slot]
            if is_wanted and filled > _WORTH_A_VISIT:
                better = self._changed(hypothesis, slot, 1 + int(each[1:].argmax()))
                neighbours.append((others + filled, better))
            if option and each[0] > -math.inf:
                log_mass = max(others + each[0] - own, visit.log_mass - delay)
                neighbours.append((log_mass, self._changed(hypothesis, slot, 0)))
                needless += neighbours[-1:] * (not is_wanted)
        return needless or neighbours

    def _allowed(self, hypothesis: Hypothesis) -> Hypothesis:
        """Replace each option that has no prior mass with the nearest that has."""
        for slot, process in enumerate(self._library.slots):
            options = np.flatnonzero(self._library.options[process].log_prior > -np.inf)
            nearest = options[np.abs(options - hypothesis[slot]).argmin()]
            hypothesis = (*hypothesis[:slot], int(nearest), *hypothesis[slot + 1 :])
        return self._changed(hypothesis, 0, hypothesis[0])

    def _changed(self, hypothesis: Hypothesis, slot: int, option: int) -> Hypothesis:
        """Give `slot` another option. Copies of a process are alike, so they are kept in order."""
        options = (*hypothesis[:slot], option, *hypothesis[slot + 1 :])
        return tuple(option for _, option in sorted(zip(self._library.slots, options, strict=True)))


def log_sum(values: Array) -> Array:
    """Return ln of the sum of exp(`values`), along the first axis."""
    top = np.maximum(values.max(axis=0), -1e300)
    return top + np.log(np.exp(np.maximum(values - top, -100)).sum(axis=0))


def softmax(values: Array) -> Array:
    """Return probabilities in proportion to exp(`values`); or zeros, if none is finite."""
    weights = np.exp(values - max(values.max(), -1e300))
    return weights / (weights.sum() or 1.0)
