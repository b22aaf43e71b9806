"""From a config to a problem. Every check on the input is made here, before any long work."""

from typing import Any

from hpcsig.config import schema
from hpcsig.config.needs import FILE, SIMULATED_DATA
from hpcsig.config.settings import Terms, resolve
from hpcsig.config.signal import NO_SIGNAL
from hpcsig.config.source import Source
from hpcsig.doing import DATA_SIZE, doing
from hpcsig.errors import InputError, at_key
from hpcsig.limits import check_count
from hpcsig.problem.checksums import find_inputs
from hpcsig.problem.dataset import Dataset, build_dataset
from hpcsig.problem.foreground.term_limits import choose_terms
from hpcsig.problem.injection import choose_truth, observe
from hpcsig.problem.notes import Notes
from hpcsig.problem.parameters import with_systematics
from hpcsig.problem.problem import Problem
from hpcsig.problem.signal import model as signal_model
from hpcsig.readers.curves.files import describe_files


def build_problem(source: Source, mock: bool = False) -> Problem:
    """Check `source` and its files, resolve its settings, and make or read the observation.

    With `mock`, it is made even if there is a ``data.file``, at that file's times and channels.
    """
    config = source.validated()
    sized_by = f"the files that the config names, {DATA_SIZE}"
    with at_key(source.name), doing("reading the files and setting up the problem", sized_by):
        check_count("components", "components", len(config.components), "Use fewer.")
        problem, stated = choose_truth(_assemble(config, mock), config.data.truth)
        return observe(with_systematics(problem), stated)


def _assemble(config: schema.Config, mock: bool) -> Problem:
    """Return the problem with the signal's parameters alone, and nothing yet injected."""
    signal, notes = signal_model.signal_settings(config.signal), Notes()
    for name, section in _file_sections(config).items():
        if section and not section.file:
            FILE.refuse(section, name)
    if config.data.file and not mock:
        SIMULATED_DATA.refuse(config.data, "data")
    inputs, dataset = find_inputs(config), build_dataset(config, signal.band, notes, mock)

    frequencies, seen = dataset.observation.frequencies, dataset.observation.signal_precision > 0
    model = prior = curves = None
    if signal.model not in (None, NO_SIGNAL):
        model, prior = signal_model.model_and_prior(signal, frequencies, training=False)
        notes.warnings += signal_model.try_model(model, prior, config.seed)
    if signal.model != NO_SIGNAL:
        curves = signal_model.signal_training_set(signal, config.seed, frequencies, seen)
    terms = _terms(config, dataset, curves.count if curves else 0, notes)
    warnings, reading = describe_files(_file_sections(config), frequencies)
    return Problem(
        settings=resolve(config, signal, terms, *notes.derived),
        dataset=dataset,
        model=model,
        prior=prior,
        signal=curves,
        inputs=inputs,
        labels=signal_model.parameter_labels(signal, prior) if prior else {},
        warnings=notes.warnings + warnings,
        reading=notes.reading + reading,
    )


def _terms(config: schema.Config, dataset: Dataset, signal_curves: int, notes: Notes) -> Terms:
    foreground = dataset.foreground or dataset.fixed_foreground
    extras = sum(component.terms for component in dataset.systematics.components.values())
    terms = choose_terms(
        config,
        dataset.observation,
        signal_curves,
        foreground,
        extras,
        dataset.needed_terms,
        _fits_with_priors(config.linear, dataset),
    )
    counts = {"max_terms": terms.foreground, "marginalized_terms": terms.marginalized}
    derived = counts if dataset.foreground else {"basis": {"terms": terms.foreground}}
    notes.derived.append({"foreground": derived})
    return terms


def _fits_with_priors(linear: schema.Linear, dataset: Dataset) -> bool:
    """A drift scan's many foreground modes can mimic any signal, unless their priors hold them."""
    has_criterion = linear.criterion != schema.Linear().criterion
    if linear.method == "priors" and has_criterion:
        raise InputError("linear.criterion applies to the grid. Remove it, or linear.method.")
    if linear.method == "auto":
        return bool(dataset.schedule and dataset.foreground) and not has_criterion
    return linear.method == "priors"


def _file_sections(config: schema.Config) -> dict[str, Any]:
    """Return the sections that may name a file of spectra or curves, by key."""
    sections: dict[str, Any] = {"signal.training": config.signal.training, "data": config.data}
    owners: dict[str, Any] = {f"components.{name}": c for name, c in config.components.items()}
    for name, owner in ({"foreground": config.foreground} | owners).items():
        sections |= {f"{name}.training": owner.training, f"{name}.basis": owner.basis}
    return sections
