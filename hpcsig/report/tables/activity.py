"""Where a job stands and what it runs on, in words."""

from typing import Any


def describe(position: dict[str, Any]) -> str:
    """Put a position into words."""
    total = f" of {position['total']:,}" if position["total"] else ""
    return f"{position['stage']}: {position['done']:,}{total} {position['note']}".strip()


def describe_team(ranks: int, processes: int) -> str:
    """Say what a job runs on."""
    return f"{ranks} ranks" if ranks > 1 else f"{processes} process" + "es" * (processes > 1)
