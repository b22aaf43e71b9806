"""Training the foreground's bases on the team, and testing them on curves that were held out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hpcsig.arrays import Array, blocks, packed
from hpcsig.linear.basis import Moments, basis_from_moments
from hpcsig.linear.components import Component, train_component
from hpcsig.linear.observation import Observation
from hpcsig.parallel import stop
from hpcsig.parallel.team import Team
from hpcsig.problem.datasets import Part
from hpcsig.problem.foreground import mode_count
from hpcsig.problem.problem import Problem
from hpcsig.problem.training_sets import TrainingSet
from hpcsig.report.tables.rounding import figures
from hpcsig.reuse import Memo, remembered
from hpcsig.streams import Purpose, stream

_PIECE = 256  # curves in memory at once, with all their channels
_MOST_TASKS = 64  # each of which returns a factor that the root must hold
_MOST_STORED = 3000  # curves of a file, from which to tell how many modes it needs
_KEPT = 24  # trainings, for the other variants of a job


@dataclass(frozen=True)
class _Training:
    """For each group, `spans` has orthonormal rows that span its curves, or None for channels."""

    observation: Observation
    curves: TrainingSet
    terms: int
    spans: Sequence[Array | None] = ()

    def whitened(self, rows: range) -> list[Array]:
        """Return each group's live channels of some training curves, in noise levels."""
        observation = self.observation
        curves = self.curves.training(rows)
        return [
            observation.whiten_flat(s, curves[:, s]).compress(observation.live[s].ravel(), axis=1)
            for s in observation.groups
        ]


@dataclass(frozen=True)
class HeldOutTest:
    """The chi2 (groups, terms + 1) that 0, 1 ... modes leave of curves that were held out.

    It is None if a file has too few curves to hold any out.
    """

    chi2_left: Array | None
    warnings: list[str]


def train_foreground(team: Team, part: Part, memo: Memo | None = None) -> list[Component]:
    """Return each group's basis, with enough terms for both the grid and the marginalisation."""
    dataset = part.dataset
    if dataset.foreground is None:
        return dataset.fixed_foreground
    terms = max(part.terms.foreground, part.terms.marginalized)
    inputs = dataset.blank_observation, dataset.foreground, terms
    return remembered(memo, "foregrounds", inputs, lambda: _train(team, *inputs), _KEPT)


def _train(team: Team, observation: Observation, curves: TrainingSet, most: int) -> list[Component]:
    training = _Training(observation, curves, min(most, curves.count))
    if curves.streamed:
        return _train_streamed(team, training)
    return team.map(_train_group, training, observation.groups)


def _train_group(training: _Training, spectra: Array) -> Component:
    curves = training.curves.training(range(training.curves.count), spectra)
    return train_component(training.observation, spectra, curves, training.terms)


def _train_streamed(team: Team, training: _Training) -> list[Component]:
    """Make and reduce blocks of curves on the team. The blocks do not depend on its size."""
    observation = training.observation
    terms = training.terms
    count = training.curves.count
    lives = [observation.live[spectra].ravel() for spectra in observation.groups]
    # Twice as many curves as modes span those modes, and then the work is linear in the channels.
    width = min(2 * terms + 24, count)
    is_long = [live.sum() > 1.5 * width for live in lives]
    first = training.whitened(range(width)) if any(is_long) else lives
    spans = [
        packed(np.linalg.qr(curves.T)[0].T) if long else None
        for curves, long in zip(first, is_long, strict=True)
    ]
    del first
    pieces = max(2, -(-max(width, count // _MOST_TASKS) // _PIECE))
    parts = team.map(_reduce, replace(training, spans=spans), blocks(count, pieces * _PIECE))
    return [
        Component(spectra, basis_from_moments([part[group] for part in parts], span, live, terms))
        for group, (spectra, span, live) in enumerate(
            zip(observation.groups, spans, lives, strict=True)
        )
    ]


def _reduce(training: _Training, rows: range) -> list[Moments]:
    pieces = []
    for piece in blocks(len(rows), _PIECE):
        stop.poll()
        groups = zip(training.whitened(rows[piece.start : piece.stop]), training.spans, strict=True)
        pieces.append([curves if span is None else curves @ span.T for curves, span in groups])
    return [Moments.of(np.concatenate(group)) for group in zip(*pieces, strict=True)]


def check_foreground(
    team: Team, problem: Problem, part: Part, bases: list[Component], memo: Memo | None = None
) -> HeldOutTest:
    """Test whether the `bases` of a part's trained foreground have enough modes and curves."""
    dataset = part.dataset
    assert dataset.foreground is not None
    quietest = dataset.blank_observation.with_noise_scaled(dataset.systematics.least_scale)
    counts = _counts_in_use(problem, part)
    inputs = quietest, dataset.foreground, bases, counts, problem.settings.seed
    return remembered(memo, "held-out tests", inputs, lambda: _test(team, *inputs), _KEPT)


def _counts_in_use(problem: Problem, part: Part) -> dict[str, int]:
    """Return the numbers of modes on which the result rests, by their keys in ``foreground``."""
    has_grid = not problem.settings.linear.with_priors
    if has_grid and problem.model is None:
        return {"max_terms": part.terms.foreground}
    counts = {"marginalized_terms": part.terms.marginalized}
    if has_grid and "foreground.max_terms" in problem.settings.stated:
        counts["max_terms"] = part.terms.foreground
    return counts


def _test(
    team: Team,
    observation: Observation,
    foreground: TrainingSet,
    bases: list[Component],
    counts: dict[str, int],
    seed: int,
) -> HeldOutTest:
    warnings = _few_curves(foreground, bases)
    file = foreground.stored
    if file and file.test is None:  # all its curves were trained on, so train again without some
        if not file.can_fold:
            return HeldOutTest(None, warnings)
        foreground = foreground.fold(0)
        bases = _train(team, observation, foreground, bases[0].basis.terms)

    held = mode_count.held_out(foreground, observation, stream(seed, Purpose.MODE_TEST, 1))
    groups = [
        (group.basis.modes, observation.whiten_flat(group.spectra, held[:, group.spectra]))
        for group in bases
    ]
    squared_bias = {
        key: max(mode_count.strongest_left(modes[:count], curves) for modes, curves in groups)
        for key, count in counts.items()
    }
    too_few = [key for key, square in squared_bias.items() if square > mode_count.TOO_MUCH]
    if too_few:
        warnings.append(
            f"Too few foreground modes: in curves that were held out of training, "
            f"{counts[too_few[0]]} leave enough to move the signal by up to "
            f"{figures(squared_bias[too_few[0]] ** 0.5)} times its error. "
            f"{_remedy(observation, foreground, held, seed, too_few)}"
        )
    chi2_left = np.array([mode_count.chi2_left(modes, curves) for modes, curves in groups])
    return HeldOutTest(chi2_left, warnings)


def _remedy(
    observation: Observation, foreground: TrainingSet, held: Array, seed: int, keys: list[str]
) -> str:
    if foreground.stored:
        rows = range(min(foreground.count, _MOST_STORED))
        needed, _ = mode_count.count_modes(observation, partial(foreground.training, rows), held)
    else:
        needed, _ = mode_count.pilot(foreground, observation, seed)
    names = " and ".join(f"foreground.{key}" for key in keys)
    if needed > foreground.count / 2:
        return f"The training set is too small: give it more curves, and then raise {names}."
    return f"Raise {names} to about {needed}."


def _few_curves(foreground: TrainingSet, trained: list[Component]) -> list[str]:
    strong = max(int((component.basis.prior_std > 1).sum()) for component in trained)
    if foreground.count >= mode_count.FEWEST_A_MODE * strong:
        return []
    return [
        f"Too few foreground training curves: {foreground.count} for {strong} modes above the "
        f"noise make the error bars too narrow. Use about {mode_count.CURVES_A_MODE * strong:,}."
    ]
