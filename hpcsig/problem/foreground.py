"""The observation before any signal, and where its foreground curves come from."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpcsig.config import schema
from hpcsig.config.experiment import Experiment
from hpcsig.errors import InputError
from hpcsig.linear.observation import Observation
from hpcsig.problem.channels import choose_channels
from hpcsig.problem.pointed import build_pointed
from hpcsig.problem.sources import Foregrounds, Instrument, Stored, check_training_size, stored
from hpcsig.readers.curves import CurveFile
from hpcsig.readers.spectra import Measured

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
    """

    observation: Observation
    training: Foregrounds | None
    simulator: Instrument | None
    world: Foregrounds | None
    sky: str
    warnings: list[str]
    derived: dict[str, Any]


def build_scene(
    config: schema.Config, measured: Measured | None, usual_band: tuple[float, float]
) -> Scene:
    """Simulate whichever of the data and the training set the user has not brought."""
    given, sky = config.foreground.training, Path(config.experiment.sky.map).name
    simulates_training = config.foreground.basis is None and given.file is None
    if measured and not simulates_training:
        warnings = list(measured.warnings)
        if config.experiment != Experiment():
            warnings.append(
                "Nothing is simulated, so experiment has no effect. data.band selects channels."
            )
        observation = measured.observation
        file = _stored_foreground(given, observation) if given.file else None
        return Scene(observation, file, None, None, measured.sky or "measured", warnings, {})

    channels = choose_channels(
        config.experiment.frequencies, usual_band, config.data.band, measured
    )
    count, seen = given.curves or _CURVES, measured.observation if measured else None
    instrument, warnings = build_pointed(
        config.experiment, config.data.beam, channels, seen, count, config.seed
    )
    observation = seen or instrument.observe(config.seed)
    band = dict(zip(("start", "stop"), channels.band, strict=True))
    derived: dict[str, Any] = {"experiment": {"frequencies": band}}
    training: Foregrounds | None = None
    if simulates_training:
        check_training_size("foreground.training.curves", count, observation)
        training, derived["foreground"] = instrument, {"training": {"curves": count}}
    elif given.file:
        training = _stored_foreground(given, observation)
    if measured:
        if measured.sky != sky:
            sky = f"{measured.sky or 'measured'} (foreground trained on {sky})"
        return Scene(observation, training, None, None, sky, warnings + measured.warnings, derived)
    world = None if training else instrument
    return Scene(observation, training, instrument, world, sky, warnings, derived)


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
