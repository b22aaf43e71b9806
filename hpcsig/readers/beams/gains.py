"""What every format of beam gives, and the steps that the formats share."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import InputError
from hpcsig.instrument.fields import field_power, to_cartesian, to_spherical
from hpcsig.limits import check_size
from hpcsig.readers.formats.numbers import to_float
from hpcsig.readers.formats.units import MEGAHERTZ

Lines = list[tuple[int, str]]  # each with its number in the file
FREQUENCY_UNITS = {unit.lower(): factor for unit, factor in MEGAHERTZ.items()}
KNOWN_FORMATS = (
    "Export it as FEKO's .ffe, CST's far-field text or .ffs, HFSS's .ffd or a table of Theta, Phi "
    "and GainTotal; or give an EDGES table, beamfits, HDF5 or npz."
)


@dataclass(frozen=True)
class Gains:
    """The arguments of :class:`hpcsig.instrument.Beam`, and how they were read.

    A file may lack its one frequency. `reading` names the format, the quantity and its scale,
    `skipped` the columns that were not used, and `feed` the one that was taken from among several.
    """

    frequencies: Array | None
    elevation: Array
    azimuth: Array
    gain: Array
    rotation: float = 0.0
    reading: str = ""
    skipped: tuple[str, ...] = ()
    feed: str | None = None
    warnings: tuple[str, ...] = ()
    fields: Array | None = None

    def read_as(self, reading: str, skipped: Iterable[str] = ()) -> "Gains":
        """Return these gains, with an account of how they were read."""
        return replace(self, reading=reading, skipped=tuple(skipped))


def from_decibels(values: Array) -> Array:
    """Return linear power. An amplitude's decibels give its power too."""
    if np.nanmax(values, initial=0) > 300:
        raise InputError(f"a gain of {np.nanmax(values):g} is not in dB. Correct the header.")
    return 10 ** (values / 10)


def megahertz(number: int, text: str) -> float:
    """Convert the frequency on line `number`, which is in Hz unless a unit follows it."""
    value, unit = re.split(r"(?=[kmg]?hz$)|$", text.strip().lower(), maxsplit=1)
    return numbers([(number, value)], 1).item() * FREQUENCY_UNITS[unit or "hz"]


def check_axis(stated: Sequence[float], usual: Sequence[float]) -> None:
    """Refuse a far field whose frame has an axis turned from the `usual` one."""
    if len(stated) != 3 or not np.allclose(stated, usual, atol=1e-6):
        raise InputError(
            "the far field is on a turned workplane. Request it along the global axes, with +z up."
        )


def numbers(lines: Lines, width: int) -> Array:
    """Return `lines` of `width` numbers each, between spaces, semicolons or commas."""
    if not lines:
        raise InputError("a header has no rows below it. Check that the file was copied whole.")
    first = lines[0][1]
    delimiter = ";" if ";" in first else "," if 0 < first.count(",") == width - 1 else None
    try:
        values = np.loadtxt(
            [text.strip() or "-" for _, text in lines], delimiter=delimiter, ndmin=2
        )
        if values.shape == (len(lines), width):
            return values
    except ValueError:
        pass
    return np.array([_row(number, text, width) for number, text in lines])


def _row(number: int, text: str, width: int) -> list[float]:
    cells = text.partition("#")[0].replace(";", " ").split()
    if len(cells) == 1 < width:
        cells = cells[0].split(",")
    if len(cells) != width:
        raise InputError(
            f"line {number} has {len(cells)} values, where {width} are needed. Check that the file "
            "was copied whole, as the solver wrote it."
        )
    try:  # no solver groups thousands, so a comma marks decimals
        return [to_float(cell.replace(",", "."), ".") for cell in cells]
    except ValueError as error:
        raise InputError(f"line {number}: '{error}' is not a number. Correct it.") from None


def from_samples(
    frequency: Array | None, theta: Array, phi: Array, power: Array, field: Array | None = None
) -> Gains:
    """Put rows on a grid. Theta is from +z, and phi anticlockwise from +x, in any range.

    `field` (2, rows) is any complex E_theta and E_phi.
    """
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
    gains = Gains(None if frequency is None else frequencies, elevation, azimuth, gain)
    if field is None:
        return gains
    grid = np.full((2, *shape), np.nan, complex)  # past the pole, both unit vectors are reversed
    grid[:, plane[::-1], row[::-1], column[::-1]] = (field * (1 - 2 * is_past))[:, ::-1]
    for pole in np.flatnonzero(np.abs(elevation) == 90):
        ring = grid[:, :, pole]
        angles = (np.radians(90 - elevation[pole]), -np.radians(azimuth))
        vector = np.nanmean(to_cartesian(ring, *angles), axis=2, keepdims=True)
        np.copyto(ring, to_spherical(vector + 0 * azimuth, *angles), where=np.isnan(ring))
    return replace(gains, fields=grid[None])


def from_fields(frequency: Array | None, theta: Array, phi: Array, fields: Array) -> Gains:
    """Do as :func:`from_samples`, for `fields` (rows, 4): Re and Im of E_theta, then of E_phi."""
    field = fields.T[::2] + 1j * fields.T[1::2]
    return from_samples(frequency, theta, phi, (fields**2).sum(axis=1), field)


def from_complex(frequency: Array | None, theta: Array, phi: Array, field: Array) -> Gains:
    """The same, for the complex `field` (2, rows)."""
    return from_samples(frequency, theta, phi, field_power(field), field)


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
    fields = [part.fields for part in parts if part.fields is not None]
    is_whole = len(fields) == len(parts) and len({len(each) for each in fields}) == 1
    return replace(
        first,
        fields=np.concatenate(fields, axis=2) if is_whole else None,
        frequencies=frequencies,
        gain=gain,
        reading=" or ".join(dict.fromkeys(part.reading for part in parts)),
        skipped=tuple(dict.fromkeys(name for part in parts for name in part.skipped)),
        warnings=tuple(dict.fromkeys(text for part in parts for text in part.warnings)),
    )
