"""The paper's instrument: a dual dipole at fixed pointings, under a Gaussian beam."""

from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config import experiment as keys
from hpcsig.errors import InputError, at_key
from hpcsig.instrument.experiment import Beams, Experiment, spectrum_labels
from hpcsig.instrument.response import tabulate
from hpcsig.instrument.sky import SKY_FREQUENCY, analytic_sky
from hpcsig.limits import check_data_size
from hpcsig.linear.observation import Observation
from hpcsig.problem.channels import Channels
from hpcsig.readers.maps import read_sky
from hpcsig.streams import Purpose, stream


@dataclass(frozen=True)
class Pointed:
    """Foregrounds seen through random beams. The observation's is one of `observed_beams`."""

    experiment: Experiment
    observed_beams: Beams
    channels: Channels
    hours: float
    count: int
    seed: int

    @property
    def labels(self) -> dict[str, Array]:
        return dict(zip(("group", "angle", "stokes"), self.experiment.labels.T, strict=True))

    def training(self, rows: range, spectra: Array | None = None) -> Array:
        rng = stream(self.seed, Purpose.FOREGROUND_TRAINING)
        beams = self.experiment.beams.draw(rng, self.count)
        return self.experiment.foreground(beams[rows], spectra)

    def fresh(self, rng: np.random.Generator, count: int) -> Array:
        return self.experiment.foreground(self.experiment.beams.draw(rng, count))

    def observe(self, seed: int) -> Observation:
        beam, labels = self.observed_beams.draw(stream(seed, Purpose.BEAM), 1), self.labels
        return Observation(
            self.channels.frequencies,
            self.experiment.foreground(beam)[0],
            self.experiment.noise_level(beam[0], self.channels.width, self.hours),
            labels["stokes"] == 0,
            labels["group"],
        )


def build_pointed(
    setup: keys.Experiment,
    observed_fwhm: list[float] | None,
    channels: Channels,
    measured: Observation | None,
    count: int,
    seed: int,
) -> tuple[Pointed, list[str]]:
    """Return the instrument, with `count` training curves, and warnings."""
    spectra = len(setup.pointings) * setup.rotation_angles * len(setup.stokes)
    if measured:
        _check_layout(setup, spectra, measured)
    check_data_size("experiment", spectra, len(channels.frequencies))
    mean, scatter = np.array(setup.beam.fwhm_mean), np.array(setup.beam.fwhm_scatter)
    if len(mean) != len(scatter) or scatter.min() < 0:
        raise InputError(
            "experiment.beam: give a scatter of 0 or more for each number in fwhm_mean."
        )
    with at_key("experiment.beam"):
        beams = observed = Beams.over(channels.frequencies, channels.band, mean, scatter)
    if observed_fwhm is not None:
        with at_key("data.beam"):
            exact = np.array(observed_fwhm), np.zeros(len(observed_fwhm))
            observed = Beams.over(channels.frequencies, channels.band, *exact)
    widths = [*beams.limits, *observed.draw(stream(seed, Purpose.BEAM), 1).ravel()]
    notes: list[str] = []
    if setup.sky.map == "analytic":
        sky, reference = analytic_sky(), SKY_FREQUENCY
    else:
        (sky, notes), reference = read_sky(setup.sky), setup.sky.frequency
    response = tabulate(sky, np.array(setup.pointings), (min(widths), max(widths)))
    spectrum = (channels.frequencies / reference) ** setup.sky.spectral_index
    experiment = Experiment(response, beams, spectrum, setup.rotation_angles, setup.stokes)
    return Pointed(experiment, observed, channels, setup.hours, count, seed), notes


def _check_layout(setup: keys.Experiment, spectra: int, observation: Observation) -> None:
    if spectra == len(observation.data):
        labels = spectrum_labels(len(setup.pointings), setup.rotation_angles, setup.stokes)
        if np.array_equal(labels[:, 2] == 0, observation.signal_weight != 0):
            return
    raise InputError(
        f"data.file has {len(observation.data)} spectra, which are not the {spectra} of the "
        "simulated experiment, so it cannot supply their foreground. Set foreground.basis or "
        "foreground.training.file."
    )
