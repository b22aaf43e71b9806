"""The complex field in HFSS's tables: ``rETheta`` and ``rEPhi``, each as two real traces."""

import re
from dataclasses import replace

import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import InputError
from hpcsig.readers.beams.hfss_headings import Heading, parse_heading
from hpcsig.readers.formats.angles import degrees_in
from hpcsig.readers.formats.columns import FileTable

COMPONENT = re.compile(r"(?<![a-z])re(theta|phi)", re.I)
_PHASES = {"ang_deg": "deg", "cang_deg": "deg", "ang_rad": "rad", "cang_rad": "rad"}


def field_traces(table: FileTable) -> list[tuple[Heading, Array]]:
    """Return E_theta and E_phi (2, rows) in V, for each set of the variables in the headings."""
    found: dict[frozenset[tuple[str, str]], dict[tuple[str, str], Array]] = {}
    headings = {}
    for position, name in enumerate(table.names):
        component = COMPONENT.search(name)
        heading = parse_heading(COMPONENT.sub("rETotal", name, 1))
        if component and heading and heading.functions:
            part, values = _part(heading, table.numbers(position))
            headings[variables := frozenset(heading.variables)] = heading
            found.setdefault(variables, {})[component[1].lower(), part] = values
    return [
        (headings.get(variables), np.array([_complex(parts, name) for name in ("theta", "phi")]))  # type: ignore[misc]
        for variables, parts in (found or {frozenset(): {}}).items()
    ]


def _part(heading: Heading, values: Array) -> tuple[str, Array]:
    function = heading.functions[0].lower()
    if function in _PHASES:
        return "phase", np.radians(values * degrees_in(heading.unit or _PHASES[function], function))
    if heading.is_normalised:
        raise InputError(
            "a part of the field is scaled to its own peak. Export it without normalize."
        )
    if function in ("re", "im"):
        return function, np.sign(values) * replace(heading, functions=()).power(
            np.abs(values)
        ) ** 0.5
    return "size", heading.power(values) ** 0.5


def _complex(parts: dict[tuple[str, str], Array], name: str) -> Array:
    if {(name, "re"), (name, "im")} <= parts.keys():
        return parts[name, "re"] + 1j * parts[name, "im"]
    if {(name, "size"), (name, "phase")} <= parts.keys():
        return parts[name, "size"] * np.exp(1j * parts[name, "phase"])
    raise InputError(
        f"it lacks the complex rE{name.title()}. Export rETheta and rEPhi, each as re and im or as "
        "mag and ang_deg; or export a .ffd."
    )
