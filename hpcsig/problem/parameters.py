"""Joining the systematics' parameters to the signal's, under the formulae that relate them."""

from collections import Counter
from dataclasses import replace

import numpy as np

from hpcsig.config.signal import SignalSettings
from hpcsig.errors import InputError, at_key
from hpcsig.limits import check_count
from hpcsig.problem.problem import Problem
from hpcsig.problem.signal.model import parameter_labels
from hpcsig.problem.systematics.nuisance import NuisanceModel
from hpcsig.signals.expressions import Relations, within
from hpcsig.signals.priors import Prior


def with_systematics(problem: Problem) -> Problem:
    """Return `problem` with a model, a prior and labels that cover all its parameters."""
    systematics = problem.datasets.systematics
    signal = problem.settings.signal
    # Data sets have been checked against one another, and may rightly share a noise level.
    for member in problem.datasets.true_systematics.members:
        names = list(signal.priors)
        for block in member.by_block.values():
            names.extend(block)
        _check_names(names)
    priors = systematics.priors
    check_count("the fit", "parameters", len(problem.labels) + len(priors), "Fix some of them.")
    if priors and signal.model is None:
        raise InputError(
            f"fitting {', '.join(priors)} needs chains, and so a signal model. Set signal.model, "
            "if need be to none."
        )
    if systematics.has_processes and signal.model is None:
        raise InputError(
            "robust, and any process with a prior or a probability, need a signal model. Set "
            "signal.model, if need be to none."
        )
    relations = _relations(signal, [*signal.priors, *priors])
    if systematics.adds_outputs:
        problem = replace(
            problem, model=NuisanceModel(problem.model, len(problem.labels), systematics)
        )
    if priors:
        with at_key("signal.constraints"):
            prior = (
                problem.prior.extended(priors, relations)
                if problem.prior
                else Prior(priors, _relations=relations)
            )
        units = signal.units | systematics.units
        problem = replace(
            problem,
            prior=prior,
            labels=parameter_labels(replace(signal, units=units), prior),
            constrains_nuisance=constrains_nuisance(signal),
        )
    if signal.formulae:
        _try_formulae(problem.parametric()[1])
    return problem


def _check_names(names: list[str]) -> None:
    """Refuse a name that two parameters have, or that a formula could not use."""
    for name, count in Counter(names).items():
        if count == 1 and name.isidentifier():
            continue
        reason = ": it is taken" if count > 1 else ""
        raise InputError(
            f"'{name}' cannot name a parameter{reason}. Rename the component or the model's "
            "parameter, with letters, digits and underscores."
        )


def constrains_nuisance(signal: SignalSettings) -> bool:
    """Tell whether a constraint needs more than the signal's own parameters."""
    _, on_signal_alone = within(signal.priors, signal.formulae, signal.constraints)
    return len(on_signal_alone) < len(signal.constraints)


def _relations(signal: SignalSettings, names: list[str]) -> Relations:
    if not names and (signal.formulae or signal.constraints):
        key = "derived" if signal.formulae else "constraints"
        raise InputError(f"signal.{key} applies to parameters, and this fit has none. Remove it.")
    with at_key("signal.derived"):
        Relations.parse(names, signal.formulae, ())
    with at_key("signal.constraints"):
        return Relations.parse(names, signal.formulae, signal.constraints)


def _try_formulae(prior: Prior) -> None:
    """Refuse a derived parameter that could not be summarised, before the work and not after."""
    theta = prior.reference_draws
    for name, values in prior.derive(theta).items():
        if not np.isfinite(values).all():
            point = zip(prior.names, theta[np.isfinite(values).argmin()], strict=True)
            raise InputError(
                f"signal.derived.{name} is not finite at "
                f"{', '.join(f'{n}={x:.4g}' for n, x in point)}. Mend the formula, or keep such "
                "points out with signal.priors or signal.constraints."
            )
        if not np.ptp(values):
            raise InputError(f"signal.derived.{name} depends on no free parameter. Remove it.")
