"""A beam from one file or many, whose format is told by their content."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from hpcsig.errors import InputError
from hpcsig.files import NotTextError, matching, open_unpacked, read_text
from hpcsig.instrument.beam import Beam
from hpcsig.readers.beams import arrays, beamfits, cst, edges, feko, ffd, ffs, hfss
from hpcsig.readers.beams.gains import FREQUENCY_UNITS, KNOWN_FORMATS, Gains, joined
from hpcsig.readers.formats.names import listed
from hpcsig.readers.formats.table import read_table
from hpcsig.reuse import Memo, remembered

_IN_NAME = re.compile(r"(\d+(?:[.p,]\d+)?(?:e\+?\d+)?)[ _]?([kmg]?hz)(?![a-z])")


_KEPT = 256  # files, while a job goes through its variants; a beam may have one for each frequency
_HEADER = 500_000  # characters, within which a format shows itself
_ANY_FREQUENCY = 100.0  # MHz; for an achromatic beam that states none
_SAME_NAME = 0.01  # relative; a name may round its frequency


@dataclass(frozen=True)
class BeamFile:
    """A beam, and how its files were read. `feed` is None for a format that has no feeds."""

    beam: Beam
    reading: list[str]
    warnings: list[str]
    feed: str | None


def read_beam(
    names: str | Sequence[str],
    frequencies: Sequence[float] | None = None,
    feed: str = "x",
    achromatic: bool = False,
    fields: bool = False,
    memo: Memo | None = None,
) -> BeamFile:
    """Read files or patterns. `frequencies` gives one to each file, where they have none.

    With `fields`, the beam has its complex fields: of `feed`, and of y too if that is x.
    """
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
    parts = []
    where = paths[0]
    try:
        for position, where in enumerate(paths):
            stated = frequencies[position] if frequencies else None
            read = partial(_read_file, where, feed, fields)
            gains = remembered(memo, "beams", (where, feed, fields), read, _KEPT)
            if fields and gains.fields is None:
                raise InputError(
                    "it holds only power, but products, Stokes parameters and a polarised sky need "
                    "the complex fields. Export E_theta and E_phi."
                )
            gains = gains if fields else replace(gains, fields=None)
            parts.append(_with_frequency(gains, where, stated, achromatic))
        where = paths[0] if len(paths) == 1 else Path(f"{paths[0]} and {len(paths) - 1} more")
        whole = joined(parts)
        axes = np.asarray(whole.frequencies), whole.elevation, whole.azimuth
        beam = Beam(*axes, whole.gain, whole.rotation, achromatic, whole.fields)
    except InputError as error:
        raise InputError(error if str(where) in str(error) else f"{where}: {error}") from None
    reading = [f"{where.name}: {whole.reading}"]
    if whole.skipped:
        reading.append(f"{where.name}: skipped {listed(whole.skipped)}")
    return BeamFile(beam, reading, [f"{where.name}: {w}" for w in whole.warnings], whole.feed)


def _in_numerical_order(path: Path) -> list[str | float]:
    parts = re.split(r"(\d+(?:\.\d+)?)", str(path))
    return [float(part) if position % 2 else part for position, part in enumerate(parts)]


def _read_file(path: Path, feed: str, fields: bool) -> Gains:
    with open_unpacked(path) as stream:
        start = stream.read(8)
    if start.startswith(b"SIMPLE"):
        return beamfits.read(path, feed, fields)
    for signature in arrays.KINDS:
        if start.startswith(signature):
            return arrays.read(path, signature, fields)
    try:
        text = read_text(path)
    except NotTextError:
        text = ""
    top = text[:_HEADER]
    for kind in (edges, feko, ffs, cst, ffd):
        # A remark above one of HFSS's tables must not pass for another format's header.
        if kind.SIGNATURE.search(top) and "gaintotal" not in top.lower():
            lines = [line for line in enumerate(map(str.strip, text.split("\n")), 1) if line[1]]
            return kind.read(lines, fields) if kind in (feko, cst) else kind.read(lines)
    if not hfss.SIGNATURE.search(top):
        raise InputError(f"this is no known kind of beam. {KNOWN_FORMATS}")
    return hfss.read(read_table(path), fields)


def _with_frequency(gains: Gains, path: Path, stated: float | None, achromatic: bool) -> Gains:
    if gains.frequencies is not None:
        if stated and not np.allclose(gains.frequencies, stated):
            raise InputError(
                f"it gives its own frequencies, which are not {stated:g} MHz. Remove "
                "experiment.beam.frequencies."
            )
        return gains
    in_name = {
        float(re.sub("[p,]", ".", number)) * FREQUENCY_UNITS[unit]
        for number, unit in _IN_NAME.findall(path.name.lower())
    }
    named = in_name.pop() if len(in_name) == 1 else None
    if not (stated or named or achromatic):
        raise InputError(
            "neither it nor its name gives one frequency with its unit. List the files' "
            "frequencies in experiment.beam.frequencies, or name each as in beam_75MHz.txt."
        )
    if stated and named and abs(stated / named - 1) > _SAME_NAME:
        note = f"experiment.beam.frequencies puts {path.name} at {stated:g} MHz. Check their order."
        gains = replace(gains, warnings=(*gains.warnings, note))
    return replace(gains, frequencies=np.array([stated or named or _ANY_FREQUENCY]))
