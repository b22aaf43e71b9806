"""The noise level at which the data are whitened, when the noise scale is fitted.

Q and the kernels' modes depend on the noise, and are costly to make. So they are made only on a
grid of levels, and `NoiseLaw` carries ln L from the nearest level to any other scale. Structure
that no process has taken up looks like noise, so the level must be fitted along with the search.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from hpcsig.arrays import Array
from hpcsig.inference.processes.hypotheses import Hypothesis, rescaled
from hpcsig.inference.processes.library import Library
from hpcsig.inference.processes.linearised import Linearisation
from hpcsig.inference.processes.whitened import Whitened

# In ln of the noise scale. A finer grid leaves less to `NoiseLaw`, which is approximate, but
# needs more libraries, and the fits of an ensemble would share fewer.
LEVEL_STEP = 0.1
_NEAR_ENOUGH = 0.75  # steps from the best scale; over a half, lest the level go to and fro
_MOST_ITERATIONS = 8  # only bounds the time, should the level never settle


@dataclass(frozen=True)
class NoiseGrid:
    """The noise scale runs from `low` to `high`, which are equal if it is not fitted.

    `library` gives the library at step k, where the scale is exp(k LEVEL_STEP).
    """

    library: Callable[[int], Library]
    low: float = 1.0
    high: float = 1.0

    @property
    def top_step(self) -> int:
        """The step of the most noise that the prior allows."""
        return round(math.log(self.high) / LEVEL_STEP)

    def level(self, data: Array, step: int) -> "WhiteningLevel":
        """Whiten `data` (S, F) in K at one step."""
        scale = math.exp(step * LEVEL_STEP)
        whitened = Whitened.of(self.library(step), data, scale, self.low, self.high)
        return WhiteningLevel(self, step, whitened)


@dataclass(frozen=True)
class WhiteningLevel:
    """One `step` of a `grid`, and the data `whitened` there."""

    grid: NoiseGrid
    step: int
    whitened: Whitened


def fit_noise_level(
    start: WhiteningLevel, linearisation: Linearisation, hypothesis: Hypothesis
) -> tuple[WhiteningLevel, Hypothesis]:
    """Iterate to the level of the noise that `hypothesis` leaves. Also return its form there.

    It was scored with amplitudes that move with the noise, so they must move here too. Held in K,
    they would fit less as the noise rose, which would raise it further.
    """
    if not start.whitened.noise.count:  # the scale is not fitted
        return start, hypothesis
    level = start
    at_level = hypothesis
    for _ in range(_MOST_ITERATIONS):
        fit = level.whitened.linearised_fit(linearisation)
        whitened = level.whitened.with_penalty(fit, at_level)
        best_ratio = whitened.noise.best_ratio(fit.given(at_level).chi2[0])
        steps_to_best = math.log(best_ratio) / LEVEL_STEP
        if abs(steps_to_best) < _NEAR_ENOUGH:
            return replace(level, whitened=whitened), at_level
        level = level.grid.level(whitened.data, level.step + round(steps_to_best))
        factor = math.exp((level.step - start.step) * LEVEL_STEP)
        at_level = rescaled(level.whitened.library, hypothesis, factor)
    return level, at_level
