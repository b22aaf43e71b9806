"""Training the foreground's bases on the team, and testing them on curves that were held out."""

from dataclasses import dataclass, replace

import numpy as np

from hpcsig.arrays import Array, blocks, packed
from hpcsig.linear.basis import Moments, basis_from_moments
from hpcsig.linear.components import Component, train_component
from hpcsig.parallel import stop
from hpcsig.parallel.team import Team
from hpcsig.problem.foreground import mode_count
from hpcsig.problem.problem import Problem, folded
from hpcsig.problem.systematics.gain import ungained
from hpcsig.problem.training_sets import Foregrounds, Stored
from hpcsig.report.tables.rounding import figures
from hpcsig.streams import Purpose, stream

_PIECE = 256  # curves in memory at once, with all their channels
_MOST_TASKS = 64  # each of which returns a factor that the root must hold
_MOST_STORED = 3000  # curves of a file, from which to tell how many modes it needs


def train_foreground(team: Team, problem: Problem) -> list[Component]:
    """Return each group's basis, with enough terms for both the grid and the marginalisation."""
    if problem.foreground is None:
        return problem.given_foreground
    if problem.foreground.streamed:
        return _train_streamed(team, problem, problem.foreground)
    return team.map(_train_group, problem, problem.observation.groups)


def _terms(problem: Problem, source: Foregrounds) -> int:
    counts = problem.settings.terms
    return min(max(counts.foreground, counts.marginalized), source.count)


def _train_group(problem: Problem, spectra: Array) -> Component:
    source = problem.foreground
    assert source is not None
    curves = source.training(range(source.count), spectra)
    return train_component(problem.observation, spectra, curves, _terms(problem, source))


@dataclass(frozen=True)
class _Streaming:
    """For each group, orthonormal rows that span its curves; None stands for its live channels."""

    problem: Problem
    source: Foregrounds
    spans: list[Array | None]


def _train_streamed(team: Team, problem: Problem, source: Foregrounds) -> list[Component]:
    """Make and reduce blocks of curves on the team. The blocks do not depend on its size."""
    observation, terms = problem.observation, _terms(problem, source)
    lives = [observation.live[spectra].ravel() for spectra in observation.groups]
    # Twice as many curves as modes span those modes, and then the work is linear in the channels.
    width = min(2 * terms + 24, source.count)
    is_long = [live.sum() > 1.5 * width for live in lives]
    first = _whitened(problem, source, range(width)) if any(is_long) else lives
    spans = [
        packed(np.linalg.qr(curves.T)[0].T) if long else None
        for curves, long in zip(first, is_long, strict=True)
    ]
    del first
    tasks = blocks(
        source.count, _PIECE * max(2, -(-max(width, source.count // _MOST_TASKS) // _PIECE))
    )
    parts = team.map(_reduce, _Streaming(problem, source, spans), tasks)
    return [
        Component(spectra, basis_from_moments([part[group] for part in parts], span, live, terms))
        for group, (spectra, span, live) in enumerate(
            zip(observation.groups, spans, lives, strict=True)
        )
    ]


def _whitened(problem: Problem, source: Foregrounds, rows: range) -> list[Array]:
    """Return each group's live channels of some training curves, in noise levels."""
    observation, curves = problem.observation, source.training(rows)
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
        groups = _whitened(streaming.problem, streaming.source, rows[piece.start : piece.stop])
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
    quietest = problem.observation.with_noise_scaled(problem.systematics.least_scale)
    problem = replace(problem, observation=quietest)
    source, observation, settings = problem.foreground, problem.observation, problem.settings
    assert source is not None
    notes = _few_curves(source, trained)
    if isinstance(file := ungained(source), Stored) and file.test is None:
        if not file.can_fold:
            return None, notes
        source = folded(source, 0)
        trained = train_foreground(team, replace(problem, foreground=source))
    held = mode_count.held_out(source, observation, stream(settings.seed, Purpose.MODE_TEST, 1))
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
            f"{_remedy(problem, source, held, short)}"
        )
    return np.array([mode_count.chi2_left(*test) for test in tests]), notes


def _remedy(problem: Problem, source: Foregrounds, held: Array, keys: list[str]) -> str:
    if isinstance(ungained(source), Stored):
        rows = range(min(source.count, _MOST_STORED))
        needed, _ = mode_count.count_modes(
            problem.observation, lambda s: source.training(rows, s), held
        )
    else:
        needed, _ = mode_count.pilot(source, problem.observation, problem.settings.seed)
    names = " and ".join(f"foreground.{key}" for key in keys)
    if needed > source.count / 2:
        return f"The training set is too small: give it more curves, and then raise {names}."
    return f"Raise {names} to about {needed}."


def _few_curves(source: Foregrounds, trained: list[Component]) -> list[str]:
    strong = max(int((component.basis.prior_std > 1).sum()) for component in trained)
    if source.count >= mode_count.FEWEST_A_MODE * strong:
        return []
    return [
        f"Too few foreground training curves: {source.count} for {strong} modes above the noise "
        f"make the error bars too narrow. Use about {mode_count.CURVES_A_MODE * strong:,}."
    ]
