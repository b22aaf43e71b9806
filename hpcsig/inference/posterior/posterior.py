"""The posterior of the signal's parameters."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from hpcsig.arrays import Array, in_unit, packed
from hpcsig.errors import InputError
from hpcsig.inference.likelihood.interface import Likelihood
from hpcsig.inference.likelihood.summed import quadratic_terms
from hpcsig.inference.posterior import kernels
from hpcsig.inference.posterior.draws import Draws
from hpcsig.pickles import Renamed
from hpcsig.signals.models import BuiltInModel, Model
from hpcsig.signals.priors import Prior


class Posterior(Renamed):
    """A signal model, its prior, and the likelihood with the foreground marginalised.

    The methods map parameters (n, d), in the order of `names`, to (n,); or (d,) to a scalar.

    Parameters
    ----------
    model
        Maps parameters (n, d) to curves (n, F) in K.
    compiled
        Whether a built-in model may be evaluated in one compiled loop.
    """

    def __init__(
        self, model: Model, prior: Prior, likelihood: Likelihood, compiled: bool = True
    ) -> None:
        self.model = model
        self.prior = prior
        self.likelihood = likelihood
        self.names: Sequence[str] = list(prior.names)
        is_plain = isinstance(model, BuiltInModel) and bool(quadratic_terms(likelihood))
        self._is_compiled = compiled and is_plain
        # Internal: whether the walk is compiled too. It knows bounds and order, but no formulae.
        self.is_fused = self._is_compiled and not prior.relations.conditions

    def log_likelihood(self, theta: ArrayLike) -> Array:
        """Return the normalised ln L; minus infinity where the model is not defined."""
        values = self.likelihood(self.model(self._rows(theta)))
        return np.fmax(values, -np.inf).reshape(np.shape(theta)[:-1])[()]

    def log_prob(self, theta: ArrayLike) -> Array:
        """Return ln L plus the normalised ln prior; minus infinity outside the prior."""
        values = self.log_prob_or_nan(self._rows(theta))
        return np.fmax(values, -np.inf).reshape(np.shape(theta)[:-1])[()]

    def nested_log_likelihood(self, theta: ArrayLike) -> Array:
        """Return the ln L that goes with ``prior.transform``, so that the evidence is right.

        It is minus infinity where a constraint fails, and elsewhere it is raised by the share of
        the unit cube that the constraints take away. Without any, it is ln L.
        """
        rows = self._rows(theta)
        values = np.full(len(rows), -np.inf)
        inside = self.prior.contains(rows)
        if inside.any():
            values[inside] = self.log_likelihood(rows[inside]) - self.prior.log_share_of_box
        return values.reshape(np.shape(theta)[:-1])[()]

    def _rows(self, theta: ArrayLike) -> Array:
        rows = np.array(in_unit(theta), dtype=float, order="C", ndmin=2)
        if rows.shape[1:] != (len(self.names),):
            raise InputError(f"theta has shape {np.shape(theta)}; its columns are {self.names}.")
        return rows

    def log_prob_or_nan(self, theta: Array) -> Array:
        """Internal: as :meth:`log_prob`, but NaN where the model fails."""
        theta = packed(theta)
        prior = self.prior
        if self.is_fused:
            return self._compiled(theta)
        if prior.relations.conditions:
            inside = prior.contains(theta)
        else:  # the same, in a fraction of the time that numpy takes for a small batch
            inside = np.empty(len(theta), bool)
            kernels.support(prior.table, prior.pairs, prior.gap, theta, inside)
        values = np.full(len(theta), -np.inf)
        if len(points := theta[inside]):
            values[inside] = self._compiled(points) if self._is_compiled else self._plain(points)
        return values

    def _compiled(self, theta: Array) -> Array:
        values = np.empty(len(theta))
        kernels.log_prob(self.compiled_target(), theta, values)
        return values

    def _plain(self, theta: Array) -> Array:
        return self.prior.log_density_inside(theta) + self.likelihood(self.model(theta))

    def for_storage(self, draws: Draws) -> Draws:
        """Internal: return a window's draws as they are to be kept."""
        return draws

    def compiled_target(self) -> kernels.Target:
        """Internal: lay everything out for the compiled loops, with scratch space of its own."""
        model = self.model
        prior = self.prior
        assert isinstance(model, BuiltInModel)
        frequencies, grids, constant = self._laid_out
        return (
            model.formula(frequencies),
            *(prior.table, prior.pairs, prior.gap, constant),
            *(grids, np.zeros(len(frequencies)), np.zeros(len(frequencies))),
        )

    @cached_property
    def _laid_out(self) -> tuple[Array, kernels.Grids, float]:
        # Pickles from version 0.2 hold another layout, under the name `_padded`.
        assert isinstance(self.model, BuiltInModel)
        frequencies = self.model.frequencies
        terms = quadratic_terms(self.likelihood)
        widths = [len(columns) + -len(columns) % kernels.PADDING for _, columns in terms]
        scaling = []
        losses = []
        places = []
        constant = self.prior.log_constant
        for term, columns in terms:
            spare = (0, max(widths) - len(columns))
            scaling.append(np.pad([term.precision, term.centre, term.gradient], ((0, 0), spare)))
            losses.append(np.pad(term.losses, ((0, -len(term.losses) % 4), spare)))
            places.append(np.pad(columns, spare, "edge"))
            constant = constant + term.constant - term.offset / 2
        ends = np.cumsum([0, *map(len, losses)])
        spans = np.column_stack([widths, ends[:-1], ends[1:]])
        grids = np.array(scaling), np.vstack(losses), spans, np.array(places, np.uint32)
        step = np.ptp(frequencies) / max(len(frequencies) - 1, 1)
        beyond = step * np.arange(1, -len(frequencies) % kernels.PADDING + 1)
        return np.append(frequencies, frequencies[-1] + beyond), grids, constant
