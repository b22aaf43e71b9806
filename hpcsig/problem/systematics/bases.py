"""Components that lie in a basis: a fixed one, or one that is trained on a file of curves."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcsig import linear
from hpcsig.arrays import Array
from hpcsig.config import schema
from hpcsig.errors import at_key
from hpcsig.linear.components import train_component
from hpcsig.linear.gaussian_term import GaussianTerm
from hpcsig.linear.observation import Observation
from hpcsig.problem.foreground.fixed_basis import fixed_modes
from hpcsig.problem.foreground.term_limits import FOREGROUND_TERMS, term_count
from hpcsig.problem.systematics.components import AddedComponent, Placement
from hpcsig.problem.training_sets import Stored, check_training_size, from_file
from hpcsig.readers.curves.files import CurveFile

_FAINT = 0.1  # chi2 that a typical curve may keep beyond its modes, which no parameter can feel


@dataclass(frozen=True)
class FixedBasis(AddedComponent):
    """`modes` on its spectra in K, and the same as they are `placed` on the observation.

    If the user stated a prior, mock data come from `drawn`: the term before it is spread.
    """

    modes: GaussianTerm
    placed: linear.Component
    drawn: GaussianTerm | None = None

    @classmethod
    def of(cls, name: str, config: schema.ComponentKeys, observation: Observation) -> "FixedBasis":
        """Make or read ``components.NAME.basis``."""
        assert config.basis is not None
        key = f"components.{name}"
        modes = fixed_modes(config.basis, f"{key}.basis", observation.frequencies, interpolate=True)
        shape = modes.added.shape if len(modes.spectra) > 1 else ()
        where = Placement.of(key, config, observation, shape)
        spread = replace(modes, spectra=where.spectra, added=where.spread(modes.added))
        with at_key(key):
            placed = spread.placed(observation)
        return cls(where, spread, placed, None if modes.std is None else modes)

    @property
    def term(self) -> GaussianTerm:
        return self.modes

    @property
    def terms(self) -> int:
        return self.placed.basis.terms

    @property
    def derived(self) -> dict[str, Any]:
        return super().derived | {"basis": {"terms": self.terms}}

    @property
    def has_prior_std(self) -> bool:
        return self.drawn is not None

    def basis(self, observation: Observation, least_scale: float) -> linear.Component:
        return self.placed

    def add_fresh(self, rng: np.random.Generator, data: Array) -> None:
        if self.drawn:
            curves = self.drawn.fresh(rng, len(data))
            data[:, self.placement.spectra] += self.placement.spread(curves)


@dataclass(frozen=True)
class TrainedBasis(AddedComponent):
    """Curves in a file, and the number of their modes if the user `asked` for one."""

    training: Stored
    asked: int | None

    @classmethod
    def of(
        cls, name: str, config: schema.ComponentKeys, observation: Observation
    ) -> "TrainedBasis":
        """Open and check ``components.NAME.training``."""
        assert config.training is not None
        key = f"components.{name}"
        most = config.training.curves
        file = CurveFile(
            config.training, f"{key}.training", observation.frequencies, interpolate=True
        )
        where = Placement.of(key, config, observation, file.shape)
        live = observation.live[where.spectra]
        check_training_size(key, min(file.shape[0], most or np.inf), observation, len(live))
        curves, _ = from_file(file, most, live if len(file.shape) == 3 else live.any(axis=0))
        limits = {"curves": curves.count, "channels": int(live.sum())}
        term_count(f"{key}.terms", config.terms, 1, limits)
        if not config.fitted:  # no curve is trained on, so any may be observed
            curves = replace(curves, test=curves.train)
        return cls(where, curves, config.terms)

    @property
    def terms(self) -> int:
        return self.asked or 0

    @property
    def stored(self) -> Stored:
        return self.training

    def basis(self, observation: Observation, least_scale: float) -> linear.Component:
        curves = self.placement.spread(self.training.training(range(self.training.count)))
        channels = int(observation.live[self.placement.spectra].sum())
        terms = min(self.asked or FOREGROUND_TERMS, len(curves), channels)
        trained = train_component(observation, self.placement.spectra, curves, terms)
        left = (trained.basis.rms / least_scale) ** 2 * channels
        return trained.truncated(self.asked or max(int((left > _FAINT).sum()), 1))

    def add_fresh(self, rng: np.random.Generator, data: Array) -> None:
        curves = self.training.fresh(rng, len(data))
        data[:, self.placement.spectra] += self.placement.spread(curves)

    def fold(self, index: int) -> "TrainedBasis":
        return replace(self, training=self.training.fold(index))

    def observed(self, rng: np.random.Generator) -> "TrainedBasis":
        curve = rng.choice(self.training.train, 1)
        return replace(self, training=replace(self.training.without(curve[0]), test=curve))
