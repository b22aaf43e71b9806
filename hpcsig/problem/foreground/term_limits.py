"""How many terms each basis may have."""

from hpcsig.config import schema
from hpcsig.config.settings import Terms
from hpcsig.errors import InputError
from hpcsig.linear.components import Component
from hpcsig.linear.observation import Observation
from hpcsig.problem.training_sets import TrainingSet

SIGNAL_TERMS, FOREGROUND_TERMS = 50, 40
_FEWEST_SIGNAL_TERMS = 5  # to which the grid shrinks before it gives up a needed foreground term


def choose_terms(
    config: schema.Config,
    observation: Observation,
    signal_curves: int,
    foreground: TrainingSet | list[Component],
    extras: int,
    needed: int = 0,
    with_priors: bool = False,
) -> Terms:
    """Check the counts that were asked for. The defaults shrink until every cell can be fitted.

    `foreground` is a training set or a fixed basis, and `extras` counts the components' terms.
    The foreground's counts are by default no less than `needed`. A fit `with_priors` may have more
    terms than data, so nothing shrinks for it.
    """
    asked_signal, asked = config.signal.max_terms, config.foreground
    seen = int((observation.signal_precision > 0).sum())
    limits = {"signal curves": signal_curves, "channels": seen}
    rows = signal_curves and term_count("signal.max_terms", asked_signal, SIGNAL_TERMS, limits)
    if isinstance(foreground, list):
        groups = len(foreground)
        columns = fewest = marginalized = foreground[0].basis.terms
    else:
        groups, fewest = len(observation.groups), 1
        channels = min(int(observation.live[spectra].sum()) for spectra in observation.groups)
        limits = {"foreground curves": foreground.count, "channels in a group": channels}
        usual = max(FOREGROUND_TERMS, needed)
        columns = term_count("foreground.max_terms", asked.max_terms, usual, limits)
        marginalized = term_count(
            "foreground.marginalized_terms", asked.marginalized_terms, usual, limits
        )
    if (least := groups * fewest + extras + min(rows, 1)) >= observation.size:
        raise InputError(
            f"the smallest fit has {least} terms, for {observation.size} unflagged channels. Use "
            "fewer foreground or component terms, or more channels."
        )
    while not with_priors and rows + groups * columns + extras >= observation.size:
        may_narrow = not asked.max_terms and columns > fewest
        must_stay = not may_narrow or (columns <= needed and rows > _FEWEST_SIGNAL_TERMS)
        if not asked_signal and rows > 1 and (rows >= groups * columns or must_stay):
            rows -= 1
        elif may_narrow:
            columns -= 1
        else:
            break
    return Terms(rows, columns, marginalized, with_priors)


def term_count(key: str, asked: int | None, usual: int, limits: dict[str, int]) -> int:
    """Return the terms `asked` for, or the `usual` number, within the least of `limits`."""
    what, most = min(limits.items(), key=lambda limit: limit[1])
    if asked is not None and asked > most:
        raise InputError(
            f"{key} is {asked}, but there are only {most} {what}. Ask for at most {most} terms, "
            "or leave the key out."
        )
    return asked or min(usual, most)
