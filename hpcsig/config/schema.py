"""The config as the user wrote it: each key's default and description. None is to be derived."""

from typing import Annotated, Any, Literal

from pydantic import Field

from hpcsig.config.experiment import Experiment, Series
from hpcsig.config.fields import Count, Number, Positive, Section, Truth, Whole, key, one_of
from hpcsig.config.file_keys import CurveFile, DataFile
from hpcsig.config.sampler import Evidence, Sampler
from hpcsig.config.signal import Signal

_BasisKind = Literal["edges_physical", "polynomial", "linlog", "sinusoid"]
_Criterion = Literal["DIC", "AIC", "BIC", "BPIC"]
_Writer = Literal["auto", "mpio", "root"]


class Data(DataFile):
    truth: Truth | None = key(
        None,
        "The parameters to inject; `none` for no signal; `{curve: N}` for a curve of the training "
        "file. Default: a random draw. Beside `file`, it is only shown for comparison.",
    )
    beam: Series | None = key(
        None, "FWHM coefficients of the observed beam. Default: a fresh draw."
    )
    noise_factor: Number = key(1.0, "Simulated noise over the noise that the fit assumes.", ge=0)
    realization: Whole | None = key(None, "Repeat this fit of a `coverage` job, counted from 0.")
    experiment: dict[str, Any] | None = key(
        None, "Keys of `experiment` in which the simulated world differs from what the fit assumes."
    )
    noise: Positive | None = key(None, "In K, where the file has no errors.")


class Training(CurveFile):
    curves: Count | None = key(
        None, "How many to simulate (1000), or the most to take from `file`."
    )


class Modes(CurveFile):
    kind: Annotated[_BasisKind, one_of(_BasisKind)] | None = key(
        None, "`edges_physical`, `polynomial`, `linlog` or `sinusoid`; or give modes in `file`."
    )
    terms: Count | None = key(None, "Default: 5 for a `kind`; all that a `file` has.")
    period: Positive | None = key(None, "Of a `sinusoid`.")


class Foreground(Section):
    training: Training = key(Training, "")
    basis: Modes | None = key(None, "Given modes with flat priors, in place of `training`.")
    max_terms: Count | None = key(
        None, "Terms for each group in the grid. Default: 40, or what fits."
    )
    marginalized_terms: Count | None = key(
        None, "Terms for each group in step 3. Default: 40, or what fits."
    )


class Component(Section):
    training: Training | None = key(None, "Curves from a `file`, as under `foreground.training`.")
    basis: Modes | None = key(None, "Or given modes, as under `foreground.basis`.")
    spectra: list[Whole] | None = key(
        None, "Those that it touches, counted from 0. Default: those that carry the signal."
    )
    weights: list[Number] | None = key(None, "Its factor in each of them. Default: 1.")
    terms: Count | None = key(None, "Modes of `training`. Default: as the noise needs, up to 40.")


class Linear(Section):
    criterion: Annotated[_Criterion, one_of(_Criterion)] = key(
        "DIC", "`DIC`, `AIC`, `BIC` or `BPIC`. BPIC is several hundred times slower to calibrate."
    )


class Calibration(Section):
    realizations: Whole | None = key(None, "0 skips it. Default: 5000, or 500 for a slow model.")


class Coverage(Section):
    fits: Count = key(1000, "Realisations to fit.")
    max_steps: Count = key(10**5, "A further limit on the steps of one chain, in each fit.")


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
    components: dict[str, Component] = key(dict, "")
    linear: Linear = key(Linear, "")
    calibration: Calibration = key(Calibration, "")
    sampler: Sampler = key(Sampler, "")
    evidence: Evidence = key(Evidence, "")
    coverage: Coverage = key(Coverage, "")
    sweep: dict[str, Annotated[list[Any], Field(min_length=1)]] = key(
        dict, "Dotted keys, each with a list of values. Only `hpcsig sweep` uses it."
    )
    output: Output = key(Output, "")
