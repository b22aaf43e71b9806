"""From a config to a problem. Every check on the input is made here, before any long work."""

from hpcsig.config import schema
from hpcsig.config.needs import FILE
from hpcsig.config.settings import Terms, resolve
from hpcsig.config.signal import NO_SIGNAL, SignalSettings
from hpcsig.config.source import Source
from hpcsig.doing import DATA_SIZE, doing
from hpcsig.errors import InputError, at_key
from hpcsig.problem.checksums import find_inputs
from hpcsig.problem.dataset import Dataset, build_dataset, read_data, settle_terms
from hpcsig.problem.injection import choose_truth, observe
from hpcsig.problem.notes import Notes
from hpcsig.problem.parameters import with_systematics
from hpcsig.problem.problem import Problem
from hpcsig.problem.signal import model as signal_model
from hpcsig.readers.curves.files import describe_files
from hpcsig.reuse import Memo


def build_problem(source: Source, mock: bool = False, memo: Memo | None = None) -> Problem:
    """Check `source` and its files, resolve its settings, and make or read the observation.

    With `mock`, it is made even if there is a ``data.file``, at that file's times and channels.
    """
    config = source.validated()
    sized_by = f"the files that the config names, {DATA_SIZE}"
    with at_key(source.name), doing("reading the files and setting up the problem", sized_by):
        problem, stated = choose_truth(_assemble(config, mock, memo), config.data.truth)
        return observe(with_systematics(problem), stated)


def _assemble(config: schema.Config, mock: bool, memo: Memo | None) -> Problem:
    """Return the problem with the signal's parameters alone, and nothing yet injected."""
    signal, notes = signal_model.signal_settings(config.signal), Notes()
    if not config.signal.training.file:
        FILE.refuse(config.signal.training, "signal.training")
    inputs, dataset = find_inputs(config, memo), _dataset(config, signal, notes, mock, memo)

    frequencies, seen = dataset.observation.frequencies, dataset.observation.signal_precision > 0
    model = prior = curves = None
    if signal.model not in (None, NO_SIGNAL):
        model, prior = signal_model.model_and_prior(signal, frequencies, training=False)
        notes.warnings += signal_model.try_model(model, prior, config.seed)
    with_priors = not config.datasets and _fits_with_priors(config.linear, dataset)
    if with_priors or not dataset.foreground:
        signal = signal.without_calibrated_grid()
    if signal.model != NO_SIGNAL:
        curves = signal_model.signal_training_set(signal, config.seed, frequencies, seen)
    terms = Terms(0, 0, 0)  # several data sets each have their own
    if not config.datasets:
        terms = settle_terms(config, dataset, notes, curves.count if curves else 0, with_priors)
    warnings, reading = describe_files({"signal.training": config.signal.training}, frequencies)
    return Problem(
        settings=resolve(config, signal, terms, *notes.derived),
        dataset=dataset,
        model=model,
        prior=prior,
        signal_prior=prior,
        signal=curves,
        inputs=inputs,
        labels=signal_model.parameter_labels(signal, prior) if prior else {},
        warnings=notes.warnings + warnings,
        reading=notes.reading + reading,
    )


def _dataset(
    config: schema.Config, signal: SignalSettings, notes: Notes, mock: bool, memo: Memo | None
) -> Dataset:
    if not config.datasets:
        return build_dataset(
            config, read_data(config, notes, mock), signal.band, notes, mock, None, memo
        )
    if signal.model is None:
        raise InputError(
            "a fit of several data sets has no linear step, so it needs a signal model. Set "
            "signal.model, if need be to none."
        )
    from hpcsig.problem.joint.assemble import build_datasets

    return build_datasets(config, signal.band, notes, mock, memo)


def _fits_with_priors(linear: schema.Linear, dataset: Dataset) -> bool:
    """A drift scan's many foreground modes can mimic any signal, unless their priors hold them."""
    has_criterion = linear.criterion != schema.Linear().criterion
    if linear.method == "priors" and has_criterion:
        raise InputError("linear.criterion applies to the grid. Remove it, or linear.method.")
    if linear.method == "auto":
        return bool(dataset.schedule and dataset.foreground) and not has_criterion
    return linear.method == "priors"
