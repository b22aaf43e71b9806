"""The antenna that a config describes: a solver's beam, or the paper's dual dipole."""

from collections.abc import Sequence

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config import experiment as keys
from hpcsig.config.needs import FILE
from hpcsig.errors import InputError, at_key
from hpcsig.instrument.antennas import Antenna, BeamErrors, tabulated
from hpcsig.instrument.beam import Beam
from hpcsig.instrument.dipole import Beams
from hpcsig.problem.experiment.channels import Channels
from hpcsig.readers.beams.files import read_beam


def gaussian_beams(beam: keys.Beam, channels: Channels, exact: list[float] | None = None) -> Beams:
    """Return the dual dipole's widths, or the `exact` ones of ``data.beam``."""
    FILE.refuse(beam, "experiment.beam")
    if exact is not None:
        with at_key("data.beam"):
            return Beams.over(
                channels.frequencies, channels.band, np.array(exact), np.zeros(len(exact))
            )
    mean, scatter = np.array(beam.fwhm_mean), np.array(beam.fwhm_scatter)
    if len(mean) != len(scatter) or scatter.min() < 0:
        raise InputError(
            "experiment.beam: give a scatter of 0 or more for each number in fwhm_mean."
        )
    with at_key("experiment.beam"):
        return Beams.over(channels.frequencies, channels.band, mean, scatter)


def solver_antenna(
    config: keys.Beam, frequencies: Array, lowest: float
) -> tuple[Antenna, list[str]]:
    """Read the beam and its variants, for a sky open down to `lowest`. Also return warnings."""
    if {"fwhm_mean", "fwhm_scatter"} & set(config.model_dump(exclude_defaults=True)):
        raise InputError("experiment.beam has both a file and a Gaussian's widths. Keep one.")
    beam = _beam("file", config.file or "", config, frequencies, lowest)
    variants = [_beam("variants", v, config, frequencies, lowest) for v in config.variants or ()]
    if any(variant.rotation != beam.rotation for variant in variants):
        raise InputError(
            "experiment.beam.variants: their format counts azimuth from another direction than "
            "beam.file's. If azimuth 0 is the same axis of the antenna in all, set beam.rotation."
        )
    errors = BeamErrors(**(config.uncertainty or keys.BeamUncertainty()).model_dump())
    if errors.frequency_scale and len(beam.frequencies) == 1:
        raise InputError("experiment.beam.uncertainty.frequency_scale needs several frequencies.")
    with at_key("experiment.beam"):
        antenna = tabulated(beam, frequencies, lowest, variants, errors, config.tilt or (0.0, 0.0))
    return antenna, _sparse_note(beam.frequencies, frequencies)


def _beam(
    key: str, names: str | Sequence[str], config: keys.Beam, frequencies: Array, lowest: float
) -> Beam:
    with at_key(f"experiment.beam.{key}"):
        beam = read_beam(names, config.frequencies, config.feed or "x")
        beam.frequencies = beam.frequencies * (config.frequency_scale or 1.0)
        beam.rotation = beam.rotation if config.rotation is None else config.rotation
        with at_key(names if isinstance(names, str) else names[0]):
            beam.check_band(frequencies)
            beam.check_cover(lowest)
    return beam


def _sparse_note(tabulated_at: Array, channels: Array) -> list[str]:
    """Warn of channels in a wide gap of the table, where the spline is a guess."""
    above = np.clip(np.searchsorted(tabulated_at, channels), 1, max(len(tabulated_at) - 1, 1))
    low, high = tabulated_at[above - 1], tabulated_at[above % len(tabulated_at)]
    is_between = np.minimum(channels - low, high - channels) > 1e-6 * channels
    gaps = (high - low) / channels * is_between
    if gaps.max() < 0.1:
        return []
    return [
        f"The beam has no frequency between {low[gaps.argmax()]:g} and {high[gaps.argmax()]:g} "
        "MHz. What it does there is interpolated, and no error bar allows for that."
    ]
