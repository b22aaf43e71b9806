"""Step 2, for one data set: from the linear fit to chains that are ready to run."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hpcsig.arrays import Array, blocks, packed
from hpcsig.inference.likelihood.fixed_noise import ReducedLikelihood
from hpcsig.inference.mcmc.adaptation import Proposal
from hpcsig.inference.mcmc.metropolis import Walkers, Window, advance
from hpcsig.inference.mcmc.restart import ModeFinder, is_nearly_gaussian
from hpcsig.inference.mcmc.schedule import State
from hpcsig.inference.optimize.least_squares import LeastSquares
from hpcsig.inference.optimize.optima import PriorSamples, Search, Start, find_start, first_points
from hpcsig.inference.posterior.coordinates import Coordinates, WorkingPosterior, working_model
from hpcsig.inference.posterior.posterior import Posterior
from hpcsig.inference.proposals.gaussian import GaussianMixture
from hpcsig.inference.proposals.probit import ProbitMixture
from hpcsig.job.job import Job
from hpcsig.parallel.team import Work
from hpcsig.pipeline.reduced import Reduced
from hpcsig.problem.problem import Problem
from hpcsig.signals.catalogue import BUILT_IN
from hpcsig.signals.models import BuiltInModel, Model
from hpcsig.signals.priors import Prior
from hpcsig.streams import Purpose, stream

_SLOW_SEARCH = Search(8, 25, 4)
# Before tempering, the search need only find an optimum too narrow for it to meet.
_HINT, _SLOW_HINT = (
    Search(16, 30, 10, exhaustive=False),
    Search(6, 15, 4, exhaustive=False, tolerance=0.1),
)
_NUISANCE_HINT = Search(6, 15, 1)  # least squares cannot see the nuisance parameters


@dataclass(frozen=True)
class Prepared:
    """A data set that is ready for its chains, after `calls` of the model for its search."""

    start: Start
    reduced: Reduced
    posterior: WorkingPosterior  # with the likelihood truncated about the best start
    state: State
    finder: ModeFinder | None
    calls: int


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
    if not problem.settings.signal.slow:
        return model
    rows = 1 if problem.settings.signal.scalar else 64
    return lambda theta: spread(job, "model", _call, model, theta, rows)


def spread(job: Job, name: str, work: Work, context: Any, theta: Array, rows: int) -> Array:
    """Have the team `work` on `theta`, `rows` at a time. The results are saved under its digest."""
    theta = packed(theta)
    stage = f"{name}-{hashlib.sha256(theta.tobytes()).hexdigest()[:24]}"
    tasks = [theta[part] for part in blocks(len(theta), rows)]
    # The team is busy, so a save meanwhile keeps these results beside the chains as they were.
    before_save, job.before_save = job.before_save, lambda: None
    try:
        return np.concatenate(job.collect(stage, work, context, tasks) or [work(context, theta)])
    finally:
        job.before_save = before_save


def _call(model: Model, theta: Array) -> Array:
    return model(theta)


def draw_prior_samples(problem: Problem, model: Model) -> PriorSamples:
    """Draw the points from which every search for a start sets out."""
    count = 1024 if problem.settings.signal.slow else 4096
    rng = stream(problem.settings.seed, Purpose.PRIOR_SAMPLES)
    theta = packed(problem.parametric()[1].draw(rng, count))
    return PriorSamples(theta, model(theta))


def prepare(reduced: Reduced, model: Model, prior_samples: PriorSamples) -> Prepared:
    """Do step 2, and place the chains. Only the data come in, never the truth."""
    problem, seed = reduced.trained.problem, reduced.seed
    settings, (own_model, prior) = problem.settings.chains, problem.parametric()
    coordinates = Coordinates.suited_to(prior)
    counted = Counted(working_model(model, coordinates))
    prior_samples = PriorSamples(coordinates.working(prior_samples.theta), prior_samples.curves)
    space = reduced.coefficient_space()
    reduced = reduced.located(counted if problem.signal else None, coordinates.prior, prior_samples)
    if reduced.trained.systematics.holds_signal:
        plain_fit, effort = (
            reduced.nominal.least_squares(),
            _SLOW_HINT if problem.settings.signal.slow else _HINT,
        )
        first = find_start(
            counted, coordinates.prior, prior_samples, space or plain_fit, plain_fit, effort
        )
        reduced = replace(reduced, held=first.best_curve)
    exact = reduced.likelihood
    # A prior that is too narrow for its parameter to move is left to the chains, which name it.
    may_temper = settings.survey is not False and np.ptp(prior_samples.theta, axis=0).all()
    squares = exact.least_squares()
    search = partial(
        find_start, counted, coordinates.prior, prior_samples, space or squares, squares
    )
    plain = Posterior(counted, coordinates.prior, exact)
    start, tempers_first = _choose_start(problem, search, plain, may_temper, seed)

    if reduced.other_optima:
        found = [start.optima, *reduced.other_optima]
        start = replace(start, optima=GaussianMixture.joined(found, [1 / len(found)] * len(found)))

    coordinates = coordinates.centred_on(start.optima.means[0])
    optima = replace(start.optima, means=coordinates.wrapped(start.optima.means))
    counted.model, prior = working_model(model, coordinates), coordinates.prior
    likelihood = exact.centred(start.best_curve).truncated()
    if tempers_first:  # which places them
        points, log_prob = np.tile(optima.means[0], (settings.count, 1)), np.zeros(settings.count)
    else:
        rng = stream(seed, Purpose.START)
        points, log_prob = first_points(counted, prior, likelihood, optima, settings.count, rng)
    proposal = Proposal.first(optima, settings.schedule.acceptance)
    state = State(Walkers.at(points, log_prob, seed), proposal)
    prior_samples = PriorSamples(coordinates.wrapped(prior_samples.theta), prior_samples.curves)
    least_squares = None if problem.nuisance else LeastSquares(counted.model, prior, *squares)
    slow = settings.schedule.slow
    finder = ModeFinder(
        prior,
        likelihood,
        prior_samples,
        optima,
        least_squares,
        seed,
        slow,
        tempers_first,
        _is_thorough(problem),
    )
    posterior = WorkingPosterior(own_model, coordinates, likelihood, settings.compiled)
    return Prepared(start, reduced, posterior, state, finder if may_temper else None, counted.calls)


def _is_thorough(problem: Problem) -> bool:
    """Tell whether the search for optima is proven: it is for the paper's models, on their own."""
    settings = problem.settings
    is_papers = settings.signal.model in BUILT_IN and not settings.signal.slow
    return is_papers and not (problem.nuisance or settings.chains.survey)


def _choose_start(
    problem: Problem,
    search: Callable[[Search], Start],
    posterior: Posterior,
    may_temper: bool,
    seed: int,
) -> tuple[Start, bool]:
    """Search for optima, and tell whether the chains should wait for tempering."""
    signal = problem.settings.signal
    if not may_temper:
        return search(_SLOW_SEARCH if signal.slow else Search()), False
    if problem.nuisance:
        return search(_NUISANCE_HINT), True
    if problem.dataset.systematics.processes:  # under which the model has been fitted already
        return search(Search() if _is_thorough(problem) else _NUISANCE_HINT), True
    if signal.slow:
        return search(_SLOW_HINT), True
    if problem.settings.chains.survey:
        return search(_HINT), True
    if _is_thorough(problem):
        return search(Search()), False
    start = search(_HINT)
    if start.separate > 1 or not is_nearly_gaussian(posterior.log_prob, start.optima, seed):
        return start, True
    start = search(Search())
    return start, start.separate > 1


def compile_kernels() -> None:
    """Run every compiled loop once, so that on a cold cache the root alone compiles them."""
    name, frequencies = "flattened_gaussian", np.array([70.0, 80.0])
    prior = Prior(BUILT_IN[name].sampling)
    model = BuiltInModel.bind(name, frequencies, prior.names, {})
    zero, point = np.zeros(2), np.array([[-0.5, 75.0, 10.0, 1.0]])
    flat = ReducedLikelihood(zero, zero, zero, np.empty((0, 2)), 0.0, 0.0)
    posterior = Posterior(model, prior, flat)
    Posterior(model, prior, flat, compiled=False).log_prob(point)
    mixture = GaussianMixture.of(np.ones(1), point, np.eye(4)[None])
    window = Window(1, 2, np.eye(4), mixture.refitted(point), 1)
    walkers = Walkers.at(point, posterior.log_prob(point), 0)
    advance(posterior, window, walkers)
    advance(posterior, replace(window, student=ProbitMixture.like(mixture, prior)), walkers)
