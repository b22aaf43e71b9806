"""Each region's share of the spectra: the one pass over the sky's pixels that a beam needs."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array, packed
from hpcsig.doing import doing
from hpcsig.instrument.antennas import Antenna
from hpcsig.instrument.emission import REGIONS, SkyModel
from hpcsig.instrument.ionosphere import Layers, Rays
from hpcsig.instrument.pattern import Pattern, sharpened
from hpcsig.instrument.products import normalisers
from hpcsig.instrument.site import Exposure, Site
from hpcsig.limits import check_size

MERGED = 4  # regions in a HEALPix cell at nside 4
_SIZED_BY = (
    "the times (experiment.lst, or data.bin: {times: N} for a file), the channels "
    "(experiment.frequencies, or data.bin: {channels: N}), and the variants and uncertainties in "
    "experiment.beam"
)


@dataclass(frozen=True)
class View:
    """The `pixels` that can be seen at one moment.

    They have apparent directions `local` (3, n), a `weight` for how much of each is open, and any
    `path` through the ionosphere.
    """

    pixels: Array
    local: Array
    weight: Array
    path: Array | None

    @classmethod
    def of(cls, local: Array, site: Site | None, rays: Rays | None) -> "View":
        """Take every pixel's true direction. With no `site`, the whole sky is open."""
        if site is None:
            return cls(np.arange(local.shape[1]), local, np.ones(local.shape[1]), None)
        size = math.degrees(math.sqrt(4 * math.pi / local.shape[1]))
        lowest = max(site.lowest - size / 2 - (rays.most if rays else 0.0), -90)
        pixels = np.flatnonzero(local[2] > math.sin(math.radians(lowest)))
        local = local.take(pixels, axis=1)
        local, area, path = rays(local) if rays else (local, 1.0, None)
        south, east, up = local
        skyline = site.lowest
        if np.ndim(site.horizon):
            skyline = site.skyline(np.degrees(np.arctan2(east, -south)))  # type: ignore[assignment]
        elevation = np.degrees(np.arcsin(np.clip(up, -1, 1)))
        return cls(pixels, local, area * np.clip(0.5 + (elevation - skyline) / size, 0, 1), path)


@dataclass(frozen=True)
class Shares:
    """sum(B T) / sum(B) over the open sky, in K.

    Attributes
    ----------
    by_region
        (F, J, exposures, P, regions + 1), for J fixed beams. The last region is a uniform 1 K.
    changes
        (F, D, exposures, P, cells + 1): the D terms by which a drawn ionosphere changes the nominal
        beam's. They are small, so the sky's error in them is taken on cells of `MERGED` regions.
    clear
        (F, J, exposures, P): the uniform sky's, if the ionosphere absorbed nothing.
    bare
        (F, exposures, P): the nominal spectra with no ionosphere. Like `clear`, it is left at 0 if
        there is none.
    """

    by_region: Array
    changes: Array
    clear: Array
    bare: Array

    def at(self, time: int) -> "Shares":
        """Return views of one exposure's."""
        region, changes, clear = (x[:, :, time] for x in (self.by_region, self.changes, self.clear))
        return Shares(region, changes, clear, self.bare[:, time])


def merged(values: Array) -> Array:
    """Add up `values` (..., regions) in each cell. A sky that is one region is one cell."""
    if values.shape[-1] == 1:
        return values
    return sum((values[..., first::MERGED] for first in range(1, MERGED)), values[..., ::MERGED])


def region_shares(
    antenna: Antenna,
    sky: SkyModel,
    frequencies: Array,
    exposures: Sequence[Exposure],
    site: Site | None,
    layers: Layers | None,
) -> Shares:
    """Sum the sky. The pass is over a pattern's table, so more channels cost it nothing."""
    sums, patterns = _Sums(sky, frequencies, site, layers), antenna.patterns
    beams = sum(len(pattern.mixing) for pattern in patterns)
    shape = len(frequencies), beams, len(exposures), len(patterns[0].summed), sums.count + 1
    size, remedy = math.prod(shape), "Use fewer times, channels or variants of the beam."
    check_size("experiment", "values in the instrument's response", size, 8.0 * size, remedy)
    terms, cells = len(layers.changes) if layers else 0, math.ceil(sums.count / MERGED)
    changes, clear = np.zeros((shape[0], terms, *shape[2:4], cells + 1)), np.zeros(shape[:4])
    whole = Shares(np.zeros(shape), changes, clear, clear[:, 0].copy())

    def in_vacuum(exposure: Exposure, out: Shares) -> None:
        for beam, shares in enumerate(sums.of_beams(patterns, sums(patterns, exposure, None))):
            out.by_region[:, beam] = shares[:, 0]

    fill = _through(layers, antenna, sums) if layers else in_vacuum
    instants = sum(len(exposure.axes) for exposure in exposures)
    with doing("summing the sky at each instant or pointing", _SIZED_BY, instants) as step:
        for time, exposure in enumerate(exposures):
            out = whole.at(time)
            if exposure.weights.ndim == 1:
                fill(exposure, out)
                step.done += len(exposure.axes)
                continue
            instant = Shares(*map(np.zeros_like, vars(out).values()))
            for axes, by_channel in zip(exposure.axes, exposure.weights, strict=True):
                fill(Exposure(axes[None], np.ones(1)), instant)
                for total, part in zip(vars(out).values(), vars(instant).values(), strict=True):
                    np.add(total.T, by_channel * part.T, out=total.T)
                step.done += 1
    return whole


class _Sums:
    """Sums of one sky, region by region, under any patterns."""

    def __init__(
        self, sky: SkyModel, frequencies: Array, site: Site | None, layers: Layers | None
    ) -> None:
        maps, self._spectra = sky.factors(frequencies)
        area = np.reshape(sky.pixels.area, (-1, 1))
        self._maps = packed(np.column_stack([maps, np.ones(len(maps))]) * area)
        self.count, self.cmb = REGIONS if any(sky.uncertainty) else 1, sky.cmb
        self._regions = sky.regions() if self.count > 1 else np.zeros(len(maps), np.int64)
        self._directions, self._site, self._layers = packed(sky.pixels.directions.T), site, layers

    def __call__(
        self, patterns: Sequence[Pattern], exposure: Exposure, rays: Rays | None
    ) -> list[Array]:
        """Return the sums of each pattern, as (regions, powers of the path, P, maps, C)."""
        layers, maps = self._layers, self._maps
        sums = [
            p.new_sums(self.count, layers.powers if layers and rays else 1, maps.shape[1])
            for p in patterns
        ]
        for axes, weight in zip(exposure.axes, exposure.weights, strict=True):
            view = View.of(axes @ self._directions, self._site, rays)
            weights = (weight * view.weight)[None]
            if layers and view.path is not None:
                weights = layers.moments(view.path, weights[0])
            for pattern, total in zip(patterns, sums, strict=True):
                pattern.add(total, view.local, weights, view.pixels, maps, self._regions)
        return [pattern.arranged(total) for pattern, total in zip(patterns, sums, strict=True)]

    def of_beams(self, patterns: Sequence[Pattern], sums: list[Array]) -> Iterator[Array]:
        """Yield the :meth:`shares` of each fixed beam."""
        for pattern, total in zip(patterns, sums, strict=True):
            for mixing in pattern.mixing:
                yield self.shares(total, mixing, pattern.summed)

    def shares(self, sums: Array, mixing: Array, summed: Sequence[str]) -> Array:
        """Turn a pattern's `sums` into those of one beam: (F, powers, P, regions + 1)."""
        regions, powers, parameters = sums.shape[:3]
        out = np.empty((len(mixing), powers, parameters, regions + 1))
        uniform = mixing @ sums[:, :, :, -1].sum(axis=0).reshape(powers * parameters, -1).T
        uniform = uniform.reshape(out.shape[:3])
        norms = normalisers(uniform[:, 0], summed)
        for power, parameter in np.ndindex(powers, parameters):
            weights = self._spectra.T[:, :, None] * (mixing / norms[:, parameter, None])[:, None]
            by_region = sums[:, power, parameter, :-1].reshape(regions, -1)
            out[:, power, parameter, :-1] = weights.reshape(len(mixing), -1) @ by_region.T
        out[..., -1] = uniform / norms[:, None]
        return out


def _through(layers: Layers, antenna: Antenna, sums: _Sums) -> Callable[[Exposure, Shares], None]:
    """Return what fills in one exposure's shares under an ionosphere.

    The nominal beam is summed at every strength of refraction. The other beams differ from it as
    they do at the typical strength. The ionosphere acts most where the gain is low and curved, so
    its effect is found with sharpened tables, and added to the plain sum.
    """
    plain, all_rays, nominal = antenna.patterns[:1], layers.rays(), antenna.nominal_mixing
    patterns, summed = sharpened(antenna.patterns), plain[0].summed
    orders = [(0, 0), *layers.changes.tolist()]
    weights = [
        layers.of_nodes(layers.bending, b)[..., None] * layers.of_moments(a)[:, None]
        for a, b in orders
    ]
    absorbed = layers.of_moments()[:, None]

    def combined(weights: Array, shares: Array) -> Array:
        """Apply `weights` (F, terms, n) to `shares` (F, n ..., P, regions + 1)."""
        flat = weights @ shares.reshape(len(shares), weights.shape[2], -1)
        return flat.reshape(*weights.shape[:2], *shares.shape[-2:])

    def fill(exposure: Exposure, out: Shares) -> None:
        at_nodes = []
        for node, rays in enumerate(all_rays):
            found = sums(patterns if node == layers.typical else patterns[:1], exposure, rays)
            at_nodes.append(sums.shares(found[0], nominal, summed))
            for beam, shares in enumerate(
                sums.of_beams(patterns, found) if node == layers.typical else ()
            ):
                out.by_region[:, beam] = combined(absorbed, shares - at_nodes[-1])[:, 0]
                out.clear[:, beam] = shares[:, 0, :, -1]
        stacked = np.stack(at_nodes, axis=1)
        terms = combined(np.stack(weights, axis=1).reshape(len(nominal), len(orders), -1), stacked)
        bare = sums.shares(sums(plain, exposure, None)[0], nominal, summed)[:, 0]
        out.by_region[:] += (terms[:, 0] + bare - at_nodes[0][:, 0])[:, None]
        out.changes[..., :-1], out.changes[..., -1] = (
            merged(terms[:, 1:, :, :-1]),
            terms[:, 1:, :, -1],
        )
        out.bare[:] = bare[..., :-1].sum(axis=2) + sums.cmb * bare[..., -1]

    return fill
