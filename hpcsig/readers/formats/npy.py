"""Arrays in ``.npy`` and ``.npz`` files, of which only the wanted part is brought into memory."""

import math
import struct
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hpcsig.arrays import Array, blocks

_WINDOW = 2**25  # bytes at a time: a cap on memory counts the whole of a mapped file


class NpyArray:
    """A ``.npy`` file, or a `member` of a ``.npz`` file. Indices are integers and plain slices.

    Attributes
    ----------
    is_sequential
        Whether each read starts from the beginning. So it does in a compressed member; and in a
        small one, for the archive's checksum to be tested.
    """

    def __init__(self, path: Path, member: zipfile.ZipInfo | None = None) -> None:
        self._path = path
        self._member = member
        with self._open() as stream:
            is_first = np.lib.format.read_magic(stream) == (1, 0)
            read = getattr(np.lib.format, f"read_array_header_{1 if is_first else 2}_0")
            self.shape, self._is_fortran, self.dtype = read(stream)
            self._start = stream.tell()
        self.is_sequential = member is not None and (
            member.compress_type != zipfile.ZIP_STORED or member.file_size <= _WINDOW
        )
        size = member.file_size if member else path.stat().st_size
        if not self.dtype.hasobject and size < self._start + self._bytes(self.shape):
            raise EOFError(f"it is too short for its shape, {self.shape}")
        if member and not self.is_sequential:
            self._start += _data_offset(path, member)

    def _bytes(self, shape: tuple[int, ...]) -> int:
        return math.prod(shape) * self.dtype.itemsize

    @contextmanager
    def _open(self) -> Iterator[Any]:
        if self._member is None:
            with self._path.open("rb") as stream:
                yield stream
        else:
            with zipfile.ZipFile(self._path) as archive, archive.open(self._member) as stream:
                yield stream

    def __getitem__(self, index: Any) -> Array:
        if self.dtype.hasobject:
            raise ValueError("it holds pickled objects")
        index = index if isinstance(index, tuple) else (index,)
        index += (slice(None),) * (len(self.shape) - len(index))
        if not self.shape:
            return self._select((1,), (0,))
        if self._is_fortran:
            return self._select(self.shape[::-1], index[::-1]).T
        return self._select(self.shape, index)

    def _select(self, shape: tuple[int, ...], index: tuple[Any, ...]) -> Array:
        """Index an array that is stored row by row."""
        rows = range(shape[0])[index[0]]
        rest = index[1:]
        if isinstance(rows, int):
            return self._select(shape, (slice(rows, rows + 1), *rest))[0, ...]
        cut = np.empty((0, *shape[1:]), bool)[:, *rest].shape[1:]
        values = np.empty((len(rows), *cut), self.dtype)
        row = self._bytes(shape[1:])
        if not values.size:
            return values
        with self._open() if self.is_sequential else self._path.open("rb") as stream:
            for block in blocks(len(rows), max(_WINDOW // row, 1)):
                start = self._start + rows[block.start] * row
                count = len(block) * row
                window: Array
                if self.is_sequential:
                    stream.seek(start)
                    window = np.frombuffer(stream.read(count), np.uint8)
                else:
                    window = np.memmap(stream, np.uint8, "r", start, (count,))
                window = window.view(self.dtype).reshape(-1, *shape[1:])
                values[block.start : block.stop] = window[:, *rest]
        return values


def npz_arrays(path: Path) -> dict[str, NpyArray]:
    """Return the arrays of a ``.npz`` file, by name."""
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    if not members:
        raise ValueError("it is a zip archive with no arrays; unpack it")
    return {member.filename.removesuffix(".npy"): NpyArray(path, member) for member in members}


def _data_offset(path: Path, member: zipfile.ZipInfo) -> int:
    """Skip a member's local header: 30 bytes that end with the lengths of two more fields."""
    with path.open("rb") as file:
        file.seek(member.header_offset + 26)
        return member.header_offset + 30 + sum(struct.unpack("<2H", file.read(4)))
