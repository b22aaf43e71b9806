"""The sky's linear polarisation, and what the antenna makes of it.

Q + iU is kept in HEALPix's convention, about Galactic south and increasing longitude. Faraday
rotation multiplies it by exp(-2i depth lambda^2).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcsig.arrays import Array, blocks, in_unit, packed
from hpcsig.errors import InputError
from hpcsig.instrument.antennas import Antenna
from hpcsig.instrument.emission import REGIONS, SkyModel, as_nested, draw_fields
from hpcsig.instrument.ionosphere import Layers
from hpcsig.instrument.products import normalisers
from hpcsig.instrument.site import Exposure, Site
from hpcsig.instrument.sky import Sky, values_at
from hpcsig.instrument.sky_sums import View
from hpcsig.instrument.uncertainty import settled
from hpcsig.reuse import Memo
from hpcsig.streams import Purpose, stream

# Of a map: the fractional error of Q + iU, and that of the Faraday depth in rad/m^2.
UNCERTAINTY = {"amplitude": 0.3, "faraday_depth": 0.1}
FRACTION, FARADAY_DEPTH = 0.01, 1.0  # of a random sky
SIGN_OF_U = {"healpix": 1, "iau": -1}
_LIGHT = 299.792458  # m MHz
_CHANNELS = 32  # in one pass over the sky, which bounds its memory


@dataclass(frozen=True)
class Polarization:
    """The sky's linear polarisation. Make one with :meth:`random` or :meth:`healpix`."""

    stokes: Sky | None  # Q + iU in K; None for a random sky
    faraday_depth: Sky | float
    fraction: float
    uncertainty: dict[str, float]

    @classmethod
    def random(
        cls,
        fraction: float = FRACTION,
        faraday_depth: float = FARADAY_DEPTH,
        uncertainty: Any = "default",
    ) -> "Polarization":
        """Take a sky with that root mean square polarised `fraction`, and depth in rad/m^2.

        Each curve has its own. With ``uncertainty="none"``, one such sky is known, and all have it.
        """
        fraction = in_unit(fraction)
        depth = in_unit(faraday_depth, "rad/m2", "1/m2")
        if not (0 <= fraction <= 1 and 0 <= depth < math.inf):
            raise InputError(
                "a random sky has a polarised fraction from 0 to 1, and a root mean square Faraday "
                "depth of 0 or more."
            )
        if uncertainty not in ("default", "none", settled("none", UNCERTAINTY)):
            raise InputError(
                "a random sky's uncertainty is its fraction and its faraday_depth. Remove "
                "uncertainty, or set it to none for one such sky that is exactly known."
            )
        return cls(None, depth, fraction, settled(uncertainty, UNCERTAINTY))

    @classmethod
    def healpix(
        cls,
        q: ArrayLike,
        u: ArrayLike,
        convention: str,
        faraday_depth: ArrayLike = 0.0,
        uncertainty: Any = "default",
        nested: bool = False,
    ) -> "Polarization":
        """Take Galactic maps in K at the sky's frequency, in the convention ``healpix`` or ``iau``.

        `faraday_depth` is one number or a map, in rad/m^2. `uncertainty` is ``default``, ``none``,
        or a mapping as in a config.
        """
        if str(convention).lower() not in SIGN_OF_U or np.shape(q) != np.shape(u):
            raise InputError("give Q and U of one shape, and the convention: healpix or iau.")
        real, imaginary = (as_nested(packed(each, "K"), nested) for each in (q, u))
        values = real.temperature + 1j * SIGN_OF_U[convention.lower()] * imaginary.temperature
        depth = packed(in_unit(faraday_depth, "rad/m2", "1/m2"))
        depths = as_nested(depth, nested) if depth.ndim else float(depth)
        return cls(Sky(real.directions, values), depths, 0.0, settled(uncertainty, UNCERTAINTY))


@dataclass(frozen=True)
class PolarisedShares:
    """Each region's complex share of the spectra, which a draw multiplies by a factor.

    The factor is (`mean` + `amplitude` z) exp(-2i `depth` g lambda^2), for a complex unit field z
    and a real one g. All is in single precision, since it is a small part of the spectra.

    Attributes
    ----------
    shares
        (F, exposures x P, 2 x regions): the responses to the factors' real and imaginary parts.
    squares, widths
        (F,): each channel's lambda^2, and any range of it over which to average.
    known
        The fields of the nominal sky. If it `is_known`, every draw has them.
    """

    shares: Array
    mean: float
    amplitude: float
    depth: float
    squares: Array
    widths: Array
    known: Array
    is_known: bool

    @classmethod
    def of(cls, polarization: Polarization, shares: Array, frequencies: Array) -> "PolarisedShares":
        """Take what :func:`polarised_shares` gave."""
        sigma = polarization.uncertainty
        squares = (_LIGHT / frequencies) ** 2
        is_known = not any(sigma.values())
        nominal = np.zeros((3, 1, REGIONS), np.float32)
        if polarization.stokes is not None:
            errors = sigma["amplitude"], sigma["faraday_depth"]
            return cls(shares, 1.0, *errors, squares, 0 * squares, nominal, is_known)
        width = np.median(np.diff(np.sort(frequencies))) if len(frequencies) > 1 else 0.0
        low = frequencies - width / 2
        high = frequencies + width / 2
        squares = _LIGHT**2 / (low * high)
        widths = (_LIGHT / low) ** 2 - (_LIGHT / high) ** 2
        assert not isinstance(polarization.faraday_depth, Sky)
        sizes = polarization.fraction, polarization.faraday_depth
        random_sky = cls(shares, 0.0, *sizes, squares, widths, nominal, is_known)
        return random_sky.example() if is_known else random_sky

    def example(self) -> "PolarisedShares":
        """Return it with a nominal sky that is polarised: of a random one, always the same draw."""
        return (
            self if self.mean else replace(self, known=_fields(stream(0, Purpose.POLARIZATION), 1))
        )

    def draw(self, rng: np.random.Generator | None, count: int, memo: Memo | None = None) -> Array:
        """Return (3, n or 1, regions): the two parts of each factor, and its depth."""
        fields = _fields(rng, count, memo) if rng and not self.is_known else self.known
        half = self.amplitude / math.sqrt(2)
        sizes, mean = np.array([[half, half, self.depth], [self.mean, 0, 0]], np.float32)
        return fields * sizes[:, None, None] + mean[:, None, None]

    def seen(self, channel: int, drawn: Array, brightness: Array | None) -> Array:
        """Return (exposures x P, n or 1), under any error (n, regions) in `brightness`."""
        from hpcsig.instrument.kernels import faraday_factors

        brightness = np.ones(drawn.shape[1:]) if brightness is None else brightness
        factors = np.empty((len(brightness), 2, REGIONS), np.float32)
        faraday_factors(factors, drawn, brightness, self.squares[channel], self.widths[channel])
        return self.shares[channel] @ factors.reshape(len(factors), -1).T


def _fields(rng: np.random.Generator, count: int, memo: Memo | None = None) -> Array:
    return draw_fields(rng, 3 * count, memo).astype(np.float32).reshape(3, count, REGIONS)


def polarised_shares(
    polarization: Polarization,
    antenna: Antenna,
    sky: SkyModel,
    frequencies: Array,
    exposures: Sequence[Exposure],
    site: Site | None,
    layers: Layers | None,
) -> Array:
    """Sum a map's Q + iU, or else the total power, under the nominal beam and ionosphere.

    The shape is (F, exposures, P, 2, regions). A map of Faraday depth gives every pixel a spectrum
    of its own, so this pass goes channel by channel.
    """
    from hpcsig.instrument.kernels import add_polarised

    pattern = antenna.patterns[0]
    mixing = antenna.nominal_mixing
    assert antenna.leakage is not None
    norms = normalisers(mixing @ pattern.integrals(site)[0].T, pattern.summed)
    directions = packed(sky.pixels.directions.T)
    regions = sky.regions()
    depths = layers.depth if layers else 0 * frequencies
    passes: list[Any] = [(None, 0 * depths + 1)]
    if layers and polarization.stokes is None:  # no random sky is right to a tenth of a degree
        passes = [(layers.rays()[layers.typical], 0 * depths + 1)]
    elif layers:
        passes = list(zip(layers.rays(), layers.of_nodes(layers.bending).T, strict=True))
    basis = _sky_basis(directions)
    shares = np.empty((len(frequencies), len(exposures), norms.shape[1], 2, REGIONS), np.float32)
    for part in blocks(len(frequencies), _CHANNELS):
        here = slice(part.start, part.stop)
        table = antenna.leakage(mixing[here])
        source = _source(polarization, sky, frequencies[here])
        flat = table.reshape(*table.shape[:2], -1)
        scratch = np.empty(table[0, 0].size + 2 * len(part))
        for time, exposure in enumerate(exposures):
            sums = np.zeros((REGIONS, *table.shape[2:]))
            for axes, weight in zip(exposure.axes, exposure.weights, strict=True):
                # The angle from the sky's axes to the antenna's, which refraction does not change.
                towards = (pattern.axes[2] @ axes) @ basis
                for rays, of_node in passes:
                    view = View.of(axes @ directions, site, rays)
                    angle = towards[view.pixels].conj()
                    turn = view.weight * angle**2 / np.maximum(angle.real**2 + angle.imag**2, 1e-30)
                    rows, columns = pattern.positions(pattern.axes @ view.local, table.shape)
                    path = 0 * rows if view.path is None else view.path
                    items = rows, columns, turn, path, view.pixels
                    channels = (weight * of_node)[here], depths[here]
                    add_polarised(sums, flat, *items, source, *channels, regions, scratch)
            shares[here, time] = sums.transpose(3, 1, 2, 0) / norms[here, :, None, None]
    return shares


def _sky_basis(directions: Array) -> Array:
    """Return south + i east, at each of the Galactic `directions` (3, n), to a factor."""
    x, y, z = directions
    return np.array([z * x - 1j * y, z * y + 1j * x, -(x * x + y * y)])


def galactic_stokes(stokes: Sky, pole: Array) -> Sky:
    """Refer Q + iU to Galactic axes, from those of a frame with that `pole` in Galactic terms."""
    angle = np.angle(pole @ _sky_basis(stokes.directions.T))
    return replace(stokes, temperature=stokes.temperature * np.exp(2j * angle))


def _source(polarization: Polarization, sky: SkyModel, frequencies: Array) -> Array:
    """Return (pixels, 2, F): the two parts of each pixel's spectrum, times its solid angle."""
    pixels = sky.pixels
    depth = polarization.faraday_depth
    area = np.broadcast_to(pixels.area, pixels.temperature.shape)
    scaling = (frequencies / sky.frequency) ** np.reshape(sky.spectral_index, (-1, 1))
    values = pixels.temperature - sky.cmb
    if polarization.stokes is not None:
        values = values_at(polarization.stokes, pixels.directions)
        depths = values_at(depth, pixels.directions) if isinstance(depth, Sky) else depth
        scaling = scaling * np.exp(-2j * np.outer(depths, (_LIGHT / frequencies) ** 2))
    spectra = (values * area * (4 * math.pi / area.sum()))[:, None] * scaling
    return np.stack([spectra.real, spectra.imag], axis=1)
