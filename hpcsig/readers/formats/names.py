"""The usual names of columns and datasets, which need no mention in the config."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from hpcsig.config.fields import Section
from hpcsig.errors import InputError
from hpcsig.readers.formats.units import UNIT_IN_NAME

AXES = ("frequency", "redshift")
USUAL_NAMES = {
    "frequency": ("frequencies", "frequency", "freq", "freqs", "nu"),
    "redshift": ("redshifts", "redshift", "z"),
    "temperature": ("data", "temperature", "temperatures", "temp", "tsky", "t"),
    "error": ("error", "errors", "err", "sigma", "uncertainty", "noise"),
    "weight": ("weight", "weights", "wt", "wts", "wgt"),
    "flag": ("flag", "flags", "flagged"),
    "lst": ("lst", "lsts"),
    "gha": ("gha", "ghas"),
    "times": ("times", "utc", "jd", "mjd"),
    "signal_weight": ("signalweight", "signalweights"),
    "signal_response": ("signalresponse",),
    "group": ("group", "groups"),
}


def folded(name: str) -> str:
    """Return `name` without case, spaces or underscores, and with one kind of bracket."""
    return re.sub(r"[\s_]+", "", name.lower()).replace("(", "[").replace(")", "]")


def bare_name(name: str) -> str:
    """Return `name` folded, and without its unit."""
    return folded(UNIT_IN_NAME.sub("", re.sub(r"\s*[\[(].*[\])]\s*$", "", name)))


def role_of(name: str) -> str | None:
    """Return what a column or dataset of this name usually holds."""
    bare = bare_name(name)
    return next((role for role, names in USUAL_NAMES.items() if bare in names), None)


def likeliest(names: list[str]) -> list[str]:
    """Of several `names` for one role, drop the abbreviations of "weight" if that leaves any."""
    return [name for name in names if bare_name(name) not in USUAL_NAMES["weight"][2:]] or names


def listed(names: Sequence[str], most: int = 12) -> str:
    """Join `names` for a message."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def unused_note(file: str, names: Sequence[str], key: str) -> list[str]:
    """Return the warning that `names` in a file are not used, if there are any."""
    if not names:
        return []
    return [
        f"{file} holds {listed(names)}, which the fit does not use. Give each a role in {key}, "
        f"or list it in {key}.skip."
    ]


def chosen(
    path: Path, columns: Section, key: str, find: Callable[[Any, str], Any]
) -> dict[str, Any]:
    """Return a list for each role that the config fills: what `find` makes of its entries."""
    roles = {
        role: [find(c, f"{key}.{role}") for c in (value if isinstance(value, list) else [value])]
        for role, value in columns
        if value is not None
    }
    if all(axis in roles for axis in AXES):
        raise InputError(f"{key} has both frequency and redshift. Keep one.")
    taken = [item for items in roles.values() for item in items]
    if len(set(taken)) < len(taken):
        raise InputError(f"{key} uses a column of {path} twice. Name each once.")
    return roles
