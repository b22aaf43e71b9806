"""A spectral axis that the config supplies, for a file that has none."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config import file_keys
from hpcsig.errors import InputError
from hpcsig.limits import check_size
from hpcsig.readers.formats.containers import file_kind, open_container
from hpcsig.readers.formats.names import AXES, listed, role_of
from hpcsig.readers.formats.table import read_table
from hpcsig.readers.formats.units import MEGAHERTZ, agreed_unit

_HasAxis = file_keys.CurveFile | file_keys.DataFile


def _stated(config: _HasAxis) -> Any:
    return config.frequencies or getattr(config, "redshifts", None)


def stated_axis(path: Path, config: _HasAxis, key: str, width: int) -> tuple[Array, str | None]:
    """Return the config's frequencies or redshifts as they are stated, and the former's unit."""
    stated = _stated(config)
    unit: str | None = config.frequency_units
    if isinstance(stated, str):
        role = "frequency" if config.frequencies else "redshift"
        values, marked = _read_axis(Path(stated), role)
        if role == "frequency":
            unit = agreed_unit(Path(stated), MEGAHERTZ, unit, marked, f"{key}.frequency_units")
        return values, unit
    if not isinstance(stated, file_keys.Grid):
        return np.array(stated, dtype=float), unit
    values = np.linspace(stated.start, stated.stop, width)
    if stated.step and not np.allclose(np.abs(np.diff(values)), abs(stated.step)):
        raise InputError(f"{path} has {width} channels; the step in {key} does not fit.")
    return values, unit


def even_axis(path: Path, config: _HasAxis, key: str, width: int) -> tuple[str, list[str]]:
    """Describe an axis that is given by its ends, and warn if nothing bears out that it is even.

    A stated step does, and so does a round one.
    """
    stated = _stated(config)
    name = "frequencies" if config.frequencies else "redshifts"
    if not isinstance(stated, file_keys.Grid):
        return "", []
    step = abs(stated.stop - stated.start) / max(width - 1, 1)
    is_round = any(math.isclose(x, float(f"{x:.2e}")) for x in (step, 1 / step)) if step else True
    note = (
        f"The {name} of {path.name} were taken as evenly spaced. If they are, add step: {step:.6g} "
        f"to {key}.{name}; if not, give them there as a list or a file."
    )
    return f", at even steps of {step:.6g} in its {name}", [] if stated.step or is_round else [note]


def _read_axis(path: Path, role: str) -> tuple[Array, str | None]:
    """Read a file's one list of numbers, or the one that has a usual name for `role`."""
    kind = file_kind(path)
    if kind == "text":
        table = read_table(path)
        if len(table.values) == 1 and not table.names:
            return table.matrix()[0], None
        places = range(table.has_row_numbers, table.width)
        position = places[_only(path, [table.label(place) for place in places], role)]
        return table.axis(position), table.unit(position)
    with open_container(path, kind) as file:
        name = file.names[_only(path, file.names, role)]
        count = math.prod(file.lazy(name).shape)
        check_size(str(path), "channels in a file", count, 40.0 * count, "Check this file's name.")
        return np.squeeze(file.read(name)), file.unit(name, MEGAHERTZ)


def _only(path: Path, names: list[str], role: str) -> int:
    matches = [i for i, name in enumerate(names) if role_of(name) == role]
    if len(matches) == 1 or (len(names) == 1 and role_of(names[0]) not in AXES):
        return matches[0] if matches else 0
    raise InputError(
        f"{path} holds {listed(names)}, where one list of the {role} of each channel is needed. "
        f"Name it '{role}', or check which key names this file."
    )
