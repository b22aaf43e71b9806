"""What the antenna sees, simulated or measured, and where its foreground curves come from."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcsig.config import schema
from hpcsig.config.experiment import Experiment
from hpcsig.config.true_experiment import true_experiment
from hpcsig.errors import InputError, at_key
from hpcsig.instrument.stages import nominally
from hpcsig.instrument.times import CLOCKS
from hpcsig.linear.observation import Observation
from hpcsig.problem.experiment.channels import Channels, choose_channels
from hpcsig.problem.experiment.correction import read_correction
from hpcsig.problem.experiment.forward_model import before_stages, build_stages
from hpcsig.problem.experiment.simulator import USUAL_CURVES, Kin, Simulator, build_simulator
from hpcsig.problem.notes import Notes
from hpcsig.problem.training_sets import Stored, TrainingSet, check_training_size, from_file
from hpcsig.readers.curves.files import CurveFile
from hpcsig.readers.spectra.measured import Measured
from hpcsig.reuse import Memo

_SAME_RESPONSE = 1e-6  # a file may hold it in single precision


def build_simulators(
    config: schema.Config,
    measured: Measured | None,
    usual_band: tuple[float, float],
    notes: Notes,
    kin: Kin | None = None,
    memo: Memo | None = None,
) -> tuple[Simulator, Simulator, Observation] | tuple[None, None, Observation]:
    """Return the instrument that the fit assumes, the true one, and the observation.

    A simulated observation has as yet no signal or noise. Data that bring their own foreground
    model need no instrument.
    """
    setup = config.experiment
    true_setup = true_experiment(config)
    differs = before_stages(true_setup) != before_stages(setup)
    if measured and not simulates_training(config):
        if differs:
            raise InputError(
                "data.experiment changes a simulated experiment, and here nothing is simulated. "
                "Remove it."
            )
        if _has_idle_keys(config, measured):
            notes.warnings.append(
                "Nothing is simulated, so experiment has no effect. data.band selects channels."
            )
        return None, None, _as_corrected(config, measured)

    channels = choose_channels(setup.frequencies, usual_band, config.data, measured)
    divisor = read_correction(config.data.divided_by, channels.frequencies, measured)

    def build(experiment: Experiment, fwhm: list[float] | None, notes: Notes) -> Simulator:
        return build_simulator(
            experiment, fwhm, channels, measured, divisor, config.seed, notes, kin, memo
        )

    if differs:
        assumed = build(setup, None, notes)
        true_notes = Notes()
        with at_key("data.experiment"):
            true = build(true_setup, config.data.beam, true_notes)
            _check_alike(assumed, true)
        _add_true_notes(notes, true_notes)
    else:
        assumed = true = build(setup, config.data.beam, notes)
    if measured:
        notes.warnings += _measured_notes(config, assumed) + _corrected_notes(config, measured)
        if assumed.schedule and divisor is None:
            notes.reading.append("data: taken as not corrected for the beam; see data.divided_by")

    observation = measured.observation if measured else _simulated(true, true_setup, channels)
    at_antenna = assumed.weighted(assumed.simulation.nominal(), observation)
    stages = build_stages(setup, channels.frequencies).values()
    response = nominally(stages, at_antenna).response[0]
    if not (measured and measured.has_response):
        return assumed, true, observation.with_response(response)
    gap = np.abs(observation.response - response)[observation.live].max()
    if gap > _SAME_RESPONSE:
        notes.warnings.append(
            f"The signal_response in data.file differs from the simulated instrument's, by up to "
            f"{gap:.2g}. The file's was used; to use the instrument's, list it in "
            "data.columns.skip."
        )
        assumed = replace(assumed, response=observation.response)
        true = replace(true, response=observation.response) if differs else assumed
    return assumed, true, observation


def _add_true_notes(notes: Notes, true: Notes) -> None:
    """Add to `notes` what is said of the `true` instrument alone."""
    warnings = [text for text in true.warnings if text not in notes.warnings]
    notes.warnings += [f"In data.experiment: {text}" for text in warnings]
    notes.reading += [f"true {line}" for line in true.reading if line not in notes.reading]


def _as_corrected(config: schema.Config, measured: Measured) -> Observation:
    """The signal went through any correction. A file's own response has been through it already."""
    seen = measured.observation
    divisor = read_correction(config.data.divided_by, seen.frequencies, measured)
    if divisor is None or measured.has_response:
        return seen
    return seen.with_response(seen.response / divisor)


def _has_idle_keys(config: schema.Config, measured: Measured) -> bool:
    """Without an instrument, ``experiment`` gives only the axes that the data's file lacks."""
    band = config.experiment.frequencies
    used = {"frequencies"} if (band.start, band.stop) == measured.extent else set()
    used |= {"products", "stokes"} if measured.products or measured.per_time > 1 else set()
    used |= {"receiver_temperature"} if measured.scan and measured.scan.site else set()
    used |= set(CLOCKS) if measured.time_bins else set()
    stated = before_stages(config.experiment)
    usual = before_stages(Experiment())
    return any(stated[key] != usual[key] for key in stated.keys() - used)


def _simulated(true: Simulator, setup: Experiment, channels: Channels) -> Observation:
    seen = nominally(build_stages(setup, channels.frequencies).values(), true.observe())
    noise = true.observed.noise(seen.system[0], channels.width, setup.hours)
    if not (noise > 0).all():
        raise InputError(
            "the simulated sky is not above 0 K. Check experiment.sky: its units, and its cmb."
        )
    is_total = true.simulation.is_total
    group = true.layout["group"]
    return Observation(channels.frequencies, seen.foreground[0], noise, is_total, group)


def simulates_training(config: schema.Config) -> bool:
    """Tell whether the foreground is modelled by ``experiment``."""
    return config.foreground.basis is None and config.foreground.training.file is None


def foreground_curves(
    config: schema.Config,
    simulator: Simulator | None,
    observation: Observation,
    measured: Measured | None,
) -> TrainingSet | None:
    """Return the foreground's training set as it leaves the antenna, unless a basis is fixed."""
    training = config.foreground.training
    if simulator and simulates_training(config):
        count = training.curves or USUAL_CURVES
        check_training_size("foreground.training.curves", count, observation)
        return simulator.resized(count)
    if not training.file:
        return None
    divisor = read_correction(config.data.divided_by, observation.frequencies, measured)
    return replace(_stored_foreground(training, observation), divided_by=divisor)


def describe_sky(config: schema.Config, measured: Measured | None) -> str:
    """Name the sky in the data, and that of the training set if it is another."""
    assumed, true = (Path(e.sky.map).name for e in (config.experiment, true_experiment(config)))
    sky = (measured.sky or "measured") if measured else true
    is_other = simulates_training(config) and sky != assumed
    return f"{sky} (foreground trained on {assumed})" if is_other else sky


def _check_alike(assumed: Simulator, true: Simulator) -> None:
    if not np.array_equal(list(assumed.layout.values()), list(true.layout.values())):
        raise InputError(
            "the true model must have the fit's spectra: as many times at a site, or as many "
            "pointings. Change those under experiment."
        )


def _measured_notes(config: schema.Config, simulator: Simulator) -> list[str]:
    notes = []
    if simulator.schedule and not config.experiment.beam.file:
        notes.append("There is no experiment.beam.file, so the beam is taken to be a Gaussian.")
    if simulator.schedule and config.experiment.sky.map == "analytic":
        notes.append("The analytic sky is too smooth for real data. Set experiment.sky.map.")
    return notes


def _corrected_notes(config: schema.Config, measured: Measured) -> list[str]:
    """Warn of corrections in a file's history that the model would make a second time."""
    remedies = {
        "beam": not config.data.divided_by and "Give its factor in data.divided_by.",
        "loss": config.experiment.loss and "Remove experiment.loss.",
    }
    return [
        f"data.file has been through {step}, but the simulated spectra have not. {remedy}"
        for step in (measured.scan.corrections if measured.scan else ())
        for kind, remedy in remedies.items()
        if remedy and kind in step
    ]


def _stored_foreground(config: schema.Training, observation: Observation) -> Stored:
    """Open and check ``foreground.training.file``."""
    file = CurveFile(config, "foreground.training", observation.frequencies, interpolate=False)
    spectra = len(observation.data)
    if (file.shape[1] if len(file.shape) == 3 else 1) != spectra:
        raise InputError(
            f"{file.path} has curves of shape {file.shape}, but the data have {spectra} spectra. "
            "Arrange them as (curves, spectra, frequencies)."
        )
    count = min(file.shape[0], config.curves or np.inf)
    check_training_size("foreground.training", count, observation)
    live = observation.live[0] if len(file.shape) == 2 else observation.live
    return from_file(file, config.curves, live)[0]
