"""How many terms each basis may have."""

from dataclasses import dataclass

from hpcsig.config import schema
from hpcsig.errors import InputError
from hpcsig.linear.components import Component
from hpcsig.linear.observation import Observation
from hpcsig.problem.training_sets import TrainingSet

# The size of the paper's grid.
SIGNAL_TERMS = 50
FOREGROUND_TERMS = 40
_FEWEST_SIGNAL_TERMS = 5  # to which the grid shrinks before it gives up a needed foreground term


@dataclass(frozen=True)
class TermCounts:
    """The most `signal` and `foreground` terms in the grid of step 1, for one set of spectra.

    Step 3, and a linear fit with priors, take `marginalized` foreground terms for each group.
    """

    signal: int
    foreground: int
    marginalized: int


def count_signal_terms(config: schema.Config, curves: int, channels: int) -> int:
    """Return the most signal terms, for a training set of so many `curves` and `channels`."""
    limits = {"signal curves": curves, "channels": channels}
    return term_count("signal.max_terms", config.signal.max_terms, SIGNAL_TERMS, limits)


def choose_terms(
    config: schema.Config,
    observation: Observation,
    foreground: TrainingSet | list[Component],
    extras: int,
    needed: int,
    signal_terms: int,
) -> TermCounts:
    """Check the counts that were asked for. The defaults shrink until the largest fit is possible.

    `foreground` is a training set or a fixed basis, and `extras` counts the components' terms.
    By default the foreground has the modes that held-out curves have `needed`, as far as its curves
    and channels allow. Give the grid's `signal_terms`, or 0 if there is no grid: a fit with priors
    may have more terms than data.
    """
    asked = config.foreground
    if isinstance(foreground, list):
        groups = len(foreground)
        grid_terms = fewest = marginalized = foreground[0].basis.terms
    else:
        groups = len(observation.groups)
        fewest = 1
        channels = min(int(observation.live[spectra].sum()) for spectra in observation.groups)
        limits = {"foreground curves": foreground.count, "channels in a group": channels}
        usual = max(FOREGROUND_TERMS, needed)
        grid_terms = term_count("foreground.max_terms", asked.max_terms, usual, limits)
        marginalized = term_count(
            "foreground.marginalized_terms", asked.marginalized_terms, usual, limits
        )
    smallest_fit = groups * fewest + extras + min(signal_terms, 1)
    if smallest_fit >= observation.size:
        raise InputError(
            f"the smallest fit has {smallest_fit} terms, for {observation.size} unflagged "
            "channels. Use fewer foreground or component terms, or more channels."
        )

    # Take from whichever has more terms, but never from a count that the user has stated.
    while signal_terms and signal_terms + groups * grid_terms + extras >= observation.size:
        foreground_may_shrink = not asked.max_terms and grid_terms > fewest
        signal_may_shrink = not config.signal.max_terms and signal_terms > 1
        is_needed = grid_terms <= needed and signal_terms > _FEWEST_SIGNAL_TERMS
        signal_goes_first = signal_terms >= groups * grid_terms or is_needed
        if signal_may_shrink and (signal_goes_first or not foreground_may_shrink):
            signal_terms -= 1
        elif foreground_may_shrink:
            grid_terms -= 1
        else:
            break
    return TermCounts(signal_terms, grid_terms, marginalized)


def term_count(key: str, asked: int | None, usual: int, limits: dict[str, int]) -> int:
    """Return the terms `asked` for, or the `usual` number, within the least of `limits`."""
    what, most = min(limits.items(), key=lambda limit: limit[1])
    if asked is not None and asked > most:
        raise InputError(
            f"{key} is {asked}, but there are only {most} {what}. Ask for at most {most} terms, "
            "or leave the key out."
        )
    return asked or min(usual, most)
