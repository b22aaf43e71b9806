"""A beam from one file or many, whose format is told by their content."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcsig.errors import InputError
from hpcsig.files import matching, open_unpacked, read_text
from hpcsig.instrument.beam import Beam
from hpcsig.readers.beams import arrays, beamfits, cst, edges, feko, hfss
from hpcsig.readers.beams.gains import Gains, joined
from hpcsig.readers.formats.table import read_table
from hpcsig.readers.formats.units import MEGAHERTZ

_IN_NAME = re.compile(r"(\d+(?:[.p,]\d+)?)[ _]?([kmg]?hz)(?![a-z])")
_HEADER = 500_000  # characters, within which a format shows itself


def read_beam(
    names: str | Sequence[str], frequencies: Sequence[float] | None = None, feed: str = "x"
) -> Beam:
    """Read files or patterns. `frequencies` gives one to each file, where they have none."""
    paths = [
        path
        for name in ([names] if isinstance(names, str) else names)
        for path in sorted(matching(Path(name)), key=_in_numerical_order) or [Path(name)]
    ]
    if frequencies and len(frequencies) != len(paths):
        raise InputError(
            f"experiment.beam.frequencies has {len(frequencies)} values, for {len(paths)} files. "
            "Give one for each."
        )
    parts, where = [], paths[0]
    try:
        for position, where in enumerate(paths):
            stated = frequencies[position] if frequencies else None
            parts.append(_with_frequency(_read_file(where, feed), where, stated))
        where = paths[0] if len(paths) == 1 else Path(f"{paths[0]} and {len(paths) - 1} more")
        return Beam(**vars(joined(parts)))
    except InputError as error:
        raise InputError(error if str(where) in str(error) else f"{where}: {error}") from None


def _in_numerical_order(path: Path) -> list[str | float]:
    parts = re.split(r"(\d+(?:\.\d+)?)", str(path))
    return [float(part) if position % 2 else part for position, part in enumerate(parts)]


def _read_file(path: Path, feed: str) -> Gains:
    with open_unpacked(path) as stream:
        start = stream.read(8)
    if start.startswith(b"SIMPLE"):
        return beamfits.read(path, feed)
    for signature in arrays.KINDS:
        if start.startswith(signature):
            return arrays.read(path, signature)
    text = read_text(path)
    top = text[:_HEADER]
    for kind in (edges, feko, cst):
        # A remark above one of HFSS's tables must not pass for another format's header.
        if kind.SIGNATURE.search(top) and "gaintotal" not in top.lower():
            lines = enumerate(map(str.strip, text.split("\n")), 1)
            return kind.read([line for line in lines if line[1]])
    return hfss.read(read_table(path))


def _with_frequency(gains: Gains, path: Path, stated: float | None) -> Gains:
    if gains.frequencies is not None:
        if stated and not np.allclose(gains.frequencies, stated):
            raise InputError(
                f"it gives its own frequencies, which are not {stated:g} MHz. Remove "
                "experiment.beam.frequencies."
            )
        return gains
    units = {unit.lower(): factor for unit, factor in MEGAHERTZ.items()}
    named = {
        float(re.sub("[p,]", ".", number)) * units[unit]
        for number, unit in _IN_NAME.findall(path.name.lower())
    }
    if not stated and len(named) != 1:
        raise InputError(
            "neither it nor its name gives one frequency. Name it as in beam_75MHz.txt, or list "
            "the files' frequencies in experiment.beam.frequencies."
        )
    return replace(gains, frequencies=np.array([stated or named.pop()]))
