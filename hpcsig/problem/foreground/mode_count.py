"""How many modes and training curves a foreground needs, judged on curves that are held out.

The test is what the modes leave of such curves, with no noise, in units of the noise. Its mean
square along any one direction bounds that of the bias on any parameter, in standard deviations.
"""

import math
from collections.abc import Callable

import numpy as np

from hpcsig.arrays import Array, squared_norm
from hpcsig.config import schema
from hpcsig.doing import DATA_SIZE, doing
from hpcsig.linear.observation import Observation
from hpcsig.problem.experiment.forward_model import ForwardModel
from hpcsig.problem.training_sets import TrainingSet, check_training_size
from hpcsig.reuse import Memo, remembered
from hpcsig.streams import Purpose, stream

# Mean squares along one direction: a bias of 0.1 standard deviations is let pass, and one of 0.5
# is warned of.
_FAINT = 0.01
TOO_MUCH = 0.25
_SPARE = 0.001  # chi2 left in all directions, for each data point; no test of the fit can feel it
_HELD_OUT = 128  # curves
# Coefficients' priors from n curves are too narrow by up to k / n, for k modes above the noise.
CURVES_A_MODE = 30
FEWEST_A_MODE = 5
_FIRST_PILOT = 256
_LAST_PILOT = 4096
_MOST_HELD = 2**19  # values


def size_training(
    foreground: ForwardModel, observation: Observation, config: schema.Config, memo: Memo | None
) -> tuple[ForwardModel, int]:
    """Return `foreground` with enough curves, unless that is stated, and the modes it needs."""
    asked = config.foreground
    if asked.training.curves and asked.max_terms and asked.marginalized_terms:
        return foreground, 0
    with doing("counting the foreground's modes", DATA_SIZE):
        inputs = foreground, observation, config.seed
        needed, strong = remembered(memo, "mode counts", inputs, lambda: pilot(*inputs), most=256)
    if not asked.training.curves:
        for_priors = 500 * math.ceil(CURVES_A_MODE * strong / 500)  # rounded up
        count = max(foreground.count, for_priors, 4 * needed)
        if not foreground.streamed:
            check_training_size("foreground.training.curves", count, observation)
        foreground = foreground.resized(count)
    return foreground, needed


def pilot(foreground: TrainingSet, observation: Observation, seed: int) -> tuple[int, int]:
    """Return the modes that the neediest group must have, and how many are above the noise."""
    rng = stream(seed, Purpose.MODE_TEST, 0)
    held = held_out(foreground, observation, rng)
    curves = foreground.fresh(rng, min(_FIRST_PILOT, len(held) * 2))
    while True:
        needed, strong = count_modes(observation, lambda s, c=curves: c[:, s], held)  # type: ignore[misc]
        is_every_mode = strong == max(observation.live[s].sum() for s in observation.groups)
        if needed <= len(curves) / 2 or is_every_mode or len(curves) >= _LAST_PILOT:
            return min(needed, len(curves)), strong
        curves = np.concatenate([curves, foreground.fresh(rng, len(curves))])


def held_out(foreground: TrainingSet, observation: Observation, rng: np.random.Generator) -> Array:
    """Return curves (n, S, F) to test on."""
    count = int(np.clip(_MOST_HELD // observation.data.size, 16, _HELD_OUT))
    return foreground.fresh(rng, count).reshape(count, *observation.data.shape)


def count_modes(
    observation: Observation, training: Callable[[Array], Array], held: Array
) -> tuple[int, int]:
    """As :func:`pilot`, for the curves ``training(spectra)``. Too few need over their count."""
    needed = strong = 0
    for spectra in observation.groups:
        curves = observation.whiten_flat(spectra, training(spectra))
        modes, values, _ = np.linalg.svd(curves.T, full_matrices=False)
        left = chi2_left(modes.T, observation.whiten_flat(spectra, held[:, spectra]))
        removed_by_each = -np.diff(left)
        felt = np.flatnonzero(removed_by_each > _FAINT).max(initial=-1) + 1
        spare = max(_SPARE * observation.live[spectra].sum(), 10 * _FAINT)
        needed = max(needed, int(felt), int((left > spare).sum()))
        strong = max(strong, int((values**2 > len(curves)).sum()))
    return needed, strong


def strongest_left(modes: Array, curves: Array) -> float:
    """Return the greatest mean square that `modes` leave of whitened `curves` in one direction."""
    residual = curves - curves @ modes.T @ modes
    squares = np.linalg.eigvalsh(residual @ residual.T) / len(curves)
    return float(squares[-1] - np.median(squares))  # many faint directions raise them all


def chi2_left(modes: Array, curves: Array) -> Array:
    """Return the mean chi2 that the first 0, 1 ... k `modes` leave of whitened `curves`."""
    coefficients = curves @ modes.T
    beyond = squared_norm(curves - coefficients @ modes).mean()
    in_each_mode = (coefficients**2).mean(axis=0)
    from_each_on = np.cumsum(in_each_mode[::-1])[::-1]
    return np.append(from_each_on, 0.0) + beyond
