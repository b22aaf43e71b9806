"""The coordinates in which the search and the chains work.

A parameter whose log-uniform prior spans decades is replaced by its logarithm. No Gaussian step
suits a posterior that spreads over those decades. And the circle of a periodic parameter is cut
opposite the best fit, so that the cut does not split the posterior in two.
"""

from dataclasses import dataclass, replace

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.likelihood.interface import Likelihood
from hpcsig.inference.posterior.draws import Draws
from hpcsig.inference.posterior.posterior import Posterior
from hpcsig.signals.models import BuiltInModel, Model
from hpcsig.signals.priors import Prior


@dataclass(frozen=True)
class Coordinates:
    """Which parameters are `logged`, the `prior` of the working coordinates, and the user's."""

    logged: Array
    prior: Prior
    natural_prior: Prior

    @classmethod
    def suited_to(cls, prior: Prior) -> "Coordinates":
        """Choose them for `prior`."""
        working, names = prior.in_logarithms
        return cls(np.isin(prior.names, names), working, prior)

    def centred_on(self, theta: Array) -> "Coordinates":
        """Return them with each periodic parameter's range centred on the working point `theta`."""
        return replace(self, prior=self.prior.turned_to(theta)) if self.are_periodic else self

    @property
    def are_periodic(self) -> bool:
        """Whether any of the parameters is periodic."""
        return bool(self.prior.periodic.any())

    def wrapped(self, theta: Array) -> Array:
        """Bring points (..., d) from working coordinates that were centred elsewhere."""
        return self.prior.wrapped(theta) if self.are_periodic else theta

    def natural(self, theta: Array) -> Array:
        """Convert points (..., d) from the working coordinates."""
        theta = np.exp(theta, out=theta.copy(), where=self.logged)
        return self.natural_prior.wrapped(theta) if self.are_periodic else theta

    def working(self, theta: Array) -> Array:
        """Convert points (..., d) to the working coordinates."""
        return self.wrapped(np.log(theta, out=theta.copy(), where=self.logged))

    def natural_draws(self, draws: Draws) -> Draws:
        """Convert draws, with their ln p, in place."""
        theta = draws.theta
        log_prob = draws.log_prob
        for column in np.flatnonzero(self.logged):
            log_prob -= theta[:, column]
            theta[:, column] = np.exp(theta[:, column])
        if self.are_periodic:
            theta[:] = self.natural_prior.wrapped(theta.mT).mT
        return draws

    def working_draws(self, draws: Draws) -> Draws:
        """Undo :meth:`natural_draws`, in a copy."""
        theta = draws.theta.copy()
        log_prob = draws.log_prob.copy()
        for column in np.flatnonzero(self.logged):
            theta[:, column] = np.log(theta[:, column])
            log_prob += theta[:, column]
        return Draws(self.wrapped(theta.mT).mT, log_prob)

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
    if coordinates.are_periodic:
        return _WorkingModel(model, coordinates)
    if isinstance(model, BuiltInModel):
        return replace(model, logged=coordinates.logged)
    return _WorkingModel(model, coordinates) if coordinates.logged.any() else model


class WorkingPosterior(Posterior):
    """A posterior in working coordinates, whose draws are stored in natural ones."""

    def __init__(
        self, model: Model, coordinates: Coordinates, likelihood: Likelihood, compiled: bool
    ) -> None:
        super().__init__(working_model(model, coordinates), coordinates.prior, likelihood, compiled)
        self.coordinates = coordinates

    def for_storage(self, draws: Draws) -> Draws:
        return self.coordinates.natural_draws(draws)
