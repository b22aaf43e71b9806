"""The start, the chains and the evidence."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.mcmc.sampler import Outcome
from hpcsig.inference.mcmc.schedule import State
from hpcsig.inference.mcmc.warm_up import WarmUp
from hpcsig.inference.optimize.optima import Start
from hpcsig.inference.posterior.coordinates import Coordinates
from hpcsig.inference.summary.convergence import separate_groups
from hpcsig.job.job import Job
from hpcsig.problem.problem import Problem


def record_chains(
    job: Job,
    problem: Problem,
    outcome: Outcome,
    descriptions: list[dict[str, Any]],
    coordinates: Coordinates,
) -> None:
    """The sampler's figures, and each parameter's."""
    state, settings = outcome.state, problem.settings.chains.schedule
    warm_up = WarmUp.of(state, settings)
    walks, independent = warm_up.acceptance
    steps, names = state.drawn * settings.thin, list(problem.labels)
    job.sections["sampler"] = {
        "method": settings.method,
        "chains": len(state.walkers),
        "steps": steps,
        "warm_up_steps": state.first_kept * settings.thin,
        "draws": state.kept,
        "thin": settings.thin,
        "acceptance": independent if np.isnan(walks) else walks,
        "jump_acceptance": independent,
        "nan_steps": state.failures,
        "surveys": state.temperings,
        "min_ess_ends": warm_up.min_ess_ends,
        "missed_mass": outcome.missed,
    }
    job.sections["parameters"] = {
        name: description
        | {"rhat": found.rhat, "ess_bulk": found.ess_bulk, "ess_tail": found.ess_tail}
        | {"ess_ends": found.ess_ends}
        | {"truth": problem.truth.get(name), "unit": problem.labels[name]["unit"]}
        for name, description, found in zip(names, descriptions, outcome.diagnostics, strict=True)
    }
    rhat = np.max([found.rhat for found in outcome.diagnostics])
    bulk, ends = np.min([(found.ess_bulk, found.ess_ends) for found in outcome.diagnostics], axis=0)
    figures = f"worst R-hat {rhat:.3f}, least ESS {bulk:,.0f} in the bulk and {ends:,.0f} in a tail"
    values = zip(names, coordinates.natural(state.walkers.points[0]), state.frozen, strict=True)
    if held := {name: value for name, value, is_frozen in values if is_frozen}:
        remedy = ", ".join(f"{name}: {{fixed: {value:.6g}}}" for name, value in held.items())
        job.warnings.append(
            f"The chains did not converge: {', '.join(held)} cannot move, and more steps cannot "
            f"help. Widen the prior, or hold the value with {remedy}."
        )
    elif not outcome.converged:
        stuck = ", and a chain is stuck" * any(found.stuck for found in outcome.diagnostics)
        stuck += ", and warm-up is not over" * (not state.sums.size)
        if outcome.missed and outcome.missed > 0:
            stuck += f", and they miss {outcome.missed:.1%} of the posterior"
        job.warnings.append(
            f"The chains did not converge in {steps:,} steps ({figures}{stuck}). Do not publish "
            "these intervals; raise sampler.max_steps and use --resume."
        )
    job.warnings += _unchecked_modes(outcome)
    if state.failures:
        example = zip(names, coordinates.natural(state.failure), strict=True)
        point = ", ".join(f"{name}={value:.6g}" for name, value in example)
        job.warnings.append(
            f"The model gave NaN in {state.failures:,} steps, as at {point}. They were "
            "rejected, so the posterior and the evidence leave such points out."
        )
    job.progress.say(f"sampling: {steps:,} steps of {len(state.walkers)} chains, {figures}")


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


def record_start(
    job: Job, start: Start, coordinates: Coordinates, best: Array, noise_only: Array
) -> None:
    """Step 2's estimate, the best draw, and the Fisher covariance of the noise alone."""
    covariance = coordinates.natural_covariance(start.linear_optimum, start.linear_covariance)
    job.groups["start"] = {
        "linear_optimum": ("parameter", coordinates.natural(start.linear_optimum)),
        "linear_covariance": ("parameter other_parameter", covariance),
        "optima": ("optimum parameter", coordinates.natural(start.optima.means)),
        "best_draw": ("parameter", best),
        "noise_only_covariance": ("parameter other_parameter", noise_only),
    }


def record_optima(
    job: Job, problem: Problem, start: Start, outcome: Outcome, samples: Array
) -> None:
    """Warn of modes that make an interval mislead, or that tempering should weigh.

    `samples` (n, d) are in working coordinates.
    """
    groups = dict(zip(problem.labels, map(separate_groups, samples.T), strict=True))
    if split := [name for name, count in groups.items() if count > 1]:
        job.warnings.append(
            f"The posterior is multimodal, with {max(groups.values())} modes in "
            f"{', '.join(split)}, so a median and a central interval mislead. Quote each mode from "
            "the triangle plot, or keep one with a narrower prior."
        )
    elif start.separate > 1 and not outcome.state.temperings:
        job.warnings.append(
            f"The search found {start.separate} modes, and may have missed others. To temper from "
            "the whole prior, set sampler.survey: true, with sampler.method: mixture."
        )


def record_calls(job: Job, problem: Problem, state: State, start: int, results: int) -> None:
    """The points at which the model was evaluated: `start` before the chains, `results` after."""
    is_drawn = bool(problem.signal and not problem.signal.stored and not problem.has_datasets)
    calls = {
        "training": problem.settings.signal.draws * is_drawn,
        "calibration": job.sections.get("calibration", {}).get("realizations", 0) * is_drawn,
        "start": start,
        "survey": state.tempering_calls,
        "chains": state.chain_calls,
        "audit": state.check_calls,
        "results": results,
    }
    total = sum(calls.values())
    job.sections["sampler"] |= {"model_calls": total, "model_calls_by_stage": calls}
    job.progress.say(f"model calls: {total:,} in all")
