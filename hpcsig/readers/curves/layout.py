"""Where a file keeps its curves, and their spectral axis, which the config may supply."""

from dataclasses import dataclass, field
from pathlib import Path

from hpcsig.arrays import Array
from hpcsig.config import file_keys
from hpcsig.errors import InputError
from hpcsig.limits import check_size
from hpcsig.readers.formats.axis import stated_axis
from hpcsig.readers.formats.containers import Container
from hpcsig.readers.formats.names import AXES, chosen, listed, unused_note
from hpcsig.readers.formats.units import KELVIN, to_megahertz


@dataclass(frozen=True)
class CurveLocation:
    """Curves in a `dataset`, or the `values` of a table.

    Attributes
    ----------
    grid, unit
        The axis in MHz and the curves' unit, if the file gives them.
    guess
        Where the axis was found, if nothing named it.
    """

    shape: tuple[int, ...]
    grid: Array | None
    unit: str | None
    reading: str
    notes: list[str] = field(default_factory=list)
    dataset: str | None = None
    values: Array | None = None
    guess: str | None = None

    @property
    def nbytes(self) -> int:
        """The memory that it takes."""
        return sum(part.nbytes for part in (self.grid, self.values) if part is not None)


def axis_advice(key: str) -> str:
    """Return a sentence on giving the axis in the config."""
    return (
        f"Set {key}.frequencies or {key}.redshifts to a list of them, or to a file that lists "
        "them. Only if they are evenly spaced will {start: FIRST, stop: LAST} do."
    )


def array_layout(file: Container, config: file_keys.CurveFile, key: str) -> CurveLocation:
    """Find the curves and their axis among named arrays."""
    roles = chosen(file.path, config.columns, f"{key}.columns", file.named)
    if "curves" in roles:
        raise InputError(f"{key}.columns.curves applies to tables. Use {key}.dataset.")
    name = file.named(config.dataset, f"{key}.dataset")
    skipped = roles.get("skip", [])
    axes = [(role, roles[role][0]) for role in AXES if role in roles]
    for role in AXES:
        if not axes and (found := file.holding(role, f"{key}.columns.{role}", skipped)):
            axes.append((role, found))
    grid = None
    reading = f"{name}: curves"
    used = [name, *skipped]
    for role, axis in axes:
        unit_key = f"{key}.frequency_units"
        grid = file.frequencies(config.frequency_units, unit_key, axis, role == "redshift")
        reading += f"; {axis}: {role}"
        used.append(axis)
    unused = file.others(used)
    if unused and not (axes or config.frequencies or config.redshifts):
        raise InputError(
            f"{file.path} has no spectral axis under a usual name. If it is among "
            f"{listed(unused)}, name it in {key}.columns.frequency or {key}.columns.redshift. If "
            f"not: {axis_advice(key)}"
        )
    notes = unused_note(file.path.name, unused, f"{key}.columns")
    return CurveLocation(file.lazy(name).shape, grid, file.unit(name, KELVIN), reading, notes, name)


def spectral_axis(
    path: Path, layout: CurveLocation, config: file_keys.CurveFile, key: str
) -> Array:
    """Return the frequency in MHz of each of the curves' channels."""
    width = layout.shape[-1]
    grid = layout.grid
    sources = sum(source is not None for source in (grid, config.frequencies, config.redshifts))
    if not sources:
        raise InputError(f"{path} has no spectral axis. {axis_advice(key)}")
    if sources > 1:
        raise InputError(
            f"{path}: exactly one spectral axis is needed, from the file, {key}.frequencies or "
            f"{key}.redshifts. Remove a key, or list the file's axis in {key}.columns.skip."
        )
    check_size(
        str(path), "channels in a file", width, 40.0 * width, "Make frequency the last axis."
    )
    if grid is None:
        values, unit = stated_axis(path, config, key, width)
        grid = to_megahertz(path, values, not config.frequencies, unit, f"{key}.frequency_units")
    if len(grid) != width:
        raise InputError(
            f"{path}: the curves have shape {layout.shape}, but there are {len(grid)} "
            "frequencies. Give one for each channel, and make frequency the last axis."
        )
    return grid
