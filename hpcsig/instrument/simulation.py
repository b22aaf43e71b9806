"""Spectra through a random beam under a random sky."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hpcsig.arrays import Array, blocks, packed
from hpcsig.errors import InputError
from hpcsig.instrument.antennas import Antenna, BeamErrors, Blend, tabulated
from hpcsig.instrument.beam import Beam
from hpcsig.instrument.emission import REGIONS, SkyModel, draw_fields
from hpcsig.instrument.experiment import radiometer, spectrum_labels, stokes_mixing
from hpcsig.instrument.shares import region_shares
from hpcsig.instrument.site import Exposure, Site, Times, exposures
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
        """Sum the sky. The spectra are in the order (view, rotation angle, Stokes parameter)."""
        shares = region_shares(antenna.patterns, sky, frequencies, views, site)
        return cls(frequencies, shares, sky.deviations(frequencies), antenna.blend, angles, stokes)

    @property
    def labels(self) -> Array:
        """(S, 3): each spectrum's view, angle, and position in "IQUV"."""
        return spectrum_labels(self.shares.shape[2], self.angles, self.stokes)

    def spectra(self) -> Array:
        """Return the spectra (S, F) of the nominal beam and sky."""
        return self._through(self.blend.nominal(), None)[0]

    def training_set(self, count: int, seed: int = 1) -> Array:
        """Return `count` curves (count, S, F), each with its own sky and beam."""
        return self.training(range(count), seed)

    def noise(self, spectra: Array, channel_width: float, hours: float) -> Array:
        """Return the radiometer noise of `spectra` (S, F), which share `hours` equally.

        The width is in MHz. All the Stokes parameters have the noise of the total power.
        """
        power = spectra[:: len(self.stokes)]
        return radiometer(power, channel_width, hours, len(power)).repeat(len(self.stokes), axis=0)

    def training(self, rows: range, seed: int) -> Array:
        """Return some curves of the training set. Each has the same bits, whichever are asked."""
        curves = np.empty((len(rows), len(self.labels), len(self.frequencies)))
        for block in range(rows.start // _BLOCK, -(-rows.stop // _BLOCK)):
            made = self.draw(stream(seed, Purpose.FOREGROUND_TRAINING, block), _BLOCK)
            offset = block * _BLOCK - rows.start
            wanted = made[max(-offset, 0) : len(rows) - offset]
            curves[max(offset, 0) :][: len(wanted)] = wanted
        return curves

    def draw(
        self, rng: np.random.Generator, count: int, sky_rng: np.random.Generator | None = None
    ) -> Array:
        """Return `count` new curves. The skies come from `sky_rng`, if it is given."""
        parts, orders = [], self.deviations.shape[1]
        for part in blocks(count, _BLOCK):
            beams, fields = self.blend.draw(rng, len(part)), None
            if self.deviations.any():
                fields = draw_fields(sky_rng or rng, orders * len(part)).reshape(orders, -1)
            parts.append(self._through(beams, fields))
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _through(self, beams: Array, fields: Array | None) -> Array:
        """Return (n, S, F), for weights (F or 1, J, n) and sky `fields` (K, n x regions)."""
        channels, fixed, views, parameters, _ = self.shares.shape
        shares, count = self.shares.reshape(channels, fixed, views * parameters, -1), beams.shape[2]
        if fields is None:
            seen = shares.sum(axis=3).mT @ beams
        else:
            beams = np.broadcast_to(beams, (channels, fixed, count))
            seen = shares[..., -1].mT @ beams  # the CMB
            galaxy = shares.reshape(channels, -1, REGIONS + 1)[..., :-1]
            scratch = np.empty((_CHANNELS, fields.shape[1]))
            for part in blocks(channels, _CHANNELS):
                here, factors = slice(part.start, part.stop), scratch[: len(part)]
                np.exp(np.matmul(self.deviations[here], fields, out=factors), out=factors)
                each = galaxy[here] @ factors.reshape(len(part), count, REGIONS).mT
                each = each.reshape(len(part), fixed, -1, count)
                seen[here] += np.einsum("fjsn,fjn->fsn", each, beams[here])
        seen = seen.T.reshape(count, views, parameters, channels)
        labels = spectrum_labels(1, self.angles, self.stokes)
        if len(labels) > 1:
            seen = stokes_mixing(labels, self.angles)[:, :parameters] @ seen
        return packed(seen.reshape(count, -1, channels))


def scan_views(antenna: Antenna, site: Site, times: Times) -> list[Exposure]:
    """Sample `times` finely enough for the antenna's beam."""
    return exposures(site, times, float(np.clip(antenna.width / 12, 0.5, 4.0)))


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
    channels = np.atleast_1d(packed(frequencies))
    if channels.ndim != 1 or not channels.size or not (channels > 0).all():
        raise InputError("the frequencies must be one list of positive numbers, in MHz.")
    antenna = tabulated(beam, channels, site.lowest, variants, errors or BeamErrors(), tilt)
    return Simulation.of(antenna, sky, channels, scan_views(antenna, site, times), site)
