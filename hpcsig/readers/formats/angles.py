"""Units of angle."""

import math

from hpcsig.errors import InputError

DEGREES = {
    **dict.fromkeys(("deg", "degs", "degree", "degrees", "°"), 1.0),
    **dict.fromkeys(("rad", "rads", "radian", "radians"), 180 / math.pi),
    "mrad": 0.18 / math.pi,
    "arcmin": 1 / 60,
    "arcsec": 1 / 3600,
}


def degrees_in(unit: str | None, name: str) -> float:
    """Return the degrees in one `unit` of the angle `name`. No unit means degrees."""
    word = (unit or "").strip(" .").lower() or "deg"
    if word not in DEGREES:
        raise InputError(f"{name} is in '{unit}'. Give it in decimal degrees (deg), or in rad.")
    return DEGREES[word]
