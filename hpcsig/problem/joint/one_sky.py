"""Data sets that see one unknown sky, as one data set whose foreground modes span them all."""

from dataclasses import dataclass, replace

import numpy as np

from hpcsig import linear
from hpcsig.arrays import Array
from hpcsig.inference.processes.covariances import Clock, Process
from hpcsig.linear.observation import Observation
from hpcsig.problem.dataset import Dataset
from hpcsig.problem.experiment.forward_model import ForwardModel
from hpcsig.problem.experiment.simulator import Kin, Simulator
from hpcsig.problem.joint.cells import Cells, correlations, join
from hpcsig.problem.mock_data import TrueModel
from hpcsig.problem.systematics.components import Component, Placement
from hpcsig.problem.systematics.nuisance import STAGES_OF_MEMBER, Systematics
from hpcsig.problem.training_sets import TrainingSet
from hpcsig.streams import Purpose, stream

_BLOCK = 64  # training curves that share a stream


@dataclass(frozen=True)
class _OneSky(TrainingSet):
    """Each curve has one sky, as all the `instruments` see it, in their `places`."""

    instruments: list[tuple[ForwardModel, Kin]]
    places: list[Cells]
    seed: int
    count: int
    streamed: bool = True

    def training(self, rows: range, spectra: Array | None = None) -> Array:
        first, last = rows.start // _BLOCK, -(-rows.stop // _BLOCK)
        streams = (stream(self.seed, Purpose.ONE_SKY, block) for block in range(first, last))
        curves = np.concatenate([self._block(rng, _BLOCK) for rng in streams])
        curves = curves[rows.start - first * _BLOCK :][: len(rows)]
        return curves if spectra is None else curves[:, spectra]

    def fresh(self, rng: np.random.Generator, count: int) -> Array:
        sizes = [min(_BLOCK, count - first) for first in range(0, count, _BLOCK)]
        return np.concatenate([self._block(rng, size) for size in sizes])

    def _block(self, rng: np.random.Generator, count: int) -> Array:
        seed, curves = int(rng.integers(2**63)), np.zeros((count, *self.places[0].shape))
        for (model, kin), cells in zip(self.instruments, self.places, strict=True):
            assert isinstance(model.antenna, Simulator)
            seen = kin.measure(model.antenna.simulation, seed, count).foreground
            cells.put(model.with_fresh_stages(seen, rng), curves)
        return curves


@dataclass(frozen=True)
class _Moved(Component):
    """A component of one `observation`, in the `cells` that it has among others."""

    own: Component
    observation: Observation
    cells: Cells
    frequencies: Array

    @property
    def in_linear_fit(self) -> bool:  # type: ignore[override]
        return self.own.in_linear_fit

    @property
    def terms(self) -> int:
        return self.own.terms

    @property
    def has_prior_std(self) -> bool:
        return self.own.has_prior_std

    @property
    def averaged(self) -> Process | None:
        if (process := self.own.averaged) is None:
            return None
        hours = np.full(self.cells.shape[0], process.clock.hours[0])
        hours[self.cells.spectra] = process.clock.hours
        clock, pattern = Clock(hours, process.clock.day), self.cells.put(process.pattern)
        return replace(process, frequencies=self.frequencies, clock=clock, pattern=pattern)

    def basis(self, observation: Observation, least_scale: float) -> linear.Component | None:
        basis = self.own.basis(self.observation, least_scale)
        return basis and self.cells.moved(basis)


def under_one_sky(
    members: list[Dataset], kins: list[Kin], groups: Array | None, seed: int
) -> Dataset:
    """Join `members`, whose spectra are all one group unless they have `groups`.

    It is for the likelihood alone. Its templates' curves and its mock data are the members'.
    """
    observations = [member.observation for member in members]
    whole, places = join(observations)
    observation = Observation(
        *(whole.frequencies, whole.data, whole.error, whole.signal_weight),
        *(0 if groups is None else groups, correlations(observations, places), whole.response),
    )
    models = [member.foreground for member in members if member.foreground]
    instruments, count = list(zip(models, kins, strict=True)), max(m.count for m in models)
    foreground = ForwardModel(_OneSky(instruments, places, seed, count), (), seed)
    systematics = Systematics(whole.response, noise=members[0].systematics.noise)
    empty = TrueModel(None, systematics, observation)
    joined = Dataset(observation, foreground, [], 0, systematics, empty, None, None, None, "")
    return with_components_of(joined, members)


def with_components_of(joined: Dataset, members: list[Dataset]) -> Dataset:
    """Give `joined` the components that its `members` have, and what stages do to their signal."""
    components: dict[str, Component] = {}
    places = join([member.observation for member in members])[1]
    for member, cells in zip(members, places, strict=True):
        own = member.systematics
        where = Placement(cells.spectra, np.ones(len(cells.spectra)))
        parts = dict(own.components)
        if others := own.templates[sum(len(part.templates) for part in parts.values()) :]:
            parts[STAGES_OF_MEMBER] = Component(where, priors=own.stage_priors, templates=others)
        for name, part in parts.items():
            components[own.prefix + name] = _Moved(
                *(where, part, member.observation, cells, joined.observation.frequencies),
                priors={own.prefix + parameter: prior for parameter, prior in part.priors.items()},
                templates=[replace(t, pattern=cells.put(t.pattern)) for t in part.templates],
            )
    return joined.with_components(components)
