"""What the averaged processes say of the data: which kinds are there, and what each looks like."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcsig.arrays import Array, spread_indices
from hpcsig.inference.processes.averaging import ModelAverage
from hpcsig.inference.processes.covariances import KINDS
from hpcsig.inference.processes.grid import KernelShape
from hpcsig.inference.processes.library import Library

# The probabilities at which structure is announced. Structure that is too faint to see keeps its
# prior odds, so they must be high enough that clean data seldom reach them.
_LIKELY = 0.8  # of one kind
_SURE = 0.98  # of any kind
_DRAWS = 128  # of the curves; they fix a mean to a tenth of its posterior width, and each is a fit
_SAME_PERIOD = 0.12  # in ln period; a wider match would merge two ripples, a narrower split one
# A sinusoid is fitted to a ripple at these rates, which span three widths of its kernel's peak to
# each side. So the steps are a fortieth of a width.
_TRIAL_RATES = 241
_PEAK_WIDTHS = 3
_RIDGE = 1e-3  # for each channel; at a period of two channels, the sine or the cosine vanishes


def probabilities(averaging: ModelAverage, shares: Array) -> tuple[Array, Array]:
    """Return the probability of each of ``KINDS`` and then of any; and that of each process.

    The hypotheses have the posterior `shares` (H,). A process that lies far below the noise counts
    as absent.
    """
    library = averaging.whitened.library
    is_filled = averaging.sample.hypotheses > 0  # (H, slots)

    def of_any(slots: Array) -> Array:
        return shares @ is_filled[:, slots].any(axis=1)

    processes = np.array(library.slots)
    kinds = np.array([grid.process.kind for grid in library.slot_grids])
    of_kinds = [of_any(kinds == kind) for kind in KINDS]
    of_kinds.append(shares @ is_filled.any(axis=1))
    of_processes = [of_any(processes == process) for process in np.unique(processes)]
    return np.minimum(of_kinds, 1.0), np.minimum(of_processes, 1.0)


def announced(of_kinds: Array) -> Array:
    """Tell which of ``KINDS`` to describe, given their :func:`probabilities` on the last axis.

    If something is surely there, the likeliest kind is described, however close the others are.
    """
    of_each = of_kinds[..., :-1]
    of_any = of_kinds[..., -1:]
    is_likeliest = of_each == of_each.max(axis=-1, keepdims=True)
    return (of_each >= _LIKELY) | ((of_any >= _SURE) & is_likeliest)


@dataclass(frozen=True)
class DrawnCurve:
    """One slot's `curve` (spectra, F) in K in one posterior `draw`, and the option that gave it."""

    draw: int
    slot: int
    option: int
    curve: Array

    def shape(self, library: Library) -> KernelShape:
        """Return that of its kernel."""
        return library.slot_grids[self.slot].shape(self.option)


def draw_curves(
    averaging: ModelAverage, outputs: Array, shares: Array, rng: np.random.Generator
) -> dict[str, list[DrawnCurve]]:
    """Draw the processes' curves from their posterior, and sort them by kind.

    Each draw takes one of the model's posterior `outputs` (n, .), then a hypothesis by its `shares`
    (H, n) there, and then the coefficients of that hypothesis's modes.
    """
    whitened = averaging.whitened
    library = whitened.library
    points = np.resize(spread_indices(len(outputs), _DRAWS), _DRAWS)
    indices = [rng.choice(len(shares), p=shares[:, point]) for point in points]

    by_kind: dict[str, list[DrawnCurve]] = {kind: [] for kind in KINDS}
    # Sorted, like hypotheses follow one another, and the library still remembers their modes.
    for draw, (index, point) in enumerate(sorted(zip(indices, points, strict=True))):
        hypothesis = averaging.sample.hypothesis(index)
        fit = whitened.linearised_fit(whitened.linearise(outputs[point]))
        _, *curves = fit.curves(hypothesis, rng)
        for slot, curve in zip(np.flatnonzero(hypothesis).tolist(), curves, strict=True):
            drawn = DrawnCurve(draw, slot, hypothesis[slot], curve.reshape(library.shape))
            by_kind[library.slot_grids[slot].process.kind].append(drawn)
    return by_kind


def summed(curves: list[DrawnCurve]) -> Array:
    """Return the sum (n, spectra, F) of `curves`, for each draw that has any."""
    draws, places = np.unique([drawn.draw for drawn in curves], return_inverse=True)
    sums = np.zeros((len(draws), *curves[0].curve.shape))
    np.add.at(sums, places, [drawn.curve for drawn in curves])
    return sums


def describe(kind: str, curves: list[DrawnCurve], library: Library) -> dict[str, Any]:
    """Measure the `curves` of one `kind`. Sizes are in K, frequencies in MHz and times in hours."""
    if kind == "ripple":
        return {"ripples": _ripples(curves, library)}
    if kind == "spikes":
        return {"channels": _spikes(curves, library)}

    shapes = [drawn.shape(library) for drawn in curves]
    mean = summed(curves).mean(axis=0)
    spectrum, channel = np.unravel_index(np.abs(mean).argmax(), mean.shape)
    description = {
        "rms": np.sqrt(np.mean(mean[mean != 0] ** 2)),
        "length": np.median(np.array([shape.length for shape in shapes])),
        "peak": mean[spectrum, channel],
        "peak_frequency": library.marginalizer.observation.frequencies[channel],
    }
    if kind == "changing":
        description["timescale"] = np.median([shape.timescale for shape in shapes])
        description["peak_spectrum"] = library.spectra[spectrum]
    return description


def _spikes(curves: list[DrawnCurve], library: Library) -> list[dict[str, Any]]:
    """Describe each channel that has a spike in most of the draws."""
    frequencies = library.marginalizer.observation.frequencies
    channels = np.array([drawn.shape(library).position for drawn in curves])
    spikes = []
    for channel in np.unique(channels):
        in_channel = [curves[index] for index in np.flatnonzero(channels == channel)]
        heights = summed(in_channel)[:, :, channel]  # (draws, spectra)
        probability = len(heights) / _DRAWS
        if probability > 0.5:
            mean = heights.mean(axis=0)
            height = mean[np.abs(mean).argmax()]
            spikes.append(
                {"frequency": frequencies[channel], "height": height, "probability": probability}
            )
    return spikes


def _ripples(curves: list[DrawnCurve], library: Library) -> list[dict[str, Any]]:
    """Fit a sinusoid to each curve, and describe each period that most draws have.

    The periods are clustered greedily, the largest cluster first. That one is always described.
    """
    rates, amplitudes, scales = np.array([_sinusoid(drawn, library) for drawn in curves]).T
    is_same_period = np.abs(np.log(rates[:, None] / rates)) < _SAME_PERIOD
    is_left = np.ones(len(rates), bool)
    ripples: list[dict[str, Any]] = []
    while is_left.any():
        clusters = is_same_period & is_left
        members = clusters[clusters.sum(axis=1).argmax()]
        draws = {curves[index].draw for index in np.flatnonzero(members)}
        if ripples and len(draws) < _DRAWS / 2:
            break
        is_left &= ~members
        if members.sum() < _DRAWS / 2:  # the draws agree on no period, so give the spread of all
            members = np.ones(len(rates), bool)

        ripple = {"scales_with_foreground": scales[members].mean()}
        for name, values in (("period", 1 / rates[members]), ("amplitude", amplitudes[members])):
            low, median, high = np.quantile(values, [0.16, 0.5, 0.84])
            ripple[name] = median
            ripple[f"{name}_error"] = (high - low) / 2
        ripple["delay_ns"] = 1e3 / ripple["period"]
        ripples.append(ripple)
    return sorted(ripples, key=lambda ripple: -ripple["amplitude"])


def _sinusoid(drawn: DrawnCurve, library: Library) -> tuple[float, float, bool]:
    """Fit one sinusoid to a ripple, by least squares at each of a grid of rates (1 / period).

    Return its rate in 1 / MHz, its amplitude in K, and whether it scales with the foreground.
    """
    grid = library.slot_grids[drawn.slot]
    frequencies = grid.process.frequencies
    shape = drawn.shape(library)

    # The ripple is one curve in frequency, times the process's pattern in each spectrum.
    weights = (grid.pattern**2).sum(axis=0)
    is_seen = weights > 0
    curve = (drawn.curve * grid.pattern).sum(axis=0)[is_seen] / weights[is_seen]

    length = min(shape.length or np.inf, np.ptp(frequencies))
    reach = min(_PEAK_WIDTHS / (2 * np.pi * length), shape.rate / 2)
    rates = shape.rate + np.linspace(-reach, reach, _TRIAL_RATES)
    phases = 2 * np.pi * rates[:, None] * frequencies[is_seen]
    modes = np.stack([np.cos(phases), np.sin(phases)], axis=1)  # (rates, 2, channels)

    overlaps = modes @ curve
    gram = modes @ modes.mT + _RIDGE * len(curve) * np.eye(2)
    coefficients = np.linalg.solve(gram, overlaps[..., None])[..., 0]
    best = (coefficients * overlaps).sum(axis=1).argmax()
    return rates[best], float(np.hypot(*coefficients[best])), grid.process.scales
