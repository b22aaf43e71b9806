"""The roles of a file's columns or datasets. Each is given one, or is named as unused."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config.file_keys import DataFile, Grid
from hpcsig.errors import InputError
from hpcsig.instrument.times import CLOCKS, Times
from hpcsig.readers.formats.axis import even_axis, stated_axis
from hpcsig.readers.formats.names import AXES, USUAL_NAMES, likeliest, listed, role_of
from hpcsig.readers.formats.units import to_megahertz
from hpcsig.readers.spectra.measured import Scan, temperature_unit

KEY = "data.columns"
AXIS_UNIT = "data.frequency_units"
BY_SPECTRUM = ("signal_weight", "signal_response", "group")
NO_AXIS = (
    "If each row is a spectrum, give the channels in data.frequencies: a list, a file, or "
    "{start: FIRST, stop: LAST, step: STEP}."
)

Roles = dict[str, list[Any]]


class ExperimentGrid(Grid):
    """``experiment.frequencies``, in the place of ``data.frequencies``.

    A config has it for other reasons too, so it serves only a file that could hold no axis itself.
    """


def has_axis(config: DataFile, could_hold_one: bool) -> bool:
    """Tell whether the config supplies the channels of a file in which none were found."""
    is_borrowed = isinstance(config.frequencies, ExperimentGrid)
    return config.frequencies is not None and not (is_borrowed and could_hold_one)


def assign(path: Path, roles: Roles, names: dict[Any, str], wanted: list[str]) -> None:
    """Fill the `wanted` roles that the config left, with those of `names` that are usual."""
    if len(clocks := [clock for clock in CLOCKS if clock in roles]) > 1:
        raise InputError(f"{KEY} has both {clocks[0]} and {clocks[1]}. Keep one.")
    taken = {item for items in roles.values() for item in items}
    for role in wanted:
        rivals = next((group for group in (AXES, CLOCKS) if role in group), ())
        if role in roles or any(roles.get(rival) for rival in rivals):
            roles.setdefault(role, [])
            continue
        candidates = {
            i: name for i, name in names.items() if role_of(name) == role and i not in taken
        }
        best = likeliest(list(candidates.values()))
        if USUAL_NAMES[role][0] in candidates:  # a dataset, under the name that hpcsig writes
            best = [USUAL_NAMES[role][0]]
        if len(best) > 1 and role in CLOCKS:  # a fit may have no need of them
            best = []
        if len(best) > 1:
            raise InputError(
                f"{path}: several columns could be the {role}: {listed(best)}. Name one in "
                f"{KEY}.{role}."
            )
        roles[role] = [i for i, name in candidates.items() if name in best]


def describe(roles: Roles, label: Callable[[Any], str], units: dict[Any, Any]) -> list[str]:
    """Return a line for each role, and for each unit in it."""
    return [
        f"{listed([label(item) for item in items if units.get(item) == unit], 4)}: "
        + ("skipped" if role == "skip" else role)
        + (f" in {unit}" if unit else "")
        for role, items in roles.items()
        for unit in dict.fromkeys(map(units.get, items))
    ]


def temperature_units(
    path: Path, config: DataFile, roles: Roles, marked: Callable[[Any], str | None]
) -> dict[Any, str]:
    """Return K or mK for each temperature and error. Those with no unit follow the first."""
    first = temperature_unit(path, config, marked(roles["temperature"][0]))
    items = roles["temperature"] + roles["error"]
    return {item: temperature_unit(path, config, marked(item), first) for item in items}


def check_rows(path: Path, role: str, rows: int, spectra: int) -> None:
    """Refuse errors, weights or flags that are neither for each spectrum nor for all."""
    if rows not in (0, 1, spectra):
        raise InputError(
            f"{path}: '{role}' is given for {rows} spectra, but there are {spectra}. Give it once, "
            "or once for each."
        )


def supplied_axis(path: Path, config: DataFile, shape: tuple[int, ...]) -> tuple[Array, list[str]]:
    """Return the config's frequencies in MHz for spectra of that `shape`, and any warning."""
    key = "data"
    grid = config.frequencies
    if isinstance(grid, ExperimentGrid):
        key = "experiment"
        config = config.filled({"frequency_units": "MHz"})
    advice = (
        f"Arrange it as (spectra, frequencies), on the channels of {key}.frequencies; or, if a "
        f"column holds the frequencies or the times, give its position from 0 in {KEY}."
    )
    count = shape[-1]
    if isinstance(grid, Grid) and grid.step:
        count = round(abs((grid.stop - grid.start) / grid.step)) + 1
    if count == shape[-1]:
        values, unit = stated_axis(path, config, key, count)
        count = len(values)
    if count != shape[-1]:
        raise InputError(f"{path} has shape {shape}, but there are {count} channels. {advice}")
    frequencies = to_megahertz(path, values, False, unit, AXIS_UNIT)
    return frequencies, even_axis(path, config, key, shape[-1])[1]


def refuse_second_axis(path: Path, config: DataFile) -> None:
    """Refuse ``data.frequencies`` beside a file that has its own."""
    if has_axis(config, could_hold_one=True):
        raise InputError(
            f"{path} has its own frequencies. Remove data.frequencies, or list the file's in "
            f"{KEY}.skip."
        )


def check_not_axis(path: Path, first: Array, frequencies: Array) -> None:
    """Refuse a `first` spectrum that is the `frequencies` over again, in any unit."""
    with np.errstate(all="ignore"):
        if np.allclose(first / first[0], frequencies / frequencies[0], rtol=1e-3):
            raise InputError(
                f"{path}: its first row holds the frequencies, and is no spectrum. Set "
                f"{KEY}.frequency to header, and remove any data.frequencies."
            )


def scan_of(
    path: Path, roles: Roles, spectra: int, read: Callable[[list[Any], str], Times]
) -> Scan | None:
    """Return the times that `read` finds under the role of a clock, if the file has one."""
    for clock in filter(roles.get, CLOCKS):
        try:
            if len(times := read(roles[clock], clock)) != spectra:
                raise InputError(f"there are {len(times)} of them, for {spectra} spectra.")
        except InputError as error:
            return Scan(clock, None, f"the times in {path.name} cannot be used: {error}")
        return Scan(clock, times)
    return None
