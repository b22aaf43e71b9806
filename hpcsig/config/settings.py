"""What a job runs with: the config with nothing left to derive."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

from hpcsig.config.datasets import without_idle_sections
from hpcsig.config.sampler import ChainSettings
from hpcsig.config.schema import Component, Config, Coverage, Output
from hpcsig.config.signal import SignalSettings
from hpcsig.config.source import stated_keys
from hpcsig.formats import plain
from hpcsig.limits import check_size


@dataclass(frozen=True)
class Terms:
    """The most signal and foreground terms in the grid, and the foreground terms of step 3.

    A linear fit `with_priors` has no grid. It takes all the signal's terms, and those of step 3.
    """

    signal: int
    foreground: int
    marginalized: int
    with_priors: bool = False


@dataclass(frozen=True)
class Settings:
    """The frozen, complete settings of a job.

    Attributes
    ----------
    realizations
        Of the calibration.
    repeated_fit
        The fit of a coverage job that stands in for the observation, if any.
    document
        A config that states all of this, and so gives the same job in any release.
    stated
        The dotted keys to which the user gave another value than the default.
    """

    seed: int
    robust: bool
    signal: SignalSettings
    terms: Terms
    criterion: str
    realizations: int
    chains: ChainSettings
    repeated_fit: int | None
    coverage: Coverage
    output: Output
    document: dict[str, Any]
    stated: frozenset[str]


def resolve(
    config: Config, signal: SignalSettings, terms: Terms, *derived: Mapping[str, Any]
) -> Settings:
    """Complete `config`. `terms` and the `derived` keys are what its files and channels decide."""
    owners = list(config.datasets.values()) if config.datasets else [config]
    components = [each for owner in owners for each in owner.components.values()]
    stated, signal = signal.derived, _paced(signal, components)
    has_processes = config.robust or any(each.process and each.fitted for each in components)
    chains = ChainSettings.of(config.sampler, config.evidence, signal, has_processes)
    realizations, fits = config.calibration.realizations, config.coverage.fits
    if realizations is None:
        # 2000 fix the 95% level of a fit with priors to 3%, and each needs a costly new sky.
        realizations = 500 if signal.slow else 2000 if terms.with_priors else 5000
    for key, what, count, each in (
        ("calibration.realizations", "realisations", realizations, 150.0),
        ("coverage.fits", "fits", fits, 300.0 * (len(signal.priors) + 1)),
    ):
        check_size(key, what, count, count * each, "Ask for fewer.")
    own = {
        "signal": stated | {"max_terms": terms.signal or None},
        "calibration": {"realizations": realizations},
    }
    whole = reduce(Config.filled, [*derived, own, chains.derived], config)
    return Settings(
        seed=config.seed,
        robust=config.robust,
        signal=signal,
        terms=terms,
        criterion=config.linear.criterion,
        realizations=realizations,
        chains=chains,
        repeated_fit=config.data.realization,
        coverage=config.coverage,
        output=config.output,
        document=without_idle_sections(plain(whole.model_dump(exclude_none=True))),
        stated=stated_keys(config),
    )


def _paced(signal: SignalSettings, components: Iterable[Component]) -> SignalSettings:
    """Every call of the signal's model calls the components' functions too, at their pace."""
    functions = [each for each in components if each.model and each.fitted]
    is_slow = any(not each.vectorized if each.slow is None else each.slow for each in functions)
    return replace(signal, slow=signal.slow or is_slow)
