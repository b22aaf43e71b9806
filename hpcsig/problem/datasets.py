"""The data sets of a problem: a list, of which a config without ``datasets`` gives one entry.

They fall into *parts*, which are independent of one another once the signal is given. A part is
one data set, or several that see one sky. Training and reduction go by part.

All that sets the one unnamed data set apart from named ones is decided here. Most of it is the
order of random draws, on which released seeds rest.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config.datasets import UNNAMED, prefix_of
from hpcsig.linear.observation import Observation
from hpcsig.problem.dataset import Dataset
from hpcsig.problem.experiment.simulator import Kin, Simulator
from hpcsig.problem.foreground.term_limits import TermCounts
from hpcsig.problem.joint.cells import Cells, correlations, join, positions
from hpcsig.problem.joint.mock_data import TrueModels
from hpcsig.problem.joint.one_sky import with_components_of
from hpcsig.problem.joint.systematics import AllSystematics
from hpcsig.problem.mock_data import TrueModel
from hpcsig.problem.systematics.nuisance import Systematics
from hpcsig.problem.training_sets import Stored
from hpcsig.streams import fit_seed


@dataclass(frozen=True)
class Part:
    """One data set, or some that share a sky: their `names`, as one `dataset` with its `terms`."""

    names: tuple[str, ...]
    dataset: Dataset
    terms: TermCounts

    @property
    def label(self) -> str:
        """Its name in messages and in the summary. The unnamed data set's is empty."""
        return " + ".join(self.names)


@dataclass(frozen=True)
class Datasets:
    """All the spectra of a problem, laid on the union of their channels.

    Attributes
    ----------
    members
        Each data set alone, by name.
    kins
        For each of them, which skies and beams the fit takes it to share.
    shared
        Each group of them that sees one sky.
    """

    members: dict[str, Part]
    kins: list[Kin]
    shared: list[Part] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        """The entries of ``datasets``. There are none if the config has no such section."""
        return [name for name in self.members if name != UNNAMED]

    @property
    def each(self) -> list[Dataset]:
        """The members' data sets, in order."""
        return [member.dataset for member in self.members.values()]

    @cached_property
    def parts(self) -> list[Part]:
        """The groups of data sets that are independent of one another, given the signal."""
        owners = {name: part for part in self.shared for name in part.names}
        part_of_each = [owners.get(name, member) for name, member in self.members.items()]
        return list({part.names: part for part in part_of_each}.values())

    @property
    def whole_part(self) -> Part | None:
        """The part that holds all the data, if one does."""
        return self.parts[0] if len(self.parts) == 1 else None

    @property
    def observation(self) -> Observation:
        """All the spectra. Each is flagged outside its own channels."""
        return self._joined[0]

    @property
    def places(self) -> dict[str, Cells]:
        """Where each member lies in `observation`."""
        return dict(zip(self.members, self._joined[1], strict=True))

    @cached_property
    def _joined(self) -> tuple[Observation, list[Cells]]:
        return side_by_side(self.each)

    @property
    def blank_observation(self) -> Observation:
        """The noise of all the spectra, with its correlations, and zeros for data."""
        if self.whole_part:
            return self.whole_part.dataset.blank_observation
        whole, places = self._joined
        return Observation(
            whole.frequencies,
            np.zeros(whole.data.shape),
            whole.error,
            whole.signal_weight,
            whole.group,
            correlations([dataset.observation for dataset in self.each], places),
            whole.response,
        )

    @cached_property
    def systematics(self) -> AllSystematics:
        """Those that are fitted."""
        return AllSystematics([dataset.systematics for dataset in self.each], self._joined[1])

    @cached_property
    def true_systematics(self) -> AllSystematics:
        """Those that go into mock data."""
        members = [dataset.true_model.systematics for dataset in self.each]
        return AllSystematics(members, self._joined[1])

    @property
    def sky(self) -> str:
        """The skies, in words."""
        return ", ".join(dict.fromkeys(dataset.sky for dataset in self.each))

    @property
    def has_simulated(self) -> bool:
        """Whether any of the data are simulated."""
        return any(dataset.simulator for dataset in self.each)

    @property
    def stored(self) -> list[Stored]:
        """The training sets that come from files."""
        return [curves for dataset in self.each for curves in dataset.stored]

    def cells(self, part: Part) -> Cells:
        """Return where `part` lies."""
        places = self.places
        spectra = np.concatenate([places[name].spectra for name in part.names])
        channels = positions(part.dataset.observation.frequencies, self.observation.frequencies)
        return Cells(spectra, channels, places[part.names[0]].shape)

    def columns(self, part: Part) -> Array:
        """Return the columns of the model's output that make the output of `part` alone.

        That is its signal, each of its members' templates on its channels, and its noise scales.
        A member's block of the output has its templates' curves, and ends in its noise scale. The
        part takes one scale for each level that it fits. If it fits none, any member's will do,
        since all are 1.
        """
        channels = self.cells(part).channels
        templates = []
        last_scale = np.empty(0, int)
        fitted_scales: dict[str, Array] = {}
        for name in part.names:
            block = self.systematics.columns_of(list(self.members).index(name))
            if not len(block):
                continue
            # Outside the member's channels any column will do, as its patterns are zero there.
            its_channels = self.places[name].channels
            nearest = np.searchsorted(its_channels, channels).clip(max=len(its_channels) - 1)
            templates.append(block[:-1].reshape(-1, len(its_channels))[:, nearest].ravel())
            last_scale = block[-1:]
            noise = self.members[name].dataset.systematics.noise
            if noise:
                fitted_scales[noise.name] = last_scale
        scales = list(fitted_scales.values()) or [last_scale]
        return np.concatenate([channels, *templates, *scales])

    def with_members(self, datasets: Iterable[Dataset]) -> "Datasets":
        """Return them with other data or components in each member, and so in each part."""
        members = {
            name: replace(member, dataset=dataset)
            for (name, member), dataset in zip(self.members.items(), datasets, strict=True)
        }
        shared = []
        for part in self.shared:
            together = [members[name].dataset for name in part.names]
            observation, _ = join([dataset.observation for dataset in together])
            dataset = with_components_of(part.dataset.with_data(observation.data), together)
            shared.append(replace(part, dataset=dataset))
        return replace(self, members=members, shared=shared)

    def fold(self, index: int) -> "Datasets":
        """Return them with one fold of each training file held out."""
        return self.with_members(dataset.fold(index) for dataset in self.each)

    def with_data(self, data: Array) -> "Datasets":
        """Return other `data` (S, F), under the same noise and flags."""
        pairs = zip(self.each, self.places.values(), strict=True)
        return self.with_members(dataset.with_data(cells.take(data)) for dataset, cells in pairs)

    def without_processes(self) -> "Datasets":
        """Return them without the components that are averaged over."""
        return self.with_members(dataset.without_processes() for dataset in self.each)

    def alone(self, name: str) -> "Datasets":
        """Return one member as the only data set. Its parameters keep their names."""
        return Datasets({UNNAMED: replace(self.members[name], names=(UNNAMED,))}, [Kin(0, 0, 0)])

    @property
    def assumed(self) -> TrueModel | TrueModels:
        """The source of mock data, if the fit is right."""
        return self._together([dataset.assumed for dataset in self.each], self.kins)

    @property
    def actual(self) -> TrueModel | TrueModels:
        """The true source of mock data, with the curves that this fold holds out."""
        models = [dataset.actual for dataset in self.each]
        kins = list(self.kins)
        for index, model in enumerate(models):
            # The true instruments may share other things than the fit assumes.
            if isinstance(model.foreground, Simulator) and model.foreground.kin:
                kins[index] = model.foreground.kin
        return self._together(models, kins)

    def _together(self, models: list[TrueModel], kins: list[Kin]) -> TrueModel | TrueModels:
        return TrueModels(models, kins, self._joined[1]) if self.names else models[0]

    def seed_of_part(self, seed: int, index: int) -> int:
        """Return the seed of one part's hypotheses, in a fit that has `seed`."""
        return fit_seed(seed, index) if self.names else seed

    @property
    def settles_constraints_first(self) -> bool:
        """Whether the true nuisance parameters that constraints tie are drawn before the data.

        Among several data sets, a constraint may tie one's parameters to another's.
        """
        return bool(self.names)


def side_by_side(datasets: Sequence[Dataset]) -> tuple[Observation, list[Cells]]:
    """Return all the spectra on the union of the channels, and where each data set lies."""
    observations = [dataset.observation for dataset in datasets]
    if len(observations) == 1:
        return observations[0], [Cells.whole(observations[0])]
    return join(observations)


def kin_of_observation(name: str, kin: Kin) -> Kin | None:
    """Return the streams of a simulated observation. The unnamed data set's come from the seed."""
    return None if name == UNNAMED else kin


def named(dataset: Dataset, name: str, noise_sharers: list[str]) -> Dataset:
    """Begin its parameters with its `name`, and a noise level with those of all that share it.

    Any errors of its response become templates, since those under one sky cannot be held apart.
    """
    if name == UNNAMED:
        return dataset

    def renamed(systematics: Systematics) -> Systematics:
        noise = systematics.noise
        if noise:
            noise = replace(noise, name="_".join([*noise_sharers, noise.name]))
        return replace(systematics, noise=noise, prefix=prefix_of(name), holds_signal=False)

    true_model = replace(dataset.true_model, systematics=renamed(dataset.true_model.systematics))
    return replace(dataset, systematics=renamed(dataset.systematics), true_model=true_model)
