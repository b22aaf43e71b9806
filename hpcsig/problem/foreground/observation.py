"""The observation before any signal, and where its foreground curves come from."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpcsig.config import schema
from hpcsig.config.experiment import Experiment
from hpcsig.config.true_experiment import world_experiment
from hpcsig.errors import InputError, at_key
from hpcsig.linear.observation import Observation
from hpcsig.problem.experiment.channels import choose_channels
from hpcsig.problem.experiment.schedule import Survey
from hpcsig.problem.experiment.simulator import Built, build_instrument
from hpcsig.problem.training_sets import (
    Foregrounds,
    Instrument,
    Stored,
    check_training_size,
    stored,
)
from hpcsig.readers.curves.files import CurveFile
from hpcsig.readers.spectra.measured import Measured

_CURVES = 1000


@dataclass(frozen=True)
class Scene:
    """What the instrument sees.

    Attributes
    ----------
    observation
        The measured spectra; or a simulated foreground, as yet with no signal or noise.
    training
        What the fit takes the foreground to be. None if it has given modes.
    simulator
        The source of the observation, if that is simulated.
    world
        The source of a coverage job's foregrounds, where that is not `training`.
    derived
        The config keys whose defaults were settled here.
    automatic
        Whether the counts of modes and training curves are to follow from held-out curves.
    survey
        The site, times and beam of a drift scan.
    """

    observation: Observation
    training: Foregrounds | None
    simulator: Instrument | None
    world: Foregrounds | None
    sky: str
    warnings: list[str]
    derived: dict[str, Any]
    automatic: bool = False
    survey: Survey | None = None


def build_scene(
    config: schema.Config, measured: Measured | None, usual_band: tuple[float, float]
) -> Scene:
    """Simulate whichever of the data and the training set the user has not brought."""
    given, setup = config.foreground.training, config.experiment
    simulates_training = config.foreground.basis is None and given.file is None
    if measured and not simulates_training:
        return _all_given(config, measured)

    channels = choose_channels(setup.frequencies, usual_band, config.data.band, measured)
    count, actual = given.curves or _CURVES, world_experiment(config)
    differs = _without_gain(actual) != _without_gain(setup)
    fwhm = None if differs else config.data.beam
    built = build_instrument(setup, fwhm, channels, measured, count, config.seed)
    instrument = world = built.instrument
    warnings = built.warnings
    if differs:
        with at_key("data.experiment"):
            other = build_instrument(
                actual, config.data.beam, channels, measured, count, config.seed
            )
            _check_alike(instrument, world := other.instrument)
        warnings += [f"In data.experiment: {w}" for w in other.warnings if w not in warnings]
    observation = measured.observation if measured else world.observe(config.seed)
    band = dict(zip(("start", "stop"), channels.band, strict=True))
    derived: dict[str, Any] = {"experiment": built.derived | {"frequencies": band}}
    training: Foregrounds | None = None
    if simulates_training:
        check_training_size("foreground.training.curves", count, observation)
        training, derived["foreground"] = instrument, {"training": {"curves": count}}
    elif given.file:
        training = _stored_foreground(given, observation)
    if measured:
        warnings += measured.warnings + _measured_notes(config, built)
    assumed = Path(setup.sky.map).name
    sky = (measured.sky or "measured") if measured else Path(actual.sky.map).name
    return Scene(
        observation=observation,
        training=training,
        simulator=None if measured else world,
        world=world if differs or not training else None,
        sky=f"{sky} (foreground trained on {assumed})"
        if simulates_training and sky != assumed
        else sky,
        warnings=warnings,
        derived=derived,
        automatic=simulates_training and (instrument.streamed or bool(setup.gain_scatter)),
        survey=built.survey,
    )


def _all_given(config: schema.Config, measured: Measured) -> Scene:
    if _without_gain(world_experiment(config)) != _without_gain(config.experiment):
        raise InputError(
            "data.experiment changes a simulated experiment, and here nothing is simulated. "
            "Remove it."
        )
    warnings, given = list(measured.warnings), config.foreground.training
    if _without_gain(config.experiment) != _without_gain(Experiment()):
        warnings.append(
            "Nothing is simulated, so experiment has no effect. data.band selects channels."
        )
    file = _stored_foreground(given, measured.observation) if given.file else None
    return Scene(measured.observation, file, None, None, measured.sky or "measured", warnings, {})


def _without_gain(setup: Experiment) -> dict[str, Any]:
    """The receiver's gain is applied to any source of curves, later."""
    return setup.model_dump(exclude={"gain_scatter"})


def _check_alike(fit: Instrument, world: Instrument) -> None:
    ours, theirs = (np.array(list(each.labels.values())) for each in (fit, world))
    if not np.array_equal(ours, theirs):
        raise InputError(
            "the world must have the fit's spectra: as many times at a site, or as many pointings. "
            "Change those under experiment."
        )


def _measured_notes(config: schema.Config, built: Built) -> list[str]:
    notes = []
    if config.data.experiment:
        notes.append("The data are data.file's. Only the fits of `coverage` use data.experiment.")
    if built.survey and not config.experiment.beam.file:
        notes.append("There is no experiment.beam.file, so the beam is taken to be a Gaussian.")
    if built.survey and config.experiment.sky.map == "analytic":
        notes.append("The analytic sky is too smooth for real data. Set experiment.sky.map.")
    return notes


def _stored_foreground(config: schema.Training, observation: Observation) -> Stored:
    """Open and check ``foreground.training.file``."""
    file = CurveFile(config, "foreground.training", observation.frequencies, interpolate=False)
    spectra = len(observation.data)
    if (file.shape[1] if len(file.shape) == 3 else 1) != spectra:
        raise InputError(
            f"{file.path} has curves of shape {file.shape}, but the data have {spectra} spectra. "
            "Arrange them as (curves, spectra, frequencies)."
        )
    check_training_size(
        "foreground.training", min(file.shape[0], config.curves or np.inf), observation
    )
    return stored(
        file, config.curves, observation.live[0] if len(file.shape) == 2 else observation.live
    )[0]
