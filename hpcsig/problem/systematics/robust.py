"""What ``robust: true`` stands for. A stored job rests on it, so a change needs a new format."""

from typing import Any

import numpy as np

from hpcsig.config import schema
from hpcsig.config.process import INDEPENDENT
from hpcsig.inference.processes.covariances import Clock
from hpcsig.linear.observation import Observation

# From well under any noise to what would be seen by eye; and no scale is favoured.
_AMPLITUDE = {"log_uniform": [1e-4, 3.0]}  # K
# Most instruments have some reflection or resonance. With longer odds against one, a ripple that
# looks like a trough is too readily taken for a signal.
_RIPPLE_CHANCE = 0.4
_SMOOTH_CHANCE = 0.3
_CHANGING_CHANCE = 0.2
_SPIKE_CHANCE = 0.05
_HOURS = {"log_uniform": [0.7, 12.0]}  # from the crossing of a fine lobe, to that of the Galaxy
_MOST_MODES = 600  # of a kernel that changes with time; with more, its shortest length is raised
_MOST_INDEPENDENT = 48  # spectra


def default_processes(
    observation: Observation, clock: Clock | None, changing: bool = True
) -> dict[str, schema.ComponentKeys]:
    """Return the components, scaled to the band and channels. Some may be `changing` in time."""
    nu = observation.frequencies
    band = np.ptp(nu)
    channel = np.median(np.diff(nu))
    spectra = int(np.count_nonzero(observation.signal_weight))
    # A shorter period is aliased, and a longer one is smooth. A ripple keeps its phase over most
    # of the band. Long periods mimic a signal, and short ones stand out under any prior, so the
    # prior is uniform.
    ripple = {
        "length": _rounded(0.8 * band),
        "period": {"uniform": [_rounded(max(2 * channel, band / 40)), _rounded(0.8 * band)]},
        "probability": _RIPPLE_CHANCE,
    }
    smooth = {
        "length": _between(max(channel / 3, band / 100), band / 4),
        "probability": _SMOOTH_CHANCE,
    }
    processes: dict[str, dict[str, Any]] = {"ripple": ripple, "smooth": smooth}
    if channel > band / 3:
        del processes["ripple"]
    if ((observation.data > 0) | ~observation.live)[observation.signal_weight != 0].all():
        processes |= {
            f"gain_{n}": keys | {"scales_with": "foreground"} for n, keys in processes.items()
        }
    processes["spikes"] = {"spikes": 3, "probability": _SPIKE_CHANCE}
    if changing and spectra > 1 and (clock or spectra <= _MOST_INDEPENDENT):
        times = min(spectra, _MOST_INDEPENDENT)
        shortest = max(channel / 2, 2 * band / (_MOST_MODES / times - 4))
        processes["changing"] = processes.get("gain_smooth", smooth) | {
            "length": _between(shortest, max(band / 4, 2 * shortest)),
            "timescale": _HOURS if clock else INDEPENDENT,
            "probability": _CHANGING_CHANCE,
            "coarseness": 7,
        }
        bursts = INDEPENDENT if spectra <= _MOST_INDEPENDENT else 1.0
        processes["bursts"] = processes["spikes"] | {"timescale": bursts}
    usual = {"amplitude": _AMPLITUDE, "coarseness": 3, "simulated": False}
    return {
        f"unknown_{name}": schema.ComponentKeys.model_validate({"process": usual | keys})
        for name, keys in processes.items()
    }


def _between(low: float, high: float) -> dict[str, list[float]]:
    return {"log_uniform": [_rounded(low), _rounded(high)]}


def _rounded(value: float) -> float:
    """So that what `check` prints is what is used."""
    return float(f"{value:.3g}")
