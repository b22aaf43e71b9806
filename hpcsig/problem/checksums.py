"""The files that a config names, and their checksums."""

import hashlib
import re
from pathlib import Path
from typing import Any

from hpcsig.config.schema import Config
from hpcsig.config.source import flatten, kind_of_path
from hpcsig.errors import at_key
from hpcsig.files import checksum, head, matching
from hpcsig.readers.models.user_model import source_of
from hpcsig.reuse import Memo, remembered

_KEPT = 10**4  # checksums, which are small: enough for every file that a sweep names


def find_inputs(config: Config, memo: Memo | None = None) -> dict[str, dict[str, str]]:
    """Return the path and SHA-256 under each key. Several files share one checksum."""
    inputs = {}
    for key, value in flatten(config.model_dump(exclude={"sweep"})):
        with at_key(key):
            kind = kind_of_path(key)
            paths = _named(kind, value) if kind else []
            if paths:
                inputs[key] = describe_input(key, paths, memo)
    return inputs


def describe_input(key: str, paths: list[Path], memo: Memo | None = None) -> dict[str, str]:
    """Return the entry of :func:`find_inputs` for the `paths` under `key`."""
    sums = [_checksum(file, memo) for path in paths for file in _files(path, key)]
    of_all = hashlib.sha256("".join(sums).encode()).hexdigest()
    return {"path": ", ".join(map(str, paths)), "sha256": sums[0] if len(sums) == 1 else of_all}


def paths_of(entry: dict[str, str]) -> list[Path]:
    """Return the paths in such an entry, which are absolute."""
    return [Path(path) for path in re.split(", (?=/)", entry["path"])]


def _checksum(file: Path, memo: Memo | None) -> str:
    return remembered(memo, "checksums", file, lambda: checksum(file), _KEPT)


def _named(kind: str, value: Any) -> list[Path]:
    if isinstance(value, list):
        return [path for item in value for path in _named(kind, item)]
    if not isinstance(value, str):
        return []
    if kind == "model":
        source = source_of(value) if ":" in value else None
        return [source] if source else []
    return [Path(value)] if Path(value).is_absolute() else []


def _files(path: Path, key: str) -> list[Path]:
    if key.partition(" of run ")[0].endswith(".weights") and path.is_dir():
        return sorted(file for file in path.iterdir() if file.is_file())
    files = matching(path) or [path]
    for file in files:
        head(file)
    return files
