"""Spectra through a random beam under a random sky, and through all that lies between them."""

from dataclasses import dataclass, field, replace

import numpy as np

from hpcsig.arrays import Array, blocks, in_unit, packed
from hpcsig.instrument.antennas import Blend
from hpcsig.instrument.emission import REGIONS, draw_fields
from hpcsig.instrument.ground import Blocked
from hpcsig.instrument.ionosphere import Layers, Weather
from hpcsig.instrument.loss import Lossy
from hpcsig.instrument.polarization import PolarisedShares
from hpcsig.instrument.products import Readout
from hpcsig.instrument.shares import MERGED, merged
from hpcsig.instrument.stages import Measurement, draw_values, nominally
from hpcsig.reuse import Memo
from hpcsig.streams import Purpose, stream

_BLOCK = 64  # curves that are made together, and share a stream in a training set
_CHANNELS = 2  # at a time, so that the sky's factors stay in the cache

Generator = np.random.Generator


@dataclass(frozen=True)
class Simulation:
    """S spectra of F channels in K, reduced so that each new sky and beam costs little.

    Make one with :func:`drift_scan`. Its public parts are `frequencies`, `contributions`, and the
    methods :meth:`spectra`, :meth:`response`, :meth:`training_set` and :meth:`noise`.

    `contributions` has the nominal spectra of the ``sky`` alone, and then what each stage adds to
    those before it. It is empty if there are no stages.
    """

    frequencies: Array
    shares: Array  # (F, J, exposures, P, regions + 1)
    cmb: float
    is_ideal: bool  # whether a uniform sky stays as it is, and reaches only the total powers
    deviations: Array  # (F, K)
    blend: Blend
    readout: Readout
    layers: Layers | None
    changes: Array  # this and `clear` are as in `Shares`
    clear: Array
    polarised: PolarisedShares | None = None
    blocked: Blocked | None = None
    loss: Lossy | None = None
    divided_by: Array | None = None  # (S or 1, F)
    receiver_temperature: float = 0.0
    contributions: dict[str, Array] = field(default_factory=dict)
    memo: Memo | None = field(default=None, repr=False)  # keeps the sky's random fields

    @property
    def labels(self) -> Array:
        """Internal: each spectrum's view, angle, and Stokes parameter or product, (S, 3)."""
        return self.readout.labels(self.shares.shape[2])

    @property
    def is_total(self) -> Array:
        """Internal: which spectra (S,) are total powers."""
        return self.readout.is_total(self.shares.shape[2])

    def spectra(self) -> Array:
        """Return the spectra (S, F) of the nominal beam, sky and stages."""
        return self.nominal().foreground[0]

    def response(self) -> Array:
        """Return what becomes of a signal of 1 K in each spectrum and channel, (S, F)."""
        return packed(self.nominal().response[0])

    def training_set(self, count: int, seed: int = 1) -> Array:
        """Return `count` curves (count, S, F), each with its own sky, beam and stages."""
        return self.training(range(count), seed)

    def noise(self, spectra: Array, channel_width: float, hours: float) -> Array:
        """Return the radiometer noise of `spectra` (S, F), whose times share `hours` equally.

        The width is in MHz. A cross product has the variance T_xx T_yy / 2 over width x time. The
        dual dipole's Stokes parameters all have the noise of its total power.
        """
        divisor, each = 1.0 if self.divided_by is None else self.divided_by, len(self.readout.names)
        given = (packed(spectra, "K") * divisor).reshape(-1, each, len(self.frequencies))
        samples = in_unit(channel_width, "MHz") * 1e6 * in_unit(hours, "h") * 3600 / len(given)
        if self.readout.of_feeds:
            system = self.readout.system(self._feeds(given) + self.receiver_temperature)
        else:
            system = (given[:, :1] + self.receiver_temperature).repeat(each, axis=1)
        return system.reshape(-1, len(self.frequencies)) / np.sqrt(samples) / divisor

    def _feeds(self, given: Array) -> Array:
        """Return what is summed, (views, P, F). What the spectra do not tell is nominal."""
        mixing, first = self.readout.mixing, self.is_total.argmax()
        if np.linalg.matrix_rank(mixing) == mixing.shape[1]:
            return np.linalg.pinv(mixing) @ given
        whole = Readout(self.readout.summed, of_feeds=True)
        loss = self.loss and replace(self.loss, heated=whole.is_total(len(given)))
        nominal = replace(self, readout=whole, loss=loss, divided_by=None).spectra()
        nominal = nominal.reshape(len(given), -1, given.shape[2])
        nominal = nominal * (given[:, first] / (mixing @ nominal)[:, first])[:, None]
        return nominal + np.linalg.pinv(mixing) @ (given - mixing @ nominal)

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
        """Internal: return the simulation of some pointings alone, if it has no stages."""
        return replace(self, shares=self.shares[:, :, views])

    def nominal(self) -> Measurement:
        """Internal: return what the nominal beam sees of the nominal sky."""
        return self.measure(None, 1)

    def draw(self, rng: Generator, count: int) -> Array:
        """Internal: return `count` new curves."""
        return self.measure(rng, count).foreground

    @property
    def mixing(self) -> Array | None:
        """Internal: the (S, C) that turns :meth:`summed` into spectra, if nothing else acts."""
        if not self.is_ideal or self.loss or self.divided_by is not None:
            return None
        return np.kron(np.eye(self.shares.shape[2]), self.readout.mixing)

    def summed(self, rng: Generator | None, count: int) -> Array:
        """Internal: return what is summed over the sky, (F, C, n). With no `rng`, it is nominal."""
        return self._at_antenna(rng, rng, rng, count)[0].reshape(len(self.frequencies), -1, count)

    def measure(
        self,
        rng: Generator | None,
        count: int,
        sky_rng: Generator | None = None,
        beam_rng: Generator | None = None,
    ) -> Measurement:
        """Internal: draw `count` of everything. Skies and beams may have streams of their own."""
        foreground = np.empty((count, len(self.labels), len(self.frequencies)))
        ideal = np.broadcast_to(self.is_total[:, None].astype(float), (1, *foreground.shape[1:]))
        response = ideal if self.is_ideal else np.empty_like(foreground)
        for part in blocks(count, _BLOCK):
            rows = slice(part.start, part.stop)
            seen, uniform = self._at_antenna(rng, sky_rng or rng, beam_rng or rng, len(part))
            self._as_spectra(seen, foreground[rows])
            if not self.is_ideal:
                self._as_spectra(uniform, response[rows])
        found = Measurement(foreground, response, foreground)
        if self.loss and rng:
            found = self.loss(found, draw_values(self.loss, rng, count))
        elif self.loss:
            found = nominally([self.loss], found)
        if self.divided_by is None:
            return found
        foreground = found.foreground / self.divided_by
        return Measurement(foreground, found.response / self.divided_by, foreground)

    def _at_antenna(
        self,
        rng: Generator | None,
        sky_rng: Generator | None,
        beam_rng: Generator | None,
        count: int,
    ) -> tuple[Array, Array]:
        """Return the foreground, and what becomes of a uniform sky, both (F, views, P, n)."""
        beams = self.blend.draw(beam_rng, count) if beam_rng else self.blend.nominal()
        orders = self.deviations.shape[1] * self.deviations.any()
        fields = draw_fields(sky_rng, orders * count, self.memo) if orders and sky_rng else None
        weather = self.layers.draw(rng, self.shares.shape[2], count) if self.layers else None
        heat = self.blocked.emission(beams, rng)[:, None] if self.blocked else None
        polarised = self.polarised.draw(sky_rng, count, self.memo) if self.polarised else None

        uniform = _weighted(self.shares[..., -1], beams)
        if weather:
            uniform += _changed(self.changes[..., -1], weather)
        seen = self._sky(uniform, beams, weather, fields, polarised)
        if weather:
            seen *= weather.dimming[:, :, None]
            uniform *= weather.dimming[:, :, None]
            seen += weather.temperature[:, None] * (_weighted(self.clear, beams) - uniform)
        if heat is not None:
            seen += heat
        return seen, uniform

    def _sky(
        self,
        uniform: Array,
        beams: Array,
        weather: Weather | None,
        fields: Array | None,
        polarised: Array | None,
    ) -> Array:
        """Return the Galaxy and the CMB, under the sky's error `fields` (K n, regions)."""
        (channels, views, parameters, count), fixed = uniform.shape, beams.shape[1]
        if fields is None:
            seen = _weighted(self._whole_sky(self.shares), beams)
            if weather:
                seen += _changed(self._whole_sky(self.changes), weather)
            for channel in range(channels if self.polarised else 0):
                self._add_polarised(seen, channel, polarised, None)
            return seen
        galaxy = self.shares.reshape(channels, -1, self.shares.shape[-1])[..., :-1]
        beams = np.broadcast_to(beams, (channels, fixed, count))
        seen, fields = self.cmb * uniform, fields.reshape(-1, count * REGIONS)
        scratch = np.empty((_CHANNELS, fields.shape[1]))
        for part in blocks(channels, _CHANNELS):
            here, factors = slice(part.start, part.stop), scratch[: len(part)]
            np.exp(np.matmul(self.deviations[here], fields, out=factors), out=factors)
            factors = factors.reshape(len(part), count, REGIONS)
            each = (galaxy[here] @ factors.mT).reshape(len(part), -1, views, parameters, count)
            seen[here] += np.einsum("fjtpn,fjn->ftpn", each, beams[here])
            if weather and self.changes.size:
                changes = self.changes[here].reshape(len(part), -1, self.changes.shape[-1])
                each = changes[..., :-1] @ merged(factors).mT
                each = each.reshape(len(part), -1, views, parameters, count)
                seen[here] += np.einsum("fdtpn,fdtn->ftpn", each, weather.weights[here]) / MERGED
            for channel, brightness in zip(part, factors, strict=True):
                self._add_polarised(seen, channel, polarised, brightness)
        return seen

    def _whole_sky(self, shares: Array) -> Array:
        return shares[..., :-1].sum(axis=4) + self.cmb * shares[..., -1]

    def _add_polarised(
        self, seen: Array, channel: int, drawn: Array | None, brightness: Array | None
    ) -> None:
        if self.polarised and drawn is not None:
            added = self.polarised.seen(channel, drawn, brightness)
            seen[channel] += added.reshape(*seen.shape[1:3], -1)

    def _as_spectra(self, seen: Array, out: Array) -> None:
        """Go from what is summed, `seen` (F, views, P, n), to the spectra `out` (n, S, F)."""
        channels, views = seen.shape[:2]
        seen = packed(seen.transpose(3, 1, 2, 0))
        np.matmul(self.readout.mixing, seen, out=out.reshape(len(out), views, -1, channels))


def _weighted(shares: Array, beams: Array) -> Array:
    """Combine `shares` (F, J, views, P) for n `beams`, into (F, views, P, n)."""
    channels, fixed, views, parameters = shares.shape
    return (shares.reshape(channels, fixed, -1).mT @ beams).reshape(channels, views, parameters, -1)


def _changed(changes: Array, weather: Weather) -> Array:
    """The same, for `changes` (F, D, views, P) and n ionospheres."""
    return changes.transpose(0, 2, 3, 1) @ weather.weights.swapaxes(1, 2)
