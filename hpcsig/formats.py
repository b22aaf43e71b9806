"""The version of what hpcsig stores, and the plain types that it stores."""

import math
from pathlib import Path
from typing import Any

from hpcsig.errors import InputError

FORMAT = 2  # of summary.json, result.h5, checkpoints and simulated files


def check_format(path: Path, version: Any) -> None:
    """Refuse a file that a later release wrote."""
    if version > FORMAT:
        raise InputError(
            f"{path} has format {version}, which is newer than this hpcsig reads (format "
            f"{FORMAT}). Upgrade hpcsig."
        )


def plain(value: Any) -> Any:
    """Return `value` in JSON's own types, with None for a number that is not finite."""
    if type(value) in (str, int, bool) or (type(value) is float and math.isfinite(value)):
        return value  # at once, since a summary may hold 100,000 of them
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value
