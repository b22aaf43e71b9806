"""From a config to a problem. Every check on the input is made here, before any long work."""

from dataclasses import replace
from typing import Any

from hpcsig.config import schema
from hpcsig.config.settings import resolve
from hpcsig.config.signal import NO_SIGNAL
from hpcsig.config.source import Source
from hpcsig.errors import InputError, at_key
from hpcsig.linear.observation import Observation
from hpcsig.problem.checksums import find_inputs
from hpcsig.problem.foreground.fixed_basis import GivenForeground, given_foreground
from hpcsig.problem.foreground.mode_count import size_training
from hpcsig.problem.foreground.observation import Scene, build_scene
from hpcsig.problem.foreground.term_limits import choose_terms
from hpcsig.problem.injection import choose_truth, observe
from hpcsig.problem.mock_data import World
from hpcsig.problem.parameters import with_systematics
from hpcsig.problem.problem import Problem
from hpcsig.problem.signal.model import (
    model_and_prior,
    parameter_labels,
    signal_settings,
    signal_source,
    try_model,
)
from hpcsig.problem.systematics.assemble import Additions, build_additions
from hpcsig.problem.systematics.gain import Gained
from hpcsig.problem.systematics.noise import NoiseLevel, read_measured, stated_noise, with_lags
from hpcsig.readers.curves.files import describe_files
from hpcsig.readers.spectra.measured import Measured

_FILE_KEYS = (
    *("columns", "noise", "signal_weight", "group"),
    *("polarization", "channel_width", "receiver_temperature"),
    *("units", "frequency_units", "frequencies", "redshifts", "dataset"),
)


def build_problem(source: Source) -> Problem:
    """Check `source` and its files, resolve its settings, and make or read the observation."""
    config = source.validated()
    with at_key(source.name):
        problem = _assemble(config)
        problem, stated = choose_truth(problem, config.data.truth)
        return observe(with_systematics(problem), stated)


def _assemble(config: schema.Config) -> Problem:
    """Return the problem with the signal's parameters alone, and nothing yet injected."""
    signal = signal_settings(config.signal)
    _refuse_idle_keys(config)
    inputs, level = find_inputs(config), NoiseLevel.of(config.data)
    measured = read_measured(config.data, level)
    scene = build_scene(config, measured, signal.band)
    observation = stated_noise(config.data, scene.observation, measured)
    given, warnings = given_foreground(config.foreground, observation), list(scene.warnings)
    warnings += _idle_with_measured_data(config) if measured else []

    model = prior = curves = None
    if signal.model not in (None, NO_SIGNAL):
        model, prior = model_and_prior(signal, observation.frequencies, training=False)
        warnings += try_model(model, prior, config.seed)
    if signal.model != NO_SIGNAL:
        seen = observation.signal_precision > 0
        curves = signal_source(signal, config.seed, observation.frequencies, seen)

    additions = build_additions(config, observation, given, level)
    warnings += additions.warnings
    extras, gain = additions.extras, additions.fitted.gain

    training, needed, sized = scene.training, 0, {}
    if gain and training:
        training = Gained(training, gain, config.seed)
    if training and scene.automatic:
        quietest = observation.with_noise_scaled(additions.fitted.least_scale)
        training, needed = size_training(training, quietest, config)
        sized = {"foreground": {"training": {"curves": training.count}}}
    modes = given.components if given else []
    others = sum(e.given.basis.terms if e.given else e.terms or 0 for e in extras.values())
    terms = choose_terms(
        observation,
        config.signal.max_terms,
        curves.count if curves else 0,
        config.foreground,
        training or modes,
        others,
        needed,
    )
    derived = {
        "foreground": {"basis": {"terms": terms.foreground}}
        if given
        else {"max_terms": terms.foreground, "marginalized_terms": terms.marginalized},
        "components": additions.derived,
    }
    notes, reading = describe_files(_file_sections(config), observation.frequencies)
    return Problem(
        settings=resolve(config, signal, terms, scene.derived, sized, derived),
        observation=observation,
        model=model,
        prior=prior,
        signal=curves,
        foreground=training,
        given_foreground=modes,
        extras=extras,
        simulator=scene.simulator,
        systematics=additions.fitted,
        world=_world(config, scene, observation, measured, given, additions),
        sky=scene.sky,
        survey=scene.survey,
        inputs=inputs,
        labels=parameter_labels(signal, prior) if prior else {},
        warnings=warnings + notes,
        reading=(measured.reading if measured else []) + reading,
    )


def _world(
    config: schema.Config,
    scene: Scene,
    observation: Observation,
    measured: Measured | None,
    given: GivenForeground | None,
    additions: Additions,
) -> World:
    if lags := config.data.true_correlation:
        observation = with_lags("data.true_correlation", lags, observation, measured)
    if given and additions.fitted.gain:  # the fit allows for the gain of this foreground alone
        given = replace(given, modes=replace(given.modes, std=None))
    foreground, factor = scene.world or given, config.data.noise_factor
    return World(foreground, additions.ignored, additions.actual, observation, factor)


def _file_sections(config: schema.Config) -> dict[str, Any]:
    """Return the sections that may name a file of spectra or curves, by key."""
    sections: dict[str, Any] = {"signal.training": config.signal.training, "data": config.data}
    for name, owner in [
        ("foreground", config.foreground),
        *((f"components.{n}", c) for n, c in config.components.items()),
    ]:
        sections |= {f"{name}.training": owner.training, f"{name}.basis": owner.basis}  # type: ignore[attr-defined]
    return sections


def _refuse_idle_keys(config: schema.Config) -> None:
    """Refuse a key that would have no effect."""
    for name, section in _file_sections(config).items():
        given = section.model_dump(exclude_defaults=True) if section else {}
        if "file" not in given and (idle := [key for key in _FILE_KEYS if given.get(key)]):
            raise InputError(f"{name}.{idle[0]} applies to a file. Set {name}.file, or remove it.")
    if config.data.file and config.data.beam:
        raise InputError("data.beam applies to simulated data. Remove it, or remove data.file.")


def _idle_with_measured_data(config: schema.Config) -> list[str]:
    """Warn of keys that a config may well have kept from its days as a simulation."""
    warnings = []
    if config.data.noise_factor != 1:
        warnings.append(
            "data.noise_factor scales only simulated noise. The errors of data.file stand."
        )
    keys = [f"components.{name}" for name, each in config.components.items() if not each.fitted]
    if keys := keys + ["data.true_correlation"] * bool(config.data.true_correlation):
        warnings.append(f"{', '.join(keys)} changes only a coverage job's data, not data.file.")
    return warnings
