"""Simulated foregrounds and their radiometer noise."""

from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array, packed
from hpcsig.errors import InputError
from hpcsig.instrument.response import Response

STOKES = "IQUV"
NARROWEST = 5.0  # degrees; a narrower beam would resolve the pixels of a map


@dataclass(frozen=True)
class Beams:
    """FWHM in degrees: a Legendre series over the band, with Gaussian coefficients."""

    mean: Array
    scatter: Array
    legendre: Array  # (order, F)

    @classmethod
    def over(
        cls, frequencies: Array, band: tuple[float, float], mean: Array, scatter: Array
    ) -> "Beams":
        """Evaluate at `frequencies` a series whose argument runs from -1 to 1 over `band`."""
        scaled = (2 * frequencies - band[0] - band[1]) / (band[1] - band[0])
        legendre = np.polynomial.legendre.legvander(scaled, len(mean) - 1).T
        beams = cls(packed(mean), packed(scatter), packed(legendre))
        narrowest = beams.reach(4.0)[0]
        if narrowest < NARROWEST:
            raise InputError(
                f"these beams narrow to {narrowest:.1f} degrees within four deviations; the "
                f"least is {NARROWEST:g}. Raise fwhm_mean or lower fwhm_scatter."
            )
        return beams

    def reach(self, deviations: float) -> tuple[float, float]:
        """Return the least and greatest widths within `deviations` of the mean."""
        low, high = self.bounds(deviations)
        return float(low.min()), float(high.max())

    def bounds(self, deviations: float) -> tuple[Array, Array]:
        """Return the widths (F,) that lie `deviations` below and above the mean."""
        centre = self.mean @ self.legendre
        spread = deviations * np.sqrt(self.scatter**2 @ self.legendre**2)
        return centre - spread, centre + spread

    @property
    def limits(self) -> tuple[float, float]:
        """The range to which draws are clipped."""
        low, high = self.reach(7.0)
        return max(low, NARROWEST) * 0.99, high * 1.01

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Return `count` beams, with shape (count, F)."""
        coefficients = self.mean + self.scatter * rng.standard_normal((count, len(self.mean)))
        return np.clip(coefficients @ self.legendre, *self.limits)


@dataclass(frozen=True)
class Experiment:
    """Spectra in the order (pointing, rotation angle, Stokes parameter)."""

    response: Response
    beams: Beams
    spectrum: Array  # (F,): the sky's brightness relative to 408 MHz
    angles: int
    stokes: str

    @property
    def labels(self) -> Array:
        """(S, 3): each spectrum's pointing, angle, and position in "IQUV"."""
        return spectrum_labels(len(self.response.series), self.angles, self.stokes)

    def foreground(self, fwhm: Array, spectra: Array | None = None) -> Array:
        """Return `spectra` (default: all) for beams (n, F), with shape (n, spectra, F) in K."""
        labels = self.labels if spectra is None else self.labels[spectra]
        first, last = labels[:, 0].min(), labels[:, 0].max()
        values = self.response(fwhm, slice(first, last + 1)) * self.spectrum[:, None]
        mixing = stokes_mixing(labels, self.angles)
        out = np.empty((len(fwhm), len(labels), fwhm.shape[1]))
        for pointing, stokes in enumerate(values, first):
            rows = slice(*np.searchsorted(labels[:, 0], [pointing, pointing + 1]))
            np.matmul(mixing[rows], stokes.mT, out=out[:, rows])
        return out

    def noise_level(self, fwhm: Array, channel_width: float, hours: float) -> Array:
        """Return the radiometer noise (S, F) in K for one beam (F,) and a width in MHz.

        The time is shared equally among pointings and angles. All the Stokes parameters have
        the noise of the total power.
        """
        power = self.response(fwhm)[..., 0] * self.spectrum
        return radiometer(power[self.labels[:, 0]], channel_width, hours, len(power) * self.angles)


def spectrum_labels(pointings: int, angles: int, stokes: str) -> Array:
    """Return the pointing, angle and Stokes index of each spectrum, with shape (S, 3)."""
    labels = np.indices((pointings, angles, len(stokes))).reshape(3, -1).T
    labels[:, 2] = np.array([STOKES.index(letter) for letter in stokes])[labels[:, 2]]
    return labels


def stokes_mixing(labels: Array, angles: int) -> Array:
    """Return each spectrum's share of I, Q and U at rotation angle 0, with shape (S, 3)."""
    # Turning the antenna by chi turns Q + iU by -2 chi. V stays zero.
    turn = 2 * np.pi * labels[:, 1] / angles
    cosine, sine = np.cos(turn), np.sin(turn)
    i, q, u = (labels[:, 2] == parameter for parameter in range(3))
    return np.column_stack([i, q * cosine - u * sine, q * sine + u * cosine])


def radiometer(power: Array, channel_width: float, hours: float, shares: int) -> Array:
    """Return the noise on `power`, for a width in MHz and one of `shares` parts of `hours`."""
    return power / np.sqrt(channel_width * 1e6 * hours * 3600 / shares)
