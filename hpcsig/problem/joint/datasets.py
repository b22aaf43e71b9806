"""Several data sets, as the one `Dataset` of a problem."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config.settings import Terms
from hpcsig.inference.likelihood.interface import Blocks
from hpcsig.instrument.stages import Measurement
from hpcsig.problem.dataset import Dataset
from hpcsig.problem.experiment.simulator import Simulator
from hpcsig.problem.joint.cells import Cells, join, positions
from hpcsig.problem.joint.one_sky import with_components_of
from hpcsig.problem.mock_data import TrueModel
from hpcsig.problem.systematics.nuisance import Systematics
from hpcsig.problem.training_sets import Stored
from hpcsig.signals.priors import Distribution


@dataclass(frozen=True)
class Part:
    """One data set, or some that share a sky: their `names`, as one `dataset` with its `terms`."""

    names: tuple[str, ...]
    dataset: Dataset
    terms: Terms

    @property
    def label(self) -> str:
        return " + ".join(self.names)


@dataclass(frozen=True)
class _AllSystematics(Systematics):
    """The `members`' systematics. After the signal, the model returns a block for each of them."""

    members: dict[str, tuple[Systematics, Cells]] = field(default_factory=dict)

    @classmethod
    def of(
        cls, response: Array, members: dict[str, tuple[Systematics, Cells]]
    ) -> "_AllSystematics":
        each = [(name, own) for name, (own, _) in members.items()]
        components = {f"{n}.{k}": c for n, own in each for k, c in own.components.items()}
        stages = {f"{n}.{k}": stage for n, own in each for k, stage in own.stages.items()}
        return cls(response, components, stages, members=members)

    @cached_property
    def by_block(self) -> dict[str, dict[str, Distribution]]:
        blocks: dict[str, dict[str, Distribution]] = {}
        for name, (own, _) in self.members.items():
            for key, priors in own.by_block.items():
                # Those that share a sky share one noise level.
                if key != "noise" or priors not in blocks.values():
                    blocks[f"{name}.{key}"] = priors
        return blocks

    @property
    def is_joint(self) -> bool:
        return any(own.is_joint for own, _ in self.members.values())

    @property
    def units(self) -> dict[str, str]:
        return {name: unit for own, _ in self.members.values() for name, unit in own.units.items()}

    @property
    def unsized(self) -> list[str]:
        return [name for own, _ in self.members.values() for name in own.unsized]

    @cached_property
    def outputs(self) -> Blocks:
        sizes = {"signal": self.response.shape[1]}
        for name, (own, cells) in self.members.items():
            sizes[f"{name}."] = (own.outputs.width - len(cells.channels)) * own.is_joint
        return Blocks(sizes)

    @cached_property
    def columns(self) -> dict[str, list[int]]:
        """Where each member's parameters are."""
        names = list(self.priors)
        return {n: [names.index(p) for p in own.priors] for n, (own, _) in self.members.items()}

    def fill(self, theta: Array, signals: Array, rest: Array) -> None:
        first = signals.shape[1]
        for name, (own, cells) in self.members.items():
            if own.is_joint:
                block = self.outputs[f"{name}."]
                here = rest[:, block.start - first : block.stop - first]
                own.fill(theta[:, self.columns[name]], signals[:, cells.channels], here)


@dataclass(frozen=True)
class _AllTrue(TrueModel):
    """The `members`' true models. Those that share a sky or a beam draw it from one stream."""

    members: Sequence[tuple[TrueModel, Cells]] = ()

    def realize(
        self,
        rng: np.random.Generator,
        signals: Array,
        chosen: Mapping[str, Array] | None = None,
        seen: Measurement | None = None,
        noisy: bool = True,
    ) -> tuple[Array, Array]:
        data, values = np.zeros((len(signals), *self.noise.data.shape)), dict(chosen or {})
        seed = int(rng.integers(2**63))
        for true, cells in self.members:
            seen, names = None, true.systematics.priors
            if isinstance(source := true.foreground, Simulator) and source.kin:
                drawn = source.kin.measure(source.simulation, seed, len(signals))
                seen = source.weighted(drawn, true.noise)
            known = {name: values[name] for name in names if name in values}
            own, theta = true.realize(rng, signals[:, cells.channels], known, seen, noisy)
            values |= dict(zip(names, theta.T, strict=True))
            cells.put(own, data)
        theta = np.reshape([values[name] for name in self.systematics.priors], (-1, len(signals)))
        return data, theta.T

    def truth(self, theta: Array, names: Iterable[str]) -> dict[str, float]:
        drawn, values = dict(zip(self.systematics.priors, theta, strict=True)), dict[str, float]()
        for true, _ in self.members:
            own = true.systematics.priors
            values |= true.truth(np.array([drawn[name] for name in own]), own)
        return {name: values.get(name, 0.0) for name in names}


@dataclass(frozen=True)
class Datasets(Dataset):
    """All the spectra, on the union of the channels. It has no foreground of its own.

    Attributes
    ----------
    members, places
        Each data set alone, and where it lies, by name.
    shared
        Each group of them that sees one sky.
    """

    members: dict[str, Part]
    places: dict[str, Cells]
    shared: list[Part]

    @classmethod
    def of(cls, members: dict[str, Part], shared: Sequence[Part]) -> "Datasets":
        """Join `members`. The `shared` parts take their data and components from them."""
        sets = {name: part.dataset for name, part in members.items()}
        observation, cells = join([each.observation for each in sets.values()])
        places = dict(zip(sets, cells, strict=True))
        fitted = {name: (each.systematics, places[name]) for name, each in sets.items()}
        true = {name: (each.true_model.systematics, places[name]) for name, each in sets.items()}
        updated = []
        for part in shared:
            own = [sets[name] for name in part.names]
            dataset = part.dataset.with_data(join([each.observation for each in own])[0].data)
            updated.append(replace(part, dataset=with_components_of(dataset, own)))
        return cls(
            observation=observation,
            foreground=None,
            fixed_foreground=[],
            needed_terms=0,
            systematics=_AllSystematics.of(observation.response, fitted),
            true_model=TrueModel(None, _AllSystematics.of(observation.response, true), observation),
            simulator=next((each.simulator for each in sets.values() if each.simulator), None),
            schedule=None,
            clock=None,
            sky=", ".join(dict.fromkeys(each.sky for each in sets.values())),
            members=members,
            places=places,
            shared=updated,
        )

    @property
    def parts(self) -> list[Part]:
        """The groups of data sets that are independent of one another, given the signal."""
        owners = {name: part for part in self.shared for name in part.names}
        every = [owners.get(name, part) for name, part in self.members.items()]
        return list({part.names: part for part in every}.values())

    def with_members(self, datasets: Iterable[Dataset]) -> "Datasets":
        """Return it with other data or components in each member."""
        pairs = zip(self.members.items(), datasets, strict=True)
        return self.of(
            {name: replace(part, dataset=own) for (name, part), own in pairs}, self.shared
        )

    @property
    def stored(self) -> list[Stored]:
        return [each for part in self.members.values() for each in part.dataset.stored]

    def fold(self, index: int) -> "Datasets":
        return self.with_members(part.dataset.fold(index) for part in self.members.values())

    def with_data(self, data: Array) -> "Datasets":
        return self.with_members(
            part.dataset.with_data(self.places[name].take(data))
            for name, part in self.members.items()
        )

    def without_processes(self) -> "Datasets":
        return self.with_members(part.dataset.without_processes() for part in self.members.values())

    @property
    def actual(self) -> TrueModel:
        members = [(part.dataset.actual, self.places[name]) for name, part in self.members.items()]
        return _AllTrue(None, self.true_model.systematics, self.observation, members=members)

    def cells(self, part: Part) -> Cells:
        """Return where `part` lies."""
        spectra = np.concatenate([self.places[name].spectra for name in part.names])
        channels = positions(part.dataset.observation.frequencies, self.observation.frequencies)
        return Cells(spectra, channels, self.places[part.names[0]].shape)

    def columns(self, part: Part) -> Array:
        """Return the columns of the model's output that make the output of `part` alone."""
        channels, outputs = self.cells(part).channels, self.systematics.outputs
        columns, scale = [channels], np.empty(0, int)
        for name in part.names:
            if len(block := np.arange(outputs.width)[outputs[f"{name}."]]):
                # Outside the member's channels any column will do, as its patterns are zero there.
                own = self.places[name].channels
                nearest = np.searchsorted(own, channels).clip(max=len(own) - 1)
                columns.append(block[:-1].reshape(-1, len(own))[:, nearest].ravel())
                scale = block[-1:]
        return np.concatenate([*columns, scale])
