"""What was observed: the true signal, and what else is injected into simulated data."""

import copy
from dataclasses import dataclass, replace

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config.datasets import key_of
from hpcsig.config.fields import Truth
from hpcsig.errors import InputError, at_key
from hpcsig.problem.dataset import Dataset
from hpcsig.problem.parameters import constrains_nuisance, with_systematics
from hpcsig.problem.problem import Problem
from hpcsig.problem.signal.model import stated_truth
from hpcsig.problem.systematics.nuisance import Systematics, draw_nuisance
from hpcsig.problem.training_sets import draw_signals
from hpcsig.signals.priors import Distribution, Prior
from hpcsig.streams import Purpose, stream

_OUTSIDE = "The truth lies outside the prior"
_TRIES = 4096  # draws, among which to find nuisance parameters that suit the rest of the truth


def choose_truth(problem: Problem, wanted: Truth | None) -> tuple[Problem, dict[str, float]]:
    """Settle the true signal. Also return what `wanted` states of the systematics."""
    stated = {}
    if isinstance(wanted, dict):
        names = problem.datasets.true_systematics.priors | problem.datasets.systematics.priors
        stated = {name: value for name, value in wanted.items() if name in names}
        rest = {name: value for name, value in wanted.items() if name not in names}
        wanted = None if stated and not rest else rest
    if problem.signal is None:
        if isinstance(wanted, dict):
            raise InputError(
                "data.truth has parameters that signal.model: none lacks. Remove them."
            )
        wanted = "none" if problem.datasets.has_simulated else None
    if wanted is None and not problem.datasets.has_simulated:
        return problem, stated
    return _choose_signal(problem, wanted), stated


def observe(problem: Problem, stated: dict[str, float]) -> Problem:
    """Settle what was observed: the config's own truth, or one realisation of a coverage job."""
    problem = replace(problem, truth=problem.truth | stated)
    if problem.datasets.has_simulated:
        problem = _simulated(problem, stated)
    index = problem.settings.repeated_fit
    if index is None:
        return problem

    # Go on from there, as coverage does: the training sets lack the curves that were observed.
    if obstacle := problem.obstacle_to_coverage():
        raise InputError(f"data.realization: {obstacle}, so no fit can be repeated. Remove it.")
    theta, signal, data = problem.observed.realization(index)
    return replace(
        problem,
        datasets=problem.datasets.with_data(data),
        truth=dict(zip(problem.labels, theta.tolist(), strict=True)),
        true_signal=signal,
        warnings=[text for text in problem.warnings if not text.startswith(_OUTSIDE)],
    )


@dataclass(frozen=True)
class _Injected:
    """A `dataset` with its mock data, and the `truth` and `amplitudes` of its systematics."""

    dataset: Dataset
    truth: dict[str, float]
    amplitudes: dict[str, list[float]]
    warnings: list[str]


def _simulated(problem: Problem, stated: dict[str, float]) -> Problem:
    """Simulate each data set that has no file, from streams of its own."""
    seed = problem.settings.seed
    warnings = list(problem.warnings)
    must_obey = problem.constrains_nuisance
    if must_obey and problem.datasets.settles_constraints_first:
        allowed = _allowed_nuisance(problem, stream(seed, Purpose.NUISANCE, 1), warnings)
        stated = allowed | stated
        must_obey = False

    datasets = []
    truth = dict(problem.truth)
    amplitudes: dict[str, list[float]] = {}
    for index, (name, member) in enumerate(problem.datasets.members.items()):
        dataset = member.dataset
        if dataset.simulator:
            # The first has the data that it would have alone.
            its_seed = stream(seed, Purpose.DATA_SET, index, 1).integers(2**63) if index else seed
            with at_key(key_of(name)):
                injected = _inject(problem, name, stated, int(its_seed), must_obey)
            dataset = injected.dataset
            truth |= injected.truth
            amplitudes |= injected.amplitudes
            warnings += injected.warnings
        datasets.append(dataset)
    return replace(
        problem,
        datasets=problem.datasets.with_members(datasets),
        truth=truth,
        true_amplitudes=amplitudes,
        warnings=warnings,
    )


def _inject(
    problem: Problem, name: str, stated: dict[str, float], seed: int, must_obey: bool
) -> _Injected:
    """Make the mock data of the data set `name`, with a random stream for each of their parts.

    Its nuisance parameters are drawn, but for those that are `stated`, and within the constraints
    if it `must_obey` them.
    """
    dataset = _with_curves_held_out(problem.datasets.members[name].dataset, seed)
    assert dataset.simulator is not None and problem.true_signal is not None
    signal = problem.true_signal[problem.datasets.places[name].channels]
    true_model = dataset.actual
    systematics = true_model.systematics
    fitted = dataset.systematics.priors
    stated = {key: value for key, value in stated.items() if key in systematics.priors | fitted}
    _check_stated(systematics, stated)

    # The noise is the radiometer's unless stated, so whether it is fitted changes no datum.
    rng = stream(seed, Purpose.NUISANCE)
    without_noise = replace(systematics, noise=None)
    values = dict(zip(without_noise.priors, draw_nuisance(without_noise, rng, 1)[0], strict=True))
    if systematics.noise:
        values[systematics.noise.name] = systematics.noise.nominal
    warnings: list[str] = []
    if must_obey:
        values |= _allowed_nuisance(problem, rng, warnings)
    theta = np.array([[stated.get(key, value) for key, value in values.items()]])

    # The templates' amplitudes are the first draws of the mock data.
    same_rng = copy.deepcopy(rng)
    amplitudes = {
        systematics.prefix + key: [each.draw(same_rng, 1).item() for each in component.templates]
        for key, component in systematics.components.items()
    }
    # A stream for each spectrum keeps its noise's shape when other spectra come or go.
    spectra = np.column_stack(list(dataset.simulator.layout.values())).tolist()
    streams = (stream(seed, Purpose.NOISE, *numbers) for numbers in spectra)
    white = np.array([each.standard_normal(len(signal)) for each in streams])
    seen = dataset.simulator.weighted(dataset.simulator.observe(), dataset.observation)
    (data,) = true_model.mock_data(seen, theta, signal[None], rng, [white])
    if not np.isfinite(data[dataset.observation.live]).all():
        raise InputError(f"data.truth: a component is not defined at {stated}. Change it.")

    truth = true_model.truth(theta[0], [key for key in fitted if key not in systematics.unsized])
    warnings += _outside_prior(fitted, truth)
    return _Injected(dataset.with_data(data), truth, amplitudes, warnings)


def _with_curves_held_out(dataset: Dataset, seed: int) -> Dataset:
    """Keep out of each component's training set the curve that the observation will have."""
    components = dict(dataset.systematics.components)
    in_bases = [name for name, component in components.items() if not component.templates]
    for position, name in enumerate(in_bases):
        components[name] = components[name].observed(stream(seed, Purpose.HELD_OUT, position))
    return dataset.with_components(components)


def _allowed_nuisance(
    problem: Problem, rng: np.random.Generator, warnings: list[str]
) -> dict[str, float]:
    """Return nuisance parameters that obey the constraints beside the truth, or else warn."""
    known = problem.datasets.systematics.noise_levels | problem.truth
    point = _obeying(problem, known, rng)
    if point is None:
        warnings.append(f"{_OUTSIDE} (its constraints), so the fit cannot recover it.")
        return {}
    return {name: values[0] for name, values in problem.true_nuisance(point).items()}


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


def _outside_prior(priors: dict[str, Distribution], truth: dict[str, float]) -> list[str]:
    outside = [
        name
        for name in priors
        if name in truth and not Prior({name: priors[name]}).contains(np.array([truth[name]]))
    ]
    return [f"{_OUTSIDE} ({name}), so the fit cannot recover it." for name in outside]


def _choose_signal(problem: Problem, wanted: Truth | None) -> Problem:
    settings = problem.settings
    frequencies = problem.frequencies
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
