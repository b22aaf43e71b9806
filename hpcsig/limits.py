"""The largest problem that is accepted. A typing slip should not fill a node or a day."""

from hpcsig.errors import InputError

LIMITS = {
    "channels": 4096,
    "channels in a file": 10_000_000,
    "cells in a table": 100_000_000,
    "pixels": 12 * 8192**2,
    "data points": 2_000_000,
    "cells to bin in time": 20_000_000,
    "times or pointings": 20_000,
    "components": 500,
    "parameters": 500,
    "signal curves": 100_000_000,
    "values in one group's training set": 1_000_000_000,
    "values in the instrument's response": 400_000_000,
    "kernels of a process": 8192,
    "modes of a kernel": 2048,
    "values in the kernels of a process": 100_000_000,
    "chains": 65_536,
    "realisations": 50_000_000,
    "fits": 1_000_000,
    "evidence draws": 1_000_000,
    "sweep runs": 1000,
    "bytes of text": 500_000_000,
    "bytes of config": 1_000_000,
    "config values": 100_000,
}
CONFIG_DEPTH = 20


def check_size(where: str, what: str, count: float, bytes_needed: float, remedy: str) -> None:
    """Refuse a `count` past the limit on `what`, with the memory that it would need."""
    if count > LIMITS[what]:
        raise InputError(
            f"{where}: {count:,.0f} {what} would need about {describe_bytes(bytes_needed)} of "
            f"memory; the limit is {LIMITS[what]:,} {what}. {remedy}"
        )


def check_count(where: str, what: str, count: int, remedy: str) -> None:
    """Refuse a `count` past a limit that is set by time, and not by memory."""
    if count > LIMITS[what]:
        raise InputError(
            f"{where}: {count:,} {what} would take too long; the limit is {LIMITS[what]:,}. "
            f"{remedy}"
        )


def check_data_size(where: str, spectra: float, channels: float) -> None:
    """Refuse too many channels, or too many data points."""
    remedy = "Use wider channels (data.bin.channels, for a file), or a narrower data.band."
    check_size(where, "channels", channels, 48.0 * channels * channels, remedy)
    points = spectra * channels
    check_size(
        where,
        "data points",
        points,
        2500.0 * points,
        "Use fewer spectra (data.bin.times, for a file).",
    )


def describe_bytes(size: float) -> str:
    """Write `size` with a decimal prefix."""
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"
