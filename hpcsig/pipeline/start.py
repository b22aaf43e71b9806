"""From the data to chains that are ready to run. The truth is never seen here.

This is the second of the paper's three steps, between the linear fit and the chains.
:func:`prepare` has four stages.

a. It completes the likelihood, where that depends on roughly where the signal lies.
b. It searches for the posterior's optima by least squares. The search begins with the paper's fit
   of the model to the linear fit's coefficients, and ends on the chi2 of the marginal likelihood;
   with processes, on that of the likeliest hypothesis. The Fisher matrix at each optimum gives a
   Gaussian, and their mixture is the first proposal.
c. It centres the coordinates on the best optimum. A likelihood that is quadratic in the signal is
   centred there too, which makes each step of the chains cheaper and more precise.
d. It places the chains about the optima, unless tempering is to place them.

The problem's `SamplingPlan` says how hard to search, and when to temper. Only two things that no
setting can tell are left to this file: whether every parameter can move, and whether the posterior
of an unknown model is nearly Gaussian.

Parameters are in *working coordinates* throughout: one whose log-uniform prior spans decades is
replaced by its logarithm. The model's *output* is the signal in each channel, followed by whatever
else the likelihood needs, such as the noise level.
"""

from dataclasses import dataclass, replace

import numpy as np

from hpcsig.arrays import Array, packed
from hpcsig.config.sampling_plan import SamplingPlan, WhenToTemper
from hpcsig.inference.likelihood.interface import Likelihood
from hpcsig.inference.mcmc.adaptation import Proposal
from hpcsig.inference.mcmc.metropolis import Walkers
from hpcsig.inference.mcmc.restart import ModeFinder, is_nearly_gaussian
from hpcsig.inference.mcmc.state import State
from hpcsig.inference.optimize.least_squares import LeastSquares
from hpcsig.inference.optimize.optima import (
    PriorSamples,
    SearchEffort,
    Start,
    find_start,
    first_points,
)
from hpcsig.inference.posterior.coordinates import Coordinates, WorkingPosterior, working_model
from hpcsig.inference.posterior.posterior import Posterior
from hpcsig.inference.proposals.gaussian import GaussianMixture
from hpcsig.pipeline.model_calls import Counted
from hpcsig.pipeline.summed import Reduced
from hpcsig.problem.problem import Problem
from hpcsig.signals.models import Model
from hpcsig.signals.priors import Prior
from hpcsig.streams import Purpose, stream

# (R, b), such that |R output - b|^2 is chi2, up to a constant.
_Squares = tuple[Array, Array]


@dataclass(frozen=True)
class Prepared:
    """A fit that is ready for its chains.

    Attributes
    ----------
    reduced
        The data, with their likelihood complete.
    start
        The optima, and the paper's estimate that led to them.
    posterior
        What the chains sample. Its likelihood is exact only where the posterior has mass.
    state
        The chains' first points, and their first proposal.
    mode_finder
        Tempers for the chains, and checks them for missed modes. None if they never temper.
    calls
        The points at which all this called the model, with the prior samples.
    """

    reduced: Reduced
    start: Start
    posterior: WorkingPosterior
    state: State
    mode_finder: ModeFinder | None
    calls: int


@dataclass(frozen=True)
class _Space:
    """The `model`, its `prior` and the `prior_samples`, all in one set of working coordinates."""

    model: Counted
    prior: Prior
    prior_samples: PriorSamples


def draw_prior_samples(problem: Problem, model: Model) -> PriorSamples:
    """Draw the points from which every search sets out, and evaluate `model` at them."""
    _, prior = problem.parametric()
    rng = stream(problem.settings.seed, Purpose.PRIOR_SAMPLES)
    theta = packed(prior.draw(rng, problem.settings.signal.pace.prior_samples))
    return PriorSamples(theta, model(theta))


def prepare(reduced: Reduced, model: Model, prior_samples: PriorSamples) -> Prepared:
    """Find the optima, and place the chains.

    `model` gives what the problem's own model does, but it may hand its calls to other ranks.
    """
    problem = reduced.problem
    settings = problem.settings.chains
    plain_model, natural_prior = problem.parametric()
    coordinates = Coordinates.suited_to(natural_prior)
    space = _Space(
        model=Counted(working_model(model, coordinates)),
        prior=coordinates.prior,
        prior_samples=replace(prior_samples, theta=coordinates.working(prior_samples.theta)),
    )
    plan = _feasible_plan(problem, space)

    # a. Complete the likelihood.
    reduced = _with_complete_likelihood(reduced, space)
    squares = reduced.likelihood.least_squares()

    # b. Search for the optima.
    start, tempers_first = _search_by_plan(plan, reduced, space, squares)
    start = _with_more_optima(start, reduced.optima_under_hypotheses)
    calls = len(prior_samples.theta) + space.model.calls

    # c. Centre on the best. A periodic parameter's circle is cut opposite it. A quadratic
    # likelihood drops the shapes that the foreground absorbs too faintly to matter near it.
    coordinates = coordinates.centred_on(start.optima.means[0])
    optima = replace(start.optima, means=coordinates.wrapped(start.optima.means))
    wrapped_theta = coordinates.wrapped(space.prior_samples.theta)
    space = _Space(
        model=Counted(working_model(model, coordinates)),
        prior=coordinates.prior,
        prior_samples=replace(prior_samples, theta=wrapped_theta),
    )
    likelihood = reduced.likelihood.centred(start.best_curve).truncated()

    # d. Place the chains.
    walkers = _place_chains(reduced, space, likelihood, optima, tempers_first)
    state = State(walkers, Proposal.first(optima, settings.sampler.acceptance))
    mode_finder = None
    if plan.tempering is not WhenToTemper.NEVER:
        # Tempering takes Fisher matrices from least squares, which cannot see nuisance parameters.
        fisher = (
            None if problem.nuisance else LeastSquares(space.model.model, space.prior, *squares)
        )
        mode_finder = ModeFinder(
            prior=space.prior,
            likelihood=likelihood,
            prior_samples=space.prior_samples,
            optima=optima,
            least_squares=fisher,
            seed=reduced.seed,
            spending=settings.sampler.spending,
            tempers_first=tempers_first,
            trusts_optima=plan.is_trusted,
        )
    posterior = WorkingPosterior(plain_model, coordinates, likelihood, settings.compiled)
    return Prepared(reduced, start, posterior, state, mode_finder, calls + space.model.calls)


def _feasible_plan(problem: Problem, space: _Space) -> SamplingPlan:
    """Return the problem's plan, unless a prior is too narrow for its parameter to move.

    Tempering would fail on that. The chains do not, and they name the parameter.
    """
    can_move = np.ptp(space.prior_samples.theta, axis=0) > 0
    if can_move.all():
        return problem.plan
    return SamplingPlan(problem.settings.signal.pace.full_search, WhenToTemper.NEVER)


def _with_complete_likelihood(reduced: Reduced, space: _Space) -> Reduced:
    """Settle the two parts of the likelihood that depend on where the signal lies.

    With Gaussian processes, it is an average over hypotheses on them, and those that matter must
    be found. And an uncertain response multiplies the signal; that product is linear in the
    response's errors once the signal is held at a first fit, which ignores them.
    """
    has_signal = reduced.problem.signal is not None
    model = space.model if has_signal else None
    reduced = reduced.with_hypotheses(model, space.prior, space.prior_samples)
    if not reduced.needs_held_signal:
        return reduced
    effort = reduced.problem.settings.signal.pace.short_search
    first_fit = _search(effort, reduced, space, reduced.likelihood.least_squares())
    return reduced.holding(first_fit.best_curve)


def _search_by_plan(
    plan: SamplingPlan, reduced: Reduced, space: _Space, squares: _Squares
) -> tuple[Start, bool]:
    """Search for optima, and tell whether the chains must wait for tempering."""
    start = _search(plan.search, reduced, space, squares)
    if plan.tempering is not WhenToTemper.UNLESS_GAUSSIAN:
        return start, plan.tempering is WhenToTemper.FIRST

    # Nothing is known of this model, so its posterior decides. Tempering is spared only if there
    # is one mode, which the Fisher matrix describes, and a full search finds no other.
    posterior = Posterior(space.model, space.prior, reduced.likelihood)
    if start.separate > 1 or not is_nearly_gaussian(posterior.log_prob, start.optima, reduced.seed):
        return start, True
    start = _search(reduced.problem.settings.signal.pace.full_search, reduced, space, squares)
    return start, start.separate > 1


def _search(effort: SearchEffort, reduced: Reduced, space: _Space, squares: _Squares) -> Start:
    """Find the minima of `squares`. Some descents begin at the model nearest the linear fit."""
    first_squares = reduced.linear_squares() or squares
    return find_start(space.model, space.prior, space.prior_samples, first_squares, squares, effort)


def _with_more_optima(start: Start, others: list[GaussianMixture]) -> Start:
    """Add `others` to the optima. Each set has an equal weight, and the best stays first.

    Least squares sees only the likeliest hypothesis, and another may put the signal elsewhere.
    """
    if not others:
        return start
    mixtures = [start.optima, *others]
    weights = [1 / len(mixtures)] * len(mixtures)
    return replace(start, optima=GaussianMixture.joined(mixtures, weights))


def _place_chains(
    reduced: Reduced,
    space: _Space,
    likelihood: Likelihood,
    optima: GaussianMixture,
    tempers_first: bool,
) -> Walkers:
    """Return the chains at their first points, each with a random stream of its own."""
    count = reduced.problem.settings.chains.count
    if tempers_first:  # it will move them before they take a step, so any point will do
        points = np.tile(optima.means[0], (count, 1))
        log_prob = np.zeros(count)
    else:
        rng = stream(reduced.seed, Purpose.START)
        points, log_prob = first_points(space.model, space.prior, likelihood, optima, count, rng)
    return Walkers.at(points, log_prob, reduced.seed)
