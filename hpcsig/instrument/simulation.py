"""Spectra through a random beam under a random sky."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from hpcsig.arrays import Array, blocks, in_unit, packed
from hpcsig.errors import InputError
from hpcsig.instrument.antennas import HALF_SKY, Antenna, BeamErrors, Blend, tabulated
from hpcsig.instrument.beam import Beam
from hpcsig.instrument.dipole import spectrum_labels, stokes_mixing
from hpcsig.instrument.emission import REGIONS, SkyModel, draw_fields
from hpcsig.instrument.shares import region_shares
from hpcsig.instrument.site import Exposure, Site, exposures
from hpcsig.instrument.stages import Measurement
from hpcsig.instrument.times import Times
from hpcsig.streams import Purpose, stream

_BLOCK = 64  # curves that are made together, and share a stream in a training set
_CHANNELS = 2  # at a time, so that the sky's factors stay in the cache


@dataclass(frozen=True)
class Simulation:
    """S spectra of F channels in K, reduced so that each new sky and beam costs little.

    Make one with :func:`drift_scan`. Its public parts are `frequencies` and the methods
    :meth:`spectra`, :meth:`training_set` and :meth:`noise`.
    """

    frequencies: Array
    shares: Array  # (F, J, exposures, P, regions + 1)
    cmb: float
    leaks: bool  # whether a uniform sky can reach Q and U, which takes a horizon
    deviations: Array  # (F, K)
    blend: Blend
    angles: int
    stokes: str

    @classmethod
    def of(
        cls,
        antenna: Antenna,
        sky: SkyModel,
        frequencies: Array,
        views: Sequence[Exposure],
        site: Site | None,
        angles: int = 1,
        stokes: str = "I",
    ) -> "Simulation":
        """Internal: sum the sky, for spectra in the order (view, angle, Stokes parameter)."""
        site = site and site.above(antenna.floor)
        shares = region_shares(antenna.patterns, sky, frequencies, views, site)
        leaks, deviations = bool(site) and len(stokes) > 1, sky.deviations(frequencies)
        return cls(frequencies, shares, sky.cmb, leaks, deviations, antenna.blend, angles, stokes)

    @property
    def labels(self) -> Array:
        """Internal: each spectrum's view, angle, and position in "IQUV", (S, 3)."""
        return spectrum_labels(self.shares.shape[2], self.angles, self.stokes)

    def spectra(self) -> Array:
        """Return the spectra (S, F) of the nominal beam and sky."""
        return self.nominal().foreground[0]

    def training_set(self, count: int, seed: int = 1) -> Array:
        """Return `count` curves (count, S, F), each with its own sky and beam."""
        return self.training(range(count), seed)

    def noise(self, spectra: Array, channel_width: float, hours: float) -> Array:
        """Return the radiometer noise of `spectra` (S, F), which share `hours` equally.

        The width is in MHz. All the Stokes parameters have the noise of the total power.
        """
        power = packed(spectra, "K")[:: len(self.stokes)]
        samples = in_unit(channel_width, "MHz") * 1e6 * in_unit(hours, "h") * 3600 / len(power)
        return (power / np.sqrt(samples)).repeat(len(self.stokes), axis=0)

    def training(self, rows: range, seed: int) -> Array:
        """Internal: return some training curves. Each has the same bits, whichever are asked."""
        curves = np.empty((len(rows), len(self.labels), len(self.frequencies)))
        for block in range(rows.start // _BLOCK, -(-rows.stop // _BLOCK)):
            made = self.draw(stream(seed, Purpose.FOREGROUND_TRAINING, block), _BLOCK)
            offset = block * _BLOCK - rows.start
            wanted = made[max(-offset, 0) : len(rows) - offset]
            curves[max(offset, 0) :][: len(wanted)] = wanted
        return curves

    def of_views(self, views: slice) -> "Simulation":
        """Internal: return the simulation of some pointings or times alone."""
        return replace(self, shares=self.shares[:, :, views])

    def nominal(self) -> Measurement:
        """Internal: return what the nominal beam sees of the nominal sky."""
        return self._through([(self.blend.nominal(), None)], 1)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Internal: return `count` new curves."""
        return self.measure(rng, count).foreground

    def measure(
        self, rng: np.random.Generator, count: int, sky_rng: np.random.Generator | None = None
    ) -> Measurement:
        """Internal: draw `count` beams and skies. The skies come from `sky_rng`, if any."""
        orders = self.deviations.shape[1] * self.deviations.any()
        draws = (
            (
                self.blend.draw(rng, len(part)),
                draw_fields(sky_rng or rng, orders * len(part)) if orders else None,
            )
            for part in blocks(count, _BLOCK)
        )
        return self._through(draws, count)

    def _through(self, draws: Iterable[tuple[Array, Array | None]], count: int) -> Measurement:
        """Take blocks of beam weights (F or 1, J, n) and sky fields (K n, regions)."""
        channels, fixed = self.shares.shape[:2]
        uniform = self.shares[..., -1].reshape(channels, fixed, -1).mT
        foreground = np.empty((count, len(self.labels), channels))
        response = np.empty_like(foreground) if self.leaks else self._ideal_response
        for part, (beams, fields) in zip(blocks(count, _BLOCK), draws, strict=True):
            rows = slice(part.start, part.stop)
            self._as_spectra(self._sky(uniform, beams, fields), foreground[rows])
            if self.leaks:
                self._as_spectra(uniform @ beams, response[rows])
        return Measurement(foreground, response, foreground)

    @property
    def _ideal_response(self) -> Array:
        is_total = (self.labels[None, :, 2:] == 0).astype(float)
        return np.broadcast_to(is_total, (1, len(self.labels), len(self.frequencies)))

    def _sky(self, uniform: Array, beams: Array, fields: Array | None) -> Array:
        """Return the Galaxy and the CMB in each view's Stokes parameters, (F, views x P, n)."""
        (channels, _, fixed), count = uniform.shape, beams.shape[2]
        galaxy = self.shares.reshape(channels, -1, self.shares.shape[-1])[..., :-1]
        if fields is None:
            return (galaxy.sum(axis=2).reshape(channels, fixed, -1).mT + self.cmb * uniform) @ beams
        beams = np.broadcast_to(beams, (channels, fixed, count))
        seen, fields = self.cmb * uniform @ beams, fields.reshape(-1, count * REGIONS)
        scratch = np.empty((_CHANNELS, fields.shape[1]))
        for part in blocks(channels, _CHANNELS):
            here, factors = slice(part.start, part.stop), scratch[: len(part)]
            np.exp(np.matmul(self.deviations[here], fields, out=factors), out=factors)
            each = galaxy[here] @ factors.reshape(len(part), count, REGIONS).mT
            each = each.reshape(len(part), fixed, -1, count)
            seen[here] += np.einsum("fjsn,fjn->fsn", each, beams[here])
        return seen

    def _as_spectra(self, seen: Array, out: Array) -> None:
        """Turn the antenna through its angles, from `seen` (F, views x P, n) to `out` (n, S, F)."""
        channels, _, views, parameters, _ = self.shares.shape
        mixing = stokes_mixing(spectrum_labels(1, self.angles, self.stokes), self.angles)
        seen = packed(seen.T).reshape(len(out), views, parameters, channels)
        np.matmul(mixing[:, :parameters], seen, out=out.reshape(len(out), views, -1, channels))


def time_step(antenna: Antenna) -> float:
    """Return the degrees that the sky may turn between samples, for the antenna's beam."""
    return float(np.clip(antenna.width / 12, 0.5, 4.0))


def drift_scan(
    beam: Beam,
    sky: SkyModel,
    site: Site,
    times: Times,
    frequencies: ArrayLike,
    variants: Sequence[Beam] = (),
    errors: BeamErrors | None = None,
    tilt: Sequence[float] = (0.0, 0.0),
) -> Simulation:
    """Return the Stokes I that `beam` sees at each of `times`, in `frequencies` (F,) in MHz.

    `variants` are other simulations of the antenna. They and the stated `errors` make the beam
    uncertain. The antenna leans by `tilt` degrees to the north and to the east.
    """
    channels = np.atleast_1d(packed(frequencies, "MHz"))
    if channels.ndim != 1 or not channels.size or not (channels > 0).all():
        raise InputError("the frequencies must be one list of positive numbers, in MHz.")
    for doubt in dict.fromkeys(text for each in (beam, *variants) for text in each.doubts()):
        warnings.warn(doubt, stacklevel=2)
    tilt = in_unit(tilt, "deg")
    antenna = tabulated(beam, channels, site.lowest, variants, errors or BeamErrors(), tilt)
    if antenna.floor > site.lowest:
        warnings.warn(HALF_SKY.format(site.lowest), stacklevel=2)
    return Simulation.of(antenna, sky, channels, exposures(site, times, time_step(antenna)), site)
