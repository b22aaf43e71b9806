"""The antenna that a config describes: a solver's beam, or the paper's dual dipole."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config import experiment as keys
from hpcsig.config.needs import BEAMFITS, FILE
from hpcsig.errors import InputError, at_key
from hpcsig.instrument.antennas import HALF_SKY, Antenna, BeamErrors, Wanted, tabulated
from hpcsig.instrument.beam import Beam
from hpcsig.instrument.dipole import Beams
from hpcsig.problem.experiment.channels import Channels
from hpcsig.problem.notes import Notes
from hpcsig.reuse import Memo

if TYPE_CHECKING:
    from hpcsig.readers.beams.files import BeamFile

_WIDE_GAP = 0.1  # of the frequency: room for a resonance that neither side of the gap shows


def gaussian_beams(beam: keys.Beam, channels: Channels, exact: list[float] | None = None) -> Beams:
    """Return the dual dipole's widths, or the `exact` ones of ``data.beam``."""
    FILE.refuse(beam, "experiment.beam")
    if exact is not None:
        with at_key("data.beam"):
            return Beams.over(
                channels.frequencies, channels.band, np.array(exact), np.zeros(len(exact))
            )
    mean = np.array(beam.fwhm_mean)
    scatter = np.array(beam.fwhm_scatter)
    if len(mean) != len(scatter) or scatter.min() < 0:
        raise InputError(
            "experiment.beam: give a scatter of 0 or more for each number in fwhm_mean."
        )
    with at_key("experiment.beam"):
        return Beams.over(channels.frequencies, channels.band, mean, scatter)


def describe_gaussian(beam: keys.Beam, channels: Channels) -> str:
    """Say what stands in for a beam file."""
    narrowest, widest = gaussian_beams(beam, channels).reach(0.0)
    return f"beam: a dual dipole under a Gaussian, of FWHM {narrowest:.3g} to {widest:.3g} degrees"


def solver_antenna(
    config: keys.Beam,
    frequencies: Array,
    lowest: float,
    wanted: Wanted,
    notes: Notes,
    memo: Memo | None = None,
) -> Antenna:
    """Read the beam and its variants, for a sky open down to `lowest`."""
    if {"fwhm_mean", "fwhm_scatter"} & set(config.model_dump(exclude_defaults=True)):
        raise InputError("experiment.beam has both a file and a Gaussian's widths. Keep one.")
    if config.achromatic and config.frequency_scale not in (None, 1):
        raise InputError("experiment.beam is achromatic, and so has no frequency_scale. Remove it.")
    read = partial(_read, config, frequencies, lowest, wanted.summed != ("I",), memo)
    files = [read("file", config.file or "")]
    files += [read("variants", names) for names in config.variants or ()]
    beam, *variants = (file.beam for file in files)
    if wanted.summed in (("I",), ("xx",)):
        if config.y_feed:
            notes.warnings.append("experiment.beam.y_feed is not used by these spectra.")
    elif config.y_feed == "turned":
        beam, *variants = (each.with_turned_feed() for each in (beam, *variants))
        notes.reading.append("beam: feed y is feed x, turned anticlockwise by 90 degrees")
    elif config.y_feed:
        other = read("y_feed", config.y_feed)
        beam = _with_feed(beam, other.beam, bool(variants))
        notes.reading += [f"feed y: {line}" for line in other.reading]
        notes.warnings += [
            f"In the feed y: {text}" for text in other.warnings + other.beam.doubts()
        ]
    if any(variant.rotation != beam.rotation for variant in variants):
        raise InputError(
            "experiment.beam.variants: their format counts azimuth from another direction than "
            "beam.file's. If azimuth 0 is the same axis of the antenna in all, set beam.rotation."
        )
    errors = BeamErrors(**(config.uncertainty or keys.BeamUncertainty()).model_dump())
    with at_key("experiment.beam"):
        antenna = tabulated(
            beam, frequencies, lowest, variants, errors, config.tilt or (0.0, 0.0), wanted
        )
    for number, file in enumerate(files):
        role = f"variant {number - 1}" if number else "beam"
        notes.reading += [f"{role}: {line}" for line in (*file.reading, *_described(file.beam))]
        doubts = file.warnings + file.beam.doubts()
        notes.warnings += [f"In the beam's {role}: {text}" if number else text for text in doubts]
    if not any(file.feed for file in files):
        notes.warnings += BEAMFITS.unmet(config, "experiment.beam")
    if antenna.floor > lowest:
        notes.warnings.append(HALF_SKY.format(lowest))
    if not beam.achromatic:
        notes.warnings += _sparse_note(beam.frequencies, frequencies)
    return antenna


def _with_feed(x: Beam, y: Beam, has_variants: bool) -> Beam:
    """Return the antenna with both feeds, which were solved in one frame."""
    if has_variants:
        raise InputError(
            "experiment.beam.variants need both their feeds, and y_feed is one file. Give each as "
            "beamfits or arrays with two feeds, or set y_feed to `turned`."
        )
    axes = ("frequencies", "elevation", "azimuth", "rotation")
    if not all(np.array_equal(getattr(x, name), getattr(y, name)) for name in axes):
        raise InputError(
            "experiment.beam.y_feed has other frequencies or angles than beam.file. Export them "
            "alike."
        )
    x.fields = np.array([np.asarray(each.fields)[0] for each in (x, y)])
    return x


def _read(
    config: keys.Beam,
    frequencies: Array,
    lowest: float,
    fields: bool,
    memo: Memo | None,
    key: str,
    names: str | Sequence[str],
) -> "BeamFile":
    from hpcsig.readers.beams.files import read_beam

    with at_key(f"experiment.beam.{key}"):
        file = read_beam(
            names, config.frequencies, config.feed or "x", bool(config.achromatic), fields, memo
        )
        beam = file.beam
        beam.frequencies = beam.frequencies * (config.frequency_scale or 1.0)
        beam.rotation = beam.rotation if config.rotation is None else config.rotation
        with at_key(names if isinstance(names, str) else names[0]):
            beam.check_band(frequencies)
            beam.check_cover(beam.floor(lowest))
    return file


def _described(beam: Beam) -> list[str]:
    """Say what a beam covers, and where it peaks as it is mounted."""
    frequencies = beam.frequencies
    middle = len(frequencies) // 2
    band = f"{len(frequencies)} frequencies from {frequencies[0]:g} to {frequencies[-1]:g} MHz"
    if len(frequencies) == 1:
        band = "achromatic" if beam.achromatic else f"{frequencies[0]:g} MHz"
    low, high = beam.elevation[[0, -1]].round(6) + 0.0
    row, column = np.unravel_index(beam.gain[middle].argmax(), beam.gain.shape[1:])
    elevation = beam.elevation[row].round(6)
    azimuth = (beam.azimuth[column] + beam.rotation) % 360
    peak = "the zenith" if elevation == 90 else f"elevation {elevation:g}, azimuth {azimuth:g}"
    when = f" at {frequencies[middle]:g} MHz" if len(frequencies) > 1 else ""
    return [
        f"{band}; {len(beam.elevation)} elevations from {low:g} to {high:g} degrees, by "
        f"{len(beam.azimuth)} azimuths",
        f"its azimuth 0 points to compass azimuth {beam.rotation:g}; its peak{when} is at {peak}",
    ]


def _sparse_note(tabulated_at: Array, channels: Array) -> list[str]:
    """Warn of channels in a wide gap of the table, where the spline is a guess."""
    above = np.clip(np.searchsorted(tabulated_at, channels), 1, max(len(tabulated_at) - 1, 1))
    low = tabulated_at[above - 1]
    high = tabulated_at[above % len(tabulated_at)]
    is_between = np.minimum(channels - low, high - channels) > 1e-6 * channels
    gaps = (high - low) / channels * is_between
    if gaps.max() < _WIDE_GAP:
        return []
    return [
        f"The beam has no frequency between {low[gaps.argmax()]:g} and {high[gaps.argmax()]:g} "
        "MHz. What it does there is interpolated, and no error bar allows for that."
    ]
