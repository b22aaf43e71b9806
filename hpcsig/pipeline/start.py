"""Step 2, for one data set: from the linear fit to chains that are ready to run."""

import hashlib
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array, blocks, packed
from hpcsig.inference.adaptation import Proposal
from hpcsig.inference.coordinates import Coordinates, WorkingPosterior, working_model
from hpcsig.inference.likelihood import ReducedLikelihood
from hpcsig.inference.metropolis import Walkers, Window, advance
from hpcsig.inference.mixture import Mixture
from hpcsig.inference.posterior import Posterior
from hpcsig.inference.schedule import State
from hpcsig.inference.start import Bank, Start, find_start, first_points
from hpcsig.job.job import Job
from hpcsig.linear.fit import LinearFit
from hpcsig.pipeline.trained import Trained
from hpcsig.problem.problem import Problem
from hpcsig.signals.catalogue import BUILT_IN
from hpcsig.signals.models import BuiltInModel, Model
from hpcsig.signals.priors import Prior
from hpcsig.streams import Purpose, stream


@dataclass(frozen=True)
class Prepared:
    """A data set that is ready for its chains."""

    start: Start
    exact: ReducedLikelihood
    posterior: WorkingPosterior  # with the likelihood truncated about the best start
    state: State


def spread_model(job: Job, problem: Problem) -> Model:
    """Return the model for the root's own use. A slow one's calls go to the team, and are saved."""
    model, _ = problem.parametric()
    if not problem.settings.signal.slow:
        return model
    rows = 1 if problem.settings.signal.scalar else 64

    def evaluate(theta: Array) -> Array:
        theta = packed(theta)
        stage = f"model-{hashlib.sha256(theta.tobytes()).hexdigest()[:24]}"
        tasks = [theta[part] for part in blocks(len(theta), rows)]
        return np.concatenate(job.collect(stage, _call, model, tasks) or [model(theta)])

    return evaluate


def _call(model: Model, theta: Array) -> Array:
    return model(theta)


def make_bank(problem: Problem, model: Model) -> Bank:
    """Draw the points from which every search for a start sets out."""
    count = 1024 if problem.settings.signal.slow else 4096
    theta = packed(problem.parametric()[1].draw(stream(problem.settings.seed, Purpose.BANK), count))
    return Bank(theta, model(theta))


def prepare(
    trained: Trained, model: Model, bank: Bank, fit: LinearFit, data: Array, seed: int
) -> Prepared:
    """Do step 2, and place the chains. Only the data come in, never the truth."""
    settings, (own_model, prior) = trained.problem.settings.chains, trained.problem.parametric()
    coordinates = Coordinates.suited_to(prior)
    model, prior = working_model(model, coordinates), coordinates.prior
    bank = Bank(coordinates.working(bank.theta), bank.curves)
    exact, space = trained.likelihood(data), trained.linear.coefficient_space(fit)
    start = find_start(model, prior, bank, space, exact, settings.schedule.slow)
    likelihood = exact.centred(start.best_curve).truncated()
    rng, chains = stream(seed, Purpose.START), settings.count
    points, log_prob = first_points(model, prior, likelihood, start.optima, chains, rng)
    proposal = Proposal.first(start.optima, settings.schedule.acceptance)
    posterior = WorkingPosterior(own_model, coordinates, likelihood, settings.compiled)
    return Prepared(start, exact, posterior, State(Walkers.at(points, log_prob, seed), proposal))


def compile_kernels() -> None:
    """Run every compiled loop once, so that on a cold cache the root alone compiles them."""
    name, frequencies = "flattened_gaussian", np.array([70.0, 80.0])
    prior = Prior(BUILT_IN[name].sampling)
    model = BuiltInModel.bind(name, frequencies, prior.names, {})
    zero, point = np.zeros(2), np.array([[-0.5, 75.0, 10.0, 1.0]])
    posterior = Posterior(
        model, prior, ReducedLikelihood(zero, zero, zero, np.empty((0, 2)), 0.0, 0.0)
    )
    model(point)
    window = Window(1, 2, np.eye(4), Mixture.of(np.ones(1), point, np.eye(4)[None]), 1)
    advance(posterior, window, Walkers.at(point, posterior.log_prob(point), 0))
