"""Folders for the long measurements, which can be resumed as long as the code is the same."""

import hashlib
import pickle
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from hpcsig.store.atomic import write_bytes

Value = TypeVar("Value")
ROOT = Path(__file__).parents[1]


def opened(folder: Path, resume: bool, code: Path = ROOT / "hpcsig") -> Path:
    """Return `folder`, emptied unless we `resume` and its contents came from the same `code`."""
    digest = hashlib.sha256()
    for source in sorted(code.rglob("*.py")):
        digest.update(source.read_bytes())
    stamp = folder / "code.sha256"
    if resume and stamp.exists():
        if stamp.read_text() == digest.hexdigest():
            return folder
        print(f"{folder} came from other code, so it starts afresh.", flush=True)
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    stamp.write_text(digest.hexdigest())
    return folder


def kept(path: Path, compute: Callable[[], Value]) -> Value:
    """Return what `compute` gave when it was stored at `path`; or call it, and store that."""
    if path.exists():
        return pickle.loads(path.read_bytes())
    value = compute()
    write_bytes(path, pickle.dumps(value))
    return value
