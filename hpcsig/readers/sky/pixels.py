"""The pixels and header cards of a HEALPix file, read a piece at a time."""

import math
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpcsig.arrays import Array, blocks
from hpcsig.errors import InputError, suggest
from hpcsig.files import open_unpacked
from hpcsig.readers.formats.containers import file_kind, open_container
from hpcsig.readers.formats.names import bare_name, listed
from hpcsig.readers.formats.table import read_table
from hpcsig.readers.formats.units import KELVIN

_PIECE = 2**20  # pixels
FREQUENCY_CARDS = ("FREQ", "FREQUENCY", "FREQUENC", "RESTFREQ", "RESTFRQ")
_CARDS = (
    *("ORDERING", "COORDSYS", "SKYCOORD", "INDXSCHM", "NSIDE", "BAD_DATA", "BUNIT", "OBJECT"),
    *("EQUINOX", "EPOCH", "RADESYS", "RADECSYS", "PIXTYPE", "BLANK", "POLCCONV"),
    *FREQUENCY_CARDS,
)
_ALIASES = dict.fromkeys(("COORDINATES", "COORD", "FRAME"), "COORDSYS") | {"ORDER": "ORDERING"}
_REMARK = re.compile(r"\s*(\w+)\s*[=:]\s*'?([^'/]*?)\s*'?\s*(/.*)?")  # a card above a text map

Pieces = Iterator[tuple[Array, Array]]


@dataclass(frozen=True)
class Pixels:
    """A map of `size` pixels. `pieces` yields their numbers and values; some may be left out.

    `cards` are the header's, in capitals, with the values' unit under TUNIT. `unused` names the
    file's other columns or datasets.
    """

    size: int
    cards: dict[str, Any]
    pieces: Callable[[], Pieces]
    name: str
    unused: list[str]


def open_pixels(path: Path, dataset: int | str | None, key: str) -> Pixels:
    """Find the map in a file. `dataset`, from the config's `key`, chooses one of several."""
    kind = file_kind(path)
    if kind == "fits":
        return _open_fits(path, dataset, key)
    return (
        _open_text(path, dataset, key) if kind == "text" else _open_array(path, kind, dataset, key)
    )


def _open_text(path: Path, dataset: int | str | None, key: str) -> Pixels:
    table = read_table(path)
    positions = list(range(table.is_count(0), table.width))
    if dataset is None and len(positions) != 1 and len(table.values) > 1:
        raise InputError(
            f"{path} has shape {table.values.shape}. Give one value for each pixel, or choose a "
            f"column in {key}."
        )
    if dataset is not None:
        positions = [table.find(dataset)]
    values = table.matrix(positions).ravel()
    remarks = {m[1].upper(): m[2] for m in map(_REMARK.fullmatch, table.remarks) if m}
    cards = {_ALIASES.get(name, name): text for name, text in remarks.items()}
    stated = [
        cards[name] for name in ("TUNIT", "TUNIT1", "BUNIT", "UNIT", "UNITS") if name in cards
    ]
    cards["TUNIT"] = table.unit(positions[0]) or "".join(stated[:1])
    piece = np.arange(values.size), values
    return Pixels(values.size, cards, lambda: iter([piece]), table.label(positions[0]), [])


def _open_array(path: Path, kind: str, dataset: int | str | None, key: str) -> Pixels:
    with open_container(path, kind) as file:
        if dataset is None and len(file.names) == 1:
            dataset = file.names[0]
        name = file.named("map" if dataset is None else dataset, key)
        shape = file.lazy(name).shape
        cards = {
            _ALIASES.get(card, card): value
            for card in (*_CARDS, *_ALIASES)
            if (value := file.note(card.lower(), name) or file.note(card.lower()))
        }
        cards["TUNIT"] = file.unit(name, KELVIN) or ""
        unused = []
        for other in file.others([name]):
            card = _ALIASES.get(bare_name(other).upper(), bare_name(other).upper())
            if card in _CARDS and file.items[other].shape in ((), (1,)):
                value = np.ravel(file.items[other][()])[0]
                cards[card] = value.decode() if isinstance(value, bytes) else value
            else:
                unused.append(other)
    size = math.prod(shape)
    if size not in shape:
        raise InputError(f"{path} has shape {shape}. Give one value for each pixel.")

    def pieces() -> Pieces:
        with open_container(path, kind) as file:
            # Each read of a compressed array starts from its beginning.
            is_sequential = getattr(file.lazy(name), "is_sequential", False)
            for block in blocks(size, 16 * _PIECE if is_sequential else _PIECE):
                part = tuple(slice(block.start, block.stop) if n == size else 0 for n in shape)
                yield np.arange(block.start, block.stop), file.read(name, part)

    return Pixels(size, cards, pieces, "its array" if kind == "npy" else name, unused)


def _open_fits(path: Path, dataset: int | str | None, key: str) -> Pixels:
    from astropy.io import fits

    try:
        with warnings.catch_warnings(action="ignore"), fits.open(path, memmap=False) as parts:
            table = next((part for part in parts if isinstance(part, fits.BinTableHDU)), None)
            if table is None and not any(part.header.get("NAXIS") for part in parts):
                raise ValueError("it has no table")
            if table is None:
                raise InputError(
                    f"{path} is a FITS image, and has no HEALPix table. Regrid it to HEALPix "
                    "first, as reproject.reproject_to_healpix does."
                )
            cards = _read_cards(parts[0].header) | _read_cards(table.header)
            columns = table.columns
            rows = table.header["NAXIS2"]
            layout = columns.dtype.newbyteorder(">")
            start = table.fileinfo()["datLoc"]
            if table.header.get("BSCALE", 1) != 1 or table.header.get("BZERO", 0) != 0:
                raise InputError(
                    f"{path}: BSCALE and BZERO have no meaning in a table. If they apply to the "
                    "map, rename them TSCALn and TZEROn; if not, remove them."
                )
            scheme = str(cards.get("INDXSCHM") or cards.get("OBJECT")).strip().upper()
            is_listed = scheme == "EXPLICIT" or (scheme == "PARTIAL" and len(columns) > 1)
            names = columns.names[is_listed:]  # after any list of pixels
            name = _column(path, names, dataset, key)
            cards["TUNIT"] = columns[name].unit or cards.get("BUNIT", "")
            scaling = {c.name: (c.bscale or 1, c.bzero or 0, c.null) for c in columns}
            width = math.prod(layout[name].shape)
            size = 12 * int(cards["NSIDE"]) ** 2 if is_listed else rows * width
            if layout[name].base.kind not in "fiu" or layout.itemsize != table.header["NAXIS1"]:
                raise ValueError(f"'{name}' does not hold plain numbers")
    except InputError:
        raise
    except (OSError, ValueError, TypeError, LookupError, EOFError, fits.VerifyError) as error:
        raise _broken(path, error) from None

    def column(records: Array, name: str) -> Array:
        scale, zero, null = scaling[name]
        values = records[name].ravel().astype(float)
        if null is not None:
            values[values == null] = np.nan
        if name != layout.names[0] or not is_listed:
            values[is_blank(values, cards)] = np.nan  # the blank may be given before scaling
        return values * scale + zero

    def pieces() -> Pieces:
        with open_unpacked(path) as stream:
            stream.seek(start)
            for block in blocks(rows, max(_PIECE // width, 1)):
                raw = stream.read(len(block) * layout.itemsize)
                if len(raw) < len(block) * layout.itemsize:
                    raise _broken(path, "it ends early")
                records = np.frombuffer(raw, layout)
                pixels = np.arange(block.start * width, block.stop * width)
                if is_listed:
                    pixels = column(records, layout.names[0]).astype(int)
                    if not 0 <= pixels.min() <= pixels.max() < size:
                        raise _broken(path, "it lists pixels that its NSIDE does not have")
                yield pixels, column(records, name)

    return Pixels(size, cards, pieces, name, [other for other in names if other != name])


def is_blank(values: Array, cards: dict[str, Any]) -> Array:
    """Tell which `values` are the header's mark of no data, to single precision."""
    found = np.zeros(values.shape, dtype=bool)
    for name in ("BAD_DATA", "BLANK"):
        with suppress(KeyError, TypeError, ValueError):
            blank = float(cards[name])
            found |= np.abs(values - blank) <= 2e-7 * abs(blank)
    return found


def _broken(path: Path, cause: object) -> InputError:
    return InputError(
        f"{path}: not a whole HEALPix table in FITS ({cause}). Check that it was copied whole."
    )


def _column(path: Path, names: list[str], dataset: int | str | None, key: str) -> str:
    if isinstance(dataset, str):
        if found := [name for name in names if name.lower() == dataset.lower()]:
            return found[0]
        raise InputError(f"{key}: {path} has no column '{dataset}'. {suggest(dataset, names)}")
    if (dataset or 0) >= len(names):
        raise InputError(f"{key}: {path} has only {listed(names)}. They are counted from 0.")
    return names[dataset or 0]


def _read_cards(header: Any) -> dict[str, Any]:
    """Parse only the cards that matter. Others are often malformed, even in LAMBDA's maps."""
    from astropy.io import fits

    cards = {}
    for name in _CARDS:
        try:
            if name in header:
                cards[name] = header[name]
        except fits.VerifyError:
            cards[name] = header.cards[name].image.partition("=")[2].split("/")[0].strip(" '")
    return cards
