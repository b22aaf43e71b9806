"""From a config to a problem. Every check on the input is made here, before any long work."""

from typing import Any

from hpcsig.config import schema
from hpcsig.config.sampler import ChainSettings
from hpcsig.config.settings import resolve
from hpcsig.config.source import Source
from hpcsig.errors import InputError, at_key
from hpcsig.problem.components import extra_component, given_foreground
from hpcsig.problem.foreground import build_scene
from hpcsig.problem.inputs import find_inputs
from hpcsig.problem.problem import Problem
from hpcsig.problem.signal import (
    model_and_prior,
    parameter_labels,
    signal_settings,
    signal_source,
    try_model,
)
from hpcsig.problem.terms import choose_terms
from hpcsig.problem.truth import with_truth
from hpcsig.readers.spectra import read_spectra

_FILE_KEYS = (
    *("columns", "noise", "signal_weight", "group"),
    *("units", "frequency_units", "frequencies", "redshifts", "dataset"),
)


def build_problem(source: Source) -> Problem:
    """Check `source` and its files, resolve its settings, and make or read the observation."""
    config = source.validated()
    with at_key(source.name):
        return with_truth(_assemble(config), config.data.truth)


def _assemble(config: schema.Config) -> Problem:
    signal = signal_settings(config.signal)
    chains = ChainSettings.of(config.sampler, config.evidence, signal)
    _refuse_idle_keys(config)
    inputs = find_inputs(config)
    measured = read_spectra(config.data, config.data.noise) if config.data.file else None
    scene = build_scene(config, measured, signal.band)
    observation, warnings = scene.observation, list(scene.warnings)
    if measured and config.data.noise_factor != 1:
        warnings.append(
            "data.noise_factor scales only simulated noise. The errors of data.file stand."
        )

    given = given_foreground(config.foreground, observation)
    model = prior = None
    if signal.model is not None:
        model, prior = model_and_prior(signal, observation.frequencies, training=False)
        try_model(model, prior, config.seed)
    seen = observation.signal_precision > 0
    curves = signal_source(signal, config.seed, observation.frequencies, seen)
    extras = {name: extra_component(name, c, observation) for name, c in config.components.items()}
    others = sum(e.given.basis.terms if e.given else e.terms or 0 for e in extras.values())
    terms = choose_terms(
        observation,
        config.signal.max_terms,
        curves.count,
        config.foreground,
        scene.training or given,
        others,
    )
    derived = {
        "foreground": {"basis": {"terms": terms.foreground}}
        if given
        else {"max_terms": terms.foreground, "marginalized_terms": terms.marginalized},
        "components": {n: config.components[n].filled(e.derived) for n, e in extras.items()},
    }
    return Problem(
        settings=resolve(config, signal, chains, terms, scene.derived, derived),
        observation=observation,
        model=model,
        prior=prior,
        signal=curves,
        foreground=scene.training,
        given_foreground=given,
        extras=extras,
        simulator=scene.simulator,
        world=scene.world,
        sky=scene.sky,
        inputs=inputs,
        labels=parameter_labels(signal, prior) if prior else {},
        warnings=warnings,
    )


def _refuse_idle_keys(config: schema.Config) -> None:
    """Refuse a key that would have no effect."""
    sections: dict[str, Any] = {"signal.training": config.signal.training, "data": config.data}
    for name, owner in [
        ("foreground", config.foreground),
        *((f"components.{n}", c) for n, c in config.components.items()),
    ]:
        sections |= {f"{name}.training": owner.training, f"{name}.basis": owner.basis}  # type: ignore[attr-defined]
    for name, section in sections.items():
        given = section.model_dump(exclude_defaults=True) if section else {}
        if "file" not in given and (idle := [key for key in _FILE_KEYS if given.get(key)]):
            raise InputError(f"{name}.{idle[0]} applies to a file. Set {name}.file, or remove it.")
        if "period" in given and given.get("kind") != "sinusoid":
            raise InputError(f"{name}.period applies to kind: sinusoid. Remove it.")
    if config.data.file and config.data.beam:
        raise InputError("data.beam applies to simulated data. Remove it, or remove data.file.")
