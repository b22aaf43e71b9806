"""Every config key, with its default and its description. None stands for a derived default."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, field_validator

from hpcsig.io.fields import Count, Number, Positive, Priors, Section, Truth, Whole, key, one_of

_Kelvin = Literal["K", "mK"]
_Hertz = Literal["Hz", "kHz", "MHz", "GHz"]
_Ordering = Literal["RING", "NESTED"]
_Frame = Literal["galactic", "equatorial"]
_BasisKind = Literal["edges_physical", "polynomial", "linlog", "sinusoid"]
_Criterion = Literal["DIC", "AIC", "BIC", "BPIC"]
_Method = Literal["mixture", "metropolis"]
_Writer = Literal["auto", "mpio", "root"]
Kelvin = Annotated[_Kelvin, one_of(_Kelvin)]
Hertz = Annotated[_Hertz, one_of(_Hertz)]
Column = Whole | str
Latitude = Annotated[Number, Field(ge=-90, le=90)]
Series = Annotated[list[Number], Field(min_length=1, max_length=20)]


def _in_megahertz(value: float) -> float:
    if value > 2000:
        raise ValueError(f"{value:g} is beyond the 21-cm line. Give it in MHz.")
    return value


Frequency = Annotated[Positive, AfterValidator(_in_megahertz)]


class Band(Section):
    start: Frequency | None = key(None, "First channel. Default: 10 for `turning_point`, else 50.")
    stop: Frequency | None = key(None, "Last channel. Default: 200 for `turning_point`, else 100.")
    step: Positive = key(1.0, "Channel spacing, and the bandwidth in the radiometer equation.")


class Sky(Section):
    map: str = key("analytic", "`analytic`, or a HEALPix map: FITS, `.npy` or text.")
    spectral_index: Number = key(-2.5, "Of the sky's temperature.", ge=-10, le=10)
    frequency: Positive = key(408.0, "At which the map was made.")
    ordering: Annotated[_Ordering, one_of(_Ordering)] | None = key(
        None, "`RING` or `NESTED`. Default: from the header."
    )
    coordinates: Annotated[_Frame, one_of(_Frame)] | None = key(
        None, "`galactic` or `equatorial` (J2000). Default: from the header, else Galactic."
    )
    units: Kelvin | None = key(None, "`K` or `mK`. Default: from the header, else K.")


class Beam(Section):
    fwhm_mean: Series = key([70.0, -20.0, 0.0], "Legendre coefficients of the FWHM over the band.")
    fwhm_scatter: Series = key([1.0, 0.5, 0.5], "Their Gaussian deviations from beam to beam.")


class Experiment(Section):
    frequencies: Band = key(Band, "")
    hours: Positive = key(800.0, "Total time, shared among pointings and angles.")
    pointings: list[tuple[Number, Latitude]] = key(
        [(0.0, 90.0), (0.0, -90.0), (120.0, 45.0), (240.0, -45.0)],
        "Galactic longitude and latitude of each.",
        min_length=1,
    )
    rotation_angles: Count = key(6, "Evenly spaced over 180 degrees.")
    stokes: str = key("IQUV", "The parameters measured. Must include I.")
    sky: Sky = key(Sky, "")
    beam: Beam = key(Beam, "")

    @field_validator("stokes")
    @classmethod
    def _check_stokes(cls, given: str) -> str:
        letters = "".join(letter for letter in "IQUV" if letter in given.upper())
        if len(letters) != len(given) or "I" not in letters:
            raise ValueError("use I and any of Q, U and V, each once, as in IQUV.")
        return letters


class Columns(Section):
    frequency: Column | None = key(None, "A column's name, or its position counted from 0.")
    redshift: Column | None = key(None, "In place of `frequency`.")
    temperature: Column | list[Column] | None = key(None, "One column, or one for each spectrum.")
    error: Column | list[Column] | None = key(None, "1-sigma noise: for all spectra, or for each.")
    weight: Column | list[Column] | None = key(
        None, "0 flags a channel. With `noise`, the error is noise / sqrt(weight)."
    )
    flag: Column | list[Column] | None = key(None, "Anything but 0 flags a channel.")


class Data(Section):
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
    file: str | None = key(None, "Measured spectra: HDF5, `.npz`, `.npy` or a text table.")
    columns: Columns = key(Columns, "")
    noise: Positive | None = key(None, "In K, where the file has no errors.")
    band: tuple[Number, Number] | None = key(None, "Use only the channels in this range.")
    units: Kelvin | None = key(None, "`K` or `mK`. Default: as the file says, else K.")
    frequency_units: Hertz | None = key(None, "`Hz` to `GHz`. Default: as the file says, else MHz.")
    signal_weight: list[Number] | None = key(None, "For each spectrum. Default: the file's, or 1.")
    group: list[Whole] | None = key(None, "For each spectrum. Default: the file's, or 0.")


class Grid(Section):
    start: Number = key(..., "First value.")
    stop: Number = key(..., "Last value. The file's width gives the number of even steps.")
    step: Number | None = key(None, "If given, it is checked against the file's width.")


class CurveFile(Section):
    file: str | None = key(None, "Curves in HDF5, `.npz`, `.npy` or a text table.")
    dataset: str = key("curves", "Their name in an HDF5 or `.npz` file.")
    units: Kelvin | None = key(None, "`K` or `mK`. Default: as the file says, else K.")
    frequency_units: Hertz | None = key(None, "`Hz` to `GHz`. Default: as the file says, else MHz.")
    frequencies: Grid | None = key(None, "`{start, stop}` of an even grid, if the file has none.")
    redshifts: Grid | None = key(None, "The same, for a grid that is even in redshift.")


class Training(CurveFile):
    curves: Count | None = key(
        None, "How many to simulate (1000), or the most to take from `file`."
    )


class SignalTraining(CurveFile):
    curves: Count | None = key(
        None,
        "How many to draw, or the most to take from `file`. Default: 1e6 for "
        "`flattened_gaussian`, 2000 for a slow model, else 1e5.",
    )
    priors: Priors = key(dict, "Where the training set's priors differ from `signal.priors`.")


class Signal(Section):
    model: str | None = key(
        None, "`flattened_gaussian`, `turning_point`, `FILE.py:NAME` or `MODULE:NAME`."
    )
    priors: Priors = key(dict, "For each parameter. Default for a built-in model: the paper's.")
    units: dict[str, str] = key(dict, "Of your model's parameters, for tables and figures.")
    vectorized: bool = key(False, "Your model takes (n, 1) arrays and returns (n, F).")
    slow: bool | None = key(
        None, "Spread every call over the ranks, and make few. Default: true for a scalar model."
    )
    training: SignalTraining = key(SignalTraining, "")
    max_terms: Count | None = key(None, "Signal terms in the grid. Default: 50, or what fits.")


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


class Sampler(Section):
    chains: Count | None = key(
        None, "Need not equal the ranks. Default: 64, or 8 for a slow model."
    )
    acceptance: Number = key(0.25, "The target for the random-walk steps.", ge=0.05, le=0.9)
    rhat: Number = key(1.01, "Stop when every R-hat is below this...", gt=1)
    min_ess: Positive | None = key(
        None, "...and every bulk ESS is at least this. Default: 2000, or 1000 for a slow model."
    )
    max_steps: Count = key(10**6, "Of one chain, warm-up included.")
    method: Annotated[_Method, one_of(_Method)] = key(
        "mixture",
        "`metropolis` is the paper's plain random walk; `mixture` adds independent draws.",
    )
    thin: Count | None = key(None, "Steps for each draw kept. Default: 4, or 2 for a slow model.")
    batch: Count | None = key(
        None, "Chains in one call of a vectorised model. Default: 16, or 1 for a scalar model."
    )
    compiled: bool = key(True, "Run a built-in model's steps in one compiled loop.")


class Evidence(Section):
    draws: Whole | None = key(None, "For the bridge; 0 skips it. Default: 8000, or 1000 if slow.")

    @field_validator("draws")
    @classmethod
    def _check_draws(cls, given: int | None) -> int | None:
        if given and given < 100:
            raise ValueError("too few to estimate an error. Ask for at least 100, or for 0.")
        return given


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
