"""The parameters that are not the signal's, and what they do to the spectra.

A new kind of systematic is an :class:`Effect`. The sampler, the likelihood, the simulations and
the report need nothing else from it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.likelihood.nuisance import Shape
from hpcsig.problem.systematics.gain import Gain
from hpcsig.problem.systematics.noise import NoiseLevel
from hpcsig.problem.training_sets import draw_signals
from hpcsig.signals.models import Model
from hpcsig.signals.priors import Distribution, Prior


class Parameterised(Protocol):
    """Something with parameters to fit."""

    @property
    def priors(self) -> dict[str, Distribution]:
        """Of each parameter, by its name in the result."""

    @property
    def units(self) -> dict[str, str]:
        """Of those that have one."""


class Effect(Parameterised, Protocol):
    """Curves that add to the spectra, and depend on parameters of their own."""

    @property
    def shapes(self) -> list[Shape]:
        """Where each curve goes, and the prior of its amplitude."""

    def curves(self, theta: Array, signals: Array) -> Array:
        """Return (n, shapes, F) in K, for its own parameters (n, q) and the signals (n, F)."""


@dataclass(frozen=True)
class Systematics:
    """All of a problem's effects, its gain and its noise level. Their parameters are in order."""

    effects: tuple[Effect, ...] = ()
    gain: Gain | None = None
    noise: NoiseLevel | None = None

    @property
    def parts(self) -> list[Parameterised]:
        """Whatever has parameters."""
        return [*self._adding, *([self.noise] if self.noise else [])]

    @property
    def priors(self) -> dict[str, Distribution]:
        """Of all the parameters."""
        return {name: prior for part in self.parts for name, prior in part.priors.items()}

    @property
    def units(self) -> dict[str, str]:
        """Of those that have one."""
        return {name: unit for part in self.parts for name, unit in part.units.items()}

    @property
    def shapes(self) -> list[Shape]:
        """Of all the curves."""
        return [shape for effect in self._adding for shape in effect.shapes]

    @property
    def unsized(self) -> list[str]:
        """The parameters of effects with flat priors, whose amplitudes cannot be drawn."""
        flat = [e for e in self.effects if any(np.isinf(shape.std) for shape in e.shapes)]
        return [name for effect in flat for name in effect.priors]

    @property
    def least_scale(self) -> float:
        """The lowest factor on the errors that the fit may find. Modes must suffice even then."""
        return self.noise.least_scale if self.noise else 1.0

    def draw(self, rng: np.random.Generator, count: int, channels: int) -> Array:
        """Return `count` draws of the parameters from their prior, at which all is defined."""
        if not self.parts:
            return np.empty((count, 0))
        return draw_signals(JointModel(None, 0, channels, self), Prior(self.priors), rng, count)[0]

    def points(self, theta: Array, signals: Array) -> Array:
        """Lay out the signals, the curves and the noise scale, as the joint likelihood reads."""
        curves = [e.curves(own, signals).reshape(len(theta), -1) for e, own in self._split(theta)]
        return np.column_stack([signals, *curves, self.noise_scale(theta)])

    def noise_scale(self, theta: Array) -> Array:
        """Return the noise over its nominal level, at each of `theta` (n, q)."""
        return theta[:, -1] / self.noise.nominal if self.noise else np.ones(len(theta))

    def impose(
        self, rng: np.random.Generator, theta: Array, signals: Array, foregrounds: Array
    ) -> None:
        """Turn `foregrounds` (n, S, F) into what would be measured, but for signal and noise."""
        pairs = list(self._split(theta))
        if self.gain:
            foregrounds *= self.gain.factors(pairs[-1][1])[:, None]
        for effect, own in pairs:
            for shape, curves in zip(
                effect.shapes, effect.curves(own, signals).swapaxes(0, 1), strict=True
            ):
                scatter = shape.std if np.isfinite(shape.std) else 0.0
                amplitudes = rng.normal(shape.mean, scatter, (len(theta), 1))
                foregrounds += shape.pattern[:, None] * (amplitudes * curves)[:, None]

    @property
    def _adding(self) -> list[Effect]:
        return [*self.effects, *([self.gain] if self.gain else [])]

    def _split(self, theta: Array) -> Iterator[tuple[Effect, Array]]:
        first = 0
        for effect in self._adding:
            yield effect, theta[:, first : (first := first + len(effect.priors))]


@dataclass(frozen=True)
class JointModel:
    """Maps parameters, of which the first `size` are the signal's, to the likelihood's points."""

    signal: Model | None
    size: int
    channels: int
    systematics: Systematics

    def __call__(self, theta: Array) -> Array:
        own, others = theta[:, : self.size], theta[:, self.size :]
        signals = self.signal(own) if self.signal else np.zeros((len(theta), self.channels))
        if not len(theta):
            return np.empty((0, (1 + len(self.systematics.shapes)) * self.channels + 1))
        points = self.systematics.points(others, signals)
        points[np.isnan(points[:, self.channels :].sum(axis=1))] = np.nan
        return points
