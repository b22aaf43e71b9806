"""The components and the gain, sorted into what the fit models and what the world has."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config import schema
from hpcsig.config.true_experiment import world_experiment
from hpcsig.linear.fixed_modes import GivenModes
from hpcsig.linear.observation import Observation
from hpcsig.problem.foreground.fixed_basis import GivenForeground, is_free
from hpcsig.problem.systematics.components import Extra, extra_component
from hpcsig.problem.systematics.gain import Gain
from hpcsig.problem.systematics.noise import NoiseLevel
from hpcsig.problem.systematics.nuisance import Effect, Systematics


@dataclass(frozen=True)
class Additions:
    """All that changes the spectra beside the foreground and the signal.

    Attributes
    ----------
    extras, ignored
        The linear components that are fitted, by name; and those that are only simulated.
    fitted, actual
        The systematics of the fit, and those of the simulated world.
    derived
        ``components``, with its defaults stated.
    """

    extras: dict[str, Extra]
    ignored: list[Extra]
    fitted: Systematics
    actual: Systematics
    derived: dict[str, schema.Component]
    warnings: list[str]


def build_additions(
    config: schema.Config,
    observation: Observation,
    given: GivenForeground | None,
    level: NoiseLevel | None,
) -> Additions:
    """Check ``components`` and ``experiment.gain_scatter``."""
    components = {n: extra_component(n, c, observation) for n, c in config.components.items()}
    fitted = {name: extra for name, extra in components.items() if config.components[name].fitted}
    extras = {name: extra for name, extra in fitted.items() if not extra.effect}
    gain = Gain.of(config.experiment.gain_scatter, observation)
    if gain and given:
        extras["receiver gain"] = _gain_on_foreground(gain, given.fitted, observation)
    actual_gain = Gain.of(world_experiment(config).gain_scatter, observation)
    return Additions(
        extras=extras,
        ignored=[extra for name, extra in components.items() if name not in fitted],
        fitted=Systematics(_effects(fitted.values()), gain, level),
        actual=Systematics(_effects(components.values()), actual_gain, level),
        derived={n: config.components[n].filled(e.derived) for n, e in components.items()},
        warnings=_interchangeable({name: config.components[name] for name in fitted}),
    )


def _interchangeable(components: dict[str, schema.Component]) -> list[str]:
    return [
        f"The components {first} and {second} are alike, so each optimum has a twin with the two "
        "swapped. If the chains miss it, ln Z is low by ln 2. Give them priors that do not overlap."
        for first, second in combinations(components, 2)
        if components[first] == components[second]
        and (components[first].model or is_free(components[first].basis or schema.Modes()))
    ]


def _effects(components: Iterable[Extra]) -> tuple[Effect, ...]:
    return tuple(extra.effect for extra in components if extra.effect)


def _gain_on_foreground(gain: Gain, foreground: Array, observation: Observation) -> Extra:
    """Return what the gain adds to a `foreground` (S, F) of given modes, which may not span it."""
    spectra = np.arange(len(foreground))
    modes = GivenModes(gain.legendre[:, None] * foreground, 0 * gain.scatter, gain.scatter)
    return Extra(spectra, np.ones(len(spectra)), given=modes.placed(observation, spectra))
