"""What was observed: the true signal, and what else is injected into simulated data."""

import copy
from dataclasses import replace

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config.fields import Truth
from hpcsig.errors import InputError, at_key
from hpcsig.problem.parameters import constrains_nuisance, with_systematics
from hpcsig.problem.parts import datasets_of, problem_of
from hpcsig.problem.problem import Problem
from hpcsig.problem.signal.model import stated_truth
from hpcsig.problem.systematics.nuisance import Systematics
from hpcsig.problem.training_sets import draw_signals
from hpcsig.signals.priors import Prior
from hpcsig.streams import Purpose, stream

_OUTSIDE = "The truth lies outside the prior"
_TRIES = 4096  # draws, among which to find nuisance parameters that suit the rest of the truth


def choose_truth(problem: Problem, wanted: Truth | None) -> tuple[Problem, dict[str, float]]:
    """Settle the true signal. Also return what `wanted` states of the systematics."""
    stated = {}
    if isinstance(wanted, dict):
        names = problem.dataset.true_model.systematics.priors | problem.dataset.systematics.priors
        stated = {name: value for name, value in wanted.items() if name in names}
        rest = {name: value for name, value in wanted.items() if name not in names}
        wanted = None if stated and not rest else rest
    if problem.signal is None:
        if isinstance(wanted, dict):
            raise InputError(
                "data.truth has parameters that signal.model: none lacks. Remove them."
            )
        wanted = "none" if problem.dataset.simulator else None
    if wanted is None and problem.dataset.simulator is None:
        return problem, stated
    return _choose_signal(problem, wanted), stated


def observe(problem: Problem, stated: dict[str, float]) -> Problem:
    """Settle what was observed: the config's own truth, or one realisation of a coverage job."""
    if problem.dataset.simulator:
        own = (_simulated_jointly if problem.has_datasets else _simulated)(problem, stated)
    else:
        own = replace(problem, truth=problem.truth | stated)
    if (index := problem.settings.repeated_fit) is None:
        return own
    # Start from `own`, as coverage does: its training sets lack the curves that it observed.
    if obstacle := own.obstacle(needs_training=False):
        raise InputError(f"data.realization: {obstacle}, so no fit can be repeated. Remove it.")
    theta, signal, data = own.observed.realization(index)
    truth = dict(zip(own.labels, theta.tolist(), strict=True))
    notes = [note for note in own.warnings if not note.startswith(_OUTSIDE)]
    dataset = own.dataset.with_data(data)
    return replace(own, dataset=dataset, truth=truth, true_signal=signal, warnings=notes)


def _simulated_jointly(problem: Problem, stated: dict[str, float]) -> Problem:
    """Simulate each data set that has no file, from streams of its own."""
    seed, truth, warnings = problem.settings.seed, problem.truth | stated, list(problem.warnings)
    if problem.constrains_nuisance:  # which may tie one data set's parameters to another's
        sets = [part.dataset for part in datasets_of(problem).members.values()]
        noise = {n.name: n.nominal for each in sets if (n := each.systematics.noise)}
        allowed = _obeying(problem, noise | truth, stream(seed, Purpose.NUISANCE, 1))
        if allowed is None:
            warnings.append(f"{_OUTSIDE} (its constraints), so the fit cannot recover it.")
        else:
            stated = {n: x[0] for n, x in problem.true_nuisance(allowed).items()} | stated
    datasets, amplitudes = [], dict[str, list[float]]()
    for index, (name, part) in enumerate(datasets_of(problem).members.items()):
        own = replace(problem_of(problem, part), constrains_nuisance=False)
        if part.dataset.simulator:
            own_seed = stream(seed, Purpose.DATA_SET, index, 1).integers(2**63) if index else seed
            own = replace(own, settings=replace(own.settings, seed=int(own_seed)))
            names = part.dataset.true_model.systematics.priors | part.dataset.systematics.priors
            with at_key(f"datasets.{name}"):
                own = _simulated(own, {n: value for n, value in stated.items() if n in names})
        datasets.append(own.dataset)
        truth, amplitudes = truth | own.truth, amplitudes | own.true_amplitudes
        warnings += own.warnings
    joined = datasets_of(problem).with_members(datasets)
    return replace(
        problem, dataset=joined, truth=truth, true_amplitudes=amplitudes, warnings=warnings
    )


def _simulated(problem: Problem, stated: dict[str, float]) -> Problem:
    """Make the observation's mock data, with a random stream for each of their parts."""
    dataset, seed, signal = problem.dataset, problem.settings.seed, problem.true_signal
    simulator = dataset.simulator
    assert simulator is not None and signal is not None
    in_bases = [item for item in dataset.systematics.components.items() if not item[1].templates]
    held_out = {
        name: component.observed(stream(seed, Purpose.HELD_OUT, position))
        for position, (name, component) in enumerate(in_bases)
    }
    dataset = dataset.with_components(dataset.systematics.components | held_out)
    true, rng = dataset.actual, stream(seed, Purpose.NUISANCE)
    systematics = true.systematics
    _check_stated(systematics, stated)

    # The noise is the radiometer's unless stated, so whether it is fitted changes no datum.
    drawn = replace(systematics, noise=None)
    values = dict(zip(drawn.priors, drawn.draw(rng, 1)[0], strict=True))
    if systematics.noise:
        values[systematics.noise.name] = systematics.noise.nominal
    warnings = list(problem.warnings)
    if problem.constrains_nuisance:
        noise = {systematics.noise.name: systematics.noise.nominal} if systematics.noise else {}
        if (allowed := _obeying(problem, problem.truth | noise | stated, rng)) is None:
            warnings.append(f"{_OUTSIDE} (its constraints), so the fit cannot recover it.")
        else:
            values |= {name: x[0] for name, x in problem.true_nuisance(allowed).items()}
    theta = np.array([[stated.get(name, value) for name, value in values.items()]])
    # A stream for each spectrum keeps its noise's shape when other spectra come or go.
    layout = np.column_stack(list(simulator.layout.values())).tolist()
    white = np.array([stream(seed, Purpose.NOISE, *i).standard_normal(len(signal)) for i in layout])
    seen = simulator.weighted(simulator.observe(), dataset.observation)
    first_draws = copy.deepcopy(rng)
    amplitudes = {
        systematics.prefix + name: [t.draw(first_draws, 1).item() for t in component.templates]
        for name, component in systematics.components.items()
    }
    (data,) = true.mock_data(seen, theta, signal[None], rng, [white])
    if not np.isfinite(data[dataset.observation.live]).all():
        raise InputError(f"data.truth: a component is not defined at {stated}. Change it.")
    names = [name for name in problem.nuisance if name not in systematics.unsized]
    truth = problem.truth | true.truth(theta[0], names)
    warnings += _outside_prior(problem, truth)
    return replace(
        problem,
        dataset=dataset.with_data(data),
        truth=truth,
        true_amplitudes=amplitudes,
        warnings=warnings,
    )


def _obeying(problem: Problem, known: dict[str, float], rng: np.random.Generator) -> Array | None:
    """Return a point (1, d) that has the `known` values and obeys the constraints, if any does."""
    model, prior = problem.without_signal()
    theta = prior.draw(rng, _TRIES)
    for column, name in enumerate(prior.names):
        theta[:, column] = known.get(name, theta[:, column])
    holds = prior.relations.hold(prior.fixed | dict(zip(prior.names, theta.T, strict=True)))
    return next((point for point in theta[holds, None] if not np.isnan(model(point)).any()), None)


def _check_stated(actual: Systematics, stated: dict[str, float]) -> None:
    """Refuse a true systematic that cannot be simulated."""
    for name, value in stated.items():
        if name not in actual.priors:
            raise InputError(
                f"data.truth.{name}: data.experiment has no such parameter. Remove one."
            )
        if name in actual.unsized:
            raise InputError(
                f"data.truth.{name}: a basis with flat priors injects nothing. Give it a prior_std."
            )
        if value <= 0 and actual.noise and name == actual.noise.name:
            raise InputError(f"data.truth.{name} must be above zero. Correct it.")


def _outside_prior(problem: Problem, truth: dict[str, float]) -> list[str]:
    priors = problem.dataset.systematics.priors
    outside = [
        name
        for name in priors
        if name in truth and not Prior({name: priors[name]}).contains(np.array([truth[name]]))
    ]
    return [f"{_OUTSIDE} ({name}), so the fit cannot recover it." for name in outside]


def _choose_signal(problem: Problem, wanted: Truth | None) -> Problem:
    settings, frequencies = problem.settings, problem.frequencies
    rng = stream(settings.seed, Purpose.TRUTH)
    if isinstance(wanted, str):
        return replace(problem, true_signal=np.zeros(len(frequencies)))
    wants_curve = wanted is not None and list(wanted) == ["curve"] and "curve" not in problem.labels
    if problem.model is None or problem.prior is None or wants_curve:
        curves = problem.signal.stored if problem.signal else None
        if not curves or not (wanted is None or wants_curve):
            raise InputError(
                "data.truth: parameters need signal.model, and {curve: N} needs "
                "signal.training.file."
            )
        curve = wanted["curve"] if wanted else rng.choice(curves.train)
        if curve not in range(curves.count):
            raise InputError(
                f"data.truth.curve must be a whole number from 0 to {curves.count - 1}."
            )
        signal = np.nan_to_num(curves.file.take(np.array([int(curve)]))[0])
        return replace(problem, signal=curves.without(int(curve)), true_signal=signal)
    prior = problem.prior
    if wanted is None:
        whole = with_systematics(problem) if constrains_nuisance(settings.signal) else problem
        theta, _ = draw_signals(*whole.parametric(), rng, 1)
        wanted = dict(zip(prior.names, theta[0].tolist(), strict=False))
    truth, signal = stated_truth(settings.signal, wanted, prior, frequencies)
    point = np.array([truth[name] for name in prior.names])
    is_inside = (prior.low <= point) & (point <= prior.high)
    outside = [name for name, inside in zip(prior.names, is_inside, strict=True) if not inside]
    outside += [name for name, value in prior.fixed.items() if truth[name] != value]
    notes = []
    if outside or not prior.contains(point):
        where = ", ".join(outside) or "its constraints"
        notes.append(f"{_OUTSIDE} ({where}), so the fit cannot recover it.")
    return replace(problem, truth=truth, true_signal=signal, warnings=problem.warnings + notes)
