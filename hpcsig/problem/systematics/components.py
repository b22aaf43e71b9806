"""What a component is: something that adds to the spectra beside the foreground and the signal."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from hpcsig import linear
from hpcsig.arrays import Array
from hpcsig.config import schema
from hpcsig.errors import InputError
from hpcsig.inference.likelihood.nuisance import Template
from hpcsig.inference.processes.covariances import Process
from hpcsig.linear.gaussian_term import GaussianTerm
from hpcsig.linear.observation import Observation
from hpcsig.problem.training_sets import Stored
from hpcsig.signals.priors import Distribution

_NEGLIGIBLE = 1e-10  # variance in noise levels; a mode with less changes chi2 by that fraction


@dataclass(frozen=True)
class Placement:
    """The `spectra` that a component touches, and its factor in each."""

    spectra: Array
    weights: Array

    @classmethod
    def of(
        cls,
        key: str,
        config: schema.ComponentKeys,
        observation: Observation,
        shape: tuple[int, ...] = (),
    ) -> "Placement":
        """Check the keys of a component, whose curves may come in a file of some `shape`.

        By default it touches the spectra that carry the signal. But if its file or its weights
        have an entry for every spectrum, it touches them all.
        """
        total = len(observation.data)
        is_for_all = shape[1:-1] == (total,) or len(config.weights or ()) == total
        usual = np.flatnonzero(observation.signal_weight.astype(bool) | is_for_all)
        spectra = usual if config.spectra is None else np.array(config.spectra, dtype=int)
        if not len(spectra) or spectra.max() >= total or len(set(spectra)) < len(spectra):
            raise InputError(f"{key}.spectra must be different numbers from 0 to {total - 1}.")
        weights = config.weights or [1.0] * len(spectra)
        if len(weights) != len(spectra) or not any(weights):
            raise InputError(
                f"{key}.weights must give {len(spectra)} numbers, not all of them zero."
            )
        if len(shape) == 3 and shape[1] != len(spectra):
            raise InputError(
                f"{key}: the file has {shape[1]} spectra, but the component touches "
                f"{len(spectra)}. List them in {key}.spectra."
            )
        return cls(spectra, np.array(weights))

    def spread(self, curves: Array) -> Array:
        """Put `curves` (n, F) or (n, spectra, F) on the spectra."""
        return curves.reshape(len(curves), -1, curves.shape[-1]) * self.weights[:, None]

    def pattern(self, observation: Observation) -> Array:
        """Return the factor in each cell of the data, (S, F)."""
        pattern = np.zeros(observation.data.shape)
        pattern[self.spectra] = self.weights[:, None]
        return pattern


@dataclass(frozen=True)
class AddedComponent:
    """All that the fit, the mock data and the report ask of any component.

    A kind of component overrides what it has. Its curves either lie in a :meth:`basis`, which is
    trained or is that of a Gaussian `term`, and is marginalised once and for all; or are
    `templates` that change with its own parameters; or come from a process that is `averaged` over.

    Attributes
    ----------
    priors, units
        Of its parameters, by their names in the result.
    templates
        Where each of its :meth:`curves` goes, and the prior of its amplitude.
    """

    placement: Placement
    priors: dict[str, Distribution] = field(default_factory=dict, kw_only=True)
    units: dict[str, str] = field(default_factory=dict, kw_only=True)
    templates: list[Template] = field(default_factory=list, kw_only=True)
    in_linear_fit = True

    @property
    def derived(self) -> dict[str, Any]:
        """The component's keys, with the defaults that were settled."""
        return {name: values.tolist() for name, values in vars(self.placement).items()}

    @property
    def terms(self) -> int:
        """The size of its basis, as far as that is known before training."""
        return 0

    @property
    def has_prior_std(self) -> bool:
        """Whether the user stated the width of a prior on its coefficients."""
        return any(0 < template.std < np.inf for template in self.templates)

    @property
    def term(self) -> GaussianTerm | None:
        """Its modes in K with their prior, if they are known without any training."""
        return None

    @property
    def averaged(self) -> Process | None:
        """The Gaussian process that it is, if its size, shape or presence is averaged over."""
        return None

    @property
    def stored(self) -> Stored | None:
        """Its training set, if that is a file's."""
        return None

    def curves(self, theta: Array) -> Array:
        """Return its templates (n, templates, F) in K, for its own parameters (n, q)."""
        raise NotImplementedError

    def basis(self, observation: Observation, least_scale: float) -> linear.Component | None:
        """Return any modes to marginalise, enough for `least_scale` times the nominal noise."""
        term = self.term
        if term is None:
            return None
        placed = term.placed(observation)
        if self.in_linear_fit:  # which ignores the priors, so that every mode matters
            return placed
        is_felt = (placed.basis.prior_std / least_scale) ** 2 > _NEGLIGIBLE
        return placed.truncated(max(int(is_felt.sum()), 1))

    def add_fresh(self, rng: np.random.Generator, data: Array) -> None:
        """Add to each of the mock `data` (n, S, F) a new curve, beside any templates."""

    def fold(self, index: int) -> Self:
        """Hold out some of a file's curves, to serve as fresh ones."""
        return self

    def observed(self, rng: np.random.Generator) -> Self:
        """Hold out one of a file's curves, to be the one in a simulated observation."""
        return self
