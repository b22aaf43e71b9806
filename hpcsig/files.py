"""Opening and decoding users' files, however they were saved."""

import bz2
import codecs
import glob
import gzip
import hashlib
import lzma
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hpcsig.errors import InputError
from hpcsig.limits import LIMITS, check_size

_PACKINGS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and web pages put in place of plain characters, and DOS's end of file.
_LOOKALIKES = str.maketrans(
    dict.fromkeys("\u00a0\u202f\u2009", " ")
    | dict.fromkeys("\ufeff\u200b\x1a", "")
    | {"\u2212": "-", "\u201c": '"', "\u201d": '"'}
)

# The outside data that the shipped configs name, by their place under $HPCSIG_DATA.
_PUBLIC = {
    "sky/haslam408_nside64.fits": (
        "https://lambda.gsfc.nasa.gov/data/foregrounds/haslam/lambda_haslam408_dsds.fits"
    ),
    "edges/figure1_plotdata.csv": "http://loco.lab.asu.edu/edges/edges-data-release/",
}


class NotTextError(InputError):
    """A file that should be text is binary."""


def where_to_get(path: str) -> str:
    """Return a sentence on where to download `path`, if it is one of the public files."""
    for name, address in _PUBLIC.items():
        if path.endswith(name):
            return f" Download {address} and save it as $HPCSIG_DATA/{name}."
    return ""


def head(path: Path, size: int = 8) -> bytes:
    """Return the first bytes of a user's file, or say why it cannot be read."""
    try:
        with path.open("rb") as file:
            start = file.read(size)
    except FileNotFoundError:
        raise InputError(
            f"{path}: no such file. Check the path.{where_to_get(str(path))}"
        ) from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Name a readable file.") from None
    if not start:
        raise InputError(f"{path}: the file is empty. Check that it was saved or copied whole.")
    return start


@contextmanager
def open_unpacked(path: Path) -> Iterator[Any]:
    """Open a file for its bytes, through gzip, bzip2 or xz if it needs one of them."""
    start = head(path)
    packing = next((p for mark, p in _PACKINGS.items() if start.startswith(mark)), None)
    try:
        with packing.open(path, "rb") if packing else path.open("rb") as stream:
            yield stream
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(
            f"{path}: cannot be read ({error}). Check that it was saved or copied whole."
        ) from None


def read_text(path: Path, limit: str = "bytes of text") -> str:
    """Decode a text file however it was saved, with ``\\n`` for every line end."""
    raw = bytearray()
    with open_unpacked(path) as stream:
        size = path.stat().st_size
        while size <= LIMITS[limit] and (piece := stream.read(2**24)):
            raw += piece
            size = max(size, len(raw))
    check_size(str(path), limit, size, 15 * size, "Check that this is the right file.")
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError:
        # Some 8-bit code page. Numbers and our keys are the same in all of them.
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text.rstrip("\0"):
        raise NotTextError(f"{path}: this is not a text file. Save it as plain text or CSV.")
    text = text.rstrip("\0").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.translate(_LOOKALIKES)


def _encoding(raw: bytearray) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[:200:2], raw[1:200:2]  # UTF-16 with no mark has a zero beside each letter
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return "utf-8"


def matching(path: Path) -> list[Path]:
    """Return `path` if it exists, or else the files that match it as a pattern, in order.

    Brackets that match nothing as a set of characters stand for themselves, as in CST's names.
    """
    if path.exists():
        return [path]
    matches = []
    for folder in matching(path.parent) if path.parent != path else []:
        patterns = path.name, path.name.replace("[", "[[]")
        names = (glob.glob(pattern, root_dir=folder) for pattern in patterns)  # noqa: PTH207
        matches += [folder / name for name in next(filter(None, names), [])]
    return sorted(matches)


def checksum(path: Path) -> str:
    """Return the SHA-256 of a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def code_checksum(package: Path = Path(__file__).parent) -> str:
    """Return the SHA-256 of the Python files of hpcsig, or of another `package`."""
    sources = sorted(package.rglob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()
