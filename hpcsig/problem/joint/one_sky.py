"""Data sets that see one unknown sky, as one data set whose foreground modes span them all."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hpcsig import linear
from hpcsig.arrays import Array, blocks
from hpcsig.inference.processes.covariances import Clock, Process
from hpcsig.linear.gaussian_term import GaussianTerm
from hpcsig.linear.observation import Observation
from hpcsig.problem.dataset import Dataset
from hpcsig.problem.experiment.forward_model import ForwardModel
from hpcsig.problem.experiment.simulator import Kin, Simulator
from hpcsig.problem.joint.cells import Cells, correlations, join
from hpcsig.problem.mock_data import TrueModel
from hpcsig.problem.systematics.components import AddedComponent, Placement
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
        first = rows.start // _BLOCK
        last = math.ceil(rows.stop / _BLOCK)
        streams = (stream(self.seed, Purpose.ONE_SKY, block) for block in range(first, last))
        curves = np.concatenate([self._block(rng, _BLOCK) for rng in streams])
        curves = curves[rows.start - first * _BLOCK :][: len(rows)]
        return curves if spectra is None else curves[:, spectra]

    def fresh(self, rng: np.random.Generator, count: int) -> Array:
        return np.concatenate([self._block(rng, len(rows)) for rows in blocks(count, _BLOCK)])

    def _block(self, rng: np.random.Generator, count: int) -> Array:
        """Return `count` curves (n, S, F) in K. One seed gives every instrument the same skies."""
        seed = int(rng.integers(2**63))
        curves = np.zeros((count, *self.places[0].shape))
        for (model, kin), cells in zip(self.instruments, self.places, strict=True):
            assert isinstance(model.antenna, Simulator)
            seen = kin.measure(model.antenna.simulation, seed, count).foreground
            cells.put(model.with_fresh_stages(seen, rng), curves)
        return curves


@dataclass(frozen=True)
class _Moved(AddedComponent):
    """The `original` component of one `observation`, in the `cells` that it has among others."""

    original: AddedComponent
    observation: Observation
    cells: Cells
    frequencies: Array

    @property
    def in_linear_fit(self) -> bool:  # type: ignore[override]
        return self.original.in_linear_fit

    @property
    def terms(self) -> int:
        return self.original.terms

    @property
    def has_prior_std(self) -> bool:
        return self.original.has_prior_std

    @property
    def term(self) -> GaussianTerm | None:
        term = self.original.term
        return term and term.moved(self.cells.spectra, self.cells.channels, len(self.frequencies))

    @property
    def averaged(self) -> Process | None:
        process = self.original.averaged
        if process is None:
            return None
        hours = np.full(self.cells.shape[0], process.clock.hours[0])  # any will do for the others
        hours[self.cells.spectra] = process.clock.hours
        return replace(
            process,
            frequencies=self.frequencies,
            clock=Clock(hours, process.clock.day),
            pattern=self.cells.put(process.pattern),
        )

    def basis(self, observation: Observation, least_scale: float) -> linear.Component | None:
        if self.original.stored is None:
            return super().basis(observation, least_scale)
        trained = self.original.basis(self.observation, least_scale)
        return trained and self.cells.moved(trained)


def under_one_sky(
    members: list[Dataset], kins: list[Kin], groups: Array | None, seed: int
) -> Dataset:
    """Join `members`, whose spectra are all one group unless they have `groups`.

    It is for the likelihood alone. Its templates' curves and its mock data are the members'.
    """
    observations = [member.observation for member in members]
    whole, places = join(observations)
    observation = Observation(
        whole.frequencies,
        whole.data,
        whole.error,
        whole.signal_weight,
        group=0 if groups is None else groups,
        correlation=correlations(observations, places),
        response=whole.response,
    )
    models = [member.foreground for member in members if member.foreground]
    instruments = list(zip(models, kins, strict=True))
    skies = _OneSky(instruments, places, seed, count=max(model.count for model in models))

    levels = tuple(member.systematics.noise for member in members for _ in member.observation.data)
    if all(level == levels[0] for level in levels):
        systematics = Systematics(whole.response, noise=levels[0])
    else:
        systematics = Systematics(whole.response, noise_by_spectrum=levels)
    joined = Dataset(
        observation=observation,
        foreground=ForwardModel(skies, (), seed),
        fixed_foreground=[],
        needed_terms=0,
        systematics=systematics,
        true_model=TrueModel(None, systematics, observation),
        simulator=None,
        schedule=None,
        clock=None,
        sky="",
    )
    return with_components_of(joined, members)


def with_components_of(joined: Dataset, members: list[Dataset]) -> Dataset:
    """Give `joined` the components that its `members` have, and what stages do to their signal."""
    components: dict[str, AddedComponent] = {}
    _, places = join([member.observation for member in members])
    for member, cells in zip(members, places, strict=True):
        systematics = member.systematics
        prefix = systematics.prefix
        placement = Placement(cells.spectra, np.ones(len(cells.spectra)))
        originals = dict(systematics.components)
        owned = zip(systematics.template_owners, systematics.templates, strict=True)
        of_response = [template for owner, template in owned if owner is None]
        if of_response:
            priors = systematics.stage_priors
            originals[STAGES_OF_MEMBER] = AddedComponent(
                placement, priors=priors, templates=of_response
            )
        for name, original in originals.items():
            components[prefix + name] = _Moved(
                placement,
                original,
                member.observation,
                cells,
                joined.observation.frequencies,
                priors={prefix + parameter: prior for parameter, prior in original.priors.items()},
                templates=[replace(t, pattern=cells.put(t.pattern)) for t in original.templates],
            )
    return joined.with_components(components)
