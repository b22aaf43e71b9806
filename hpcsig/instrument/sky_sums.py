"""The pass over the sky's pixels: a beam's table times the sky's maps, added up region by region.

Both the sky and a beam are short sums, in which direction and frequency are apart:

    T(pixel, f) - CMB = sum over m of maps[pixel, m] spectra[m, f]       (`SkyModel.factors`)
    B(direction, f)   = sum over c of table[direction, c] mixing[f, c]   (`Pattern`)

So the pixels are summed once for each of M maps and C columns of the table, and more channels cost
that pass nothing. P counts the quantities that are summed, such as I, Q and U.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array, packed
from hpcsig.instrument.emission import REGIONS, SkyModel
from hpcsig.instrument.ionosphere import Layers, Rays
from hpcsig.instrument.pattern import Pattern
from hpcsig.instrument.products import normalisers
from hpcsig.instrument.site import Exposure, Site


@dataclass(frozen=True)
class View:
    """The n `pixels` that can be seen at one moment.

    They have apparent directions `local` (3, n), a `weight` for how much of each is open, and any
    `path` through the ionosphere, over that at the zenith.
    """

    pixels: Array
    local: Array
    weight: Array
    path: Array | None

    @classmethod
    def of(cls, local: Array, site: Site | None, rays: Rays | None) -> "View":
        """Take every pixel's true direction. With no `site`, the whole sky is open."""
        count = local.shape[1]
        if site is None:
            return cls(np.arange(count), local, np.ones(count), None)
        pixel_width = math.degrees(math.sqrt(4 * math.pi / count))
        lifted = rays.most if rays else 0.0
        lowest = max(site.lowest - pixel_width / 2 - lifted, -90)
        pixels = np.flatnonzero(local[2] > math.sin(math.radians(lowest)))
        local = local.take(pixels, axis=1)
        local, area, path = rays(local) if rays else (local, 1.0, None)

        south, east, up = local
        skyline: Array | float = site.lowest
        if np.ndim(site.horizon):
            skyline = site.skyline(np.degrees(np.arctan2(east, -south)))
        elevation = np.degrees(np.arcsin(np.clip(up, -1, 1)))
        # A pixel rises over its own width, or the spectra would jump as its centre came up.
        risen = np.clip(0.5 + (elevation - skyline) / pixel_width, 0, 1)
        return cls(pixels, local, area * risen, path)


class SkySums:
    """Sums of one sky under any patterns. A sky that is exactly known is one of `regions`."""

    def __init__(
        self, sky: SkyModel, frequencies: Array, site: Site | None, layers: Layers | None
    ) -> None:
        maps, self._spectra = sky.factors(frequencies)
        uniform = np.ones(len(maps))
        area = np.reshape(sky.pixels.area, (-1, 1))
        self._maps = packed(np.column_stack([maps, uniform]) * area)  # (pixels, M + 1)
        self.regions = REGIONS if any(sky.uncertainty) else 1
        self._pixel_regions = sky.regions() if self.regions > 1 else np.zeros(len(maps), np.int64)
        self._directions = packed(sky.pixels.directions.T)
        self._site = site
        self._layers = layers

    def under(
        self, patterns: Sequence[Pattern], exposure: Exposure, rays: Rays | None
    ) -> list[Array]:
        """Return each pattern's sums of table x maps, as (regions, powers, P, M + 1, C).

        The last map is a uniform 1 K. Along `rays`, each pixel is also weighted by each power of
        its path through the ionosphere (`Layers.moments`). Otherwise there is only the power 0.
        """
        layers = self._layers
        powers = layers.powers if layers and rays else 1
        sums = [pattern.new_sums(self.regions, powers, self._maps.shape[1]) for pattern in patterns]
        for axes, weight in zip(exposure.axes, exposure.weights, strict=True):
            view = View.of(axes @ self._directions, self._site, rays)
            weights = (weight * view.weight)[None]
            if layers and view.path is not None:
                weights = layers.moments(view.path, weights[0])
            for pattern, total in zip(patterns, sums, strict=True):
                pattern.add(
                    total, view.local, weights, view.pixels, self._maps, self._pixel_regions
                )
        return [pattern.arranged(total) for pattern, total in zip(patterns, sums, strict=True)]

    def of_fixed_beams(self, patterns: Sequence[Pattern], sums: list[Array]) -> Iterator[Array]:
        """Yield :meth:`of_beam` for each beam of each pattern."""
        for pattern, total in zip(patterns, sums, strict=True):
            for mixing in pattern.mixing:
                yield self.of_beam(total, mixing, pattern.summed)

    def of_beam(self, sums: Array, mixing: Array, summed: Sequence[str]) -> Array:
        """Turn a pattern's `sums` into the shares of the beam with `mixing` (F, C), in K.

            share[f, region] = sum over m, c of spectra[m, f] mixing[f, c] sums[region, m, c] / N[f]

        N is the beam's integral over the open sky. The shape is (F, powers, P, regions + 1), and
        the last region is the whole of a uniform sky of 1 K.
        """
        regions, powers, quantities = sums.shape[:3]
        channels = len(mixing)
        uniform_by_column = sums[:, :, :, -1].sum(axis=0).reshape(powers * quantities, -1)
        uniform = (mixing @ uniform_by_column.T).reshape(channels, powers, quantities)
        norms = normalisers(uniform[:, 0], summed)  # (F, P)

        shares = np.empty((channels, powers, quantities, regions + 1))
        for power, quantity in np.ndindex(powers, quantities):
            normalised = mixing / norms[:, quantity, None]
            weights = self._spectra.T[:, :, None] * normalised[:, None]  # (F, M, C)
            by_region = sums[:, power, quantity, :-1].reshape(regions, -1)  # (regions, M x C)
            shares[:, power, quantity, :-1] = weights.reshape(channels, -1) @ by_region.T
        shares[..., -1] = uniform / norms[:, None]
        return shares
