"""Components that are Gaussian processes."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config import schema
from hpcsig.config.fields import distribution
from hpcsig.config.process import INDEPENDENT
from hpcsig.errors import InputError
from hpcsig.inference.processes.covariances import Clock, Process, Value
from hpcsig.limits import check_size
from hpcsig.linear.gaussian_term import GaussianTerm
from hpcsig.linear.observation import Observation
from hpcsig.problem.systematics.components import AddedComponent, Placement
from hpcsig.signals.distributions import Distribution

_SMOOTH_TERMS = 5  # in ln T against ln frequency, which follow a sky's spectrum to about 0.1%


@dataclass(frozen=True)
class GaussianProcess(AddedComponent):
    """A `process`. One with nothing left open is a basis; any other is averaged over."""

    process: Process
    is_simulated: bool
    in_linear_fit = False  # its many modes would leave nothing of the signal, without their priors

    @property
    def averaged(self) -> Process | None:
        return None if self.process.is_fixed else self.process

    @property
    def term(self) -> GaussianTerm | None:
        process = self.process
        if not process.is_fixed:
            return None
        assert not isinstance(process.amplitude, Distribution)
        (family,) = process.families()
        curves = family.combined(0, np.eye(family.rank)) * process.pattern
        spectra = self.placement.spectra
        return GaussianTerm.about_zero(spectra, curves[:, spectra], process.amplitude)

    def add_fresh(self, rng: np.random.Generator, data: Array) -> None:
        if self.is_simulated:
            for spectra in data:
                spectra += self.process.draw(rng)


def gaussian_process(
    name: str, config: schema.ComponentKeys, observation: Observation, clock: Clock | None
) -> GaussianProcess:
    """Check ``components.NAME.process``. There is no `clock` unless the spectra have times."""
    assert config.process is not None
    key = f"components.{name}.process"
    keys = config.process
    if (keys.length is None) == (keys.spikes is None) or (keys.spikes and keys.period):
        raise InputError(f"{key} needs either a length, with any period, or spikes. Give one.")
    if not (config.fitted or keys.simulated):
        raise InputError(f"{key} is neither fitted nor simulated. Remove it.")
    if keys.timescale not in (None, INDEPENDENT) and clock is None:
        raise InputError(
            f"{key}.timescale needs the spectra's times. Give experiment.site and their times, "
            f"or set it to {INDEPENDENT}."
        )
    where = Placement.of(f"components.{name}", config, observation)
    pattern = where.pattern(observation) * observation.live
    if not pattern.any():
        raise InputError(f"components.{name}: all its spectra are flagged. Choose others.")
    amplitude = _value(keys.amplitude)
    if keys.scales_with:
        level = _foreground_level(key, observation, where.spectra)
        # The data are all but all foreground. But a gain g on their noise changes ln L by g for
        # each point, and would be found in any data. Where that can be felt, they are smoothed.
        is_felt = _largest(amplitude) / level * np.abs(pattern).sum() > 1
        pattern *= (_smoothed(observation) if is_felt else observation.data) / level
    process = Process(
        frequencies=observation.frequencies,
        clock=clock or Clock(np.arange(float(len(pattern)))),
        pattern=pattern,
        amplitude=amplitude,
        length=keys.length and _value(keys.length),
        period=keys.period and _value(keys.period),
        timescale=0.0 if keys.timescale == INDEPENDENT else _value(keys.timescale or math.inf),
        probability=keys.probability,
        copies=keys.spikes or 1,
        coarseness=keys.coarseness,
        scales=bool(keys.scales_with),
    )
    return GaussianProcess(where, process, keys.simulated)


def _value(stated: Any) -> Value:
    return distribution(stated) if isinstance(stated, dict) else stated


def _largest(value: Value) -> float:
    return value.quantile(np.array([0.9999]))[0] if isinstance(value, Distribution) else value


def _smoothed(observation: Observation) -> Array:
    """Return the data without their noise. A spectrum that is not above zero stays as it is."""
    smoothed = observation.data.copy()
    x = np.log(observation.frequencies)
    for spectrum, live in zip(smoothed, observation.live, strict=True):
        if live.sum() > _SMOOTH_TERMS and (spectrum[live] > 0).all():
            fit = np.polynomial.Legendre.fit(x[live], np.log(spectrum[live]), _SMOOTH_TERMS - 1)
            spectrum[live] = np.exp(fit(x[live]))
    return smoothed


def _foreground_level(key: str, observation: Observation, spectra: Array) -> float:
    """Return the mean of the `spectra` at the band's centre, in K."""
    nu = observation.frequencies
    live = observation.live
    rows = [s for s in spectra if live[s].any()]
    rows = [s for s in rows if observation.signal_weight[s]] or rows
    centre = (nu[0] + nu[-1]) / 2
    level = np.mean([np.interp(centre, nu[live[s]], observation.data[s, live[s]]) for s in rows])
    if not level > 0:
        raise InputError(
            f"{key}.scales_with: these data hold no foreground to scale with. Remove it."
        )
    return float(level)


def check_process_size(name: str, process: Process) -> None:
    """Refuse a process whose kernels would not fit in memory."""
    key = f"components.{name}.process"
    kernels = sum(len(rates) for _, _, rates, _ in process.shapes)
    remedy = "Narrow its priors, raise its coarseness, or bin the data."
    check_size(key, "kernels of a process", kernels, 1e5 * kernels, remedy)
    rank = process.rank
    remedy = "Lengthen its shortest length or timescale, or bin the data."
    check_size(key, "modes of a kernel", rank, 24.0 * rank * process.pattern.size, remedy)
    values = rank * max(process.pattern.size, kernels * rank)
    check_size(key, "values in the kernels of a process", values, 24.0 * values, remedy)
