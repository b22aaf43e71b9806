"""A site's skyline, as a table of compass azimuth and elevation."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import InputError, at_key
from hpcsig.readers.formats.angles import DEGREES, degrees_in
from hpcsig.readers.formats.columns import FileTable
from hpcsig.readers.formats.containers import file_kind, open_container
from hpcsig.readers.formats.names import listed
from hpcsig.readers.formats.records import read_records
from hpcsig.readers.formats.table import read_table

# A heading has the first role that one of its words gives it.
_ROLES = {
    "azimuth": {"az", "azi", "azim", "azimuth", "azimuths", "bearing"},
    "zenith angle": {"za", "zd", "zen", "zenith"},
    "elevation": {"el", "ele", "elev", "elevation", "elevations", "alt", "altitude", "altitudes"}
    | {"horiz", "horizon", "skyline", "profile"},
}
_IDLE_WORDS = {
    "angle",
    "angles",
    "distance",
    "compass",
    "true",
    "in",
    "of",
    "from",
    "north",
    "east",
}
_NOT_ANGLES = {"m", "km", "ft", "metres", "meters", "feet", "%", "percent", "grad", "gon", "hours"}
_UNITS = {*DEGREES, *_NOT_ANGLES}
# Words for angles that may not be counted from North through East, nor up from the horizontal.
_OTHER_SENSE = {"phi", "theta", "ccw", "magnetic", "south", "west", "depression", "dip"}
_OTHER_ORIGIN = re.compile(
    r"(anti|counter)\W?clockwise|(from|north of) (the )?(south|east)|\b0\W*= ?s(outh)?\b"
)
_STEEPEST = 60.0  # degrees; a skyline that is mostly higher is a list of zenith angles
_HEAD_THEM = "Head two columns azimuth (0 at North, 90 at East) and elevation or zenith_angle."


@dataclass(frozen=True)
class Horizon:
    """Rows of azimuth and elevation in degrees, and how they were read."""

    rows: Array
    reading: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class _Column:
    """What a heading says. It `is_clear` if every one of its words is known."""

    position: int
    role: str | None
    unit: str
    is_clear: bool


def read_horizon(path: Path) -> Horizon:
    """Read a text table, a FITS table, or arrays in HDF5, ``.npz`` or ``.npy``."""
    table = _open(path)
    with at_key(str(path)):
        around, up = _choose(table)
    rows = np.column_stack([table.numbers(column.position) for column in (around, up)])
    labels = [table.label(column.position) for column in (around, up)]
    with at_key(str(path)):
        scales = [degrees_in(c.unit, label) for c, label in zip((around, up), labels, strict=True)]
        rows *= scales
        if scales[0] != 1 and not up.unit and np.abs(rows[:, 1]).max() < np.pi / 2:
            raise InputError(f"{labels[1]} could be in radians too. Head it with [rad] or [deg].")
        if up.role == "zenith angle":
            rows[:, 1] = 90 - rows[:, 1]
        _check(rows, up.is_clear)
    roles = "azimuth", up.role or "elevation"
    account = ", ".join(
        f"{label} as {role} in {column.unit or 'deg'}"
        for label, role, column in zip(labels, roles, (around, up), strict=True)
    )
    reading = [f"{path.name}: {account}"]
    warnings = []
    used = around.position, up.position
    if skipped := [table.label(i) for i in range(table.width) if i not in used]:
        reading.append(f"{path.name}: skipped {listed(skipped)}")
    if table.names and not (around.is_clear and up.is_clear):
        warnings.append(f"{path.name} was read with {account}. {_HEAD_THEM}")
    if remark := next((r for r in table.remarks if _OTHER_ORIGIN.search(r.lower())), None):
        warnings.append(
            f"{path.name} says '{remark.strip()[:80]}', but its azimuth was taken as 0 at North "
            "and 90 at East. Convert it, if it is not."
        )
    return Horizon(rows, reading, warnings)


def _open(path: Path) -> FileTable:
    if (kind := file_kind(path)) == "text":
        return _with_names_over_units(read_table(path))
    if table := read_records(path, kind, plain=True):
        return table
    with open_container(path, kind) as file:
        arrays = {
            f"{name} [{unit}]" if (unit := file.note("units", name)) else name: file.read(name)
            for name in file.names
            if len(file.items[name].shape) == 1 and file.items[name].dtype.kind in "fiu"
        }
    if len(arrays) < 2 or len({len(values) for values in arrays.values()}) > 1:
        raise InputError(f"{path}: save two arrays of one length, azimuth and elevation.")
    return FileTable(path, list(arrays), np.column_stack(list(arrays.values())))


def _with_names_over_units(table: FileTable) -> FileTable:
    """Where a line of units was taken for the header, join it to the names above it."""
    units = [name.strip("[]() ").lower() for name in table.names]
    if not units or not all(unit in _UNITS for unit in units):
        return table
    lines = (re.findall(r"[^\s,;|\"]+", remark) for remark in table.remarks)
    above = (words for words in lines if len(words) == len(units) and words != table.names)
    names = next(above, [""] * len(units))
    return replace(table, names=[f"{n} [{unit}]" for n, unit in zip(names, units, strict=True)])


def _words(heading: str) -> set[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", heading)
    return set(re.findall(r"[^\W\d_]+|[°%]", spaced.lower()))


def _column(position: int, heading: str) -> _Column:
    words = _words(heading)
    unit = min(words & set(DEGREES) or words & _NOT_ANGLES, default="")
    role = next((role for role, usual in _ROLES.items() if words & usual), None)
    is_known = not words.difference(_IDLE_WORDS, _UNITS, *_ROLES.values())
    return _Column(position, None if unit in _NOT_ANGLES else role, unit, bool(role) and is_known)


def _choose(table: FileTable) -> tuple[_Column, _Column]:
    """Return the columns of azimuth and of height: by name, or else the only two, in that order."""
    names = table.names or [""] * table.width
    columns = [_column(i, name) for i, name in enumerate(names)][table.has_index :]
    around = [c for c in columns if c.role == "azimuth"]
    up = [c for c in columns if c.role not in (None, "azimuth")]
    around, up = ([c for c in each if c.is_clear] or each for each in (around, up))
    if len(up) > 1:  # the same skyline, perhaps, in both ways
        up = [c for c in up if c.role == "elevation"]
    if len(columns) == 2:
        rest = [c for c in columns if c.role is None]
        around = around or rest[:1]
        up = up or rest[-1:]
    if len(around) != 1 or len(up) != 1:
        raise InputError(
            f"it has {table.width} columns ({listed(table.names) or 'unnamed'}). {_HEAD_THEM}"
        )
    for name in (names[column.position] for column in (*around, *up)):
        if _OTHER_ORIGIN.search(name.lower()) or _words(name) & _OTHER_SENSE:
            raise InputError(f"'{name}' does not say how it is measured. {_HEAD_THEM}")
    return around[0], up[0]


def _check(rows: Array, is_named: bool) -> None:
    azimuth, elevation = rows.T
    if not np.isfinite(rows).all():
        raise InputError("an azimuth or an elevation is missing. Fill it in.")
    if np.abs(elevation).max() >= 90 or np.ptp(azimuth) > 360 + 1e-3:
        raise InputError(
            f"the columns are not azimuth, over one turn, and then elevation. {_HEAD_THEM}"
        )
    if len(rows) > 1 and np.ptp(azimuth) < 90:
        raise InputError(
            f"the azimuths span only {np.ptp(azimuth):g} degrees. Give the whole skyline, in "
            "decimal degrees or headed [rad]."
        )
    if not is_named and np.median(elevation) > _STEEPEST:
        raise InputError(
            f"heights near {np.median(elevation):.0f} degrees may be zenith angles. {_HEAD_THEM}"
        )
