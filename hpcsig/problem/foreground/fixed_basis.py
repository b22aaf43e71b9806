"""A fixed basis: a formula's or a file's, with the priors of their coefficients."""

from dataclasses import dataclass, replace

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config import schema
from hpcsig.config.needs import TRAINING_SET
from hpcsig.errors import InputError, at_key
from hpcsig.instrument.stages import Measurement
from hpcsig.linear.analytic import RIPPLES, analytic_modes, bare_powers
from hpcsig.linear.components import Component
from hpcsig.linear.gaussian_term import GaussianTerm
from hpcsig.linear.observation import Observation
from hpcsig.problem.foreground.term_limits import term_count
from hpcsig.problem.training_sets import as_measured
from hpcsig.readers.curves.files import CurveFile


def is_free(config: schema.Modes) -> bool:
    """Tell whether the modes depend on a parameter that is fitted."""
    return isinstance(config.period, dict) or isinstance(config.damping, dict)


def check_modes(config: schema.Modes, key: str) -> None:
    """Refuse keys that do not go together."""
    if (config.kind is None) == (config.file is None):
        raise InputError(f"{key} needs either a kind or a file. Give one of them.")
    for name, kinds in (("period", RIPPLES), ("damping", RIPPLES[1:])):
        if getattr(config, name) is None and config.kind in kinds:
            raise InputError(
                f"{key}: a {config.kind} needs its {name}. Add {name}: VALUE or PRIOR."
            )
        if getattr(config, name) is not None and config.kind not in kinds:
            raise InputError(f"{key}.{name} applies to kind: {kinds[0]}. Remove it.")
    if config.kind in RIPPLES and config.terms not in (None, 2):
        raise InputError(f"{key}.terms: a sinusoid has 2 terms. Add a component for each period.")


def fixed_modes(
    config: schema.Modes, key: str, frequencies: Array, interpolate: bool
) -> GaussianTerm:
    """Make or read modes that are not free, as a term on one spectrum or on all that a file has."""
    if config.kind is None:
        file = CurveFile(config, key, frequencies, interpolate)
        terms = term_count(f"{key}.terms", config.terms, file.shape[0], {"modes": file.shape[0]})
        modes = file.take(np.arange(terms))
    else:
        terms = term_count(f"{key}.terms", config.terms or 5, 5, {"channels": len(frequencies)})
        with at_key(key):
            modes = analytic_modes(
                config.kind, frequencies, terms, config.period, config.damping or 0
            )
        if config.prior_std is not None and config.kind in ("polynomial", "linlog"):
            modes = bare_powers(config.kind, frequencies, terms)
    mean, std = coefficient_prior(config, len(modes), key)
    added = modes.reshape(len(modes), -1, len(frequencies))
    return GaussianTerm(np.arange(added.shape[1]), added, mean, std)


def coefficient_prior(
    config: schema.Modes | schema.ComponentKeys, terms: int, key: str
) -> tuple[Array, Array | None]:
    """Return the means (terms,), and the standard deviations if there is a `prior_std`."""
    if config.prior_std is None and config.prior_mean is not None:
        raise InputError(f"{key}.prior_mean needs a width. Add {key}.prior_std.")
    for name in ("prior_mean", "prior_std"):
        values = getattr(config, name)
        if isinstance(values, list) and len(values) != terms:
            raise InputError(
                f"{key}.{name} has {len(values)} numbers, for {terms} terms. Give one number, or "
                "one for each term."
            )
    mean = np.full(terms, config.prior_mean or 0.0, dtype=float)
    return mean, None if config.prior_std is None else np.full(terms, config.prior_std, dtype=float)


@dataclass(frozen=True)
class FixedForeground:
    """The foreground's `modes`, in which each spectrum has coefficients of its own.

    `fitted` (S, F) is the foreground that they fit to the observation, if it has no signal.
    """

    modes: GaussianTerm
    components: list[Component]
    fitted: Array

    def measure(self, rng: np.random.Generator, count: int, like: Observation) -> Measurement:
        """Return draws from the prior. Under a flat one, any foreground gives the same fit."""
        if self.modes.std is None:
            return as_measured(np.tile(self.fitted, (count, 1, 1)), like)
        return as_measured(self.modes.fresh(rng, count * len(self.fitted)), like)


def foreground_modes(config: schema.Foreground, frequencies: Array) -> GaussianTerm | None:
    """Check ``foreground.basis``."""
    key = "foreground.basis"
    if config.basis is None:
        return None
    if config.training.file or config.training.curves:
        raise InputError("foreground has both a basis and a training set. Keep one.")
    check_modes(config.basis, key)
    if is_free(config.basis):
        raise InputError(f"{key} cannot have a parameter to fit. Move the ripple to components.")
    modes = fixed_modes(config.basis, key, frequencies, interpolate=False)
    if len(modes.spectra) > 1:
        raise InputError(f"{key}.file must have shape (modes, frequencies).")
    TRAINING_SET.refuse(config, "foreground")
    return modes


def fixed_foreground(config: schema.Foreground, observation: Observation) -> FixedForeground | None:
    """Fit ``foreground.basis`` to each spectrum."""
    modes = foreground_modes(config, observation.frequencies)
    if modes is None:
        return None
    with at_key("foreground.basis"):
        spectra = np.flatnonzero(observation.live.any(axis=1))
        components = [replace(modes, spectra=one).placed(observation) for one in spectra[:, None]]
    whitened = observation.whiten(observation.data)
    fitted = np.zeros(observation.data.shape)
    for spectrum, component in zip(spectra, components, strict=True):
        fitted[spectrum] = component.basis.modes @ whitened[spectrum] @ component.basis.modes
    return FixedForeground(modes, components, observation.unwhiten(fitted))
