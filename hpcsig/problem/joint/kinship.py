"""Which data sets see the same unknown sky, or see it through the same unknown beam."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from hpcsig.config import schema
from hpcsig.config.datasets import key_of
from hpcsig.config.experiment import Experiment, Sky
from hpcsig.config.measurement import PolarizationUncertainty
from hpcsig.config.true_experiment import true_experiment
from hpcsig.errors import at_key
from hpcsig.problem.experiment.channels import choose_channels
from hpcsig.problem.experiment.simulator import Kin
from hpcsig.problem.experiment.sky import with_defaults
from hpcsig.problem.foreground.observation import simulates_training
from hpcsig.readers.spectra.measured import Measured


@dataclass(frozen=True)
class _Instrument:
    """A data set's `sky`, what tells its `antenna` from others, and its first and last channel."""

    sky: Sky
    antenna: tuple[Any, ...]
    extent: tuple[float, float]

    @classmethod
    def of(
        cls,
        setup: Experiment,
        config: schema.Config,
        measured: Measured | None,
        usual_band: tuple[float, float],
    ) -> "_Instrument":
        channels = choose_channels(setup.frequencies, usual_band, config.data, measured)
        site = setup.site or (measured and measured.scan and measured.scan.site)
        # A Gaussian's widths are a series over the band, so in another band it is another beam.
        antenna = setup.beam, repr(site), None if setup.beam.file else channels.band
        first, last = channels.frequencies[[0, -1]]
        return cls(with_defaults(setup.sky, bool(site)), antenna, (first, last))

    @property
    def is_uncertain(self) -> bool:
        polarised = self.sky.polarization
        errors = polarised and (polarised.uncertainty or PolarizationUncertainty())
        return any(self.sky.uncertainty or ()) or any(dict(errors or ()).values())

    def is_tied_to(self, other: "_Instrument") -> bool:
        """Under a known sky, only the beam of one antenna can be counted twice."""
        return self.sky == other.sky and (self.is_uncertain or self.antenna == other.antenna)


@dataclass(frozen=True)
class Kinship:
    """The `Kin` of each data set by its name, as the fit has it and in the true model.

    Attributes
    ----------
    parts
        The names, in groups whose foregrounds are independent of one another.
    apart
        Those that model an uncertain sky, if they do not all share it.
    """

    assumed: dict[str, Kin]
    true: dict[str, Kin]
    parts: list[list[str]]
    apart: list[str]


def find_kinship(
    configs: Mapping[str, schema.Config],
    measured: Mapping[str, Measured | None],
    usual_band: tuple[float, float],
) -> Kinship:
    """Compare the data sets' ``experiment`` sections. One that states no band has `usual_band`."""
    names = list(configs)
    assumed: dict[int, _Instrument] = {}  # by position, for those that have an instrument
    true: dict[int, _Instrument] = {}
    for index, (name, config) in enumerate(configs.items()):
        data = measured[name]
        with at_key(key_of(name)):
            if simulates_training(config):
                assumed[index] = _Instrument.of(config.experiment, config, data, usual_band)
            if simulates_training(config) or data is None:
                true[index] = _Instrument.of(true_experiment(config), config, data, usual_band)
    assumed_kins = _kins(assumed, len(names))
    true_kins = _kins(true, len(names))

    # The sky's error is a series about one frequency, which those who share it must agree on.
    followers = [kin for kin in assumed_kins + true_kins if kin.sky != kin.own]
    sharing = {index for kin in followers for index in (kin.sky, kin.own)}
    if ends := [end for index in sharing for end in true[index].extent]:
        centre = math.sqrt(min(ends) * max(ends))
        true_kins = [
            replace(kin, centre=centre) if kin.own in sharing else kin for kin in true_kins
        ]

    skies = sorted({kin.sky for kin in assumed_kins})
    uncertain = [names[sky] for sky in skies if sky in assumed and assumed[sky].is_uncertain]
    return Kinship(
        assumed=dict(zip(names, assumed_kins, strict=True)),
        true=dict(zip(names, true_kins, strict=True)),
        parts=[[names[kin.own] for kin in assumed_kins if kin.sky == sky] for sky in skies],
        apart=uncertain if len(uncertain) > 1 else [],
    )


def _kins(instruments: dict[int, _Instrument], count: int) -> list[Kin]:
    kins = [Kin(index, index, index) for index in range(count)]
    for index, instrument in instruments.items():
        tied = [i for i, other in instruments.items() if instrument.is_tied_to(other)]
        if tied:
            antenna = next(i for i in tied if instruments[i].antenna == instrument.antenna)
            kins[index] = Kin(index, tied[0], antenna)
    return kins
