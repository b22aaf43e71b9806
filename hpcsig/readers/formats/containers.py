"""One way to read named arrays, from HDF5, ``.npz`` or ``.npy``."""

import math
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import InputError, suggest, without_file_locks
from hpcsig.files import head, open_unpacked
from hpcsig.formats import check_format
from hpcsig.limits import check_size
from hpcsig.readers.formats.names import USUAL_NAMES, likeliest, listed, role_of
from hpcsig.readers.formats.npy import NpyArray, npz_arrays
from hpcsig.readers.formats.units import (
    MEGAHERTZ,
    agreed_unit,
    canonical,
    to_megahertz,
    unit_in_name,
)

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SIGNATURES = {HDF5_SIGNATURE: "hdf5", b"PK": "npz", b"\x93NUMPY": "npy", b"SIMPLE": "fits"}
_SUFFIXES = dict.fromkeys((".h5", ".hdf5", ".gsh5"), "hdf5") | {
    f".{kind}": kind for kind in ("npz", "npy", "fits")
}


def file_kind(path: Path) -> str:
    """Return hdf5, npz, npy, fits or text, from the content or else the name."""
    with open_unpacked(path) as stream:
        start = stream.read(8)
    if start.startswith(b"PK") and path.suffix.lower() in (".xlsx", ".ods"):
        raise InputError(f"{path}: workbooks are not read. Save the sheet as CSV.")
    for signature, kind in _SIGNATURES.items():
        if start.startswith(signature):
            if kind != "fits" and start != head(path):
                raise InputError(f"{path}: only text and FITS may be compressed. Unpack it.")
            return kind
    return _SUFFIXES.get(path.suffix.lower(), "text")


@dataclass(frozen=True)
class Container:
    """An open file of named arrays."""

    path: Path
    items: Any

    @property
    def names(self) -> list[str]:
        """All the datasets, with the groups that they lie in."""
        if isinstance(self.items, dict):
            return list(self.items)
        found: list[str] = []
        self.items.visit(found.append)
        return [name for name in found if hasattr(self.items[name], "shape")]

    def others(self, used: Collection[str | None]) -> list[str]:
        """Return the datasets that are not `used`, unless hpcsig wrote them."""
        is_ours = self.note("program") == "hpcsig"
        return [] if is_ours else [name for name in self.names if name not in used]

    def find(self, name: str) -> str | None:
        """Return the file's spelling of `name`, if it has it."""
        if name in self.items:
            return name.strip("/")
        return next((key for key in self.names if key.lower() == name.lower().strip("/")), None)

    def named(self, name: int | str, key: str) -> str:
        """Return the file's spelling of the dataset that the config gives under `key`."""
        if isinstance(name, int) or (found := self.find(name)) is None:
            raise InputError(
                f"{self.path} has no dataset '{name}'. {suggest(str(name), self.names)} Name it "
                f"in {key}."
            )
        return found

    def lazy(self, name: str) -> Any:
        """Return something that has a shape and can be sliced, without reading it."""
        if (key := self.find(name)) is None:
            raise InputError(f"{self.path} has no dataset '{name}'. {suggest(name, self.names)}")
        found = self.items[key]
        if getattr(getattr(found, "dtype", None), "names", None):
            raise InputError(f"{self.path}: '{name}' is a table. Save it in a file of its own.")
        if getattr(found, "dtype", np.dtype(object)).kind not in "fiub" or found.shape is None:
            raise InputError(
                f"{self.path}: '{name}' must be an array of real numbers. The file's datasets are "
                f"{listed(self.names)}."
            )
        return found

    def read(self, name: str, part: Any = ()) -> Array:
        """Return an array, or the `part` of it that slices select."""
        found = self.lazy(name)
        return decoded(found, found[part])

    def holding(self, role: str, key: str = "", skip: Collection[str] = ()) -> str | None:
        """Return the dataset with a usual name for `role`. The config's `key` could choose one."""
        found = likeliest(
            [name for name in self.items if role_of(name) == role and name not in skip]
        )
        if len(found) > 1 and USUAL_NAMES[role][0] not in found:
            remedy = f"Name one in {key}." if key else "Keep one."
            raise InputError(f"{self.path}: any of {found} could be the {role}. {remedy}")
        return found[0] if len(found) == 1 else USUAL_NAMES[role][0] if found else None

    def note(self, attribute: str, name: str | None = None) -> str | None:
        """Return an HDF5 attribute of a dataset, or of the file, as text."""
        holder = self.items
        if name and hasattr(holder, "attrs"):
            holder = holder.get(self.find(name) or name)
        for key, value in getattr(holder, "attrs", {}).items():
            if key.lower().rstrip("s") == attribute.rstrip("s"):
                first = np.ravel(value)[0] if np.size(value) else ""
                return as_text(first)
        return None

    def unit(self, name: str, known: dict[str, float]) -> str | None:
        """Return the unit of a dataset: its own, its name's, or the file's if that is `known`."""
        whole = self.note("units")
        return self.note("units", name) or unit_in_name(name) or (whole and canonical(whole, known))

    @property
    def axis_name(self) -> str | None:
        """The dataset that holds frequencies or redshifts."""
        return self.holding("frequency") or self.holding("redshift")

    def frequencies(
        self, stated: str | None, key: str, name: str | None = None, is_redshift: bool = False
    ) -> Array:
        """Return the spectral axis in MHz: the dataset `name`, or the one with a usual name."""
        if name is None:
            name = self.axis_name or "frequencies"
            is_redshift = role_of(name) == "redshift"
        count = math.prod(self.lazy(name).shape)
        check_size(str(self.path), "channels in a file", count, 40.0 * count, f"Check '{name}'.")
        marked = None if is_redshift else self.unit(name, MEGAHERTZ)
        unit = agreed_unit(self.path, MEGAHERTZ, stated, marked, key)
        return to_megahertz(
            self.path, np.atleast_1d(np.squeeze(self.read(name))), is_redshift, unit, key
        )


def as_text(value: Any) -> str:
    """Return a stored string, which may be bytes."""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def decoded(dataset: Any, stored: Any) -> Array:
    """Return values `stored` in `dataset` as floats, with netCDF's gaps and packing undone."""
    values = np.asarray(stored, dtype=float)
    attributes = getattr(dataset, "attrs", {})
    for name in ("_FillValue", "missing_value"):
        if name in attributes:
            values[np.isin(stored, attributes[name])] = np.nan
    if "scale_factor" in attributes or "add_offset" in attributes:
        values *= np.squeeze(attributes.get("scale_factor", 1.0))
        values += np.squeeze(attributes.get("add_offset", 0.0))
    return values


def read_hdf5(path: Path) -> Any:
    """Open an HDF5 file without flock, which many parallel file systems lack."""
    import h5py

    with without_file_locks(path):
        try:
            return h5py.File(path, "r", locking=False)
        except OSError as error:
            if "locking flag" not in str(error):
                raise
            return h5py.File(path, "r")  # this process has it open already, with a lock


@contextmanager
def open_container(path: Path, kind: str) -> Iterator[Container]:
    """Open `path`. A ``.npy`` file holds one array, named ``curves``."""
    if kind == "fits":
        raise InputError(f"{path}: this FITS file cannot be used here. Save it as HDF5 or npz.")
    try:
        if kind == "npy":
            yield Container(path, {"curves": NpyArray(path)})
        elif kind == "npz":
            yield Container(path, npz_arrays(path))
        else:
            with read_hdf5(path) as file:
                if file.attrs.get("program") == "hpcsig":
                    check_format(path, file.attrs["format"])
                yield Container(path, file)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{path}: cannot be read as {kind} ({error}). Check that it was saved or copied whole."
        ) from None
