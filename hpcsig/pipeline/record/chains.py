"""The start and the chains."""

from collections.abc import Iterator

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.mcmc.sampler import Outcome
from hpcsig.inference.mcmc.state import HISTORY
from hpcsig.inference.mcmc.warm_up import WarmUp
from hpcsig.inference.optimize.optima import noise_only_covariance
from hpcsig.inference.summary.convergence import Diagnostics, separate_groups
from hpcsig.job.record import Record
from hpcsig.pipeline.sampling import Sampled
from hpcsig.pipeline.training import Trained
from hpcsig.problem.problem import Problem


def record_chains(record: Record, problem: Problem, sampled: Sampled) -> None:
    """The draws, the sampler's figures, and each parameter's."""
    outcome = sampled.outcome
    state = outcome.state
    settings = problem.settings.chains.sampler
    warm_up = WarmUp.of(state, settings)
    of_walks, of_jumps = warm_up.acceptance
    steps = state.drawn * settings.thin
    record.chains = sampled.files
    record.sections["sampler"] = {
        "method": settings.method,
        "chains": len(state.walkers),
        "steps": steps,
        "warm_up_steps": state.first_kept * settings.thin,
        "draws": state.kept,
        "thin": settings.thin,
        "acceptance": of_jumps if np.isnan(of_walks) else of_walks,
        "jump_acceptance": of_jumps,
        "nan_steps": state.failures,
        "surveys": state.temperings,
        "min_ess_ends": warm_up.min_ess_ends,
        "missed_mass": outcome.missed,
    }
    record.sections["parameters"] = {
        name: {
            **description,
            **describe_diagnostics(diagnostics),
            "truth": problem.truth.get(name),
            "unit": problem.labels[name]["unit"],
        }
        for name, description, diagnostics in zip(
            problem.labels, sampled.descriptions, outcome.diagnostics, strict=True
        )
    }

    rhat = np.max([each.rhat for each in outcome.diagnostics])
    bulk = np.min([each.ess_bulk for each in outcome.diagnostics])
    ends = np.min([each.ess_ends for each in outcome.diagnostics])
    figures = f"worst R-hat {rhat:.3f}, least ESS {bulk:,.0f} in the bulk and {ends:,.0f} in a tail"
    record.warnings += _unconverged(problem, sampled, f"{steps:,} steps", figures)
    record.warnings += _unchecked_modes(outcome)
    if state.failures:
        example = sampled.prepared.posterior.coordinates.natural(state.failure)
        values = zip(problem.labels, example, strict=True)
        point = ", ".join(f"{name}={value:.6g}" for name, value in values)
        record.warnings.append(
            f"The model gave NaN in {state.failures:,} steps, as at {point}. They were "
            "rejected, so the posterior and the evidence leave such points out."
        )
    record.say(f"sampling: {steps:,} steps of {len(state.walkers)} chains, {figures}")


def describe_diagnostics(diagnostics: Diagnostics) -> dict[str, float]:
    """Return a parameter's R-hat and effective sample sizes, under their keys."""
    return {key: getattr(diagnostics, key) for key in ("rhat", "ess_bulk", "ess_tail", "ess_ends")}


def _unconverged(problem: Problem, sampled: Sampled, steps: str, figures: str) -> Iterator[str]:
    outcome = sampled.outcome
    point = sampled.prepared.posterior.coordinates.natural(outcome.state.walkers.points[0])
    values = zip(problem.labels, point, outcome.state.frozen, strict=True)
    frozen = {name: value for name, value, is_frozen in values if is_frozen}
    if frozen:
        remedy = ", ".join(f"{name}: {{fixed: {value:.6g}}}" for name, value in frozen.items())
        yield (
            f"The chains did not converge: {', '.join(frozen)} cannot move, and more steps cannot "
            f"help. Widen the prior, or hold the value with {remedy}."
        )
    elif not outcome.converged:
        causes = [figures]
        if any(each.stuck for each in outcome.diagnostics):
            causes.append("a chain is stuck")
        if not outcome.state.sums.size:
            causes.append("warm-up is not over")
        if outcome.missed and outcome.missed > 0:
            causes.append(f"they miss {outcome.missed:.1%} of the posterior")
        yield (
            f"The chains did not converge in {steps} ({', and '.join(causes)}). Do not publish "
            "these intervals; raise sampler.max_steps and use --resume."
        )


def _unchecked_modes(outcome: Outcome) -> Iterator[str]:
    remedy = "Narrow the priors, or see whether another seed gives the same posterior."
    if (beta := outcome.state.stalled_at) is not None:
        yield (
            f"Tempering stalled at beta = {beta:.2g}, and had to jump to 1, so the chains may "
            f"have missed a mode. {remedy}"
        )
    if outcome.missed is not None and np.isnan(outcome.missed):
        yield (
            "The check for missed modes could not judge: none of its points fell where the chains "
            f"are. {remedy}"
        )


def record_history(record: Record, history: Array) -> None:
    """R-hat and the acceptance rates, with a row of `history` for each look at the chains."""
    if len(history):
        columns = zip(HISTORY, history.T, strict=True)
        record.groups["history"] = {name: ("look", column) for name, column in columns}


def record_start(record: Record, problem: Problem, sampled: Sampled) -> None:
    """Step 2's estimate, the best draw, and the Fisher covariance of the noise alone."""
    start = sampled.prepared.start
    coordinates = sampled.prepared.posterior.coordinates
    covariance = coordinates.natural_covariance(start.linear_optimum, start.linear_covariance)
    _, prior = problem.parametric()
    precision = problem.datasets.observation.signal_precision
    noise_only = noise_only_covariance(sampled.model, prior, sampled.best, precision)
    record.groups["start"] = {
        "linear_optimum": ("parameter", coordinates.natural(start.linear_optimum)),
        "linear_covariance": ("parameter other_parameter", covariance),
        "optima": ("optimum parameter", coordinates.natural(start.optima.means)),
        "best_draw": ("parameter", sampled.best),
        "noise_only_covariance": ("parameter other_parameter", noise_only),
    }


def warn_of_modes(record: Record, problem: Problem, sampled: Sampled) -> None:
    """Warn of modes that make an interval mislead, or that tempering should weigh."""
    samples = sampled.prepared.posterior.coordinates.working(sampled.samples)
    modes = dict(zip(problem.labels, map(separate_groups, samples.T), strict=True))
    split = [name for name, count in modes.items() if count > 1]
    optima = sampled.prepared.start.separate
    if split:
        record.warnings.append(
            f"The posterior is multimodal, with {max(modes.values())} modes in "
            f"{', '.join(split)}, so a median and a central interval mislead. Quote each mode from "
            "the triangle plot, or keep one with a narrower prior."
        )
    elif optima > 1 and not sampled.outcome.state.temperings:
        record.warnings.append(
            f"The search found {optima} modes, and may have missed others. To temper from "
            "the whole prior, set sampler.survey: true, with sampler.method: mixture."
        )


def record_calls(record: Record, trained: Trained, sampled: Sampled) -> None:
    """The points at which the model was evaluated, in each stage."""
    signals = trained.problem.signal
    state = sampled.outcome.state
    calls = {
        "training": 0,
        "calibration": 0,
        "start": sampled.prepared.calls,
        "survey": state.tempering_calls,
        "chains": state.chain_calls,
        "audit": state.check_calls,
        "results": sampled.model.calls,
    }
    if trained.linear_step and signals and not signals.stored:
        calls["training"] = signals.count
        calls["calibration"] = 0 if trained.calibration is None else len(trained.calibration)
    total = sum(calls.values())
    record.sections["sampler"] |= {"model_calls": total, "model_calls_by_stage": calls}
    record.say(f"model calls: {total:,} in all")
