"""Simulated data, from a world that may differ from the one that the fit assumes."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hpcsig.arrays import Array
from hpcsig.linear.observation import Observation
from hpcsig.problem.systematics.components import Extra
from hpcsig.problem.systematics.nuisance import Systematics


class Fresh(Protocol):
    """A source of new foregrounds."""

    def fresh(self, rng: np.random.Generator, count: int) -> Array:
        """Return (count, S, F) in K."""


@dataclass(frozen=True)
class World:
    """All that goes into a realisation but its signal.

    The noise has the errors and the correlation of `noise`, times `noise_factor`. `foreground` is
    None where it is that of the training set, which changes from fold to fold.
    """

    foreground: Fresh | None
    extras: list[Extra]
    systematics: Systematics
    noise: Observation
    noise_factor: float

    def realize(self, rng: np.random.Generator, signals: Array) -> tuple[Array, Array]:
        """Return data (n, S, F) in K for `signals` (n, F), and the systematics' parameters."""
        observation, (count, channels) = self.noise, signals.shape
        assert self.foreground is not None
        data = self.foreground.fresh(rng, count).reshape(count, *observation.data.shape)
        theta = self.systematics.draw(rng, count, channels)
        self.systematics.impose(rng, theta, signals, data)
        for extra in self.extras:
            extra.add_fresh(rng, data)
        level = self.noise_factor * np.where(observation.live, observation.error, 0.0)
        carriers = np.flatnonzero(observation.signal_weight)
        weights = observation.signal_weight[carriers, None]
        scratch, scales = np.empty(level.shape), self.systematics.noise_scale(theta)
        for spectra, signal, scale in zip(data, signals, scales, strict=True):  # stays in the cache
            noise = observation.correlate(rng.standard_normal(out=scratch))
            spectra += np.multiply(noise, level if scale == 1 else scale * level, out=noise)
            spectra[carriers] += weights * signal
        return data, theta

    def truth(self, theta: Array, names: tuple[str, ...]) -> dict[str, float]:
        """Return the true values of the fit's `names`. A gain that this world lacks is zero."""
        values = dict(zip(self.systematics.priors, theta.tolist(), strict=True))
        if noise := self.systematics.noise:
            values[noise.name] *= self.noise_factor
        return {name: values.get(name, 0.0) for name in names}
