"""The coordinates in which the search and the chains work.

A parameter whose log-uniform prior spans decades is replaced by its logarithm. No Gaussian step
suits a posterior that spreads over those decades.
"""

from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.likelihood import ReducedLikelihood
from hpcsig.inference.posterior import Posterior
from hpcsig.signals.models import Model
from hpcsig.signals.priors import Prior


@dataclass(frozen=True)
class Coordinates:
    """Which parameters are `logged`, and the `prior` of the working coordinates."""

    logged: Array
    prior: Prior

    @classmethod
    def suited_to(cls, prior: Prior) -> "Coordinates":
        """Choose them for `prior`."""
        working, names = prior._in_logarithms
        return cls(np.isin(prior.names, names), working)

    def natural(self, theta: Array) -> Array:
        """Convert points (..., d) from the working coordinates."""
        return np.exp(theta, out=theta.copy(), where=self.logged)

    def working(self, theta: Array) -> Array:
        """Convert points (..., d) to the working coordinates."""
        return np.log(theta, out=theta.copy(), where=self.logged)

    def natural_draws(self, draws: Array) -> Array:
        """Convert draws (chains, d + 1, n), with their ln p, in place."""
        for column in np.flatnonzero(self.logged):
            draws[:, -1] -= draws[:, column]
            draws[:, column] = np.exp(draws[:, column])
        return draws

    def working_draws(self, draws: Array) -> Array:
        """Undo :meth:`natural_draws`, in a copy."""
        draws = draws.copy()
        for column in np.flatnonzero(self.logged):
            draws[:, column] = np.log(draws[:, column])
            draws[:, -1] += draws[:, column]
        return draws

    def natural_covariance(self, theta: Array, covariance: Array) -> Array:
        """Convert a covariance at the working point `theta`, to first order."""
        slope = np.where(self.logged, self.natural(theta), 1.0)
        return covariance * np.outer(slope, slope)


@dataclass(frozen=True)
class _WorkingModel:
    model: Model
    coordinates: Coordinates

    def __call__(self, theta: Array) -> Array:
        return self.model(self.coordinates.natural(theta))


def working_model(model: Model, coordinates: Coordinates) -> Model:
    """Return `model` as a function of the working coordinates."""
    return _WorkingModel(model, coordinates) if coordinates.logged.any() else model


class WorkingPosterior(Posterior):
    """A posterior in working coordinates, whose draws are stored in natural ones."""

    def __init__(
        self, model: Model, coordinates: Coordinates, likelihood: ReducedLikelihood, compiled: bool
    ) -> None:
        super().__init__(working_model(model, coordinates), coordinates.prior, likelihood, compiled)
        self.coordinates = coordinates

    def _for_storage(self, draws: Array) -> Array:
        return self.coordinates.natural_draws(draws)
