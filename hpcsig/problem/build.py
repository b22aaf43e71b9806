"""From a config to a problem. Every check on the input is made here, before any long work."""

from hpcsig.config import schema
from hpcsig.config.needs import FILE
from hpcsig.config.settings import LinearForm, fits_with_priors, resolve, wants_linear_step
from hpcsig.config.signal import NO_SIGNAL
from hpcsig.config.source import Source
from hpcsig.doing import DATA_SIZE, doing
from hpcsig.errors import at_key
from hpcsig.problem.assemble import Assembly
from hpcsig.problem.checksums import find_inputs
from hpcsig.problem.datasets import side_by_side
from hpcsig.problem.foreground.term_limits import count_signal_terms
from hpcsig.problem.injection import choose_truth, observe
from hpcsig.problem.notes import Notes
from hpcsig.problem.parameters import with_systematics
from hpcsig.problem.problem import Problem
from hpcsig.problem.signal import model as signal_model
from hpcsig.readers.curves.files import describe_files
from hpcsig.reuse import Memo


def build_problem(
    source: Source, mock: bool = False, memo: Memo | None = None, for_linear_step: bool = False
) -> Problem:
    """Check `source` and its files, resolve its settings, and make or read the observation.

    With `mock`, it is made even if there is a ``data.file``, at that file's times and channels.
    A command that is all about step 1 builds it `for_linear_step`, whatever the config says.
    Problems that are built with one `memo` do once what they have in common.
    """
    config = source.validated()
    sized_by = f"the files that the config names, {DATA_SIZE}"
    with at_key(source.name), doing("reading the files and setting up the problem", sized_by):
        has_linear_step = for_linear_step or wants_linear_step(config, source.is_from_0_3)
        problem = _assemble(config, mock, memo, has_linear_step)
        problem, stated = choose_truth(problem, config.data.truth)
        problem = observe(with_systematics(problem), stated)
    obstacle = problem.obstacle_to_linear_step()
    if obstacle and problem.signal and problem.settings.linear.is_wanted:
        problem.warnings.append(f"Step 1 is left out, since {obstacle}.")
    return problem


def _assemble(
    config: schema.Config, mock: bool, memo: Memo | None, has_linear_step: bool
) -> Problem:
    """Return the problem with the signal's parameters alone, and nothing yet injected."""
    signal = signal_model.signal_settings(config.signal)
    if not config.signal.training.file:
        FILE.refuse(config.signal.training, "signal.training")
    inputs = find_inputs(config, memo)

    assembly = Assembly(config, signal.band, mock, memo)
    each = list(assembly.datasets.values())
    observation, _ = side_by_side(each)
    frequencies = observation.frequencies
    is_seen = observation.signal_precision > 0

    model = prior = None
    model_warnings = []
    if signal.model not in (None, NO_SIGNAL):
        model, prior = signal_model.model_and_prior(signal, frequencies, training=False)
        model_warnings = signal_model.try_model(model, prior, config.seed)

    has_trained_scan = any(dataset.schedule and dataset.foreground for dataset in each)
    with_priors = not has_linear_step or fits_with_priors(config, has_trained_scan)
    if with_priors or not all(dataset.foreground for dataset in each):
        signal = signal.without_calibrated_grid()
    curves = None
    signal_terms = 0
    if signal.model != NO_SIGNAL:
        curves = signal_model.signal_training_set(signal, config.seed, frequencies, is_seen)
    if curves and has_linear_step:
        signal_terms = count_signal_terms(config, curves.count, int(is_seen.sum()))

    notes = Notes()
    datasets = assembly.finished(0 if with_priors else signal_terms, notes)
    if not with_priors:  # the grid may have had to shrink
        signal_terms = max(member.terms.signal for member in datasets.members.values())
    form = LinearForm(has_linear_step, with_priors, signal_terms)
    derived = {name: learnt.derived for name, learnt in assembly.notes.items()}
    warnings, reading = describe_files({"signal.training": config.signal.training}, frequencies)
    return Problem(
        settings=resolve(config, signal, form, derived),
        datasets=datasets,
        model=model,
        prior=prior,
        signal_prior=prior,
        signal=curves,
        inputs=inputs,
        labels=signal_model.parameter_labels(signal, prior) if prior else {},
        warnings=notes.warnings + model_warnings + warnings,
        reading=notes.reading + reading,
    )
