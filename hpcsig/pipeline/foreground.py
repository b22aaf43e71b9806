"""Training the foreground's bases on the team, and testing them on curves that were held out."""

from dataclasses import dataclass, replace

import numpy as np

from hpcsig.arrays import Array, blocks, packed
from hpcsig.linear.basis import Moments, basis_from_moments
from hpcsig.linear.components import Component, train_component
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


def train_foreground(team: Team, problem: Problem) -> list[Component]:
    """Return each group's basis, with enough terms for both the grid and the marginalisation."""
    if problem.dataset.foreground is None:
        return problem.dataset.fixed_foreground
    if problem.dataset.foreground.streamed:
        return _train_streamed(team, problem, problem.dataset.foreground)
    return team.map(_train_group, problem, problem.dataset.observation.groups)


def _terms(problem: Problem, foreground: TrainingSet) -> int:
    counts = problem.settings.terms
    return min(max(counts.foreground, counts.marginalized), foreground.count)


def _train_group(problem: Problem, spectra: Array) -> Component:
    foreground = problem.dataset.foreground
    assert foreground is not None
    curves = foreground.training(range(foreground.count), spectra)
    return train_component(
        problem.dataset.observation, spectra, curves, _terms(problem, foreground)
    )


@dataclass(frozen=True)
class _Streaming:
    """For each group, orthonormal rows that span its curves; None stands for its live channels."""

    problem: Problem
    foreground: TrainingSet
    spans: list[Array | None]


def _train_streamed(team: Team, problem: Problem, foreground: TrainingSet) -> list[Component]:
    """Make and reduce blocks of curves on the team. The blocks do not depend on its size."""
    observation, terms = problem.dataset.observation, _terms(problem, foreground)
    lives = [observation.live[spectra].ravel() for spectra in observation.groups]
    # Twice as many curves as modes span those modes, and then the work is linear in the channels.
    width = min(2 * terms + 24, foreground.count)
    is_long = [live.sum() > 1.5 * width for live in lives]
    first = _whitened(problem, foreground, range(width)) if any(is_long) else lives
    spans = [
        packed(np.linalg.qr(curves.T)[0].T) if long else None
        for curves, long in zip(first, is_long, strict=True)
    ]
    del first
    tasks = blocks(
        foreground.count, _PIECE * max(2, -(-max(width, foreground.count // _MOST_TASKS) // _PIECE))
    )
    parts = team.map(_reduce, _Streaming(problem, foreground, spans), tasks)
    return [
        Component(spectra, basis_from_moments([part[group] for part in parts], span, live, terms))
        for group, (spectra, span, live) in enumerate(
            zip(observation.groups, spans, lives, strict=True)
        )
    ]


def _whitened(problem: Problem, foreground: TrainingSet, rows: range) -> list[Array]:
    """Return each group's live channels of some training curves, in noise levels."""
    observation, curves = problem.dataset.observation, foreground.training(rows)
    return [
        mode_count.whitened(observation, s, curves[:, s]).compress(
            observation.live[s].ravel(), axis=1
        )
        for s in observation.groups
    ]


def _reduce(streaming: _Streaming, rows: range) -> list[Moments]:
    pieces = []
    for piece in blocks(len(rows), _PIECE):
        stop.poll()
        groups = _whitened(streaming.problem, streaming.foreground, rows[piece.start : piece.stop])
        pieces.append(
            [
                c if span is None else c @ span.T
                for c, span in zip(groups, streaming.spans, strict=True)
            ]
        )
    return [Moments.of(np.concatenate(group)) for group in zip(*pieces, strict=True)]


def check_foreground(
    team: Team, problem: Problem, trained: list[Component]
) -> tuple[Array | None, list[str]]:
    """Return the chi2 (groups, terms + 1) left of curves that were held out, and warnings."""
    quietest = problem.dataset.observation.with_noise_scaled(
        problem.dataset.systematics.least_scale
    )
    problem = replace(problem, dataset=replace(problem.dataset, observation=quietest))
    foreground, observation, settings = (
        problem.dataset.foreground,
        problem.dataset.observation,
        problem.settings,
    )
    assert foreground is not None
    notes = _few_curves(foreground, trained)
    if (file := foreground.stored) and file.test is None:
        if not file.can_fold:
            return None, notes
        foreground, held_out = foreground.fold(0), problem.dataset.fold(0)
        trained = train_foreground(team, replace(problem, dataset=held_out))
    held = mode_count.held_out(foreground, observation, stream(settings.seed, Purpose.MODE_TEST, 1))
    tests = [
        (c.basis.modes, mode_count.whitened(observation, c.spectra, held[:, c.spectra]))
        for c in trained
    ]
    counts = {"marginalized_terms": settings.terms.marginalized} if problem.model else {}
    if not counts or "foreground.max_terms" in settings.stated:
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
            f"{_remedy(problem, foreground, held, short)}"
        )
    return np.array([mode_count.chi2_left(*test) for test in tests]), notes


def _remedy(problem: Problem, foreground: TrainingSet, held: Array, keys: list[str]) -> str:
    if foreground.stored:
        rows = range(min(foreground.count, _MOST_STORED))
        needed, _ = mode_count.count_modes(
            problem.dataset.observation, lambda s: foreground.training(rows, s), held
        )
    else:
        needed, _ = mode_count.pilot(foreground, problem.dataset.observation, problem.settings.seed)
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
