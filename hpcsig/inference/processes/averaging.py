"""One data set's likelihood, averaged over the processes that it may hold.

The hypotheses that matter depend on where the signal lies, and the other way about. So the search
begins with a Gaussian in place of the prior's curves. The model is then fitted under the likeliest
hypotheses, and the search goes on about each optimum. If a rough sample of the posterior shows
that a few hypotheses carry all the weight, the search visits points of that sample too.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.likelihood.mixture import MixtureLikelihood
from hpcsig.inference.optimize.least_squares import jacobians
from hpcsig.inference.optimize.optima import PriorSamples, find_start
from hpcsig.inference.optimize.optima import Search as Effort
from hpcsig.inference.processes.library import Library
from hpcsig.inference.processes.sample import Sample, draw_hypotheses
from hpcsig.inference.processes.search import (
    FLATTEN,
    Hypothesis,
    Linearised,
    Search,
    Visit,
    softmax,
)
from hpcsig.inference.processes.whitened import Whitened
from hpcsig.inference.proposals.gaussian import GaussianMixture
from hpcsig.inference.proposals.probit import ProbitMixture
from hpcsig.inference.tempering.weighted_sample import resample
from hpcsig.signals.models import Model
from hpcsig.signals.priors import Prior

LEVEL_STEP = 0.1  # in ln of a fitted noise scale: all is whitened within a step of the best
_MOVES = 4  # from level to level; each takes out what inflated the noise at the last
_FIRST_VISITS, _VISITS = 8, 14  # under the prior's stand-in, and about each optimum
_PRIOR_MODES = 24  # of the prior's curves, in that stand-in
_PRIOR_SHARE = 0.15  # of the draws. They serve a posterior that is far wider than any optimum.
_OPTIMISED = 4  # hypotheses under which the model is fitted; or twice that, to reach the best
_FIRST_FIT, _LATER_FIT = Effort(12, 30, 2, exhaustive=False), Effort(4, 20, 1)
_RIVAL = 6.0  # in ln mass: a hypothesis so near the best may want another optimum
_CURVED = 3.0  # chi2 by which a linearised model misses an optimum that needs its own
_FROM_PRIOR, _NEAR_OPTIMA, _ROUGH = 2048, 1024, 256  # points for the rough sample, and kept in it
_UNEVEN = 0.9  # the error over that of equal weights, from which the hypotheses are drawn again
_POINTS_VISITED, _CANDIDATES = 12, 4  # in doing so; and how many are drawn for each that is kept
_STILL_UNEVEN, _REDRAWS = 1.5, 3  # from which they are drawn yet again; ln Z alone needs no better


@dataclass(frozen=True)
class Levels:
    """Gives the library at each step of the noise scale, which runs from `low` to `high`."""

    library: Callable[[int], Library]
    low: float = 1.0
    high: float = 1.0

    def whiten(self, data: Array, step: int) -> Whitened:
        """Reduce `data` at one step."""
        return Whitened.of(
            self.library(step), data, math.exp(step * LEVEL_STEP), self.low, self.high
        )


class Averaging:
    """Averages the likelihood of `data` (S, F) over about `count` hypotheses.

    Call :meth:`locate` or :meth:`follow`, which set the attributes. They call `poll` often.

    Attributes
    ----------
    sample, likelihood
        The hypotheses, and their sum.
    optima
        Of the model, under each hypothesis that it was fitted under.
    """

    def __init__(
        self,
        levels: Levels,
        data: Array,
        count: int,
        rng: np.random.Generator,
        poll: Callable[[], None],
    ) -> None:
        self._levels, self._count, self._rng, self._poll = levels, count, rng, poll
        self._step = round(math.log(levels.high) / LEVEL_STEP)
        self.whitened = levels.whiten(data, self._step)
        self.optima: list[GaussianMixture] = []
        self.sample: Sample
        self.likelihood: MixtureLikelihood
        self._searches: list[Search] = []
        self._outputs: Array  # a rough sample of the model's, and ln (prior / proposal) at each
        self._log_ratios: Array

    def locate(self, model: Model | None, prior: Prior | None, samples: PriorSamples) -> None:
        """Search wherever `model` may lie. With none, the signal is that of the `samples`."""
        self._explore([self._stand_in(samples.curves)], [self._absent])
        tried: list[Visit] = []
        channels = self.whitened.channels
        while len(tried) < 2 * _OPTIMISED and (found := self._untried(tried)):
            search, visit = found
            output = self._best_templates(search, visit.hypothesis, samples.curves)
            squares, slopes = self.whitened.squares(visit.hypothesis, output), None
            if model and prior:
                effort = _LATER_FIT if tried else _FIRST_FIT
                start = find_start(model, prior, samples, squares, squares, effort)
                self.optima.append(start.optima)
                output[:channels] = start.best_curve[:channels]
                (slopes,) = jacobians(model, prior, start.optima.means[:1], start.best_curve[None])
                slopes *= prior.width[:, None]
            tried.append(visit)
            if (sharp := self._sharp_part(visit.hypothesis)) != visit.hypothesis:
                squares = self.whitened.squares(sharp, output)
            if self._is_new(linearised := self.whitened.linearised(output, slopes), squares[0]):
                self._searches.append(self.whitened.search(linearised))
                self._searches[-1].explore([visit.hypothesis, self._absent], _VISITS, self._poll)
        search, best = self._ranked()[0]
        if moved := self._move_level(search, best.hypothesis):
            self._explore([search.model for search in self._searches], [moved])
        self._outputs, self._log_ratios = output[None], np.zeros(1)
        if model and prior:
            if all(any(visit.hypothesis) for visit in tried):  # the plain fit's optimum may compete
                squares = self.whitened.squares(self._absent, output)
                self.optima.append(
                    find_start(model, prior, samples, squares, squares, _LATER_FIT).optima
                )
            self._sample_roughly(model, prior, samples)
        self._draw(_UNEVEN if model else _STILL_UNEVEN)

    def follow(self, other: "Averaging") -> None:
        """Search where the model lies in `other`, which has the same data under other priors."""
        self._step = other._step
        self.whitened = self._levels.whiten(self.whitened.data, self._step)
        seeds = [other._ranked()[0][1].hypothesis, self._absent]
        self._explore([search.model for search in other._searches], seeds)
        self._outputs, self._log_ratios = other._outputs.copy(), other._log_ratios
        self._draw(_STILL_UNEVEN)

    def error(self, outputs: Array | None = None) -> float:
        """Return the error in ln Z from the choice of hypotheses, given posterior `outputs`."""
        if outputs is None:  # there is no signal, so any of the rough sample will do
            return self.sample.error(self.likelihood.profiled().shares(self._outputs[:1])[:, 0])
        return self.sample.error(self.likelihood.shares(outputs).mean(axis=1))

    def likeliest_curves(self, output: Array) -> Array:
        """Return the modes (m, S, F) in K of the likeliest hypothesis at the model's `output`."""
        hypothesis = self.sample.hypotheses[self.likelihood.shares(output[None]).argmax()]
        library = self.whitened.library
        cells = [curve for modes in library.modes_in(hypothesis.tolist()) for curve in modes.curves]
        curves = np.zeros((len(cells), *self.whitened.data.shape))
        curves[:, library.spectra] = np.reshape(cells, (len(cells), *library.shape))
        return curves

    @property
    def _absent(self) -> Hypothesis:
        return (0,) * len(self.whitened.library.slots)

    def _explore(self, models: list[Linearised], seeds: list[Hypothesis]) -> None:
        """Search under each of `models`, at the noise level that they find."""
        if moved := self._move_level(self.whitened.search(models[-1]), seeds[0]):
            seeds = [moved, *seeds[1:]]
        for moves in range(_MOVES + 1):
            self._searches = [self.whitened.search(model) for model in models]
            for search in self._searches:
                is_stand_in = search is self._searches[0] and len(search.model.columns)
                most = _FIRST_VISITS if is_stand_in else _VISITS
                search.explore(seeds, most, self._poll)
            search, best = self._ranked()[0]
            if moves == _MOVES or not (moved := self._move_level(search, best.hypothesis)):
                return
            seeds = [moved]

    def _move_level(self, search: Search, hypothesis: Hypothesis) -> Hypothesis | None:
        """Whiten at the noise that `hypothesis` leaves. If that is new, return its form there.

        It was scored with amplitudes that move with the noise, so they must move here too. Held
        in K, they would fit less as the noise rose, which would raise it further.
        """
        first, moved = self._step, hypothesis
        for _ in range(2 * _MOVES if self.whitened.noise.count else 0):
            self.whitened = self.whitened.with_penalty(search, moved)
            ratio = self.whitened.noise.best_ratio(search.given(moved).chi2[0])
            steps = math.log(ratio) / LEVEL_STEP
            if abs(steps) < 0.75:  # over half, lest it go to and fro
                break
            self._step += round(steps)
            self.whitened = self._levels.whiten(self.whitened.data, self._step)
            search = self.whitened.search(search.model)
            moved = search.scaled(hypothesis, math.exp((self._step - first) * LEVEL_STEP))
        return moved if self._step != first else None

    def _ranked(self) -> list[tuple[Search, Visit]]:
        """Return the visits, best first. Those under the stand-in count only if they are all."""
        searches = self._searches[1:] or self._searches
        pairs = [(search, visit) for search in searches for visit in search.visits]
        return sorted(pairs, key=lambda pair: -pair[1].log_mass)

    def _untried(self, tried: list[Visit]) -> tuple[Search, Visit] | None:
        """Return a likely hypothesis under which the model has not been fitted."""
        ranked = self._ranked()
        for search, visit in ranked[: 1 if len(tried) >= _OPTIMISED else None]:
            if visit.log_mass < ranked[0][1].log_mass - _RIVAL:
                break
            if not any(other.stands_for(visit.hypothesis) for other in tried):
                return search, visit
        return None

    def _stand_in(self, outputs: Array) -> Linearised:
        embedding = self.whitened.library.embedding
        vectors = embedding(outputs[np.isfinite(outputs).all(axis=1)][:1024])[..., :-1]
        centre = vectors[0].mean(axis=0)
        vectors[0] -= centre
        vectors[1:] *= np.minimum(embedding.stds, 1.0)[:, None, None]
        rows = vectors.reshape(-1, len(centre)) / math.sqrt(vectors.shape[1])
        values, axes = np.linalg.eigh(rows.T @ rows if len(rows) > len(centre) else rows @ rows.T)
        values, axes = np.maximum(values[-_PRIOR_MODES:], 0), axes[:, -_PRIOR_MODES:].T
        columns = np.sqrt(values)[:, None] * axes if len(rows) > len(centre) else axes @ rows
        return Linearised(centre, columns[values > 0])

    def _best_templates(self, search: Search, hypothesis: Hypothesis, outputs: Array) -> Array:
        """Return the one of the prior's `outputs` whose templates suit `hypothesis` best."""
        library, channels = self.whitened.library, self.whitened.channels
        if outputs.shape[1] <= channels + 1:
            return outputs[np.isfinite(outputs).all(axis=1).argmax()].copy()
        # The signal is free as the search has it, and each output in turn gives the templates.
        own = len(library.embedding.stds) * (search is not self._searches[0])
        columns = search.model.columns[own:] * (np.arange(len(search.model.centre)) < channels)
        outputs = outputs.copy()
        outputs[:, :channels], outputs[:, -1] = (
            search.model.centre[:channels],
            self.whitened.noise.level,
        )
        free = library.modes(library.expanded(columns))
        likelihood = self.whitened.likelihood(
            np.array([hypothesis]), np.zeros(1), (columns, columns), free
        )
        return outputs[np.nanargmax(likelihood(outputs))]

    def _sharp_part(self, hypothesis: Hypothesis) -> Hypothesis:
        """Leave out the broad features, which may stand in for ripples and spikes not yet found."""
        library = self.whitened.library
        kinds = (library.options[process].process.kind for process in library.slots)
        return tuple(
            o * (k in ("ripple", "spikes")) for o, k in zip(hypothesis, kinds, strict=True)
        )

    def _is_new(self, model: Linearised, root: Array) -> bool:
        """Tell whether no earlier linearisation reaches the centre of `model`."""
        channels = len(root)
        if not len(self._searches[0].model.columns):  # nothing varies, so the stand-in is exact
            return False
        for search in self._searches[1:]:
            if np.array_equal(search.model.centre[channels:], model.centre[channels:]):
                gap = root[:, :channels] @ (model.centre - search.model.centre)[:channels]
                columns = search.model.columns[:, :channels] @ root[:, :channels].T
                along = columns @ gap
                reached = along @ np.linalg.solve(np.eye(len(along)) + columns @ columns.T, along)
                if gap @ gap - reached < _CURVED:
                    return False
        return True

    def _sample_roughly(self, model: Model, prior: Prior, samples: PriorSamples) -> None:
        """Take signals from the prior and from about the optima, with the templates as placed."""
        optima = GaussianMixture.joined(self.optima, [1.0] * len(self.optima))
        optima = GaussianMixture(
            optima.weights / optima.weights.sum(), optima.means, optima.factors
        )
        proposal, channels = ProbitMixture.like(optima, prior), self.whitened.channels
        near = proposal.draw(self._rng, _NEAR_OPTIMA)[0]
        near = near[prior.contains(near)]
        theta = np.vstack([samples.theta[:_FROM_PRIOR], near])
        signals = np.vstack([samples.curves[:_FROM_PRIOR], model(near)])[:, :channels]
        odds = np.exp(np.minimum(proposal.log_density(theta) - prior.log_density(theta), 300))
        is_finite = np.isfinite(signals).all(axis=1)
        self._outputs = self._outputs[:1].repeat(is_finite.sum(), axis=0)
        self._outputs[:, :channels] = signals[is_finite]
        self._log_ratios = -np.log(len(theta) - len(near) + _NEAR_OPTIMA * odds[is_finite])

    def _draw(self, uneven: float) -> None:
        """Draw the hypotheses; and again, if the rough sample shows weights so `uneven`."""
        whitened, rng, ranked = self.whitened, self._rng, [visit for _, visit in self._ranked()]
        if self._outputs.shape[1] > whitened.channels:
            self._outputs[:, -1] = whitened.noise.level
        squares = whitened.squares(ranked[0].hypothesis, self._outputs[0])
        groups = [(_PRIOR_SHARE, self._searches[0].visits), (1 - _PRIOR_SHARE, ranked)]

        def summed(sample: Sample) -> MixtureLikelihood:
            return whitened.likelihood(sample.hypotheses, sample.log_weights, squares)

        self.sample = draw_hypotheses(whitened.library, *_mixed(groups), self._count, rng)
        self.likelihood = summed(self.sample)
        values = (rough := self.likelihood.profiled())(self._outputs)
        picks = resample(softmax(values + self._log_ratios), _ROUGH, rng)
        picks, counts = np.unique(picks, return_counts=True)
        outputs, shares = self._outputs[picks], rough.shares(self._outputs[picks])
        if self.sample.error(shares @ counts / _ROUGH) < uneven / math.sqrt(self._count):
            return
        points = np.unique(resample(np.sqrt(counts), _POINTS_VISITED, rng))
        seeds = [(point, rng.choice(len(shares), p=shares[:, point])) for point in points]
        for _ in range(_REDRAWS):
            groups = [(share / 2, visits) for share, visits in groups]
            for point, index in seeds:
                search = whitened.search(whitened.linearised(outputs[point]))
                seed = tuple(self.sample.hypotheses[index].tolist())
                search.explore([seed], 1, self._poll, math.inf)
                groups.append((0.5 / len(seeds), search.visits))
            count = _CANDIDATES * self._count
            many = draw_hypotheses(whitened.library, *_mixed(groups), count, rng)
            better = summed(many).profiled()
            weights = softmax(better(outputs) - values[picks] + np.log(counts))
            self.sample = many.thinned(better.shares(outputs) @ weights, self._count, rng)
            self.likelihood = summed(self.sample)
            masses = self.likelihood.profiled().shares(outputs) * weights
            if self.sample.error(masses.sum(axis=1)) < _STILL_UNEVEN / math.sqrt(self._count):
                return
            underrated = np.argsort((self.sample.chance - 1) * masses.sum(axis=1) ** 2)
            seeds = [(masses[index].argmax(), index) for index in underrated[:_POINTS_VISITED]]


def _mixed(groups: list[tuple[float, list[Visit]]]) -> tuple[list[Visit], Array]:
    """Deal each group's share of the draws among its visits, by a power of their masses."""
    visits = [visit for _, group in groups for visit in group]
    shares = np.concatenate(
        [
            share * softmax(FLATTEN * np.array([v.log_mass for v in group]))
            for share, group in groups
        ]
    )
    kept = np.flatnonzero(shares > 1e-4)
    return [visits[i] for i in kept.tolist()], shares[kept] / shares[kept].sum()
