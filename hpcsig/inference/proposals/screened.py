"""Proposals whose draws are screened, so that a slow model is seldom called in vain.

This is rejection sampling against a prediction of the posterior. The chance that a draw passes is
known, and is never zero, so the draws that pass have a known density with the mixture's own tails.
A wrong prediction therefore costs efficiency, and does not change what the chains converge to.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.proposals.probit import ProbitMixture
from hpcsig.signals.models import Model

_DEFENSIVE = 0.2  # the share of the passes that are granted whatever the prediction
_LEAST_RATE = 0.04  # of passing, which bounds the number of predictions for each call
_ABOVE_LEVEL = 0.03  # the share of the posterior in which every draw passes
_PILOT = 4096  # draws that set the level


@dataclass(frozen=True)
class Screen:
    """The chance that a draw passes, from the log of the importance weight predicted for it.

    Attributes
    ----------
    level, sharpness
        The chance is 1 above `level`, and falls as (1 + shortfall / sharpness)^-sharpness. So it
        is proportional to the weight if `sharpness` is infinite, and constant if that is zero.
    floor
        The least chance.
    rate, rate_error
        The mean chance, and the standard error of its logarithm.
    """

    level: float
    sharpness: float
    floor: float = 0.0
    rate: float = 1.0
    rate_error: float = 0.0

    @classmethod
    def suited_to(cls, log_weights: Array, sharpness: float) -> "Screen":
        """Set the level and the floor from the predicted `log_weights` of some draws."""
        ordered = np.sort(log_weights[np.isfinite(log_weights)])[::-1]
        if not len(ordered):
            return cls(0.0, sharpness, 1.0)
        mass = np.cumsum(np.exp(ordered - ordered[0]))
        place = int(np.searchsorted(mass, _ABOVE_LEVEL * mass[-1]))
        while True:
            screen = cls(float(ordered[min(place, len(ordered) - 1)]), sharpness)
            rate = float(screen.chance(log_weights).mean())
            if rate >= _LEAST_RATE or place >= len(ordered):
                return replace(screen, floor=min(rate * _DEFENSIVE / (1 - _DEFENSIVE), 1.0))
            place += 1 + place // 4

    def chance(self, log_weights: Array) -> Array:
        """Evaluate it. A draw for which there is no prediction passes."""
        shortfall = np.fmax(self.level - log_weights, 0)
        return self.floor + (1 - self.floor) * (1 + shortfall / self.sharpness) ** -self.sharpness


@dataclass(frozen=True)
class ScreenedMixture(ProbitMixture):
    """The draws of a mixture that pass a `screen`, under the ln p that is `predicted` for them."""

    predicted: Model
    screen: Screen

    @classmethod
    def of(
        cls,
        plain: ProbitMixture,
        predicted: Model,
        sharpness: float,
        passes: float,
        rng: np.random.Generator,
    ) -> "ScreenedMixture":
        """Screen `plain`. The rate is measured on draws that are worth so many `passes`."""

        def pilot() -> Array:
            theta, log_density = plain.draw(rng, _PILOT)
            return predicted(theta) - log_density

        screen = Screen.suited_to(log_weights := pilot(), sharpness)
        chances = screen.chance(log_weights)
        while chances.sum() < passes and len(chances) * _LEAST_RATE < passes:
            chances = np.append(chances, screen.chance(pilot()))
        rate = float(chances.mean())
        error = float(chances.std()) / rate / math.sqrt(len(chances))
        screen = replace(screen, rate=rate, rate_error=error)
        return cls(plain.probit, plain.mixture, predicted, screen)

    def chance(self, z: Array) -> Array:
        """Return the chance that a draw at each of `z` (n, d) passes."""
        theta, log_density = super().at(z)
        return self.screen.chance(self.predicted(theta) - log_density)

    def at(self, z: Array) -> tuple[Array, Array]:
        theta, log_density = super().at(z)
        return theta, log_density + np.log(self.chance(z) / self.screen.rate)

    def draw_z(self, rng: np.random.Generator, count: int) -> Array:
        passed = self.mixture.means[:0]
        while (lacking := count - len(passed)) > 0:
            z = self.mixture.draw(rng, min(math.ceil((lacking + 4) / self.screen.rate), _PILOT))
            passed = np.concatenate([passed, z[rng.random(len(z)) < self.chance(z)]])
        return passed[:count]
