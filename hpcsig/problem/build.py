"""From a config to a problem. Every check on the input is made here, before any long work."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hpcsig.config import schema
from hpcsig.config.source import Source, flatten
from hpcsig.errors import InputError, at_key
from hpcsig.files import checksum, head
from hpcsig.limits import check_size
from hpcsig.problem import linear
from hpcsig.problem.data import build_experiment, observe_foreground, sky_name, with_truth
from hpcsig.problem.problem import Problem
from hpcsig.problem.signal import (
    fill_signal_defaults,
    model_and_prior,
    parameter_labels,
    signal_source,
    try_model,
)
from hpcsig.problem.sources import Simulated, Stored
from hpcsig.readers.spectra import read_spectra
from hpcsig.readers.user_model import source_of

_FILE_KEYS = (
    *("columns", "noise", "signal_weight", "group"),
    *("units", "frequency_units", "frequencies", "redshifts", "dataset"),
)


def build_problem(source: Source) -> Problem:
    """Check `source` and its files, fill in its defaults, and make or read the observation."""
    config = source.validated()
    with at_key(source.name):
        fill_signal_defaults(config)
        _check_sizes(config)
        _refuse_idle_keys(config)
        inputs = _inputs(config)
        problem = with_truth(_assemble(config, inputs))
        linear.fill_term_counts(problem)
        with at_key("sampler"):
            _ = problem.settings
    return problem


def _assemble(config: schema.Config, inputs: dict[str, dict[str, str]]) -> Problem:
    training = config.foreground.training
    simulates_training = config.foreground.basis is None and training.file is None
    if simulates_training:
        training.curves = training.curves or 1000
    measured = read_spectra(config.data) if config.data.file else None
    simulator: Simulated | None = None
    warnings: list[str] = []
    if measured is None or simulates_training:
        experiment, frequencies, warnings = build_experiment(config, measured)
        simulator = Simulated(experiment, training.curves or 0, config.seed)
    if measured is None:
        observation, sky = observe_foreground(config, experiment, frequencies), sky_name(config)
    else:
        observation, sky = measured.observation, measured.sky or "measured"
        warnings += [*measured.warnings, *_idle_with_measured_data(config, simulates_training)]
        if simulator and sky != sky_name(config):
            sky += f" (foreground trained on {sky_name(config)})"

    foreground: Simulated | Stored | None = simulator if simulates_training else None
    given_foreground = linear.given_foreground(config.foreground, observation)
    if simulates_training:
        linear.check_training_size("foreground.training.curves", training.curves or 0, observation)
    elif training.file:
        foreground = linear.stored_foreground(training, observation)

    model = prior = None
    if config.signal.model is not None:
        model, prior = model_and_prior(config.signal, observation.frequencies, training=False)
        try_model(model, prior, config.seed)
    return Problem(
        config=config,
        observation=observation,
        model=model,
        prior=prior,
        signal=signal_source(config, observation.frequencies, observation.signal_precision > 0),
        foreground=foreground,
        given_foreground=given_foreground,
        extras=[linear.extra_component(*item, observation) for item in config.components.items()],
        simulator=simulator if measured is None else None,
        sky=sky,
        inputs=inputs,
        labels=parameter_labels(config.signal, prior) if prior else {},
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


def _idle_with_measured_data(config: schema.Config, simulates_training: bool) -> Iterator[str]:
    """Warn of keys that a config may well have kept from its days as a simulation."""
    if config.data.noise_factor != 1:
        yield "data.noise_factor scales only simulated noise. The errors of data.file stand."
    if not simulates_training and config.experiment != schema.Experiment():
        yield "Nothing is simulated, so experiment has no effect. data.band selects channels."


def _check_sizes(config: schema.Config) -> None:
    chains, parameters = config.sampler.chains or 0, len(config.signal.priors) + 1
    realizations, fits = config.calibration.realizations or 0, config.coverage.fits
    draws = config.evidence.draws or 0
    for key, what, count, each in (
        ("sampler.chains", "chains", chains, 16_000.0 * parameters),
        ("calibration.realizations", "realisations", realizations, 150.0),
        ("coverage.fits", "fits", fits, 300.0 * parameters),
        ("evidence.draws", "evidence draws", draws, 4000.0),
    ):
        check_size(key, what, count, count * each, "Ask for fewer.")


def _inputs(config: schema.Config) -> dict[str, dict[str, str]]:
    """Find every file that the config names, and take its checksum."""
    inputs = {}
    for key, value in flatten(config.model_dump(exclude={"sweep": True, "signal": {"units"}})):
        path: Path | None = None
        with at_key(key):
            if key.endswith(".file") or (key == "experiment.sky.map" and value != "analytic"):
                head(path := Path(value))
            elif key == "signal.model" and ":" in value:
                path = source_of(value)
        if path is not None:
            inputs[key] = {"path": str(path), "sha256": checksum(path)}
    return inputs
