"""The paper's instrument: a dual dipole at fixed pointings, under a Gaussian beam."""

from dataclasses import dataclass, replace

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config import experiment as keys
from hpcsig.errors import InputError
from hpcsig.instrument.experiment import Beams, Experiment, spectrum_labels
from hpcsig.instrument.response import tabulate
from hpcsig.limits import check_data_size
from hpcsig.linear.observation import Observation
from hpcsig.problem.experiment.antenna import gaussian_beams
from hpcsig.problem.experiment.channels import Channels
from hpcsig.problem.experiment.sky import sky_model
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

    streamed = False

    @property
    def labels(self) -> dict[str, Array]:
        return dict(zip(("group", "angle", "stokes"), self.experiment.labels.T, strict=True))

    def resized(self, count: int) -> "Pointed":
        return replace(self, count=count)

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
        check_layout(setup, len(setup.pointings), measured, drifts=False)
    check_data_size("experiment", spectra, len(channels.frequencies))
    beams = gaussian_beams(setup.beam, channels)
    observed = gaussian_beams(setup.beam, channels, observed_fwhm)
    widths = [*beams.limits, *observed.draw(stream(seed, Purpose.BEAM), 1).ravel()]
    sky, notes = sky_model(setup.sky, channels.frequencies, drifts=False)
    response = tabulate(sky.pixels, np.array(setup.pointings), (min(widths), max(widths)))
    spectrum = (channels.frequencies / sky.frequency) ** sky.spectral_index
    experiment = Experiment(response, beams, spectrum, setup.rotation_angles, setup.stokes)
    return Pointed(experiment, observed, channels, setup.hours, count, seed), notes


def check_layout(setup: keys.Experiment, views: int, measured: Observation, drifts: bool) -> None:
    """Refuse data whose spectra are not those of `views` pointings or times."""
    spectra = views * setup.rotation_angles * len(setup.stokes)
    if spectra == len(measured.data):
        labels = spectrum_labels(views, setup.rotation_angles, setup.stokes)
        if np.array_equal(labels[:, 2] == 0, measured.signal_weight != 0):
            return
    remedy = "Give their times in experiment.lst" if drifts else "Describe them in experiment"
    raise InputError(
        f"data.file has {len(measured.data)} spectra, which are not the {spectra} of the "
        f"simulated experiment, so it cannot supply their foreground. {remedy}, or set "
        "foreground.basis or foreground.training.file."
    )
