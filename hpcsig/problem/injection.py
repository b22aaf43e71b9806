"""What was observed: the true signal, and what else is injected into simulated data."""

from dataclasses import replace

import numpy as np

from hpcsig.config.fields import Truth
from hpcsig.errors import InputError
from hpcsig.problem.problem import Problem
from hpcsig.problem.signal.model import stated_truth
from hpcsig.problem.systematics.nuisance import Systematics
from hpcsig.problem.training_sets import Stored, draw_signals
from hpcsig.signals.priors import Prior
from hpcsig.streams import Purpose, stream

_OUTSIDE = "The truth lies outside the prior"


def choose_truth(problem: Problem, given: Truth | None) -> tuple[Problem, dict[str, float]]:
    """Settle the true signal. Also return what `given` states of the systematics."""
    stated = {}
    if isinstance(given, dict):
        names = problem.world.systematics.priors | problem.systematics.priors
        stated = {name: value for name, value in given.items() if name in names}
        given = {n: value for n, value in given.items() if n not in names} or (
            None if stated else {}
        )
    if problem.signal is None:
        if isinstance(given, dict):
            raise InputError(
                "data.truth has parameters that signal.model: none lacks. Remove them."
            )
        given = "none" if problem.simulator else None
    if given is None and problem.simulator is None:
        return problem, stated
    return _choose_signal(problem, given), stated


def observe(problem: Problem, stated: dict[str, float]) -> Problem:
    """Settle what was observed: the config's own truth, or one realisation of a coverage job."""
    own = (
        _simulated(problem, stated)
        if problem.simulator
        else replace(problem, truth=problem.truth | stated)
    )
    if (index := problem.settings.repeated_fit) is None:
        return own
    # Start from `own`, as coverage does: its training sets lack the curves that it observed.
    if obstacle := own.obstacle(needs_training=False):
        raise InputError(f"data.realization: {obstacle}, so no fit can be repeated. Remove it.")
    theta, signal, data = own.observed.realization(index)
    truth = dict(zip(own.labels, theta.tolist(), strict=True))
    notes = [note for note in own.warnings if not note.startswith(_OUTSIDE)]
    return replace(own.with_data(data), truth=truth, true_signal=signal, warnings=notes)


def _simulated(problem: Problem, stated: dict[str, float]) -> Problem:
    """Add the systematics, the noise, the signal and the other components to the foreground."""
    assert problem.simulator is not None and problem.true_signal is not None
    seed, world, signal = problem.settings.seed, problem.world, problem.true_signal
    observation, systematics = world.noise, world.systematics
    _check_stated(systematics, stated)
    rng = stream(seed, Purpose.NUISANCE)
    # The noise is the radiometer's unless stated, so whether it is fitted changes no datum.
    drawn = replace(systematics, noise=None)
    values = dict(zip(drawn.priors, drawn.draw(rng, 1, len(signal))[0], strict=True))
    if systematics.noise:
        values[systematics.noise.name] = systematics.noise.nominal
    theta = np.array([[stated.get(name, value) for name, value in values.items()]])
    data = observation.data.copy()
    systematics.impose(rng, theta, signal[None], data[None])

    # A stream for each spectrum keeps its noise's shape when other spectra come or go.
    labels = np.column_stack(list(problem.simulator.labels.values())).tolist()
    streams = [stream(seed, Purpose.NOISE, *label) for label in labels]
    noise = observation.correlate(np.array([each.standard_normal(len(signal)) for each in streams]))
    data += world.noise_factor * systematics.noise_scale(theta) * observation.error * noise
    data += observation.signal_weight[:, None] * signal
    extras = dict(problem.extras)
    for position, (name, extra) in enumerate(problem.extras.items()):
        if extra.source is None:
            extra.add_fresh(rng, data[None])
        else:
            curve = stream(seed, Purpose.HELD_OUT, position).choice(extra.source.train, 1)
            data[extra.spectra] += extra.spread(extra.source.file.take(curve))[0]
            extras[name] = replace(extra, source=extra.source.without(curve[0]))
    for extra in world.extras:
        extra.add_fresh(rng, data[None])
    if not np.isfinite(data[observation.live]).all():
        raise InputError(f"data.truth: a component is not defined at {stated}. Change it.")
    names = tuple(name for name in problem.nuisance if name not in systematics.unsized)
    truth = problem.truth | world.truth(theta[0], names)
    warnings = problem.warnings + _outside_prior(problem, truth)
    return replace(problem.with_data(data), extras=extras, truth=truth, warnings=warnings)


def _check_stated(actual: Systematics, stated: dict[str, float]) -> None:
    """Refuse a true systematic that cannot be simulated."""
    for name, value in stated.items():
        if name not in actual.priors:
            raise InputError(f"data.truth.{name}: data.experiment has no such gain. Remove one.")
        if name in actual.unsized:
            raise InputError(
                f"data.truth.{name}: a basis with flat priors injects nothing. Give it a prior_std."
            )
        if value <= 0 and actual.noise and name == actual.noise.name:
            raise InputError(f"data.truth.{name} must be above zero. Correct it.")


def _outside_prior(problem: Problem, truth: dict[str, float]) -> list[str]:
    priors = problem.systematics.priors
    outside = [
        name
        for name in priors
        if name in truth and not Prior({name: priors[name]}).contains(np.array([truth[name]]))
    ]
    return [f"{_OUTSIDE} ({name}), so the fit cannot recover it." for name in outside]


def _choose_signal(problem: Problem, given: Truth | None) -> Problem:
    settings, frequencies = problem.settings, problem.observation.frequencies
    rng = stream(settings.seed, Purpose.TRUTH)
    if isinstance(given, str):
        return replace(problem, true_signal=np.zeros(len(frequencies)))
    wants_curve = given is not None and list(given) == ["curve"] and "curve" not in problem.labels
    if problem.model is None or problem.prior is None or wants_curve:
        source = problem.signal
        if not isinstance(source, Stored) or not (given is None or wants_curve):
            raise InputError(
                "data.truth: parameters need signal.model, and {curve: N} needs "
                "signal.training.file."
            )
        curve = given["curve"] if given else rng.choice(source.train)
        if curve not in range(source.count):
            raise InputError(
                f"data.truth.curve must be a whole number from 0 to {source.count - 1}."
            )
        signal = np.nan_to_num(source.file.take(np.array([int(curve)]))[0])
        return replace(problem, signal=source.without(int(curve)), true_signal=signal)
    prior = problem.prior
    if given is None:
        theta, _ = draw_signals(problem.model, prior, rng, 1)
        given = dict(zip(prior.names, theta[0].tolist(), strict=True))
    truth, signal = stated_truth(settings.signal, given, prior, frequencies)
    point = np.array([truth[name] for name in prior.names])
    outside = [
        n
        for n, x, a, b in zip(prior.names, point, prior.low, prior.high, strict=True)
        if not a <= x <= b
    ]
    outside += [name for name, value in prior.fixed.items() if truth[name] != value]
    notes = []
    if outside or not prior.contains(point):
        where = ", ".join(outside) or "its constraints"
        notes.append(f"{_OUTSIDE} ({where}), so the fit cannot recover it.")
    return replace(problem, truth=truth, true_signal=signal, warnings=problem.warnings + notes)
