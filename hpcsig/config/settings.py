"""What a job runs with: the config with nothing left to derive."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from hpcsig.config.datasets import entry_configs, with_derived, without_idle_sections
from hpcsig.config.sampler import ChainSettings
from hpcsig.config.schema import ComponentKeys, Config, Coverage, Linear, Output
from hpcsig.config.signal import SignalSettings
from hpcsig.config.source import stated_keys
from hpcsig.errors import InputError
from hpcsig.formats import plain
from hpcsig.limits import check_size

# They fix the 95% level of a linear fit with priors to 3%, and each needs a costly new sky.
_REALIZATIONS_WITH_PRIORS = 2000


@dataclass(frozen=True)
class LinearSettings:
    """Those of step 1.

    Attributes
    ----------
    is_wanted
        Whether the job is to make it. If not, nothing has been sized for it.
    with_priors
        Whether the training sets' priors hold the coefficients. Such a fit has no grid.
    signal_terms
        The most in the grid, or all those of a fit with priors. 0 if there is no such fit.
    realizations
        Of the calibration.
    """

    is_wanted: bool
    with_priors: bool
    criterion: str
    signal_terms: int
    realizations: int


@dataclass(frozen=True)
class Settings:
    """The frozen, complete settings of a job.

    Attributes
    ----------
    repeated_fit
        The fit of a coverage job that stands in for the observation, if any.
    document
        A config that states all of this, and so gives the same job in any release.
    stated
        The dotted keys to which the user gave another value than the default.
    """

    seed: int
    signal: SignalSettings
    linear: LinearSettings
    chains: ChainSettings
    repeated_fit: int | None
    coverage: Coverage
    output: Output
    document: dict[str, Any]
    stated: frozenset[str]


def wants_linear_step(config: Config, is_from_0_3: bool) -> bool:
    """Tell whether a fit is to make step 1.

    The chains of several data sets set out from their likelihood, so they make it only if the user
    has chosen its form. Up to version 0.3 they never did.
    """
    if not config.datasets or config.signal.model is None:
        return True
    return config.linear.model_dump() != Linear().model_dump() and not is_from_0_3


def fits_with_priors(config: Config, has_trained_scan: bool) -> bool:
    """Choose the form of step 1.

    A drift scan's many foreground modes can mimic any signal, unless their priors hold them. And
    one count of terms from a grid would seldom suit all of several data sets.
    """
    method = config.linear.method
    has_criterion = config.linear.criterion != Linear().criterion
    if method == "priors" and has_criterion and not config.datasets:
        raise InputError("linear.criterion applies to the grid. Remove it, or linear.method.")
    if method == "auto":
        return (has_trained_scan or bool(config.datasets)) and not has_criterion
    return method == "priors"


@dataclass(frozen=True)
class LinearForm:
    """What the data decide of step 1. The fields are those of `LinearSettings`."""

    is_wanted: bool
    with_priors: bool
    signal_terms: int


def resolve(
    config: Config,
    signal: SignalSettings,
    form: LinearForm,
    derived: Mapping[str, Iterable[Mapping[str, Any]]],
) -> Settings:
    """Complete `config`. The `derived` keys of each data set are what its files have decided."""
    entries = entry_configs(config).values()
    components = [component for entry in entries for component in entry.components.values()]
    signal_keys = signal.derived | {"max_terms": form.signal_terms or None}
    signal = _paced(signal, components)

    has_processes = any(entry.robust for entry in entries) or any(
        component.process and component.fitted for component in components
    )
    chains = ChainSettings.of(config.sampler, config.evidence, signal, has_processes)
    linear = LinearSettings(
        is_wanted=form.is_wanted,
        with_priors=form.with_priors,
        criterion=config.linear.criterion,
        signal_terms=form.signal_terms,
        realizations=_realizations(config, signal, form.is_wanted and form.with_priors),
    )
    fits = config.coverage.fits
    memory = fits * 300.0 * (len(signal.priors) + 1)
    check_size("coverage.fits", "fits", fits, memory, "Ask for fewer.")

    complete = with_derived(config, derived)
    complete = complete.filled({"signal": signal_keys})
    complete = complete.filled({"calibration": {"realizations": linear.realizations}})
    complete = complete.filled(chains.derived)
    return Settings(
        seed=config.seed,
        signal=signal,
        linear=linear,
        chains=chains,
        repeated_fit=config.data.realization,
        coverage=config.coverage,
        output=config.output,
        document=without_idle_sections(plain(complete.model_dump(exclude_none=True))),
        stated=stated_keys(config),
    )


def _realizations(config: Config, signal: SignalSettings, with_priors: bool) -> int:
    count = config.calibration.realizations
    if count is None:
        most = signal.pace.most_realizations
        count = min(most, _REALIZATIONS_WITH_PRIORS) if with_priors else most
    check_size("calibration.realizations", "realisations", count, 150.0 * count, "Ask for fewer.")
    return count


def _paced(signal: SignalSettings, components: Iterable[ComponentKeys]) -> SignalSettings:
    """Every call of the signal's model calls the components' functions too, at their pace."""
    functions = [component for component in components if component.model and component.fitted]
    is_slow = any(not each.vectorized if each.slow is None else each.slow for each in functions)
    return replace(signal, slow=signal.slow or is_slow)
