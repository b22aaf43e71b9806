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
from hpcsig.problem.foreground import mode_count
from hpcsig.problem.problem import Problem
from hpcsig.problem.training_sets import TrainingSet
from hpcsig.report.tables.rounding import figures
from hpcsig.streams import Purpose, stream

_PIECE = 256  # curves in memory at once, with all their channels
_MOST_TASKS = 64  # each of which returns a factor that the root must hold
_MOST_STORED = 3000  # curves of a file, from which to tell how many modes it needs


@dataclass(frozen=True)
class _Training:
    """For each group, `spans` has orthonormal rows that span its curves, or None for channels."""

    observation: Observation
    curves: TrainingSet
    terms: int
    spans: Sequence[Array | None] = ()

    def whitened(self, rows: range) -> list[Array]:
        """Return each group's live channels of some training curves, in noise levels."""
        observation, curves = self.observation, self.curves.training(rows)
        return [
            observation.whiten_flat(s, curves[:, s]).compress(observation.live[s].ravel(), axis=1)
            for s in observation.groups
        ]


def train_foreground(team: Team, problem: Problem) -> list[Component]:
    """Return each group's basis, with enough terms for both the grid and the marginalisation."""
    dataset, counts = problem.dataset, problem.settings.terms
    if dataset.foreground is None:
        return dataset.fixed_foreground
    terms = max(counts.foreground, counts.marginalized)
    return _train(team, dataset.observation, dataset.foreground, terms)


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
    observation, terms, count = training.observation, training.terms, training.curves.count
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
    team: Team, problem: Problem, trained: list[Component]
) -> tuple[Array | None, list[str]]:
    """Return the chi2 (groups, terms + 1) left of curves that were held out, and warnings."""
    dataset, settings, foreground = problem.dataset, problem.settings, problem.dataset.foreground
    observation = dataset.observation.with_noise_scaled(dataset.systematics.least_scale)
    assert foreground is not None
    notes = _few_curves(foreground, trained)
    if (file := foreground.stored) and file.test is None:
        if not file.can_fold:
            return None, notes
        foreground, most = foreground.fold(0), trained[0].basis.terms
        trained = _train(team, observation, foreground, most)
    held = mode_count.held_out(foreground, observation, stream(settings.seed, Purpose.MODE_TEST, 1))
    whitened = [observation.whiten_flat(c.spectra, held[:, c.spectra]) for c in trained]
    tests = [(c.basis.modes, curves) for c, curves in zip(trained, whitened, strict=True)]
    has_grid = not settings.terms.with_priors
    is_marginalized = problem.model or not has_grid
    counts = {"marginalized_terms": settings.terms.marginalized} if is_marginalized else {}
    if not counts or (has_grid and "foreground.max_terms" in settings.stated):
        counts["max_terms"] = settings.terms.foreground
    worst = {
        key: max(mode_count.strongest_left(basis[:count], curves) for basis, curves in tests)
        for key, count in counts.items()
    }
    if short := [key for key, square in worst.items() if square > mode_count.TOO_MUCH]:
        notes.append(
            f"Too few foreground modes: in curves that were held out of training, "
            f"{counts[short[0]]} leave enough to move the signal by up to "
            f"{figures(worst[short[0]] ** 0.5)} times its error. "
            f"{_remedy(observation, foreground, held, settings.seed, short)}"
        )
    return np.array([mode_count.chi2_left(*test) for test in tests]), notes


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
