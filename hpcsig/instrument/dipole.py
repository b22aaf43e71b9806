"""The paper's antenna: a dual dipole that turns, under a Gaussian beam of uncertain width."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array, packed
from hpcsig.errors import InputError

STOKES = "IQUV"
_RINGS = 4096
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
                f"these beams narrow to {narrowest:.1f} degrees within four standard deviations; "
                f"the least is {NARROWEST:g}. Raise fwhm_mean or lower fwhm_scatter."
            )
        return beams

    def reach(self, sigmas: float) -> tuple[float, float]:
        """Return the least and greatest widths within `sigmas` of the mean."""
        low, high = self.bounds(sigmas)
        return float(low.min()), float(high.max())

    def bounds(self, sigmas: float) -> tuple[Array, Array]:
        """Return the widths (F,) that lie `sigmas` below and above the mean."""
        centre = self.mean @ self.legendre
        spread = sigmas * np.sqrt(self.scatter**2 @ self.legendre**2)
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


def gaussian_rings(fwhm: Array) -> Array:
    """Return the gain for widths (n,) in degrees, in even steps away from the boresight.

    It is G = exp(-4 ln2 theta^2 / FWHM^2). With D the integral of G (1 + cos^2 theta), I is that
    of T G (1 + cos^2 theta) / D, and Q + iU is that of -T G sin^2 theta exp(2i phi) / D.
    """
    theta = np.linspace(0, np.pi, _RINGS + 1)
    return np.exp(-4 * np.log(2) * (theta / np.radians(fwhm)[:, None]) ** 2)


def dipole_factors(own: Array, summed: Sequence[str]) -> Array:
    """Return what multiplies G in each of `summed`, (P, n), in directions (3, n) on its axes."""
    x, y, z = own
    if summed[0] == "I":
        return np.array([1 + z * z] if len(summed) == 1 else [1 + z * z, y * y - x * x, -2 * x * y])
    factors = {"xx": 1 - x * x, "yy": 1 - y * y, "re_xy": -x * y, "im_xy": 0 * x}
    return np.array([factors[name] for name in summed])


def dipole_fields(theta: Array, phi: Array) -> Array:
    """Return E_theta and E_phi of short dipoles along x and y, (2, 2, ...), for radians."""
    up, cosine, sine = np.broadcast_arrays(np.cos(theta), np.cos(phi), np.sin(phi))
    return np.array([[up * cosine, -sine], [up * sine, cosine]])


def spectrum_labels(pointings: int, angles: int, kinds: Sequence[int]) -> Array:
    """Return the pointing, the angle and the one of `kinds` of each spectrum, (S, 3)."""
    labels = np.indices((pointings, angles, len(kinds))).reshape(3, -1).T
    labels[:, 2] = np.array(kinds)[labels[:, 2]]
    return labels


def stokes_mixing(labels: Array, angles: int) -> Array:
    """Return each spectrum's share of I, Q and U at rotation angle 0, with shape (S, 3)."""
    # Turning the antenna by chi turns Q + iU by -2 chi. V stays zero.
    turn = 2 * np.pi * labels[:, 1] / angles
    cosine = np.cos(turn)
    sine = np.sin(turn)
    i, q, u = (labels[:, 2] == parameter for parameter in range(3))
    return np.column_stack([i, q * cosine - u * sine, q * sine + u * cosine])
