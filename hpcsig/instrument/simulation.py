"""Spectra through a random beam under a random sky, and through all that lies between them.

For one draw, in one channel and one view, the sum over the sky gives each of P quantities as

    sky     = sum over j, r of beam[j] exp(sum over k of deviations[k] field[k, r]) shares[j, r]
    uniform = sum over j of beam[j] shares[j, last]
    seen    = sky + CMB x uniform + the polarised sky

for fixed beams j, regions r and the sky's error fields k (see shares.py and emission.py). A drawn
ionosphere adds its `changes` to the shares, dims both sums, and emits as much as it absorbs. The
ground adds its heat. The readout then mixes the P quantities into spectra, which pass through the
`stages`.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from hpcsig.arrays import Array, blocks, in_unit, packed
from hpcsig.instrument.antennas import Blend
from hpcsig.instrument.division import Division
from hpcsig.instrument.emission import REGIONS, draw_fields
from hpcsig.instrument.ground import Blocked
from hpcsig.instrument.ionosphere import Layers, Weather
from hpcsig.instrument.loss import Lossy
from hpcsig.instrument.polarization import PolarisedShares
from hpcsig.instrument.products import Readout
from hpcsig.instrument.shares import MERGED, merged
from hpcsig.instrument.stages import Measurement, Stage, nominally, randomly
from hpcsig.reuse import Memo
from hpcsig.streams import Purpose, stream

_BLOCK = 64  # curves that are made together, and share a stream in a training set
_CHANNELS = 2  # at a time, so that the sky's factors stay in the cache

Generator = np.random.Generator


@dataclass(frozen=True)
class _Draws:
    """n draws of all that acts inside the sum over the sky. For what is nominal, n is 1.

    Attributes
    ----------
    beams
        (F or 1, J, n): the weights of the fixed beams.
    fields
        (K x n, regions): the sky's errors, in standard deviations. None if it is nominal.
    heat
        (F, 1, P, n): what any ground adds, in K.
    polarised
        What `PolarisedShares.draw` gives, if the sky is polarised.
    """

    beams: Array
    fields: Array | None
    weather: Weather | None
    heat: Array | None
    polarised: Array | None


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

    @property
    def stages(self) -> list[Stage]:
        """Internal: what acts on the spectra after the sum over the sky, in that order."""
        stages: list[Stage] = []
        if self.loss:
            stages.append(self.loss)
        if self.divided_by is not None:
            stages.append(Division(self.divided_by))
        return stages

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
        channels = len(self.frequencies)
        per_view = len(self.readout.names)
        divisor = 1.0 if self.divided_by is None else self.divided_by
        recorded = (packed(spectra, "K") * divisor).reshape(-1, per_view, channels)
        if self.readout.of_feeds:
            system = self.readout.system(self._feeds(recorded) + self.receiver_temperature)
        else:
            system = (recorded[:, :1] + self.receiver_temperature).repeat(per_view, axis=1)
        hertz = in_unit(channel_width, "MHz") * 1e6
        samples = hertz * in_unit(hours, "h") * 3600 / len(recorded)
        return system.reshape(-1, channels) / np.sqrt(samples) / divisor

    def _feeds(self, recorded: Array) -> Array:
        """Return the feeds' products (views, P, F) that give the spectra (views, names, F).

        What the spectra do not tell is nominal, scaled to their first total power.
        """
        mixing = self.readout.mixing
        if np.linalg.matrix_rank(mixing) == mixing.shape[1]:
            return np.linalg.pinv(mixing) @ recorded
        views, _, channels = recorded.shape
        every_product = Readout(self.readout.summed, of_feeds=True)
        loss = self.loss and replace(self.loss, heated=every_product.is_total(views))
        undivided = replace(self, readout=every_product, loss=loss, divided_by=None)
        nominal = undivided.spectra().reshape(views, -1, channels)
        total = self.is_total.argmax()
        scale = recorded[:, total] / (mixing @ nominal)[:, total]
        nominal = nominal * scale[:, None]
        return nominal + np.linalg.pinv(mixing) @ (recorded - mixing @ nominal)

    def training(self, rows: range, seed: int) -> Array:
        """Internal: return some training curves. Each has the same bits, whichever are asked."""
        curves = np.empty((len(rows), len(self.labels), len(self.frequencies)))
        for block in range(rows.start // _BLOCK, math.ceil(rows.stop / _BLOCK)):
            drawn = self.draw(stream(seed, Purpose.FOREGROUND_TRAINING, block), _BLOCK)
            first = block * _BLOCK
            start = max(rows.start, first)
            stop = min(rows.stop, first + _BLOCK)
            curves[start - rows.start : stop - rows.start] = drawn[start - first : stop - first]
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
        if not self.is_ideal or self.stages:
            return None
        return np.kron(np.eye(self.shares.shape[2]), self.readout.mixing)

    def summed(self, rng: Generator | None, count: int) -> Array:
        """Internal: return what is summed over the sky, (F, C, n). With no `rng`, it is nominal."""
        seen, _ = self._at_antenna(self._draw(rng, rng, rng, count))
        return seen.reshape(len(self.frequencies), -1, count)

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
            draws = self._draw(rng, sky_rng or rng, beam_rng or rng, len(part))
            seen, uniform = self._at_antenna(draws)
            self._as_spectra(seen, foreground[rows])
            if not self.is_ideal:
                self._as_spectra(uniform, response[rows])
        at_antenna = Measurement(foreground, response, system=foreground)
        if rng is None:
            return nominally(self.stages, at_antenna)
        return randomly(self.stages, at_antenna, rng)

    def _draw(
        self,
        rng: Generator | None,
        sky_rng: Generator | None,
        beam_rng: Generator | None,
        count: int,
    ) -> _Draws:
        """What has no generator is nominal. Released seeds rest on the order of these draws."""
        beams = self.blend.draw(beam_rng, count) if beam_rng else self.blend.nominal()
        fields = None
        if sky_rng and self.deviations.any():
            fields = draw_fields(sky_rng, self.deviations.shape[1] * count, self.memo)
        weather = self.layers.draw(rng, self.shares.shape[2], count) if self.layers else None
        heat = self.blocked.emission(beams, rng)[:, None] if self.blocked else None
        polarised = self.polarised.draw(sky_rng, count, self.memo) if self.polarised else None
        return _Draws(beams, fields, weather, heat, polarised)

    def _at_antenna(self, draws: _Draws) -> tuple[Array, Array]:
        """Return the foreground, and what becomes of a uniform 1 K, both (F, views, P, n)."""
        weather = draws.weather
        uniform = _weighted(self.shares[..., -1], draws.beams)
        if weather:
            uniform += _changed(self.changes[..., -1], weather)
        if draws.fields is None:
            seen = self._nominal_sky(draws)
        else:
            seen = self.cmb * uniform
            self._add_drawn_galaxy(seen, draws.fields, draws)
        if weather:
            seen *= weather.dimming[:, :, None]
            uniform *= weather.dimming[:, :, None]
            absorbed = _weighted(self.clear, draws.beams) - uniform
            seen += weather.temperature[:, None] * absorbed
        if draws.heat is not None:
            seen += draws.heat
        return seen, uniform

    def _nominal_sky(self, draws: _Draws) -> Array:
        """Return the Galaxy with no error, and the CMB: (F, views, P, n)."""
        seen = _weighted(self._whole_sky(self.shares), draws.beams)
        if draws.weather:
            seen += _changed(self._whole_sky(self.changes), draws.weather)
        if self.polarised:
            for channel in range(len(seen)):
                self._add_polarised(seen, channel, draws.polarised, None)
        return seen

    def _add_drawn_galaxy(self, seen: Array, fields: Array, draws: _Draws) -> None:
        """Add the Galaxy under its error `fields` to `seen`, (F, views, P, n)."""
        channels, views, quantities, count = seen.shape
        beams = np.broadcast_to(draws.beams, (channels, draws.beams.shape[1], count))
        fields = fields.reshape(-1, count * REGIONS)  # a row for each of the K fields
        galaxy = _without_uniform(self.shares)
        scratch = np.empty((_CHANNELS, count * REGIONS))
        for part in blocks(channels, _CHANNELS):
            here = slice(part.start, part.stop)
            unflattened = len(part), -1, views, quantities, count
            log_factors = np.matmul(self.deviations[here], fields, out=scratch[: len(part)])
            factors = np.exp(log_factors, out=log_factors).reshape(len(part), count, REGIONS)
            by_beam = (galaxy[here] @ factors.mT).reshape(unflattened)
            seen[here] += np.einsum("fjtpn,fjn->ftpn", by_beam, beams[here])
            if draws.weather and self.changes.size:
                changes = _without_uniform(self.changes[here])
                by_term = (changes @ merged(factors).mT).reshape(unflattened)
                changed = np.einsum("fdtpn,fdtn->ftpn", by_term, draws.weather.weights[here])
                seen[here] += changed / MERGED  # a cell's factor is the mean of its regions'
            for channel, brightness in zip(part, factors, strict=True):
                self._add_polarised(seen, channel, draws.polarised, brightness)

    def _whole_sky(self, shares: Array) -> Array:
        """Add up the regions of `shares`, which are on its last axis, and the CMB."""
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


def _without_uniform(shares: Array) -> Array:
    """Return the Galaxy's part of `shares` (F, ..., regions + 1), as (F, the rest, regions)."""
    return shares.reshape(len(shares), -1, shares.shape[-1])[..., :-1]


def _weighted(shares: Array, beams: Array) -> Array:
    """Combine `shares` (F, J, views, P) for n `beams`, into (F, views, P, n)."""
    channels, fixed, views, quantities = shares.shape
    return (shares.reshape(channels, fixed, -1).mT @ beams).reshape(channels, views, quantities, -1)


def _changed(changes: Array, weather: Weather) -> Array:
    """The same, for `changes` (F, D, views, P) and n ionospheres."""
    return changes.transpose(0, 2, 3, 1) @ weather.weights.swapaxes(1, 2)
