"""Joining the systematics' parameters to the signal's."""

from collections import Counter
from dataclasses import replace

from hpcsig.errors import InputError
from hpcsig.problem.problem import Problem
from hpcsig.problem.signal.model import parameter_labels
from hpcsig.problem.systematics.nuisance import JointModel
from hpcsig.signals.priors import Prior


def with_systematics(problem: Problem) -> Problem:
    """Return `problem` with a model, a prior and labels that cover all its parameters."""
    systematics, signal = problem.dataset.systematics, problem.settings.signal
    own = [
        name for part in problem.dataset.true_model.systematics.by_block.values() for name in part
    ]
    for name, count in Counter([*signal.priors, *own]).items():
        if count > 1 or not name.isidentifier():
            raise InputError(
                f"'{name}' cannot name a parameter{': it is taken' * (count > 1)}. Rename the "
                "component or the model's parameter, with letters, digits and underscores."
            )
    if not (priors := systematics.priors):
        return problem
    if signal.model is None:
        raise InputError(
            f"fitting {', '.join(priors)} needs chains, and so a signal model. Set signal.model, "
            "if need be to none."
        )
    prior = problem.prior.extended(priors) if problem.prior else Prior(priors)
    return replace(
        problem,
        model=JointModel(problem.model, len(problem.labels), systematics),
        prior=prior,
        labels=parameter_labels(replace(signal, units=signal.units | systematics.units), prior),
    )
