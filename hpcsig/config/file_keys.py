"""The keys that say how to read a user's file."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator

from hpcsig.config.fields import Count, Number, Positive, Section, Whole, key, one_of
from hpcsig.config.needs import ANY_MAP, FILE, GSDATA, SKY_MAP

_Kelvin = Literal["K", "mK"]
_Hertz = Literal["Hz", "kHz", "MHz", "GHz"]
_Ordering = Literal["RING", "NESTED"]
_Frame = Literal["galactic", "equatorial"]
Kelvin = Annotated[_Kelvin, one_of(_Kelvin)]
Hertz = Annotated[_Hertz, one_of(_Hertz)]
Column = Whole | str


class Columns(Section):
    frequency: Column | None = key(
        None, "A dataset or column by name; a column counted from 0; or `header`, for a first row."
    )
    redshift: Column | None = key(None, "In place of `frequency`.")
    temperature: Column | list[Column] | None = key(None, "One column, or one for each spectrum.")
    error: Column | list[Column] | None = key(None, "1-sigma noise: for all spectra, or for each.")
    weight: Column | list[Column] | None = key(
        None, "0 flags a channel. With `noise`, the error is noise / sqrt(weight)."
    )
    flag: Column | list[Column] | None = key(None, "Anything but 0 flags a channel.")
    lst: Column | list[Column] | None = key(
        None, "Each spectrum's sidereal time; or two columns, for its start and end."
    )
    gha: Column | list[Column] | None = key(None, "Or its hour angle of the Galactic centre.")
    times: Column | list[Column] | None = key(None, "Or its UTC date.")
    signal_weight: str | None = key(None, "The dataset that holds `data.signal_weight`.")
    signal_response: str | None = key(None, "The dataset of its factor in each cell, (S, F).")
    group: str | None = key(None, "The dataset that holds `data.group`.")
    skip: Column | list[Column] | None = key(None, "Those to leave unused, without a warning.")


class Grid(Section):
    start: Number = key(..., "First value.")
    stop: Number = key(..., "Last value. The file's width gives the number of even steps.")
    step: Number | None = key(None, "If given, it is checked against the file's width.")


def _axis(value: Any) -> Any:
    """Tell the forms apart here, so that an error speaks only of the one that was meant."""
    if isinstance(value, dict):
        return Grid.model_validate(value)
    is_list = isinstance(value, list) and len(value) > 1
    if isinstance(value, str | Grid) or (is_list and all(type(x) in (int, float) for x in value)):
        return value
    raise ValueError("give a list of numbers, a file of them, or {start: FIRST, stop: LAST}.")


Axis = Annotated[Grid | list[Number] | str, BeforeValidator(_axis)]


class CurveColumns(Section):
    frequency: Column | None = key(
        None, "The dataset or column of the axis; or `header`, for a table's first row."
    )
    redshift: Column | None = key(None, "In place of `frequency`.")
    curves: Column | list[Column] | None = key(None, "A table's columns to use. Default: the rest.")
    skip: Column | list[Column] | None = key(None, "Those to leave unused, without a warning.")


class CurveFile(Section):
    file: str | None = key(None, "Curves in HDF5, `.npz`, `.npy` or a table.")
    dataset: str = key("curves", "Their name in an HDF5 or `.npz` file.", FILE)
    columns: CurveColumns = key(CurveColumns, "", FILE)
    units: Kelvin | None = key(None, "`K` or `mK`. Default: as the file says, else K.", FILE)
    frequency_units: Hertz | None = key(
        None, "`Hz` to `GHz`. Default: as the file says, else MHz.", FILE
    )
    frequencies: Axis | None = key(
        None, "If the file has none: a list, a file, or `{start, stop}` if evenly spaced.", FILE
    )
    redshifts: Axis | None = key(None, "The same, in redshift.", FILE)


def _bands(value: Any) -> Any:
    is_one = isinstance(value, list) and value and not isinstance(value[0], list | tuple)
    return [value] if is_one else value


def _ascending(pair: tuple[Any, Any]) -> tuple[Any, Any]:
    if pair[1] < pair[0]:
        raise ValueError(f"{list(pair)} ends before it starts. Swap them.")
    return pair


def _spectra(value: Any) -> Any:
    items = value if isinstance(value, list) else [value]
    pairs = [item if isinstance(item, list | tuple) else (item, item) for item in items]
    if not pairs or any(
        len(pair) != 2 or not all(type(end) is int and end >= 0 for end in pair) for pair in pairs
    ):
        raise ValueError("list spectra from 0, as in [0, 5], or runs of them, as in [[0, 5], 9].")
    for first, last in pairs:
        _ascending((first, last))
    return items


_Bands = Annotated[
    list[Annotated[tuple[Number, Number], AfterValidator(_ascending)]], BeforeValidator(_bands)
]


class Bin(Section):
    channels: Count | None = key(None, "How many of the file's channels go to a bin.")
    times: Count | None = key(None, "How many bins of time to make of its spectra.")


class DataFile(Section):
    file: str | None = key(None, "Measured spectra: a table, HDF5, `.npz`, `.npy` or GSData.")
    dataset: str | None = key(
        None, "The group to read, of a GSData file that has several.", FILE, GSDATA
    )
    columns: Columns = key(Columns, "", FILE)
    band: tuple[Number, Number] | None = key(None, "Use only the channels in this range.")
    exclude: _Bands | None = key(None, "Bands to leave out, as in `[[87.5, 108]]`.")
    spectra: Annotated[Any, AfterValidator(_spectra)] | None = key(
        None, "Use only these, counted from 0. `[first, last]` in the list is a run of them.", FILE
    )
    bin: Bin | None = key(None, "Average the file's cells before the fit.", FILE)
    frequencies: Axis | None = key(
        None, "If the file has none: a list, a file, or `{start, stop}` if evenly spaced.", FILE
    )
    units: Kelvin | None = key(None, "`K` or `mK`. Default: as the file says, else K.", FILE)
    frequency_units: Hertz | None = key(
        None, "`Hz` to `GHz`. Default: as the file says, else MHz.", FILE
    )
    signal_weight: list[Number] | None = key(
        None, "For each spectrum. Default: the file's, or 1.", FILE
    )
    group: list[Whole] | None = key(None, "For each spectrum. Default: the file's, or 0.", FILE)
    polarization: Column | list[str] | None = key(
        None,
        "Of a GSData file that has several: one to fit alone, by name or position; or a list of "
        "what each is, as in `[xx, re_xy, im_xy, yy]`. Default: all, by the file's names.",
        FILE,
        GSDATA,
    )
    channel_width: Positive | None = key(
        None,
        "In MHz, for the errors of a GSData file. Default: the channels' spacing.",
        FILE,
        GSDATA,
    )
    receiver_temperature: Number | None = key(
        None,
        "In K, added to the sky's for the errors of a GSData file. Default: `experiment`'s.",
        FILE,
        GSDATA,
        ge=0,
    )


class SkyMap(Section):
    map: str = key("analytic", "`analytic`, or a HEALPix map: FITS, HDF5, `.npz`, `.npy` or text.")
    dataset: Column | None = key(
        None, "The map's dataset or column, if the file has several.", SKY_MAP
    )
    frequency: Positive = key(408.0, "At which the map was made.", SKY_MAP)
    ordering: Annotated[_Ordering, one_of(_Ordering)] | None = key(
        None, "`RING` or `NESTED`. Default: from the header.", ANY_MAP
    )
    coordinates: Annotated[_Frame, one_of(_Frame)] | None = key(
        None, "`galactic` or `equatorial`. Default: from the header, else Galactic.", ANY_MAP
    )
    units: Kelvin | None = key(None, "`K` or `mK`. Default: from the header, else K.", SKY_MAP)
