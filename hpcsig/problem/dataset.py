"""One data set: its spectra, the model of all in them but the signal, and how to mock it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcsig import linear
from hpcsig.arrays import Array
from hpcsig.config import schema
from hpcsig.config.needs import FILE, SIMULATED_DATA
from hpcsig.config.signal import NO_SIGNAL
from hpcsig.inference.processes.covariances import Clock
from hpcsig.instrument.times import Times
from hpcsig.limits import check_count
from hpcsig.linear.observation import Observation
from hpcsig.problem.experiment.forward_model import STAGES, ForwardModel
from hpcsig.problem.experiment.schedule import Schedule
from hpcsig.problem.experiment.simulator import Kin, Simulator
from hpcsig.problem.foreground.fixed_basis import fixed_foreground
from hpcsig.problem.foreground.mode_count import size_training
from hpcsig.problem.foreground.observation import build_simulators, describe_sky, foreground_curves
from hpcsig.problem.foreground.term_limits import TermCounts, choose_terms
from hpcsig.problem.measured import read_measured
from hpcsig.problem.mock_data import TrueModel
from hpcsig.problem.notes import Notes
from hpcsig.problem.systematics.assemble import build_systematics
from hpcsig.problem.systematics.components import AddedComponent
from hpcsig.problem.systematics.noise import NoiseLevel, stated_noise, with_lags
from hpcsig.problem.systematics.nuisance import Systematics
from hpcsig.problem.training_sets import Stored
from hpcsig.readers.curves.files import describe_files
from hpcsig.readers.spectra.measured import Measured
from hpcsig.reuse import Memo


@dataclass(frozen=True)
class Dataset:
    """Spectra from one instrument, on one grid of channels.

    Attributes
    ----------
    foreground, fixed_foreground
        A training set, or else a fixed basis for each spectrum.
    needed_terms
        Of the foreground, if held-out curves were asked; otherwise 0.
    systematics
        Those that are fitted.
    simulator
        The true instrument, if the observation is simulated.
    schedule
        The site, times and beam of a drift scan.
    clock
        When each spectrum was taken, if that is known.
    is_robust
        Whether its components include the processes that ``robust`` stands for.
    """

    observation: Observation
    foreground: ForwardModel | None
    fixed_foreground: list[linear.Component]
    needed_terms: int
    systematics: Systematics
    true_model: TrueModel
    simulator: Simulator | None
    schedule: Schedule | None
    clock: Clock | None
    sky: str
    is_robust: bool = False

    @property
    def stored(self) -> list[Stored]:
        """Its training sets that come from files."""
        parts = [self.foreground, *self.systematics.components.values()]
        return [part.stored for part in parts if part and part.stored]

    def fold(self, index: int) -> "Dataset":
        """Return it with one fold of each training file held out."""
        components = {name: each.fold(index) for name, each in self.systematics.components.items()}
        foreground = self.foreground and self.foreground.fold(index)
        return replace(self.with_components(components), foreground=foreground)

    def with_components(self, components: dict[str, AddedComponent]) -> "Dataset":
        """Return it with other fitted components."""
        return replace(self, systematics=replace(self.systematics, components=components))

    def with_data(self, data: Array) -> "Dataset":
        """Return other data (S, F), under the same noise and flags."""
        return replace(self, observation=self.observation.with_data(data))

    def without_processes(self) -> "Dataset":
        """Return it without the components that are averaged over."""
        components = self.systematics.components
        return self.with_components({name: c for name, c in components.items() if not c.averaged})

    @property
    def blank_observation(self) -> Observation:
        """The noise, flags and response, with zeros for data. Training sees nothing more."""
        return self.observation.with_data(np.zeros(self.observation.data.shape))

    @property
    def assumed(self) -> TrueModel:
        """The true model, if the fit is right."""
        antenna = self.foreground and self.foreground.antenna
        return TrueModel(antenna, self.systematics, self.blank_observation)

    @property
    def actual(self) -> TrueModel:
        """The true model, with the curves that this fold holds out."""
        true = self.true_model
        components = true.systematics.components | self.systematics.components
        return replace(
            true,
            foreground=true.foreground or self.assumed.foreground,
            systematics=replace(true.systematics, components=components),
        )


def read_data(config: schema.Config, notes: Notes, mock: bool) -> Measured | None:
    """Refuse keys that need a file which is not there, and read any ``data.file``."""
    check_count("components", "components", len(config.components), "Use fewer.")
    for name, section in _file_sections(config).items():
        if section and not section.file:
            FILE.refuse(section, name)
    if config.data.file and not mock:
        SIMULATED_DATA.refuse(config.data, "data")
    if measured := read_measured(config, NoiseLevel.of(config.data)):
        notes.warnings += measured.warnings + ([] if mock else _idle_with_measured_data(config))
        notes.reading += measured.reading
    return measured


def build_dataset(
    config: schema.Config,
    measured: Measured | None,
    usual_band: tuple[float, float],
    notes: Notes,
    mock: bool,
    kin: Kin | None = None,
    memo: Memo | None = None,
) -> Dataset:
    """Model or simulate what `config` describes. Nothing is injected into it as yet.

    With `mock`, any file gives only the times, channels, flags and errors of simulated data.
    """
    level = NoiseLevel.of(config.data)
    assumed, true, observation = build_simulators(config, measured, usual_band, notes, kin, memo)
    antenna = foreground_curves(config, assumed, observation, measured)
    observation = true_noise = stated_noise(config.data, observation, measured)
    if lags := config.data.true_correlation:
        true_noise = with_lags("data.true_correlation", lags, observation, measured)
    fixed = fixed_foreground(config.foreground, observation)
    clock = _clock(assumed.schedule if assumed else None, measured, len(observation.data))
    fitted, actual = build_systematics(config, observation, fixed, level, clock, notes)

    if isinstance(antenna, Simulator) and config.signal.model not in (None, NO_SIGNAL):
        fitted = fitted.with_response_errors(antenna.response_errors(observation))

    stages = tuple(fitted.stages.values())
    needed = 0
    foreground = ForwardModel(antenna, stages, config.seed) if antenna else None
    if foreground and not foreground.stored:
        if foreground.streamed or any(getattr(config.experiment, key) for key in STAGES):
            quietest = observation.with_noise_scaled(fitted.least_scale)
            foreground, needed = size_training(foreground, quietest, config, memo)
        notes.derived.append({"foreground": {"training": {"curves": foreground.count}}})
    if fixed and stages:  # the fit allows for what they do to this foreground alone
        fixed = replace(fixed, modes=replace(fixed.modes, std=None))

    warnings, reading = describe_files(_file_sections(config), observation.frequencies)
    notes.warnings += warnings
    notes.reading += reading
    true_foreground = true if true is not assumed or fixed else None
    ignored = tuple(name for name in actual.components if name not in fitted.components)
    return Dataset(
        observation=observation,
        foreground=foreground,
        fixed_foreground=fixed.components if fixed else [],
        needed_terms=needed,
        systematics=fitted,
        true_model=TrueModel(
            true_foreground or fixed, actual, true_noise, ignored, config.data.noise_factor
        ),
        simulator=None if measured and not mock else true,
        schedule=assumed.schedule if assumed else None,
        clock=clock,
        sky=describe_sky(config, None if mock else measured),
        is_robust=config.robust,
    )


def settle_terms(
    config: schema.Config, dataset: Dataset, notes: Notes, signal_terms: int = 0
) -> TermCounts:
    """Choose the numbers of terms, for a grid of up to `signal_terms`, or by default for none."""
    foreground = dataset.foreground or dataset.fixed_foreground
    extras = sum(component.terms for component in dataset.systematics.components.values())
    terms = choose_terms(
        config, dataset.observation, foreground, extras, dataset.needed_terms, signal_terms
    )
    if dataset.foreground:
        counts = {"max_terms": terms.foreground, "marginalized_terms": terms.marginalized}
        notes.derived.append({"foreground": counts})
    else:
        notes.derived.append({"foreground": {"basis": {"terms": terms.foreground}}})
    return terms


def _file_sections(config: schema.Config) -> dict[str, Any]:
    """Return the sections that may name a file of spectra or curves, by key."""
    sections: dict[str, Any] = {"data": config.data}
    owners: dict[str, Any] = {f"components.{name}": c for name, c in config.components.items()}
    for name, owner in ({"foreground": config.foreground} | owners).items():
        sections |= {f"{name}.training": owner.training, f"{name}.basis": owner.basis}
    return sections


def _clock(schedule: Schedule | None, measured: Measured | None, spectra: int) -> Clock | None:
    """Return the middle of each spectrum's time. Those of one time are next to one another."""
    times = schedule.times if schedule else measured and measured.scan and measured.scan.times
    if not isinstance(times, Times) or spectra % len(times):
        return None
    middles = times.ranges.mean(axis=1).repeat(spectra // len(times))
    return Clock(24 * (middles - middles[0])) if times.date is None else Clock(middles, 24.0)


def _idle_with_measured_data(config: schema.Config) -> list[str]:
    """Warn of keys that a config may well have kept from its days as a simulation."""
    warnings = []
    if config.data.noise_factor != 1:
        warnings.append(
            "data.noise_factor scales only simulated noise. The errors of data.file stand."
        )
    if config.data.experiment:
        warnings.append(
            "The data are data.file's. Only the fits of `coverage` use data.experiment."
        )
    keys = [f"components.{name}" for name, each in config.components.items() if not each.fitted]
    if config.data.true_correlation:
        keys.append("data.true_correlation")
    if keys:
        warnings.append(f"{', '.join(keys)} changes only a coverage job's data, not data.file.")
    return warnings
