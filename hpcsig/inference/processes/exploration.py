"""Searches for hypotheses under several linearisations of the model, at one noise level."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from hpcsig.inference.processes.hypotheses import Hypothesis
from hpcsig.inference.processes.linearised import Linearisation
from hpcsig.inference.processes.noise_level import WhiteningLevel, fit_noise_level
from hpcsig.inference.processes.search import Neighbourhood, best_first_search
from hpcsig.inference.processes.whitened import Whitened

# Steps of one search. More find more, and each costs a pass over every kernel of every process.
# The search under the prior gets fewer, since those about the optima go on from where it ends.
_STEPS_UNDER_PRIOR = 8
_STEPS_ABOUT_OPTIMUM = 14
# Each change of level uncovers structure that the noise hid at the last, and repeats every search.
_MOST_CHANGES_OF_LEVEL = 4


@dataclass(frozen=True)
class HypothesisSearch:
    """The `neighbourhoods` that one search scored, under its `linearisation`."""

    linearisation: Linearisation
    neighbourhoods: list[Neighbourhood]


@dataclass(frozen=True)
class Exploration:
    """All the searches so far, which were made at one noise `level`.

    Attributes
    ----------
    under_prior
        The search with the model as a Gaussian that is matched to its prior.
    about_optima
        Those with the model linearised about one of its best fits.
    """

    level: WhiteningLevel
    under_prior: HypothesisSearch
    about_optima: tuple[HypothesisSearch, ...]

    @property
    def whitened(self) -> Whitened:
        """The data, at the level."""
        return self.level.whitened

    @property
    def linearisations(self) -> list[Linearisation]:
        """Of each search, with that of the prior first."""
        return [search.linearisation for search in (self.under_prior, *self.about_optima)]

    def ranked(self) -> list[tuple[Linearisation, Neighbourhood]]:
        """Return the neighbourhoods, with the most mass first, and what each was scored under.

        The Gaussian prior can take shapes that the model cannot. So its search counts only if
        there is no other.
        """
        pairs = [
            (search.linearisation, neighbourhood)
            for search in self.about_optima or [self.under_prior]
            for neighbourhood in search.neighbourhoods
        ]
        return sorted(pairs, key=lambda pair: -pair[1].log_mass)

    @property
    def best_hypothesis(self) -> Hypothesis:
        """The one whose neighbourhood has the most mass."""
        _, best = self.ranked()[0]
        return best.hypothesis


def explore(
    level: WhiteningLevel,
    linearisations: Sequence[Linearisation],
    seeds: Sequence[Hypothesis],
    poll: Callable[[], None],
) -> Exploration:
    """Search from `seeds` under each linearisation, and fit the noise level, until both settle.

    The first of the `linearisations` is that of the prior, and the first seed is the likeliest.
    """
    fitted, first_seed = fit_noise_level(level, linearisations[-1], seeds[0])
    if fitted.step != level.step:
        seeds = [first_seed, *seeds[1:]]
    exploration = _search_under_each(fitted, linearisations, seeds, poll)

    for _ in range(_MOST_CHANGES_OF_LEVEL):
        fitted, best_hypothesis = _level_of_best(exploration)
        if fitted.step == exploration.level.step:
            return replace(exploration, level=fitted)
        exploration = _search_under_each(fitted, linearisations, [best_hypothesis], poll)
    return exploration


def with_search_about(
    exploration: Exploration,
    optimum: Linearisation,
    seeds: Sequence[Hypothesis],
    poll: Callable[[], None],
) -> Exploration:
    """Add a search from `seeds`, with the model linearised about an `optimum`."""
    search = _search(exploration.whitened, optimum, seeds, _STEPS_ABOUT_OPTIMUM, poll)
    return replace(exploration, about_optima=(*exploration.about_optima, search))


def with_noise_refitted(exploration: Exploration, poll: Callable[[], None]) -> Exploration:
    """Fit the noise level under the best hypothesis. If it changes, search again there."""
    fitted, best_hypothesis = _level_of_best(exploration)
    if fitted.step == exploration.level.step:
        return replace(exploration, level=fitted)
    return explore(fitted, exploration.linearisations, [best_hypothesis], poll)


def _level_of_best(exploration: Exploration) -> tuple[WhiteningLevel, Hypothesis]:
    linearisation, best = exploration.ranked()[0]
    return fit_noise_level(exploration.level, linearisation, best.hypothesis)


def _search_under_each(
    level: WhiteningLevel,
    linearisations: Sequence[Linearisation],
    seeds: Sequence[Hypothesis],
    poll: Callable[[], None],
) -> Exploration:
    prior, *optima = linearisations
    # If nothing in the model varies, no search about an optimum will follow this one.
    steps = _STEPS_UNDER_PRIOR if len(prior.columns) else _STEPS_ABOUT_OPTIMUM
    under_prior = _search(level.whitened, prior, seeds, steps, poll)
    exploration = Exploration(level, under_prior, about_optima=())
    for optimum in optima:
        exploration = with_search_about(exploration, optimum, seeds, poll)
    return exploration


def _search(
    whitened: Whitened,
    linearisation: Linearisation,
    seeds: Sequence[Hypothesis],
    steps: int,
    poll: Callable[[], None],
) -> HypothesisSearch:
    fit = whitened.linearised_fit(linearisation)
    return HypothesisSearch(linearisation, best_first_search(fit, seeds, steps, poll))
