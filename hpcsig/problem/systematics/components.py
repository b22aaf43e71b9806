"""Whatever adds to the spectra beside the foreground and the signal."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config import schema
from hpcsig.errors import InputError, at_key
from hpcsig.linear.components import Component
from hpcsig.linear.fixed_modes import GivenModes
from hpcsig.linear.observation import Observation
from hpcsig.problem.foreground.fixed_basis import check_modes, given_modes, is_free
from hpcsig.problem.foreground.term_limits import term_count
from hpcsig.problem.systematics.nuisance import Effect
from hpcsig.problem.systematics.templates import free_ripple, own_curves
from hpcsig.problem.training_sets import Stored, check_training_size, stored
from hpcsig.readers.curves.files import CurveFile


@dataclass(frozen=True)
class Extra:
    """A component on some `spectra`: given modes, curves to train on, or an effect.

    `prior` is that of the given modes, if the user stated one. Simulations draw from it.
    """

    spectra: Array
    weights: Array
    given: Component | None = None
    prior: GivenModes | None = None
    source: Stored | None = None
    terms: int | None = None
    effect: Effect | None = None

    @property
    def derived(self) -> dict[str, Any]:
        """The component's keys that say the same."""
        placing = {"spectra": self.spectra.tolist(), "weights": self.weights.tolist()}
        return placing | ({"basis": {"terms": self.given.basis.terms}} if self.given else {})

    def spread(self, curves: Array) -> Array:
        """Put `curves` (n, F) or (n, spectra, F) on the spectra that it touches."""
        return curves.reshape(len(curves), -1, curves.shape[-1]) * self.weights[:, None]

    def add_fresh(self, rng: np.random.Generator, data: Array) -> None:
        """Add a new curve to each of `data` (n, S, F), if there is anything to draw it from."""
        if origin := self.source or self.prior:
            data[:, self.spectra] += self.spread(origin.fresh(rng, len(data)))


def extra_component(name: str, config: schema.Component, observation: Observation) -> Extra:
    """Check one of ``components``."""
    key, training = f"components.{name}", config.training or schema.Training()
    if sum(kind is not None for kind in (training.file, config.basis, config.model)) != 1:
        raise InputError(
            f"{key} needs either training: {{file: PATH}}, a basis or a model. Give one of them."
        )
    for idle in ("priors", "units", "vectorized", "slow", "prior_std", "prior_mean"):
        if config.model is None and getattr(config, idle):
            remedy = f"Use {key}.basis.{idle}" if config.basis and "_" in idle else "Remove it"
            raise InputError(f"{key}.{idle} applies to a model. {remedy}.")
    if config.basis is not None:
        if config.terms is not None:
            raise InputError(f"{key}.terms does not apply to a basis. Use {key}.basis.terms.")
        check_modes(config.basis, f"{key}.basis")
        if not config.fitted and config.basis.prior_std is None:
            raise InputError(f"{key} is only simulated, which needs a size. Add basis.prior_std.")
        if not is_free(config.basis):
            return _from_modes(key, config, config.basis, observation)
    elif config.model is None:
        return _from_curves(key, config, training, observation)

    extra, pattern = _placed(key, config, (), observation), np.zeros(len(observation.data))
    pattern[extra.spectra] = extra.weights
    if config.basis is None:
        return replace(extra, effect=own_curves(name, config, observation.frequencies, pattern))
    return replace(extra, effect=free_ripple(name, config.basis, observation.frequencies, pattern))


def _from_modes(
    key: str, config: schema.Component, basis: schema.Modes, observation: Observation
) -> Extra:
    modes = given_modes(basis, f"{key}.basis", observation.frequencies, interpolate=True)
    extra = _placed(key, config, modes.modes.shape, observation)
    with at_key(key):
        given = replace(modes, modes=extra.spread(modes.modes)).placed(observation, extra.spectra)
    return replace(extra, given=given, prior=None if modes.std is None else modes)


def _from_curves(
    key: str, config: schema.Component, training: schema.Training, observation: Observation
) -> Extra:
    file = CurveFile(training, f"{key}.training", observation.frequencies, interpolate=True)
    extra = _placed(key, config, file.shape, observation)
    live = observation.live[extra.spectra]
    curves = min(file.shape[0], training.curves or np.inf)
    check_training_size(key, curves, observation, len(extra.spectra))
    source, _ = stored(file, training.curves, live if len(file.shape) == 3 else live.any(axis=0))
    limits = {"curves": source.count, "channels": int(live.sum())}
    term_count(f"{key}.terms", config.terms, 1, limits)
    if not config.fitted:  # no curve is trained on, so any may be observed
        source = replace(source, test=source.train)
    return replace(extra, source=source, terms=config.terms)


def _placed(
    key: str, config: schema.Component, shape: tuple[int, ...], observation: Observation
) -> Extra:
    total = len(observation.data)
    is_for_all = shape[1:-1] == (total,) or len(config.weights or ()) == total
    usual = np.flatnonzero(observation.signal_weight.astype(bool) | is_for_all)
    spectra = usual if config.spectra is None else np.array(config.spectra, dtype=int)
    if not len(spectra) or spectra.max() >= total or len(set(spectra)) < len(spectra):
        raise InputError(f"{key}.spectra must be different numbers from 0 to {total - 1}.")
    weights = config.weights or [1.0] * len(spectra)
    if len(weights) != len(spectra) or not any(weights):
        raise InputError(f"{key}.weights must give {len(spectra)} numbers, not all of them zero.")
    if len(shape) == 3 and shape[1] != len(spectra):
        raise InputError(
            f"{key}: the file has {shape[1]} spectra, but the component touches {len(spectra)}. "
            f"List them in {key}.spectra."
        )
    return Extra(spectra, np.array(weights))
