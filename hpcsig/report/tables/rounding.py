"""Numbers rounded to what their errors support."""

import math


def decimals(error: float | None) -> int:
    """Return the decimal places that show two figures of `error`."""
    if not error or not math.isfinite(error):
        return 6
    return 1 - math.floor(math.log10(abs(error)))


def fixed(value: float | None, places: int) -> str:
    """Write `value` to `places` decimals, which may be negative; a dash if there is none."""
    if value is None or not math.isfinite(value):
        return "-"
    if not -6 < places < 12:
        return f"{value:z.{max(places - decimals(value) + 1, 0)}e}" if value else "0"
    return f"{round(value, places):z.{max(places, 0)}f}"


def figures(value: float | None) -> str:
    """Write `value` to two significant figures."""
    return fixed(value, decimals(value))


def with_error(value: float | None, error: float | None) -> str:
    """Write a log evidence and its error, to two decimals at most."""
    shown = None if error is None else max(error, 0.01)
    places = min(decimals(shown), 2)
    return f"{fixed(value, places)} +- {fixed(shown, places)}"
