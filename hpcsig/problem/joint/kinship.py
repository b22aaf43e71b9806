"""Which data sets see the same unknown sky, or see it through the same unknown beam."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from hpcsig.config import schema
from hpcsig.config.experiment import Experiment, Sky
from hpcsig.config.measurement import PolarizationUncertainty
from hpcsig.config.true_experiment import true_experiment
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
    """The `Kin` of each data set, as the fit has it and in the true model.

    Attributes
    ----------
    parts
        The data sets' positions, in groups whose foregrounds are independent of one another.
    apart
        Those that model an uncertain sky, if they do not all share it.
    """

    assumed: list[Kin]
    true: list[Kin]
    parts: list[list[int]]
    apart: list[int]


def find_kinship(
    configs: Sequence[schema.Config], measured: Sequence[Measured | None], band: tuple[float, float]
) -> Kinship:
    """Compare the data sets' ``experiment`` sections. `band` is that of one which states none."""
    assumed, true = {}, {}
    for index, (config, data) in enumerate(zip(configs, measured, strict=True)):
        if simulates_training(config):
            assumed[index] = _Instrument.of(config.experiment, config, data, band)
        if simulates_training(config) or data is None:
            true[index] = _Instrument.of(true_experiment(config), config, data, band)
    fit, actual = (_kin(instruments, len(configs)) for instruments in (assumed, true))
    # The sky's error is a series about one frequency, which those who share it must agree on.
    sharing = {i for kin in fit + actual if kin.sky != kin.own for i in (kin.sky, kin.own)}
    if ends := [end for index in sharing for end in true[index].extent]:
        centre = math.sqrt(min(ends) * max(ends))
        actual = [replace(kin, centre=centre) if kin.own in sharing else kin for kin in actual]
    firsts = sorted({kin.sky for kin in fit})
    uncertain = [i for i in firsts if i in assumed and assumed[i].is_uncertain]
    parts = [[kin.own for kin in fit if kin.sky == first] for first in firsts]
    return Kinship(fit, actual, parts, uncertain if len(uncertain) > 1 else [])


def _kin(instruments: dict[int, _Instrument], count: int) -> list[Kin]:
    kins = [Kin(index, index, index) for index in range(count)]
    for index, own in instruments.items():
        if tied := [i for i, other in instruments.items() if own.is_tied_to(other)]:
            antenna = next(i for i in tied if instruments[i].antenna == own.antenna)
            kins[index] = Kin(index, tied[0], antenna)
    return kins
