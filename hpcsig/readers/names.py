"""The usual names of columns and datasets, which need no mention in the config."""

import re

from hpcsig.readers.units import UNITS

USUAL_NAMES = {
    "frequency": ("frequencies", "frequency", "freq", "freqs", "nu"),
    "redshift": ("redshifts", "redshift", "z"),
    "temperature": ("data", "temperature", "temperatures", "temp", "tsky", "t"),
    "error": ("error", "errors", "err", "sigma", "uncertainty", "noise"),
    "weight": ("weight", "weights"),
    "flag": ("flag", "flags", "flagged"),
    "signal_weight": ("signalweight", "signalweights"),
    "group": ("group", "groups"),
}


def folded(name: str) -> str:
    """Return `name` without case, spaces or underscores, and with one kind of bracket."""
    return re.sub(r"[\s_]+", "", name.lower()).replace("(", "[").replace(")", "]")


def bare_name(name: str) -> str:
    """Return `name` folded, and without its unit."""
    units = "|".join(UNITS).lower()
    return folded(re.sub(rf"\s*[\[(].*[\])]\s*$|[\s_/]+({units})$", "", name.lower()))


def role_of(name: str) -> str | None:
    """Return what a column or dataset of this name usually holds."""
    bare = bare_name(name)
    return next((role for role, names in USUAL_NAMES.items() if bare in names), None)
