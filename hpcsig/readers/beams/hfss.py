"""HFSS's reports as CSV. A variable has a column, or is in the heading of each trace."""

import re
from dataclasses import replace

import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import InputError
from hpcsig.instrument.fields import field_power
from hpcsig.readers.beams.gains import (
    FREQUENCY_UNITS,
    KNOWN_FORMATS,
    Gains,
    from_samples,
    numbers,
)
from hpcsig.readers.beams.hfss_fields import COMPONENT, field_traces
from hpcsig.readers.beams.hfss_headings import TOTAL, Heading, parse_heading
from hpcsig.readers.formats.angles import DEGREES, degrees_in
from hpcsig.readers.formats.columns import FileTable
from hpcsig.readers.formats.names import listed

SIGNATURE = re.compile(rf"{TOTAL}|{COMPONENT.pattern}", re.I)
_AXES = {"theta": "theta", "phi": "phi", "freq": "freq", "frequency": "freq"}
_BRACKETED = re.compile(r"(.*?)\s*(?:\[([^\]]*)\]|\(([^)]*)\))")
_TRAILING = re.compile(r"(.+?)(?:[\s_]+in)?(?:[\s_/]+|(?=°))([^\s_/]+)")
_FEWEST_CUTS = 6  # through the pole, which leaves 30 degrees between them
_AT_PEAK = 1e-5  # how near to 1 the peak of a normalised trace is written

Samples = dict[str, Array]  # theta, phi, power and perhaps freq, for each row


def read(table: FileTable, fields: bool) -> Gains:
    """Read the total gain, directivity or field; or, if asked or alone, the complex `fields`."""
    parts = [i for i, name in enumerate(table.names) if COMPONENT.search(name)]
    fields = fields or bool(parts and not any(re.search(TOTAL, n, re.I) for n in table.names))
    traces, complex_traces = ({}, field_traces(table)) if fields else (_traces(table), [])
    named = {i: _name_and_unit(name) for i, name in enumerate(table.names)}
    columns = {i: name for i, name in named.items() if name[0] in _AXES}
    shared: Samples = {}
    for i, (name, unit) in columns.items():
        _add_axis(shared, name, table.numbers(i), unit)
    powers = [(heading, heading.power(table.numbers(i))) for i, heading in traces.items()]
    powers += [(heading, field_power(field)) for heading, field in complex_traces]
    samples = [_samples(shared, heading, power) for heading, power in powers]
    if not all({"theta", "phi"} <= set(each) == set(samples[0]) for each in samples):
        raise InputError(
            f"its columns are {listed(table.names, 5)}. Give Theta, Phi and any Freq as columns, "
            "or in the heading of every trace."
        )
    whole = {name: np.concatenate([each[name] for each in samples]) for name in samples[0]}
    if (cuts := len(np.unique(whole["phi"].round(6) % 180))) < _FEWEST_CUTS:
        raise InputError(
            f"the beam does not cover the sky: it has only {cuts} cuts in phi. Export the whole "
            "pattern."
        )
    first = powers[0][0]
    used = parts if fields else traces
    if first.is_normalised:
        _refuse_separate_peaks(whole, first)
    skipped = [i for i in range(table.width) if i not in columns and i not in used]
    # HFSS puts the swept variables first, and the design's before the frequency and the angles.
    warnings = _check_design(table, [i for i in skipped if i < max(columns, default=0)], shared)
    field = np.concatenate([each for _, each in complex_traces], axis=1) if fields else None
    gains = from_samples(whole.get("freq"), whole["theta"], whole["phi"], whole["power"], field)
    fixed = [f"{name} = {value}" for name, value in first.variables if name.lower() not in _AXES]
    quantity = "the fields" if fields else first.quantity
    words = ["HFSS's table", quantity, *["squared"] * first.is_field, *fixed]
    return replace(gains.read_as(", ".join(words), map(table.label, skipped)), warnings=warnings)


def _name_and_unit(heading: str) -> tuple[str, str]:
    """Split ``Theta [deg]`` or ``theta_deg``, in lower case. The unit may be empty."""
    heading = heading.strip().lower()
    if match := _BRACKETED.fullmatch(heading):
        return match[1], (match[2] or match[3] or "").strip()
    if (match := _TRAILING.fullmatch(heading)) and match[2] in DEGREES | FREQUENCY_UNITS:
        return match[1], match[2]
    return heading, ""


def _traces(table: FileTable) -> dict[int, Heading]:
    """Choose the columns that hold the first total. Others are the same beam in other terms."""
    headings = {
        i: heading for i, name in enumerate(table.names) if (heading := parse_heading(name))
    }
    if not headings:
        if near := [name for name in table.names if SIGNATURE.search(name)]:
            raise InputError(
                f"'{near[0]}' is an expression, which is not evaluated. Export GainTotal, plain or "
                "in dB; or if these values are linear power, head them GainTotal."
            )
        raise InputError(
            f"this is no known kind of beam: its columns are {listed(table.names) or 'unnamed'}. "
            + KNOWN_FORMATS
        )
    first = next(iter(headings.values()))
    traces = {i: h for i, h in headings.items() if h.quantity.lower() == first.quantity.lower()}
    covered = {heading.variables for heading in traces.values()}
    if other := next((h for h in headings.values() if h.variables not in covered), None):
        raise InputError(
            f"some traces are {first.quantity} and others {other.quantity}. Export them all alike."
        )
    if first.is_field and len({bool(heading.unit) for heading in traces.values()}) > 1:
        raise InputError(f"only some traces of {first.quantity} have a unit. Give each its own.")
    designs = [{v for v in variables if v[0].lower() not in _AXES} for variables in covered]
    if swept := set.union(*designs) - set.intersection(*designs):
        raise InputError(_several_designs(min(swept)[0]))
    return traces


def _several_designs(name: str) -> str:
    return f"the design variable {name} has several values. Export the beam for one of them."


def _samples(shared: Samples, heading: Heading, power: Array) -> Samples:
    samples = shared | {"power": power}
    for name, text in heading.variables:
        if name.lower() in _AXES:
            number, unit = re.split(r"(?=[a-z°]*$)", text.strip().lower(), maxsplit=1)
            try:
                value = numbers([(1, number)], 1).item()
            except InputError:
                raise InputError(f"{name}='{text}' is not a number. Correct the heading.") from None
            _add_axis(samples, name.lower(), np.full(len(power), value), unit)
    return samples


def _add_axis(samples: Samples, name: str, values: Array, unit: str) -> None:
    """Add an angle in degrees, or the frequency in MHz."""
    axis = _AXES[name]
    if not np.isfinite(values).all() or (axis == "freq" and unit not in FREQUENCY_UNITS):
        example = "Freq [MHz]" if axis == "freq" else f"{name.title()} [deg]"
        raise InputError(f"{name} has gaps, or no unit that is known. Head it as '{example}'.")
    values = values * (FREQUENCY_UNITS[unit] if axis == "freq" else degrees_in(unit, name))
    if not np.allclose(samples.setdefault(axis, values), values):
        raise InputError(
            f"two different variables are named {name}. Remove or rename the design's own."
        )


def _check_design(table: FileTable, positions: list[int], shared: Samples) -> tuple[str, ...]:
    """Refuse a swept design variable. A column that only follows the axes gets a warning."""
    varying = [
        table.label(i)
        for i in positions
        if len(np.unique(table.values[:, i])) > 1 and not (table.is_index(i) or table.is_count(i))
    ]
    if not varying:
        return ()
    if np.unique(list(shared.values()), axis=1).shape[1] < len(table.values):
        raise InputError(_several_designs(varying[0]))
    return (
        f"the column {varying[0]} varies, and was skipped. If it is a design variable, export the "
        "beam for one value of it.",
    )


def _refuse_separate_peaks(whole: Samples, heading: Heading) -> None:
    """HFSS normalises each trace by itself. That is harmless only if all peak at the pole."""
    axes = [name for name in whole if name != "power"]
    is_peak = np.abs(whole["power"] - 1) < _AT_PEAK
    is_pole = whole["theta"] == 0
    for swept in axes:
        if swept == "theta" and is_pole.any() and is_peak[is_pole].all():
            continue
        others = [whole[name] for name in axes if name != swept]
        _, trace = np.unique(others, axis=1, return_inverse=True)
        if np.bincount(trace.ravel(), is_peak).all():
            raise InputError(
                f"each trace of {heading.quantity} is scaled to its own peak, so they disagree "
                "where they meet, as at the pole. Export the gain without normalize."
            )
