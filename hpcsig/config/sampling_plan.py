"""The sampler's plan: how hard to search for optima, and how the chains then warm up."""

from dataclasses import dataclass
from enum import Enum, auto

from hpcsig.config.settings import Settings
from hpcsig.inference.optimize.optima import SearchEffort

# The search is by least squares, which sees neither nuisance parameters nor the average over
# processes. Its optima are then only a hint for tempering, and one short round will do. The
# exception is a simple model with processes, where a full search spares tempering its stages.
_TOKEN_SEARCH = SearchEffort(starts=6, iterations=15, rounds=1)


class WhenToTemper(Enum):
    """When the chains get their proposal by tempering from the prior.

    Without it they begin at the optima, and tune a proposal from their own steps. For a fast model
    that is 5 to 8 times quicker, but it finds no mode that the search has missed.
    """

    NEVER = auto()
    IF_CHAINS_FAIL = auto()  # if they do not settle, or a check finds mass that they have missed
    UNLESS_GAUSSIAN = auto()  # first, unless the posterior proves to be one near-Gaussian mode
    FIRST = auto()


@dataclass(frozen=True)
class SamplingPlan:
    """The effort of the first `search` for optima, and the use of `tempering`.

    If the search `is_trusted` to find every mode, tempering can go to them without stages.
    """

    search: SearchEffort
    tempering: WhenToTemper
    is_trusted: bool = False

    @classmethod
    def of(cls, settings: Settings, has_nuisance: bool, has_processes: bool) -> "SamplingPlan":
        """Choose the plan. The first case that applies decides.

        ``sampler.survey`` is the user's choice of tempering, and None leaves it to us. A costly
        model always tempers: its search must be short, so it cannot be trusted, and tempering
        teaches a surrogate that then saves most of the calls.
        """
        pace = settings.signal.pace
        if settings.chains.survey is False:
            return cls(pace.full_search, WhenToTemper.NEVER)
        if has_nuisance:
            return cls(_TOKEN_SEARCH, WhenToTemper.FIRST)

        must_temper = bool(settings.chains.survey) or pace.is_costly
        is_trusted = settings.signal.is_simple and not must_temper
        if has_processes:
            search = pace.full_search if is_trusted else _TOKEN_SEARCH
            return cls(search, WhenToTemper.FIRST, is_trusted)
        if must_temper:
            return cls(pace.short_search, WhenToTemper.FIRST)
        if is_trusted:
            return cls(pace.full_search, WhenToTemper.IF_CHAINS_FAIL, is_trusted)
        return cls(pace.short_search, WhenToTemper.UNLESS_GAUSSIAN)
