"""Where curves come from: a model and its prior, an instrument, or a file.

A training set gives its curves by position, and also fresh ones that are not among them.
"""

from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config.pace import FAST
from hpcsig.errors import InputError
from hpcsig.instrument.stages import Measurement
from hpcsig.limits import check_size
from hpcsig.linear.observation import Observation
from hpcsig.readers.curves.files import CurveFile
from hpcsig.signals.models import Model
from hpcsig.signals.priors import Prior
from hpcsig.streams import Purpose, stream

FOLDS = 5  # one curve in so many is held out


class TrainingSet(Protocol):
    """Curves in K: signals (n, F), or foregrounds and components (n, spectra, F).

    Attributes
    ----------
    count
        The number of training curves.
    block
        How many curves to ask for at a time.
    streamed
        Whether it is trained on a block at a time, and not whole for each group of spectra.
    """

    count: int
    block: int = FAST.training_block
    streamed: bool = False

    @property
    def stored(self) -> "Stored | None":
        """The file's curves, if they come from one. Otherwise there is no end to fresh ones."""
        return None

    def training(self, rows: range, spectra: Array | None = None) -> Array:
        """Return `spectra` (default: all) of some training curves."""

    def fresh(self, rng: np.random.Generator, count: int) -> Array:
        """Return curves that are not in the training set."""

    def measure(self, rng: np.random.Generator, count: int, like: Observation) -> Measurement:
        """Return fresh foregrounds for mock data `like` an observation."""
        return as_measured(self.fresh(rng, count), like)

    def resized(self, count: int) -> Self:
        """Return a training set of `count` curves, or of all that there are."""
        return replace(self, count=count)  # type: ignore[type-var]

    def fold(self, index: int) -> Self:
        """Hold out some of a file's curves, to serve as fresh ones."""
        return self


def as_measured(foregrounds: Array, like: Observation) -> Measurement:
    """Take `foregrounds` to come through the instrument that made an observation."""
    foregrounds = foregrounds.reshape(-1, *like.data.shape)
    return Measurement(foregrounds, like.response[None], foregrounds)


@dataclass(frozen=True)
class Drawn(TrainingSet):
    """Signals from a model, at draws from a prior."""

    model: Model
    prior: Prior
    count: int
    seed: int
    block: int = FAST.training_block

    def training(self, rows: range, spectra: Array | None = None) -> Array:
        """Return one block. Curves at which the model fails are NaN."""
        rng = stream(self.seed, Purpose.SIGNAL_TRAINING, rows.start // self.block)
        return self.model(self.prior.draw(rng, len(rows)))

    def fresh(self, rng: np.random.Generator, count: int) -> Array:
        return draw_signals(self.model, self.prior, rng, count)[1]


def draw_signals(
    model: Model, prior: Prior, rng: np.random.Generator, count: int
) -> tuple[Array, Array]:
    """Return draws from `prior` at which `model` is finite, and their curves."""
    theta = prior.draw(rng, count)
    curves = model(theta)
    for _ in range(200):
        failed = np.isnan(curves[:, 0])
        if not failed.any():
            return theta, curves
        theta[failed] = prior.draw(rng, int(failed.sum()))
        curves[failed] = model(theta[failed])
    point = dict(zip(prior.names, theta[failed][0].tolist(), strict=True))
    raise InputError(
        f"the signal model returns NaN almost everywhere in its prior, as at {point}. Check the "
        "model and signal.priors."
    )


@dataclass(frozen=True)
class Stored(TrainingSet):
    """Curves in a file. Fresh ones exist only in a fold, which keeps them out of its training.

    A foreground's are `divided_by` any correction (S or 1, F) that the data have been through.
    """

    file: CurveFile
    identities: Array  # a number for each curve; copies share one, and so a fold
    train: Array
    test: Array | None = None
    divided_by: Array | None = None

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.train)

    @property
    def stored(self) -> "Stored":
        return self

    @property
    def can_fold(self) -> bool:
        """Whether there are enough different curves to hold some out."""
        return len(np.unique(self.identities[self.train])) >= 2 * FOLDS

    def training(self, rows: range, spectra: Array | None = None) -> Array:
        return self._take(self.train[rows], spectra if len(self.file.shape) == 3 else None)

    def fresh(self, rng: np.random.Generator, count: int) -> Array:
        assert self.test is not None
        return self._take(rng.choice(self.test, count), None)

    def _take(self, rows: Array, spectra: Array | None) -> Array:
        curves = self.file.take(rows, spectra)
        divisor = self.divided_by
        if divisor is None:
            return curves
        return curves / (divisor if spectra is None or len(divisor) == 1 else divisor[spectra])

    def resized(self, count: int) -> "Stored":
        return replace(self, train=self.train[:count])

    def fold(self, index: int) -> "Stored":
        held = np.unique(self.identities[self.train], return_inverse=True)[1] % FOLDS == index
        return replace(self, train=self.train[~held], test=self.train[held])

    def without(self, curve: int) -> "Stored":
        """Leave out one curve, and its copies, because it is in the observation."""
        train = self.train[self.identities[self.train] != self.identities[curve]]
        if not len(train):
            raise InputError(
                f"{self.file.path}: no curve is left to train on once the simulated one is held "
                "out. Add different curves, or give the modes as a basis."
            )
        return replace(self, train=train)


def from_file(file: CurveFile, most: int | None, live: Array) -> tuple[Stored, float]:
    """Check up to `most` curves of `file`. Also return their largest magnitude."""
    identities, largest = file.inspect(min(file.shape[0], most or file.shape[0]), live)
    if largest == 0:
        raise InputError(
            f"{file.path}: every curve is zero in the band. Check the file and the band."
        )
    return Stored(file, identities, np.arange(len(identities))), largest


def check_training_size(
    key: str, curves: float, observation: Observation, spectra: int = 0
) -> None:
    """Refuse curves of `spectra`, by default the largest group, that would not fit in memory."""
    values = curves * (spectra or max(map(len, observation.groups))) * len(observation.frequencies)
    what = "values in one group's training set"
    check_size(key, what, values, 24.0 * values, "Use fewer curves.")
