"""The observation's part of a config: the simulated experiment, and what is injected into it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config import schema
from hpcsig.errors import InputError, at_key
from hpcsig.instrument.experiment import Beams, Experiment, spectrum_labels
from hpcsig.instrument.response import tabulate
from hpcsig.instrument.sky import SKY_FREQUENCY, analytic_sky
from hpcsig.limits import check_data_size
from hpcsig.linear.observation import Observation
from hpcsig.problem.problem import Problem
from hpcsig.problem.signal import stated_truth
from hpcsig.problem.sources import Stored, draw_signals
from hpcsig.readers.maps import read_sky
from hpcsig.readers.spectra import Measured, in_band
from hpcsig.signals.catalogue import BUILT_IN
from hpcsig.streams import Purpose, stream

_USUAL_BAND = (50.0, 100.0)


def build_experiment(
    config: schema.Config, measured: Measured | None
) -> tuple[Experiment, Array, list[str]]:
    """Return the simulator, its channels (those of any `measured` data), and warnings."""
    setup, band = config.experiment, config.experiment.frequencies
    usual = BUILT_IN[config.signal.model].band if config.signal.model in BUILT_IN else _USUAL_BAND
    start, end = measured.extent if measured else usual
    band.start, band.stop = band.start or float(start), band.stop or float(end)
    if band.stop <= band.start:
        raise InputError(
            f"experiment.frequencies runs from {band.start:g} to {band.stop:g}. Make stop the "
            "greater."
        )
    spectra = len(setup.pointings) * setup.rotation_angles * len(setup.stokes)
    if measured:
        frequencies = measured.observation.frequencies
        _check_layout(setup, spectra, measured.observation)
    else:
        channels = np.floor((band.stop - band.start) / band.step + 1e-9) + 1
        check_data_size("experiment", spectra, channels)
        frequencies = band.start + band.step * np.arange(channels)
        with at_key("experiment.frequencies"):
            frequencies = frequencies[in_band(frequencies, config.data.band)]
    if (
        len(setup.beam.fwhm_mean) != len(setup.beam.fwhm_scatter)
        or min(setup.beam.fwhm_scatter) < 0
    ):
        raise InputError(
            "experiment.beam: give a scatter of 0 or more for each number in fwhm_mean."
        )
    with at_key("experiment.beam"):
        beams = _beams(config, frequencies, setup.beam.fwhm_mean, setup.beam.fwhm_scatter)
    widths = [*beams.limits, *_observed_beam(config, beams, frequencies).ravel()]
    notes: list[str] = []
    if setup.sky.map == "analytic":
        sky, reference = analytic_sky(), SKY_FREQUENCY
    else:
        (sky, notes), reference = read_sky(setup.sky), setup.sky.frequency
    response = tabulate(sky, np.array(setup.pointings), (min(widths), max(widths)))
    spectrum = (frequencies / reference) ** setup.sky.spectral_index
    return (
        Experiment(response, beams, spectrum, setup.rotation_angles, setup.stokes),
        frequencies,
        notes,
    )


def sky_name(config: schema.Config) -> str:
    """Name the simulator's sky."""
    return Path(config.experiment.sky.map).name


def _check_layout(setup: schema.Experiment, spectra: int, observation: Observation) -> None:
    if spectra == len(observation.data):
        labels = spectrum_labels(len(setup.pointings), setup.rotation_angles, setup.stokes)
        if np.array_equal(labels[:, 2] == 0, observation.signal_weight != 0):
            return
    raise InputError(
        f"data.file has {len(observation.data)} spectra, which are not the {spectra} of the "
        "simulated experiment, so it cannot supply their foreground. Set foreground.basis or "
        "foreground.training.file."
    )


def _beams(
    config: schema.Config, frequencies: Array, mean: list[float], scatter: list[float]
) -> Beams:
    band = config.experiment.frequencies
    assert band.start and band.stop
    return Beams.over(frequencies, (band.start, band.stop), np.array(mean), np.array(scatter))


def _observed_beam(config: schema.Config, beams: Beams, frequencies: Array) -> Array:
    if config.data.beam is not None:
        with at_key("data.beam"):
            beams = _beams(config, frequencies, config.data.beam, [0.0] * len(config.data.beam))
    return beams.draw(stream(config.seed, Purpose.BEAM), 1)


def observe_foreground(
    config: schema.Config, experiment: Experiment, frequencies: Array
) -> Observation:
    """Simulate the observation's foreground and noise, as yet without a signal."""
    beam = _observed_beam(config, experiment.beams, frequencies)
    setup, labels = config.experiment, experiment.labels
    error = experiment.noise_level(beam[0], setup.frequencies.step, setup.hours)
    # A stream for each spectrum keeps its noise's shape when other spectra come or go.
    streams = [stream(config.seed, Purpose.NOISE, *label) for label in labels.tolist()]
    noise = np.array([rng.standard_normal(len(frequencies)) for rng in streams])
    data = experiment.foreground(beam)[0] + config.data.noise_factor * error * noise
    return Observation(frequencies, data, error, labels[:, 2] == 0, labels[:, 0])


def with_truth(problem: Problem) -> Problem:
    """Settle what was observed: the config's own truth, or one realisation of a coverage job."""
    own, index = _with_own_truth(problem), problem.config.data.realization
    if index is None:
        return own
    # Start from `own`, as coverage does: its training sets lack the curves that it observed.
    if obstacle := own.obstacle(needs_training=False):
        raise InputError(f"data.realization: {obstacle}, so no fit can be repeated. Remove it.")
    theta, signal, data = own.observed.realization(index)
    truth = dict(zip(own.labels, theta.tolist(), strict=True))
    return replace(own.with_data(data), truth=truth, true_signal=signal, warnings=problem.warnings)


def _with_own_truth(problem: Problem) -> Problem:
    """Choose the true signal, and inject it and the extra components into simulated data."""
    config, is_simulated = problem.config, problem.simulator is not None
    if config.data.truth is None and not is_simulated:
        return problem
    problem = _choose_signal(problem)
    if not is_simulated:
        return problem
    observation = problem.observation
    data = observation.data + observation.signal_weight[:, None] * problem.true_signal
    extras = list(problem.extras)
    for position, extra in enumerate(extras):
        if extra.source is not None:
            curve = stream(config.seed, Purpose.HELD_OUT, position).choice(extra.source.train, 1)
            data[extra.spectra] += extra.spread(extra.source.file.take(curve))[0]
            extras[position] = replace(extra, source=extra.source.without(curve[0]))
    return replace(problem.with_data(data), extras=extras)


def _choose_signal(problem: Problem) -> Problem:
    config, frequencies = problem.config, problem.observation.frequencies
    given, rng = config.data.truth, stream(config.seed, Purpose.TRUTH)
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
    truth, signal = stated_truth(config.signal, given, prior, frequencies)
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
