"""Where curves come from: a model and its prior, an instrument, or a file.

Each source gives the curves of its training set by position, and fresh ones that are not in it.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import InputError
from hpcsig.limits import check_size
from hpcsig.linear.observation import Observation
from hpcsig.readers.curves.files import CurveFile
from hpcsig.signals.models import Model
from hpcsig.signals.priors import Prior
from hpcsig.streams import Purpose, stream

FOLDS = 5
BLOCK = 4096  # curves that share a random stream
SLOW_BLOCK = 16


class Foregrounds(Protocol):
    """A source of foreground curves, with shape (n, spectra, F) in K."""

    @property
    def count(self) -> int:
        """The size of the training set."""

    @property
    def streamed(self) -> bool:
        """Whether it is trained on in blocks of curves, and not whole for each group."""

    def resized(self, count: int) -> "Foregrounds":
        """Return the source with a training set of `count` curves, or of all that it has."""

    def training(self, rows: range, spectra: Array | None = None) -> Array:
        """Return `spectra` (default: all) of some training curves."""

    def fresh(self, rng: np.random.Generator, count: int) -> Array:
        """Return curves that are not in the training set."""


class Instrument(Foregrounds, Protocol):
    """A simulated experiment under its sky."""

    @property
    def labels(self) -> dict[str, Array]:
        """Whole numbers that name each spectrum, by what they count."""

    def observe(self, seed: int) -> Observation:
        """Return one foreground, with its noise level but no noise."""


@dataclass(frozen=True)
class Drawn:
    """Signals from a model, at draws from a prior."""

    model: Model
    prior: Prior
    count: int
    seed: int
    block: int

    def training(self, rows: range) -> Array:
        """Return one block. Curves at which the model fails are NaN."""
        rng = stream(self.seed, Purpose.SIGNAL_TRAINING, rows.start // self.block)
        return self.model(self.prior.draw(rng, len(rows)))

    def fresh(self, rng: np.random.Generator, count: int) -> Array:
        """Return new curves."""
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
class Stored:
    """Curves in a file. Fresh ones exist only in a fold, which keeps them out of its training."""

    file: CurveFile
    labels: Array  # of all the curves; copies share a label, and so a fold
    train: Array
    test: Array | None = None
    block: int = BLOCK

    streamed = False

    @property
    def count(self) -> int:
        """The size of the training set."""
        return len(self.train)

    @property
    def can_fold(self) -> bool:
        """Whether there are enough different curves to hold some out."""
        return len(np.unique(self.labels[self.train])) >= 2 * FOLDS

    def training(self, rows: range, spectra: Array | None = None) -> Array:
        """Return `spectra` of some curves."""
        return self.file.take(self.train[rows], spectra if len(self.file.shape) == 3 else None)

    def fresh(self, rng: np.random.Generator, count: int) -> Array:
        """Return curves that the fold holds out."""
        assert self.test is not None
        return self.file.take(rng.choice(self.test, count))

    def resized(self, count: int) -> "Stored":
        """Keep at most `count` training curves."""
        return replace(self, train=self.train[:count])

    def fold(self, index: int) -> "Stored":
        """Hold out one curve in every ``FOLDS``."""
        held = np.unique(self.labels[self.train], return_inverse=True)[1] % FOLDS == index
        return replace(self, train=self.train[~held], test=self.train[held])

    def without(self, curve: int) -> "Stored":
        """Leave out one curve, and its copies, because it is in the observation."""
        train = self.train[self.labels[self.train] != self.labels[curve]]
        if not len(train):
            raise InputError(
                f"{self.file.path}: no curve is left to train on once the simulated one is held "
                "out. Add different curves, or give the modes as a basis."
            )
        return replace(self, train=train)


def stored(file: CurveFile, most: int | None, live: Array) -> tuple[Stored, float]:
    """Check up to `most` curves of `file`. Also return their largest magnitude."""
    labels, largest = file.survey(min(file.shape[0], most or file.shape[0]), live)
    if largest == 0:
        raise InputError(
            f"{file.path}: every curve is zero in the band. Check the file and the band."
        )
    return Stored(file, labels, np.arange(len(labels))), largest


def check_training_size(
    key: str, curves: float, observation: Observation, spectra: int = 0
) -> None:
    """Refuse curves of `spectra`, by default the largest group, that would not fit in memory."""
    values = curves * (spectra or max(map(len, observation.groups))) * len(observation.frequencies)
    check_size(
        key, "values in one group's training set", values, 24.0 * values, "Use fewer curves."
    )
