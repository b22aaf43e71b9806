"""What a config asks of a forecast."""

from dataclasses import dataclass

from hpcsig.config import schema
from hpcsig.config.fields import by_parameter, respell
from hpcsig.config.source import Source
from hpcsig.errors import InputError, at_key
from hpcsig.pipeline.forecast.expansion import Truth
from hpcsig.problem.build import build_problem
from hpcsig.problem.problem import Problem
from hpcsig.reuse import Memo


@dataclass(frozen=True)
class Request:
    """A `problem` that can be forecast, from a `source`, and the `truth` at which to do so.

    Attributes
    ----------
    target
        The error that is wanted on some parameters, in the model's spelling.
    rank_by
        The parameter whose error ranks designs.
    """

    source: Source
    problem: Problem
    truth: Truth
    target: dict[str, float]
    rank_by: str
    has_budget: bool

    @classmethod
    def of(cls, source: Source, memo: Memo) -> "Request":
        """Build the problem, and check the keys of ``forecast``."""
        problem = build_problem(source, memo=memo)
        config = source.validated()
        names = list(problem.labels)[problem.parameters["signal"]]
        with at_key(source.name):
            if not names:
                raise InputError("a forecast needs a signal with parameters. Set signal.model.")
            target = by_parameter("forecast.target", config.forecast.target, names)
            first_of_interest = next(iter(target or names))
            with at_key("forecast.rank_by"):
                stated = config.forecast.rank_by or first_of_interest
                (rank_by,) = respell([stated], names, "parameter")
            truth = _truth(config, problem)
        return cls(source, problem, truth, target, rank_by, config.forecast.budget)


def _truth(config: schema.Config, problem: Problem) -> Truth:
    """Forecast at the signal in ``data.truth``, or if it states none, over draws from the prior.

    Those draws keep any nuisance parameters that it states. A truth that is no point of the model,
    such as ``none`` or a curve of a file, is refused.
    """
    stated = config.data.truth or {}
    nuisance = {*problem.datasets.true_systematics.priors, *problem.nuisance}
    if isinstance(stated, dict) and stated.keys() <= nuisance:
        known = {name: problem.truth[name] for name in stated}
        draws = config.forecast.draws or problem.settings.signal.pace.forecast_draws
        return Truth(known, amplitudes={}, draws=draws)
    if not problem.truth.keys() >= problem.settings.signal.priors.keys():
        raise InputError(
            "a forecast is made at the signal's parameters. Give them in data.truth, or remove it."
        )
    return Truth(problem.truth, problem.true_amplitudes, draws=1)
