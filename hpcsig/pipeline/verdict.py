"""Whether one data set's fit should be believed."""

from dataclasses import replace

from hpcsig.arrays import Array
from hpcsig.inference import adequacy
from hpcsig.inference.likelihood import ReducedLikelihood
from hpcsig.linear.fit import LinearFit
from hpcsig.pipeline.trained import Trained


def judge(
    trained: Trained,
    exact: ReducedLikelihood,
    fit: LinearFit,
    data: Array,
    curve: Array,
    ensemble: Array | None,
) -> tuple[adequacy.Verdict, Array]:
    """Test the fit whose best signal is `curve`. Also return its residual, in noise levels."""
    observation, marginalizer = trained.problem.observation, trained.marginalizer
    residual = marginalizer.residual(curve, data)
    dof = observation.size - marginalizer.effective_terms - len(trained.problem.labels)
    verdict = adequacy.judge_residual(residual, observation.error, dof)
    at_best = exact.centred(curve)
    reasons = verdict.reasons + adequacy.judge_signal(*at_best.misfit())
    penalty = at_best.offset - float((residual**2).sum())
    outside = adequacy.judge_training(fit, ensemble)
    reasons += outside or adequacy.judge_priors(penalty, marginalizer.prior_terms)
    return replace(verdict, reasons=reasons), residual


def judge_linear_fit(
    trained: Trained, fit: LinearFit, ensemble: Array | None
) -> tuple[adequacy.Verdict, Array]:
    """The same, for a signal that has training curves and no model."""
    residual = trained.linear.residual(fit)
    verdict = adequacy.judge_residual(residual, trained.problem.observation.error, float(fit.dof))
    reasons = verdict.reasons + adequacy.judge_training(fit, ensemble)
    return replace(verdict, reasons=reasons), residual
