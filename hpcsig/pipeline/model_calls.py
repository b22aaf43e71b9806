"""Calling the model from the root: the calls are counted, and costly ones go to the team."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcsig.arrays import Array, blocks, packed
from hpcsig.inference.likelihood.fixed_noise import ReducedLikelihood
from hpcsig.inference.mcmc.metropolis import Walkers, Window, advance
from hpcsig.inference.posterior.posterior import Posterior
from hpcsig.inference.proposals.gaussian import GaussianMixture
from hpcsig.inference.proposals.probit import ProbitMixture
from hpcsig.job.job import Job
from hpcsig.parallel.team import Work
from hpcsig.problem.problem import Problem
from hpcsig.signals.catalogue import BUILT_IN
from hpcsig.signals.models import BuiltInModel, Model
from hpcsig.signals.priors import Prior

_POINTS_A_TASK = 64  # of a vectorised model. Checkpoints rest on it.


@dataclass
class Counted:
    """A `model`, and the number of points at which it has been called."""

    model: Model
    calls: int = 0

    def __call__(self, theta: Array) -> Array:
        self.calls += len(theta)
        return self.model(theta)


def spread_model(job: Job, problem: Problem) -> Model:
    """Return the model for the root's own use. A slow one's calls go to the team, and are saved."""
    model, _ = problem.parametric()
    signal = problem.settings.signal
    if not signal.pace.is_costly:
        return model
    rows = 1 if signal.scalar else _POINTS_A_TASK
    return lambda theta: spread(job, "model", _call, model, theta, rows)


def spread(job: Job, name: str, work: Work, context: Any, theta: Array, rows: int) -> Array:
    """Have the team `work` on `theta`, `rows` at a time. The results are saved under its digest."""
    theta = packed(theta)
    if not len(theta):
        return work(context, theta)
    stage = f"{name}-{hashlib.sha256(theta.tobytes()).hexdigest()[:24]}"
    tasks = [theta[part] for part in blocks(len(theta), rows)]
    # The team is busy, so a save meanwhile keeps these results beside the chains as they were.
    before_save = job.before_save
    job.before_save = lambda: None
    try:
        return np.concatenate(job.collect(stage, work, context, tasks))
    finally:
        job.before_save = before_save


def _call(model: Model, theta: Array) -> Array:
    return model(theta)


def compile_kernels() -> None:
    """Run every compiled loop once, so that on a cold cache the root alone compiles them."""
    prior = Prior(BUILT_IN["flattened_gaussian"].sampling)
    model = BuiltInModel.bind("flattened_gaussian", np.array([70.0, 80.0]), prior.names, {})
    point = np.array([[-0.5, 75.0, 10.0, 1.0]])
    zero = np.zeros(2)
    flat = ReducedLikelihood(zero, zero, zero, np.empty((0, 2)), 0.0, 0.0)
    Posterior(model, prior, flat, compiled=False).log_prob(point)

    posterior = Posterior(model, prior, flat)
    mixture = GaussianMixture.of(np.ones(1), point, np.eye(4)[None])
    window = Window(1, 2, np.eye(4), mixture.refitted(point), 1)
    walkers = Walkers.at(point, posterior.log_prob(point), 0)
    advance(posterior, window, walkers)
    advance(posterior, replace(window, student=ProbitMixture.like(mixture, prior)), walkers)
