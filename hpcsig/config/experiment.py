"""The simulated experiment: its channels, site, times, sky and beam."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from hpcsig.config.fields import (
    Count,
    Number,
    NumberOrFile,
    Positive,
    Section,
    is_word,
    key,
    number_or_file,
    one_of,
)
from hpcsig.config.file_keys import SkyMap
from hpcsig.config.measurement import OPTIONAL, Ground, Ionosphere, Loss, Polarization
from hpcsig.config.needs import BEAMFITS, FILE, SITE
from hpcsig.instrument.emission import UNCERTAINTY
from hpcsig.instrument.products import PRODUCTS, product_names
from hpcsig.instrument.times import Times, iso_date, julian_date


def _in_degrees(value: Any) -> Any:
    if isinstance(number_or_file(value), str):
        raise ValueError(
            f"'{value}' is not a number. Give decimal degrees, with no unit: 26d42mS is -26.7."
        )
    return value


Degrees = Annotated[Number, BeforeValidator(_in_degrees)]
Latitude = Annotated[Degrees, Field(ge=-90, le=90)]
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


def _deviations(value: Any) -> Any:
    if is_word(value, "none") or value is False:
        return []
    if is_word(value, "default") or value is True:
        return list(UNCERTAINTY)
    if not isinstance(value, list | tuple):
        raise ValueError("give a list of sigmas, as in [0.2, 0.1], or `default` or `none`.")
    return value


def _listed(value: Any) -> Any:
    return [] if is_word(value, "none") else value if isinstance(value, list) else [value]


def _products(value: Any) -> Any:
    names = value if isinstance(value, list) else [value]
    if not {str(name).strip().lower() for name in names} <= {*PRODUCTS}:
        raise ValueError(f"list any of {', '.join(PRODUCTS)}. Stokes parameters go in `stokes`.")
    return list(product_names(names))


def _times(clock: str) -> AfterValidator:
    """Check times as they are stated. A file of them is read later."""

    def check(value: Any) -> Any:
        if isinstance(value, dict):
            span = (DateBins if clock == "times" else Bins).model_validate(value)
            value = _as_written(span.model_dump(exclude_none=True))
            Times.parse(clock, value | {"bins": 1})
        elif not (isinstance(value, str) and Path(value).is_absolute()):
            value = _as_written(value if isinstance(value, list) else [value])
            Times.parse(clock, value)
        return value

    return AfterValidator(check)


def _as_written(value: Any) -> Any:
    """Turn Python's dates to text."""
    if isinstance(value, dict):
        return {name: _as_written(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_written(item) for item in value]
    return value if isinstance(value, int | float) else str(value)


_WITH_UNIT = re.compile(r"[-+]?[\d.]+ ?(°|d|deg|degrees?|rad)[\d.ms'\" ]*")
_Body = Literal["earth", "moon"]
_Feed = Literal["x", "y"]
_Deviation = Annotated[Number, Field(ge=0, le=5)]
_Tilt = Annotated[Degrees, Field(ge=-30, le=30)]
_Files = str | Annotated[list[str], Field(min_length=1)]


class Bins(Section):
    bins: Count = key(..., "How many equal bins.")
    start: Any = key(None, "Of the first bin. Default: 0 h.")
    stop: Any = key(None, "Of the last bin. Default: a day after `start`.")


class DateBins(Bins):
    start: Any = key(..., "Of the first bin.")
    stop: Any = key(..., "Of the last bin.")


class Site(Section):
    latitude: Latitude | None = key(None, "Needed, unless `data.file` gives the site.")
    longitude: Degrees | None = key(
        None, "Positive to the east. Only `times` needs it.", ge=-360, le=360
    )
    body: Annotated[_Body, one_of(_Body)] = key("earth", "`earth` or `moon` (mean Earth frame).")
    horizon: NumberOrFile | list[tuple[Degrees, Degrees]] = key(
        0.0,
        "One elevation; or compass azimuth and elevation, as a table's path or a list of pairs.",
    )

    @field_validator("horizon", mode="before")
    @classmethod
    def _check_horizon(cls, horizon: Any) -> Any:
        """An angle with a unit would be taken for a path."""
        if isinstance(horizon, list):
            for pair in horizon:
                for angle in pair if isinstance(pair, list) else ():
                    _in_degrees(angle)
        elif isinstance(horizon, str) and _WITH_UNIT.fullmatch(name := Path(horizon).name):
            return horizon if Path(horizon).exists() else _in_degrees(name)
        return horizon


class Sky(SkyMap):
    spectral_index: NumberOrFile = key(
        -2.5,
        "Of the sky's temperature; or a HEALPix map, which if all positive is minus the index.",
    )
    cmb: Number | None = key(
        None,
        "Taken from the map before scaling, and added back. Default: 2.725 with `site`, else 0.",
        ge=0,
        le=10,
    )
    uncertainty: (
        Annotated[list[_Deviation], Field(max_length=20), BeforeValidator(_deviations)] | None
    ) = key(
        None,
        "Standard deviations of ln T's coefficients in powers of ln frequency; `none`; or "
        f"`default`, which is {list(UNCERTAINTY)}. Default: that with `site`, else none.",
    )
    polarization: Annotated[Polarization | None, OPTIONAL] = key(
        None, "[Of the sky](measurement.md#a-polarised-sky): these keys, `default` or `none`."
    )

    @field_validator("spectral_index")
    @classmethod
    def _check_index(cls, stated: float | str) -> float | str:
        if not isinstance(stated, str) and abs(stated) > 10:
            raise ValueError(f"{stated:g} is no spectral index. Give one from -10 to 10.")
        return stated


class BeamUncertainty(Section):
    rotation: Degrees = key(0.0, "Standard deviation of the rotation.", ge=0, le=10)
    tilt: Degrees = key(0.0, "The same for the tilt, to the north and to the east.", ge=0, le=10)
    frequency_scale: Number = key(0.0, "The same for that scale, as in 0.005.", ge=0, le=0.05)


class Beam(Section):
    fwhm_mean: Series = key([70.0, -20.0, 0.0], "Legendre coefficients of the FWHM over the band.")
    fwhm_scatter: Series = key([1.0, 0.5, 0.5], "Their standard deviations from beam to beam.")
    file: _Files | None = key(
        None,
        "A solver's beam, in place of the Gaussian: a file, a list or a pattern. Needs `site`.",
        SITE,
    )
    frequencies: list[Frequency] | None = key(
        None, "Of each file, where neither it nor its name says.", FILE
    )
    feed: Annotated[_Feed, one_of(_Feed)] | None = key(
        None, "`x` or `y`, of beamfits. Default: x.", FILE, BEAMFITS
    )
    y_feed: _Files | None = key(
        None,
        "Of a `file` with one feed: `turned`, for x turned by 90 degrees; or y's own file.",
        FILE,
    )
    achromatic: bool | None = key(
        None, "Use a `file` of one frequency at every channel. Default: false.", FILE
    )
    rotation: Degrees | None = key(
        None, "The compass azimuth of the file's azimuth 0. Default: 90 for beamfits, else 0.", SITE
    )
    tilt: tuple[_Tilt, _Tilt] | None = key(None, "How far the antenna leans north, and east.", SITE)
    frequency_scale: Number | None = key(
        None,
        "Multiplies the file's frequencies, as if the antenna were smaller.",
        FILE,
        ge=0.5,
        le=2,
    )
    variants: Annotated[list[_Files], BeforeValidator(_listed)] | None = key(
        None,
        "Other simulations of the antenna, each given as `file` is. Their spread is its error.",
        FILE,
    )
    uncertainty: (
        Annotated[BeamUncertainty, BeforeValidator(lambda v: {} if is_word(v, "none") else v)]
        | None
    ) = key(None, "Stated errors of `file`, or `none`.", FILE)


class Experiment(Section):
    frequencies: Band = key(Band, "")
    hours: Positive = key(800.0, "Total time, shared among pointings or times, and angles.")
    pointings: list[tuple[Degrees, Latitude]] = key(
        [(0.0, 90.0), (0.0, -90.0), (120.0, 45.0), (240.0, -45.0)],
        "Galactic longitude and latitude of each.",
        min_length=1,
    )
    rotation_angles: Count = key(
        6, "Evenly spaced over 180 degrees. With `site`, the default is 1."
    )
    stokes: str = key(
        "IQUV", "The parameters measured. Must include I. With `site`, the default is I."
    )
    products: Annotated[list[str], BeforeValidator(_products)] | None = key(
        None, "In place of `stokes`: any of `xx`, `yy`, `re_xy` and `im_xy`, in their order.", SITE
    )
    site: Site | None = key(
        None, "Where the antenna stands, for a drift scan in place of pointings."
    )
    date: Annotated[Any, AfterValidator(lambda date: iso_date(julian_date(date)))] | None = key(
        None, "To which the sky is precessed, for `lst` and `gha`. Default: 2000-01-01.", SITE
    )
    lst: Annotated[Any, _times("lst")] | None = key(
        None,
        "Sidereal hours: `{start, stop, bins}`, instants, `[start, end]` ranges, or a file of "
        "them. A bin or range is the mean over it. Default with `site`: the data's, or 12 bins.",
        SITE,
    )
    gha: Annotated[Any, _times("gha")] | None = key(
        None, "Or the same, in hour angle of the Galactic centre.", SITE
    )
    times: Annotated[Any, _times("times")] | None = key(
        None, "Or the same, in UTC dates: ISO or Julian.", SITE
    )
    sky: Sky = key(Sky, "")
    beam: Beam = key(Beam, "")
    ionosphere: Annotated[Ionosphere | None, OPTIONAL] = key(
        None, "[These keys](measurement.md#the-ionosphere), `default` or `none`. Needs `site`."
    )
    ground: Annotated[Ground | None, OPTIONAL] = key(
        None, "[These keys](measurement.md#the-ground), `default` or `none`. Needs `site`."
    )
    loss: Annotated[Loss | None, OPTIONAL] = key(
        None, "[In the antenna](measurement.md#loss-and-the-receiver): these keys, or `none`."
    )
    receiver_temperature: Number | None = key(
        None, "Adds to the noise alone, of simulated data and of GSData. Default: 0.", ge=0
    )
    gain_scatter: list[Annotated[Number, Field(ge=0, le=0.2)]] | None = key(
        None,
        "Standard deviations of the Legendre coefficients, over the band, of the receiver's gain.",
        max_length=20,
    )

    @field_validator("stokes")
    @classmethod
    def _check_stokes(cls, stated: str) -> str:
        letters = "".join(letter for letter in "IQUV" if letter in stated.upper())
        if len(letters) != len(stated) or "I" not in letters:
            raise ValueError("use I and any of Q, U and V, each once, as in IQUV.")
        return letters
