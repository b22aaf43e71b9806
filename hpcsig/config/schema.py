"""The config as the user wrote it: each key's default and description. None is to be derived."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hpcsig.config.experiment import Experiment, Series
from hpcsig.config.fields import (
    Count,
    Fittable,
    Number,
    Positive,
    PositiveFittable,
    Priors,
    Section,
    Truth,
    Whole,
    key,
    one_of,
)
from hpcsig.config.file_keys import CurveFile, DataFile
from hpcsig.config.needs import FILE, OWN_FUNCTION, SIMULATED_DATA, TRAINING_SET
from hpcsig.config.process import Process
from hpcsig.config.sampler import Evidence, Sampler
from hpcsig.config.signal import Signal

_BasisKind = Literal["edges_physical", "polynomial", "linlog", "sinusoid", "damped_sinusoid"]
_Criterion = Literal["DIC", "AIC", "BIC", "BPIC"]
_Method = Literal["auto", "grid", "priors"]
_Writer = Literal["auto", "mpio", "root"]


def _from_lag_zero(lags: list[float]) -> list[float]:
    if lags[:1] != [1]:
        raise ValueError("begin with lag 0, whose correlation is 1, as in [1, 0.55, 0.12].")
    return lags


Lags = Annotated[list[Number], AfterValidator(_from_lag_zero)]


class Data(DataFile):
    truth: Truth | None = key(
        None,
        "The parameters to inject; `none` for no signal; `{curve: N}` for a curve of the training "
        "file. Default: a random draw. Beside `file`, it is only shown for comparison.",
    )
    beam: Series | None = key(
        None, "FWHM coefficients of the observed beam. Default: a fresh draw.", SIMULATED_DATA
    )
    noise_factor: Number = key(1.0, "Simulated noise over the noise that the fit assumes.", ge=0)
    realization: Whole | None = key(None, "Repeat this fit of a `coverage` job, counted from 0.")
    experiment: dict[str, Any] | None = key(
        None, "Keys of `experiment` in which the true model differs from what the fit assumes."
    )
    divided_by: str | None = key(
        None,
        "A table of frequency and [a correction](measurement.md#data-that-were-already-corrected) "
        "that the data have been divided by. The model is divided by it too.",
    )
    noise: PositiveFittable = key(
        None, "In K, where the file has no errors. A prior fits it, as the parameter `noise`.", FILE
    )
    noise_scale: PositiveFittable = key(
        None, "A factor on the errors. A prior fits it, as the parameter `noise_scale`."
    )
    correlation: Lags | None = key(None, "Of the noise, by lag in channels: `[1, 0.55, 0.12]`.")
    covariance: str | None = key(
        None, "A file with the noise's covariance in K^2: (F, F), or (S, F, F)."
    )
    true_correlation: Lags | None = key(
        None, "Of the simulated noise, where it differs from what the fit assumes."
    )


class Training(CurveFile):
    curves: Count | None = key(
        None,
        "How many to simulate, or the most to take from `file`. Default: 1000, or "
        "[as held-out curves show](simulator.md#modes-and-training-curves).",
    )


class Modes(CurveFile):
    kind: Annotated[_BasisKind, one_of(_BasisKind)] | None = key(
        None,
        "`edges_physical`, `polynomial`, `linlog`, `sinusoid` or `damped_sinusoid`; or give "
        "modes in `file`.",
    )
    terms: Count | None = key(None, "Default: 5 for a `kind`; all that a `file` has.")
    period: PositiveFittable = key(
        None, "Of a sinusoid. In a component, a prior fits it, as the parameter `NAME_period`."
    )
    damping: Fittable = key(
        None, "A `damped_sinusoid` falls as frequency^-damping. A prior fits `NAME_damping`."
    )
    prior_std: Positive | list[Positive] | None = key(
        None, "In K: of a normal prior on every coefficient, or on each. Default: a flat prior."
    )
    prior_mean: Number | list[Number] | None = key(None, "Of that prior. Default: 0.")


class Foreground(Section):
    training: Training = key(Training, "")
    basis: Modes | None = key(None, "A fixed basis, in place of `training`.")
    max_terms: Count | None = key(
        None,
        "Terms for each group in the grid. Default: as for `marginalized_terms`, if it fits.",
        TRAINING_SET,
    )
    marginalized_terms: Count | None = key(
        None,
        "Terms for each group in step 3, and in a linear fit with priors. Default: 40; or, with a "
        "site, a gain or an uncertain sky, as held-out curves show.",
        TRAINING_SET,
    )


class ComponentKeys(Section):
    training: Training | None = key(None, "Curves from a `file`, as under `foreground.training`.")
    basis: Modes | None = key(None, "Or a fixed basis, as under `foreground.basis`.")
    process: Process | None = key(None, "Or a [Gaussian process](robust.md#your-own-processes).")
    spectra: list[Whole] | None = key(
        None, "Those that it touches, counted from 0. Default: those that carry the signal."
    )
    weights: list[Number] | None = key(None, "Its factor in each of them. Default: 1.")
    terms: Count | None = key(
        None,
        "Modes of `training` (default: as the noise needs, up to 40), or the curves that `model` "
        "returns (default: 1).",
        TRAINING_SET,
    )
    model: str | None = key(
        None, "Or your function of parameters: `FILE.py:NAME` or `MODULE:NAME`."
    )
    priors: Priors = key(
        dict, "For each parameter P of `model`, which is fitted as `NAME_P`.", OWN_FUNCTION
    )
    units: dict[str, str] = key(dict, "Of those parameters.", OWN_FUNCTION)
    vectorized: bool = key(False, "As under `signal`.", OWN_FUNCTION)
    slow: bool | None = key(
        None, "As under `signal`. A slow component makes the whole fit slow.", OWN_FUNCTION
    )
    prior_std: Positive | list[Positive] | None = key(
        None,
        "Gives each curve of `model` a marginalised amplitude. Default: it is added as it is.",
        OWN_FUNCTION,
    )
    prior_mean: Number | list[Number] | None = key(
        None, "Of those amplitudes. Default: 0.", OWN_FUNCTION
    )
    fitted: bool = key(True, "If false, it is in the simulated data, but the fit ignores it.")


class Entry(Section):
    data: Data = key(Data, "As `data`, but for `truth` and `realization`, which stay at the top.")
    experiment: Experiment = key(Experiment, "As `experiment`.")
    foreground: Foreground = key(Foreground, "As `foreground`.")
    components: dict[str, ComponentKeys] = key(dict, "As `components`.")
    robust: bool | None = key(None, "For this data set alone. Default: as `robust` at the top.")
    own_noise_level: bool = key(
        False,
        "Fit its noise level apart from those of the other data sets under its sky. Otherwise they "
        "share one level, if they all state the same prior for it.",
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_shared(cls, stated: Any) -> Any:
        for name in stated if isinstance(stated, dict) else ():
            if str(name).lower() in Config.model_fields.keys() - cls.model_fields.keys():
                raise ValueError(f"{name} is for all the data sets. Move it to the top.")
        return stated


def _without_nulls(entries: Any) -> Any:
    if not isinstance(entries, dict):
        return entries
    if not (kept := {name: entry for name, entry in entries.items() if entry is not None}):
        raise ValueError("there is no data set. Add one, or remove this key.")
    return kept


class Linear(Section):
    method: Annotated[_Method, one_of(_Method)] = key(
        "auto",
        "`grid` is the paper's fit. `priors` uses the training sets' priors on the coefficients. "
        "`auto` takes it for a drift scan or `datasets`, unless you choose another `criterion`. "
        "Beside `datasets`, a run with chains makes the linear fit only if you choose either.",
    )
    criterion: Annotated[_Criterion, one_of(_Criterion)] = key(
        "DIC",
        "For the grid: `DIC`, `AIC`, `BIC` or `BPIC`. BPIC is several hundred times slower to "
        "calibrate.",
    )


class Calibration(Section):
    realizations: Whole | None = key(
        None, "0 skips it. Default: 5000; 2000 for a linear fit with priors; 500 for a slow model."
    )


class Coverage(Section):
    fits: Count = key(1000, "Realisations to fit.")
    max_steps: Count = key(10**5, "A further limit on the steps of one chain, in each fit.")


class Forecast(Section):
    target: dict[str, Positive] = key(
        dict, "The error that is wanted on some parameters, as in `{A: 0.01}`, to find the time."
    )
    budget: bool = key(True, "Work out the [error budget](forecast.md#the-error-budget).")
    draws: Count | None = key(
        None,
        "From the prior, if there is no `data.truth`. Default: 200; 32 for a slow model.",
        ge=2,
        le=10**4,
    )
    rank_by: str | None = key(
        None, "The parameter whose error ranks designs. Default: the first in `target`, or of all."
    )


class Output(Section):
    writer: Annotated[_Writer, one_of(_Writer)] = key(
        "auto", "`mpio` or `root`. `auto` takes `mpio` on several ranks if h5py has it."
    )
    report: bool = key(True, "Draw the figures and `report.html`.")
    checkpoint_seconds: Number = key(30.0, "Time between checkpoints.", ge=0)


class Config(Section):
    seed: Whole = key(1, "Fixes every random number.")
    experiment: Experiment = key(Experiment, "")
    data: Data = key(Data, "")
    signal: Signal = key(Signal, "")
    foreground: Foreground = key(Foreground, "")
    components: dict[str, ComponentKeys] = key(dict, "")
    datasets: Annotated[dict[str, Entry], BeforeValidator(_without_nulls)] | None = key(
        None, "[Several data sets](datasets.md) by name, to fit together. A null one is left out."
    )
    robust: bool = key(
        False, "Allow for [what nobody modelled](robust.md), with default processes."
    )
    linear: Linear = key(Linear, "")
    calibration: Calibration = key(Calibration, "")
    sampler: Sampler = key(Sampler, "")
    evidence: Evidence = key(Evidence, "")
    coverage: Coverage = key(Coverage, "")
    forecast: Forecast = key(Forecast, "")
    sweep: dict[str, Annotated[list[Any], Field(min_length=1)]] = key(
        dict, "Dotted keys, each with a list of values. Only `sweep` and `forecast` use it."
    )
    output: Output = key(Output, "")
