"""Linear components: a foreground of given modes, and whatever else adds to the spectra."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config import schema
from hpcsig.errors import InputError, at_key
from hpcsig.linear.analytic import analytic_modes
from hpcsig.linear.basis import fixed_basis
from hpcsig.linear.components import Component
from hpcsig.linear.observation import Observation
from hpcsig.problem.sources import Stored, check_training_size, stored
from hpcsig.problem.terms import term_count
from hpcsig.readers.curves import CurveFile


@dataclass(frozen=True)
class Extra:
    """A linear component beside the foreground: given modes, or curves to train on."""

    spectra: Array
    weights: Array
    given: Component | None = None
    source: Stored | None = None
    terms: int | None = None

    @property
    def derived(self) -> dict[str, Any]:
        """The component's keys that say the same."""
        placing = {"spectra": self.spectra.tolist(), "weights": self.weights.tolist()}
        return placing | ({"basis": {"terms": self.given.basis.terms}} if self.given else {})

    def spread(self, curves: Array) -> Array:
        """Put `curves` (n, F) or (n, spectra, F) on the spectra that it touches."""
        return curves.reshape(len(curves), -1, curves.shape[-1]) * self.weights[:, None]


def given_foreground(config: schema.Foreground, observation: Observation) -> list[Component]:
    """Return the given modes for each spectrum, which gets coefficients of its own."""
    if config.basis is None:
        return []
    if config.training.file or config.training.curves:
        raise InputError("foreground has both a basis and a training set. Keep one.")
    modes = _modes(config.basis, "foreground.basis", observation.frequencies)
    if modes.ndim != 2:
        raise InputError("foreground.basis.file must have shape (modes, frequencies).")
    for key in ("max_terms", "marginalized_terms"):
        if getattr(config, key) is not None:
            raise InputError(
                f"foreground.{key} does not apply to a basis. Use foreground.basis.terms."
            )
    with at_key("foreground.basis"):
        return [
            Component(np.array([spectrum]), fixed_basis(modes, observation.error[spectrum]))
            for spectrum in np.flatnonzero(observation.live.any(axis=1))
        ]


def _modes(config: schema.Modes, key: str, frequencies: Array) -> Array:
    if (config.kind is None) == (config.file is None):
        raise InputError(f"{key} needs either a kind or a file. Give one of them.")
    if config.kind is None:
        file = CurveFile(config, key, frequencies, interpolate=key != "foreground.basis")
        terms = term_count(f"{key}.terms", config.terms, file.shape[0], {"modes": file.shape[0]})
        return file.take(np.arange(terms))
    if config.kind == "sinusoid" and config.terms not in (None, 2):
        raise InputError(f"{key}.terms: a sinusoid has 2 terms. Add a component for each period.")
    terms = term_count(f"{key}.terms", config.terms or 5, 5, {"channels": len(frequencies)})
    with at_key(key):
        return analytic_modes(config.kind, frequencies, terms, config.period)


def extra_component(name: str, config: schema.Component, observation: Observation) -> Extra:
    """Check one of ``components``."""
    key, frequencies = f"components.{name}", observation.frequencies
    training = config.training or schema.Training()
    if (training.file is None) == (config.basis is None):
        raise InputError(
            f"{key} needs either training: {{file: PATH}} or a basis. Give one of them."
        )
    if config.basis is not None:
        if config.terms is not None:
            raise InputError(f"{key}.terms does not apply to a basis. Use {key}.basis.terms.")
        modes = _modes(config.basis, f"{key}.basis", frequencies)
        extra = _placed(key, config, modes.shape, observation)
        error = observation.error[extra.spectra].ravel()
        with at_key(key):
            basis = fixed_basis(extra.spread(modes).reshape(len(modes), -1), error)
        return Extra(extra.spectra, extra.weights, given=Component(extra.spectra, basis))

    file = CurveFile(training, f"{key}.training", frequencies, interpolate=True)
    extra = _placed(key, config, file.shape, observation)
    live = observation.live[extra.spectra]
    curves = min(file.shape[0], training.curves or np.inf)
    check_training_size(key, curves, observation, len(extra.spectra))
    source, _ = stored(file, training.curves, live if len(file.shape) == 3 else live.any(axis=0))
    term_count(
        f"{key}.terms", config.terms, 1, {"curves": source.count, "channels": int(live.sum())}
    )
    return Extra(extra.spectra, extra.weights, source=source, terms=config.terms)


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
