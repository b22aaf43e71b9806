"""The ground and the skyline, which block part of the beam and fill it with their own heat."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcsig.arrays import Array, packed
from hpcsig.instrument.antennas import Antenna
from hpcsig.instrument.products import normalisers
from hpcsig.instrument.site import Site
from hpcsig.instrument.uncertainty import settle_fields

UNCERTAINTY = {"temperature": 10.0}  # K, of each of the two


@dataclass(frozen=True)
class Ground:
    """Black ground at a `temperature` in K. With it, a beam is normalised over the whole sphere.

    What lies between elevation 0 and the skyline has the `horizon_temperature`, by default the
    same. With `shortfall`, whatever the beam's gain lacks of 4 pi is ground, as for a beam that was
    solved over lossy soil. `uncertainty` is ``default``, ``none``, or a mapping as in a config.
    """

    temperature: float = 300.0
    horizon_temperature: float | None = None
    shortfall: bool = False
    uncertainty: Any = "default"

    def __post_init__(self) -> None:
        settle_fields(self, {"temperature": "K", "horizon_temperature": "K"}, UNCERTAINTY)


@dataclass(frozen=True)
class Blocked:
    """What `ground` does to each of J fixed beams.

    What they see of the open sky is multiplied by `open` (F, J, P). `parts` (2, F, P, J) are their
    responses to the ground, and to what rises above it.
    """

    ground: Ground
    open: Array
    parts: Array

    @classmethod
    def of(cls, ground: Ground, antenna: Antenna, site: Site) -> "Blocked":
        """Integrate each beam. The ground does not move, so no time comes into it."""
        by_pattern = []
        summed = antenna.patterns[0].summed
        for pattern in antenna.patterns:
            parts = pattern.integrals(site)
            if pattern.isotropic is not None:
                parts[1] += 4 * math.pi * pattern.isotropic - parts.sum(axis=0)
            by_pattern.append(np.einsum("jfc,kpc->kfjp", pattern.mixing, parts))
        parts = np.concatenate(by_pattern, axis=2)
        whole = normalisers(parts.sum(axis=0), summed)
        return cls(
            ground, packed(normalisers(parts[0], summed) / whole), packed((parts[1:] / whole).mT)
        )

    def share(self, beams: Array) -> Array:
        """Return the part (F,) of the first feed's beam that is blocked, for one set of weights."""
        return (self.parts.sum(axis=0) @ beams)[:, 0, 0]

    def emission(self, beams: Array, rng: np.random.Generator | None) -> Array:
        """Return what it adds, (F, P, n), to `beams` (F or 1, J, n). No `rng` is nominal."""
        ground = self.ground
        count = beams.shape[2]
        above = (
            ground.temperature if ground.horizon_temperature is None else ground.horizon_temperature
        )
        normal = rng.standard_normal((2, count)) if rng else np.zeros((2, 1))
        temperatures = [[ground.temperature], [above]] + ground.uncertainty["temperature"] * normal
        return (self.parts @ beams * temperatures[:, None, None]).sum(axis=0)
