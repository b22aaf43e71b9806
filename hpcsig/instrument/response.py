"""The Stokes response of a dual dipole with a Gaussian beam, as a function of its width."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from hpcsig.arrays import Array, packed
from hpcsig.instrument.sky import Sky, tangent_axes

_RINGS = 4096
_NODES = 64


@dataclass(frozen=True)
class Response:
    """I, Q and U at 408 MHz and rotation angle 0, as Chebyshev series in ln FWHM.

    The series are exact to rounding. A spline's kinks would show up as foreground modes.
    """

    fwhm_range: tuple[float, float]
    series: Array  # (pointing, order, 3)

    def __call__(self, fwhm: Array, pointings: slice = slice(None)) -> Array:
        """Return shape (pointing, ..., 3) in K for widths (...) in degrees."""
        low, high = np.log(self.fwhm_range)
        scaled = (2 * np.log(fwhm.ravel()) - low - high) / (high - low)
        values = chebyshev.chebvander(scaled, self.series.shape[1] - 1) @ self.series[pointings]
        return values.reshape(-1, *fwhm.shape, 3)


def tabulate(sky: Sky, pointings: Array, fwhm_range: tuple[float, float]) -> Response:
    """Reduce `sky` to a :class:`Response` for each of `pointings` (n, 2): Galactic l and b.

    With G = exp(-4 ln2 theta^2 / FWHM^2) and D = integral of G (1 + cos^2 theta),
    I = integral of T G (1 + cos^2 theta) / D, and
    Q + iU = -integral of T G sin^2 theta exp(2i phi) / D.
    """
    low, high = np.log(fwhm_range)
    nodes = chebyshev.chebpts1(_NODES)
    gain = gaussian_rings(np.exp((nodes * (high - low) + low + high) / 2))
    sums = np.array([gain @ _rings(sky, *pointing) for pointing in pointings])
    series = np.array([chebyshev.chebfit(nodes, s[:, 1:] / s[:, :1], _NODES - 1) for s in sums])
    size = np.abs(series).max(axis=(0, 2))
    orders = np.flatnonzero(size > 1e-14 * size[0]).max(initial=0) + 1
    return Response(fwhm_range, packed(series[:, :orders]))


def gaussian_rings(fwhm: Array) -> Array:
    """Return G for widths (n,) in degrees, at even steps from the boresight to its opposite."""
    theta = np.linspace(0, np.pi, _RINGS + 1)
    return np.exp(-4 * np.log(2) * (theta / np.radians(fwhm)[:, None]) ** 2)


def _rings(sky: Sky, longitude: float, latitude: float) -> Array:
    """Sum the integrands of D, I, Q and U in thin rings about the boresight: (rings + 1, 4).

    Each pixel is shared between its two nearest rings, so a map of any size is read once.
    """
    x, y, z = tangent_axes(longitude, latitude) @ sky.directions.T
    position = np.arccos(np.clip(z, -1, 1)) * _RINGS / np.pi
    ring = np.minimum(position.astype(int), _RINGS - 1)
    outer = position - ring
    emission = sky.area * sky.temperature
    integrands = [
        sky.area * (1 + z * z),
        emission * (1 + z * z),
        emission * (y * y - x * x),
        emission * -2 * x * y,
    ]
    return np.column_stack(
        [
            np.bincount(ring, values * (1 - outer), _RINGS + 1)
            + np.bincount(ring + 1, values * outer, _RINGS + 1)
            for values in integrands
        ]
    )
