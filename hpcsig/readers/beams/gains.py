"""What every format of beam gives, and the steps that the formats share."""

from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import InputError
from hpcsig.limits import check_size
from hpcsig.readers.formats.numbers import to_float

Lines = list[tuple[int, str]]  # each with its number in the file


@dataclass(frozen=True)
class Gains:
    """The arguments of :class:`hpcsig.instrument.Beam`. A file may lack its one frequency."""

    frequencies: Array | None
    elevation: Array
    azimuth: Array
    gain: Array
    rotation: float = 0.0


def from_decibels(values: Array) -> Array:
    """Return linear power. An amplitude's decibels give its power too."""
    if np.nanmax(values, initial=0) > 300:
        raise InputError(f"a gain of {np.nanmax(values):g} is not in dB. Correct the header.")
    return 10 ** (values / 10)


def numbers(lines: Lines, width: int) -> Array:
    """Return `lines` of `width` numbers each, between spaces."""
    if not lines:
        raise InputError("a header has no rows below it. Check that the file was copied whole.")
    try:
        values = np.loadtxt([text for _, text in lines], ndmin=2)
        if values.shape == (len(lines), width):
            return values
    except ValueError:
        pass
    return np.array([_row(number, text, width) for number, text in lines])


def _row(number: int, text: str, width: int) -> list[float]:
    cells = text.partition("#")[0].split()
    if len(cells) != width:
        raise InputError(
            f"line {number} has {len(cells)} values, where {width} are needed. Check that the file "
            "was copied whole, as the solver wrote it."
        )
    try:  # no solver groups thousands, so a comma marks decimals
        return [to_float(cell.replace(",", "."), ".") for cell in cells]
    except ValueError as error:
        raise InputError(f"line {number}: '{error}' is not a number. Correct it.") from None


def from_samples(frequency: Array | None, theta: Array, phi: Array, power: Array) -> Gains:
    """Put rows on a grid. Theta is from +z, and phi anticlockwise from +x, in any range."""
    if not (np.isfinite(theta).all() and np.isfinite(phi).all() and np.isfinite(power).all()):
        raise InputError("an angle or a gain is missing, or is not finite. Export the beam again.")
    frequencies, plane = np.unique(
        np.zeros(len(theta)) if frequency is None else frequency, return_inverse=True
    )
    order = np.lexsort([phi, theta, plane])
    is_repeat = (np.diff(np.array([phi, theta, plane])[:, order]) == 0).all(axis=0)
    if (np.diff(power[order])[is_repeat] != 0).any():
        raise InputError(
            "one direction and frequency has two gains. Export one antenna, port and design."
        )
    theta = theta.round(6) % 360
    is_past = theta > 180  # a cut that goes on through the pole
    elevation, row = np.unique(
        (90 - np.where(is_past, 360 - theta, theta)).round(6), return_inverse=True
    )
    azimuth, column = np.unique((-(phi + 180 * is_past) % 360).round(6) % 360, return_inverse=True)
    shape = len(frequencies), len(elevation), len(azimuth)
    check_beam_size(shape)
    gain = np.full(shape, np.nan)
    gain[plane[::-1], row[::-1], column[::-1]] = power[::-1]
    for pole in np.flatnonzero(np.abs(elevation) == 90):  # at which any phi will do
        ring = gain[:, pole]
        np.copyto(ring, np.fmax.reduce(ring, axis=1, keepdims=True), where=np.isnan(ring))
    if np.isnan(gain).any():
        raise InputError(
            f"the beam does not cover the sky: {np.isnan(gain).mean():.1%} of its grid of angles "
            "and frequencies is missing. Export the whole pattern, and copy the file whole."
        )
    return Gains(None if frequency is None else frequencies, elevation, azimuth, gain)


def check_beam_size(shape: tuple[int, ...]) -> None:
    """Refuse a grid that would not fit in memory."""
    size = float(np.prod(shape, dtype=float))
    remedy = "Export it on a coarser, regular grid."
    check_size("the beam", "values in the instrument's response", size, 32 * size, remedy)


def joined(parts: list[Gains]) -> Gains:
    """Join beams at different frequencies."""
    first = parts[0]
    for part in parts:
        if part.rotation != first.rotation or not (
            np.array_equal(part.elevation, first.elevation)
            and np.array_equal(part.azimuth, first.azimuth)
        ):
            raise InputError(
                "the beam's frequencies do not all have the same angles. Export them alike, and "
                "check that each file was copied whole."
            )
    frequencies = np.concatenate([np.asarray(part.frequencies) for part in parts])
    gain = np.concatenate([part.gain for part in parts]) if len(parts) > 1 else first.gain
    return Gains(frequencies, first.elevation, first.azimuth, gain, first.rotation)
