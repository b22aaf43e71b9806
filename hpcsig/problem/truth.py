"""What was observed: the true signal, and what else is injected into simulated data."""

from dataclasses import replace

import numpy as np

from hpcsig.config.fields import Truth
from hpcsig.errors import InputError
from hpcsig.problem.problem import Problem
from hpcsig.problem.signal import stated_truth
from hpcsig.problem.sources import Stored, draw_signals
from hpcsig.streams import Purpose, stream


def with_truth(problem: Problem, given: Truth | None) -> Problem:
    """Settle what was observed: the config's own truth, or one realisation of a coverage job."""
    own, index = _with_own_truth(problem, given), problem.settings.repeated_fit
    if index is None:
        return own
    # Start from `own`, as coverage does: its training sets lack the curves that it observed.
    if obstacle := own.obstacle(needs_training=False):
        raise InputError(f"data.realization: {obstacle}, so no fit can be repeated. Remove it.")
    theta, signal, data = own.observed.realization(index)
    truth = dict(zip(own.labels, theta.tolist(), strict=True))
    return replace(own.with_data(data), truth=truth, true_signal=signal, warnings=problem.warnings)


def _with_own_truth(problem: Problem, given: Truth | None) -> Problem:
    """Choose the true signal, and add it, the extra components and noise to simulated data."""
    seed, simulator = problem.settings.seed, problem.simulator
    if given is None and simulator is None:
        return problem
    problem = _choose_signal(problem, given)
    if simulator is None:
        return problem
    observation = problem.observation
    # A stream for each spectrum keeps its noise's shape when other spectra come or go.
    labels = np.column_stack(list(simulator.labels.values())).tolist()
    streams = [stream(seed, Purpose.NOISE, *label) for label in labels]
    noise = np.array([rng.standard_normal(len(observation.frequencies)) for rng in streams])
    data = observation.data + problem.settings.noise_factor * observation.error * noise
    data += observation.signal_weight[:, None] * problem.true_signal
    extras = dict(problem.extras)
    for position, (name, extra) in enumerate(problem.extras.items()):
        if extra.source is not None:
            curve = stream(seed, Purpose.HELD_OUT, position).choice(extra.source.train, 1)
            data[extra.spectra] += extra.spread(extra.source.file.take(curve))[0]
            extras[name] = replace(extra, source=extra.source.without(curve[0]))
    return replace(problem.with_data(data), extras=extras)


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
        where = ", ".join(outside) or "the gaps between its frequencies"
        notes.append(f"The truth lies outside the prior ({where}), so the fit cannot recover it.")
    return replace(problem, truth=truth, true_signal=signal, warnings=problem.warnings + notes)
