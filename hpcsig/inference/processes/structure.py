"""What the averaged processes say of the data: which kinds are there, and what each looks like."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcsig.arrays import Array, spread_indices
from hpcsig.inference.processes.averaging import Averaging
from hpcsig.inference.processes.covariances import KINDS
from hpcsig.inference.processes.library import Library

_LIKELY, _SURE = 0.8, 0.98  # of one kind, and of any: probabilities that clean data seldom reach
_DRAWS = 128
_ALIKE = 0.12  # ripples whose periods differ by less than this share are taken for one


def probabilities(averaging: Averaging, shares: Array) -> tuple[Array, Array]:
    """Return the probability of each of ``KINDS`` and then of any; and that of each process.

    A process that lies far below the noise counts as absent.
    """
    library, is_filled = averaging.whitened.library, averaging.sample.hypotheses > 0
    slots = np.array(library.slots)
    kinds = np.array([options.process.kind for options in library.options])[slots]
    of_kinds = [shares @ is_filled[:, kinds == kind].any(axis=1) for kind in KINDS]
    of_kinds.append(shares @ is_filled.any(axis=1))
    each = [shares @ is_filled[:, slots == process].any(axis=1) for process in np.unique(slots)]
    return np.minimum(of_kinds, 1.0), np.minimum(each, 1.0)


def announced(of_kinds: Array) -> Array:
    """Tell which of ``KINDS`` to describe, given their :func:`probabilities` on the last axis.

    If something is surely there, the likeliest kind is described, however close its rivals.
    """
    each, is_sure = of_kinds[..., :-1], of_kinds[..., -1:] >= _SURE
    return (each >= _LIKELY) | (is_sure & (each == each.max(axis=-1, keepdims=True)))


@dataclass(frozen=True)
class Part:
    """One slot's curve (spectra, F) in K in one posterior `draw`, and the option that gave it."""

    draw: int
    slot: int
    option: int
    curve: Array


def draw_parts(
    averaging: Averaging, outputs: Array, shares: Array, rng: np.random.Generator
) -> dict[str, list[Part]]:
    """Draw the processes' curves, by kind, at some `outputs` with these `shares` (H, n)."""
    library, parts = averaging.whitened.library, {kind: list[Part]() for kind in KINDS}
    picks = np.resize(spread_indices(len(outputs), _DRAWS), _DRAWS)
    chosen = [rng.choice(len(shares), p=shares[:, pick]) for pick in picks]
    for draw, (index, pick) in enumerate(sorted(zip(chosen, picks, strict=True))):
        hypothesis = tuple(averaging.sample.hypotheses[index].tolist())
        search = averaging.whitened.search(averaging.whitened.linearised(outputs[pick]))
        curves = search.curves(hypothesis, rng)[1:]
        for slot, curve in zip(np.flatnonzero(hypothesis).tolist(), curves, strict=True):
            kind = library.options[library.slots[slot]].process.kind
            parts[kind].append(Part(draw, slot, hypothesis[slot], curve.reshape(library.shape)))
    return parts


def summed(parts: list[Part]) -> Array:
    """Return the sum (n, spectra, F) of `parts`, for each draw that has any."""
    draws, places = np.unique([part.draw for part in parts], return_inverse=True)
    curves = np.zeros((len(draws), *parts[0].curve.shape))
    np.add.at(curves, places, [part.curve for part in parts])
    return curves


def describe(kind: str, parts: list[Part], library: Library) -> dict[str, Any]:
    """Measure the `parts` of one `kind`. Sizes are in K, frequencies in MHz and times in hours."""
    if kind == "ripple":
        return {"ripples": _ripples(parts, library)}
    shapes = [library.options[library.slots[part.slot]].shape(part.option) for part in parts]
    frequencies = library.marginalizer.observation.frequencies
    if kind == "spikes":
        channels, spikes = np.array([shape[3] for shape in shapes]), []
        for channel in np.unique(channels):
            here = [part for part, own in zip(parts, channels, strict=True) if own == channel]
            heights = summed(here)[:, :, channel]
            if (probability := len(heights) / _DRAWS) > 0.5:
                mean = heights.mean(axis=0)
                spike = {"frequency": frequencies[channel], "height": mean[np.abs(mean).argmax()]}
                spikes.append(spike | {"probability": probability})
        return {"channels": spikes}
    mean = summed(parts).mean(axis=0)
    spectrum, channel = np.unravel_index(np.abs(mean).argmax(), mean.shape)
    found = {
        "rms": np.sqrt(np.mean(mean[mean != 0] ** 2)),
        "length": np.median([shape[1] for shape in shapes]),
        "peak": mean[spectrum, channel],
        "peak_frequency": frequencies[channel],
    }
    if kind == "changing":
        timescale = np.median([shape[0] for shape in shapes])
        found |= {"timescale": timescale, "peak_spectrum": library.spectra[spectrum]}
    return found


def _ripples(parts: list[Part], library: Library) -> list[dict[str, Any]]:
    """Fit a sinusoid to each part, and describe each period that most draws have."""
    rates, amplitudes, scales = np.array([_sinusoid(part, library) for part in parts]).T
    is_left, ripples = np.ones(len(rates), bool), list[dict[str, Any]]()
    while is_left.any():
        is_alike = (np.abs(np.log(rates[:, None] / rates)) < _ALIKE) & is_left
        members = is_alike[is_alike.sum(axis=1).argmax()]
        if ripples and len({parts[i].draw for i in np.flatnonzero(members)}) < _DRAWS / 2:
            break
        is_left &= ~members
        # If the draws agree on no period, say so by the spread of them all.
        members |= members.sum() < _DRAWS / 2
        ripple = {"scales_with_foreground": scales[members].mean()}
        for name, values in (("period", 1 / rates[members]), ("amplitude", amplitudes[members])):
            low, median, high = np.quantile(values, [0.16, 0.5, 0.84])
            ripple |= {name: median, f"{name}_error": (high - low) / 2}
        ripples.append(ripple | {"delay_ns": 1e3 / ripple["period"]})
    return sorted(ripples, key=lambda ripple: -ripple["amplitude"])


def _sinusoid(part: Part, library: Library) -> tuple[float, float, bool]:
    """Return the rate and amplitude that fit a ripple best, and whether it scales."""
    options = library.options[library.slots[part.slot]]
    _, length, rate, _ = options.shape(part.option)
    nu, pattern = options.process.frequencies, options.pattern
    weights = (pattern**2).sum(axis=0)
    curve = (part.curve * pattern).sum(axis=0)[weights > 0] / weights[weights > 0]
    reach = min(3 / (2 * np.pi * min(length or np.inf, np.ptp(nu))), rate / 2)
    rates = rate + np.linspace(-reach, reach, 241)
    phases = 2 * np.pi * rates[:, None] * nu[weights > 0]
    modes = np.stack([np.cos(phases), np.sin(phases)], axis=1)
    along = modes @ curve
    gram = modes @ modes.mT + 1e-3 * len(curve) * np.eye(2)  # at two channels, one mode vanishes
    coefficients = np.linalg.solve(gram, along[..., None])[..., 0]
    best = (coefficients * along).sum(axis=1).argmax()
    return rates[best], float(np.hypot(*coefficients[best])), options.process.scales
