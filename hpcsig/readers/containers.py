"""One way to read named arrays, from HDF5, ``.npz`` or ``.npy``."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import InputError, suggest
from hpcsig.files import head
from hpcsig.formats import check_format
from hpcsig.readers.names import USUAL_NAMES, role_of
from hpcsig.readers.units import MEGAHERTZ, agreed_unit, canonical, to_megahertz, unit_in_name

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SIGNATURES = {HDF5_SIGNATURE: "hdf5", b"PK": "npz", b"\x93NUMPY": "npy", b"SIMPLE": "fits"}
_SUFFIXES = {".h5": "hdf5", ".hdf5": "hdf5", ".npz": "npz", ".npy": "npy", ".fits": "fits"}


def file_kind(path: Path) -> str:
    """Return hdf5, npz, npy, fits or text, from the content or else the name."""
    start = head(path)
    if start.startswith(b"PK") and path.suffix.lower() in (".xlsx", ".ods"):
        raise InputError(f"{path}: workbooks are not read. Save the sheet as CSV.")
    for signature, kind in _SIGNATURES.items():
        if start.startswith(signature):
            return kind
    name = path.name.lower()
    return "fits" if name.endswith(".fits.gz") else _SUFFIXES.get(path.suffix.lower(), "text")


@dataclass(frozen=True)
class Container:
    """An open file of named arrays."""

    path: Path
    items: Any

    def find(self, name: str) -> str | None:
        """Return the file's spelling of `name`, if it has it."""
        if name in self.items:
            return name
        return next((key for key in self.items if key.lower() == name.lower()), None)

    def lazy(self, name: str) -> Any:
        """Return something that has a shape and can be sliced, without reading it if possible."""
        if (key := self.find(name)) is None:
            raise InputError(f"{self.path} has no dataset '{name}'. {suggest(name, self.items)}")
        found = self.items[key]
        if getattr(found, "dtype", np.dtype(object)).kind not in "fiub":
            raise InputError(f"{self.path}: '{name}' must be an array of real numbers.")
        return found

    def read(self, name: str) -> Array:
        """Return a whole array."""
        return np.array(self.lazy(name)[()], dtype=float)

    def holding(self, role: str) -> str | None:
        """Return the dataset with a usual name for `role`."""
        found = [name for name in self.items if role_of(name) == role]
        if len(found) > 1 and USUAL_NAMES[role][0] not in found:
            raise InputError(f"{self.path}: any of {found} could be the {role}. Keep one.")
        return found[0] if len(found) == 1 else USUAL_NAMES[role][0] if found else None

    def note(self, attribute: str, name: str | None = None) -> str | None:
        """Return an HDF5 attribute of a dataset, or of the file, as text."""
        holder = (
            self.items[self.find(name)] if name and hasattr(self.items, "attrs") else self.items
        )
        for key, value in getattr(holder, "attrs", {}).items():
            if key.lower().rstrip("s") == attribute.rstrip("s"):
                first = np.ravel(value)[0] if np.size(value) else ""
                return first.decode(errors="replace") if isinstance(first, bytes) else str(first)
        return None

    def unit(self, name: str, known: dict[str, float]) -> str | None:
        """Return the unit of a dataset: its own, its name's, or the file's if that is `known`."""
        whole = self.note("units")
        return self.note("units", name) or unit_in_name(name) or (whole and canonical(whole, known))

    @property
    def axis_name(self) -> str | None:
        """The dataset that holds frequencies or redshifts."""
        return self.holding("frequency") or self.holding("redshift")

    def frequencies(self, stated: str | None, key: str) -> Array:
        """Return the spectral axis in MHz."""
        name = self.axis_name or "frequencies"
        values, is_redshift = np.squeeze(self.read(name)), role_of(name) == "redshift"
        marked = None if is_redshift else self.unit(name, MEGAHERTZ)
        return to_megahertz(
            self.path,
            values,
            is_redshift,
            agreed_unit(self.path, MEGAHERTZ, stated, marked, key),
            key,
        )


def read_hdf5(path: Path) -> Any:
    """Open an HDF5 file without flock, which many parallel file systems lack."""
    import h5py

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
        raise InputError(f"{path}: FITS is read for sky maps only. Save the arrays as HDF5 or npz.")
    try:
        if kind == "npy":
            yield Container(path, {"curves": np.load(path, mmap_mode="r")})
        elif kind == "npz":
            with path.open("rb") as stream, np.lib.npyio.NpzFile(stream) as archive:
                yield Container(path, archive)
        else:
            with read_hdf5(path) as file:
                if file.attrs.get("program") == "hpcsig":
                    check_format(path, file.attrs["format"])
                yield Container(path, file)
    except InputError:
        raise
    except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{path}: cannot be read as {kind} ({error}). Check that it was saved or copied whole."
        ) from None
