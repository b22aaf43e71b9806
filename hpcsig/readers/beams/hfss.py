"""HFSS's reports as CSV. A variable has a column, or is in the heading of each trace."""

import re

import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import InputError
from hpcsig.readers.beams.gains import Gains, from_decibels, from_samples
from hpcsig.readers.formats.columns import Table
from hpcsig.readers.formats.names import listed
from hpcsig.readers.formats.units import MEGAHERTZ

_DEGREES = {"deg": 1.0, "": 1.0, "rad": 180 / np.pi}
_UNITS = {
    "theta": _DEGREES,
    "phi": _DEGREES,
    "freq": {unit.lower(): factor for unit, factor in MEGAHERTZ.items()},
}
_VARIABLE = re.compile(r"(theta|phi|freq)(?:uency)?\s*(?:[\[(]\s*(\w*)\s*[\])])?")
_IN_HEADING = re.compile(r"(theta|phi|freq)='([-+]?\d*\.?\d+(?:e[-+]?\d+)?)(\w*)'?")
_TRACE = re.compile(r"(db(?:10|20)?(?:normalize)?|mag|abs)?\(?((?:realized)?gain|dir|re)total\)?")


def read(table: Table) -> Gains:
    """Read the total gain, directivity or field."""
    names = [name.lower().strip() for name in table.names]
    shared = {
        found[1]: _converted(found[1], table.numbers(i), found[2] or "")
        for i, name in enumerate(names)
        if (found := _VARIABLE.fullmatch(name))
    }
    traces = [
        (i, found)
        for i, name in enumerate(names)
        if (found := _TRACE.match(re.sub("[ _]", "", name)))
    ]
    samples = []
    for i, found in traces:
        if found[0] != traces[0][1][0]:  # the same beam in other terms
            continue
        values = table.numbers(i)
        own = {
            name: _converted(name, np.full(len(values), float(value)), unit)
            for name, value, unit in _IN_HEADING.findall(names[i])
        }
        power = values**2 if found[2] == "re" else values
        if (found[1] or "").startswith("db") or re.search(r"[\[(]db", names[i]):
            power = from_decibels(values / (2 if found[1] == "db20" and found[2] != "re" else 1))
        samples.append(shared | own | {"power": power})
    if not samples or not all({"theta", "phi"} <= set(sample) for sample in samples):
        raise InputError(
            f"this is no known kind of beam: its columns are {listed(table.names) or 'unnamed'}. "
            "Give an EDGES table, FEKO .ffe, CST text, beamfits, HDF5 or npz, or a table of "
            "Theta, Phi and GainTotal."
        )
    whole = {
        name: np.concatenate([sample[name] for sample in samples])
        for name in set.intersection(*map(set, samples))
    }
    if (cuts := len(np.unique(whole["phi"] % 180))) < 6:
        raise InputError(
            f"the beam does not cover the sky: it has only {cuts} cuts in phi. Export the whole "
            "pattern."
        )
    return from_samples(whole.get("freq"), whole["theta"], whole["phi"], whole["power"])


def _converted(name: str, values: Array, unit: str) -> Array:
    if unit not in _UNITS[name] or not np.isfinite(values).all():
        example = "Freq [MHz]" if name == "freq" else f"{name.title()} [deg]"
        raise InputError(f"{name} has gaps, or no unit that is known. Head it as '{example}'.")
    return values * _UNITS[name][unit]
