"""Folders for the long measurements, which can be resumed as long as the code is the same."""

import pickle
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from hpcsig.files import code_checksum
from hpcsig.store.atomic import write_bytes

Value = TypeVar("Value")
ROOT = Path(__file__).parents[1]


def opened(folder: Path, resume: bool, code: Path = ROOT / "hpcsig") -> Path:
    """Return `folder`, emptied unless we `resume` and its contents came from the same `code`."""
    digest, stamp = code_checksum(code), folder / "code.sha256"
    if resume and stamp.exists():
        if stamp.read_text() == digest:
            return folder
        print(f"{folder} came from other code, so it starts afresh.", flush=True)
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    stamp.write_text(digest)
    return folder


def kept(path: Path, compute: Callable[[], Value]) -> Value:
    """Return what `compute` gave when it was stored at `path`; or call it, and store that."""
    if path.exists():
        return pickle.loads(path.read_bytes())
    value = compute()
    write_bytes(path, pickle.dumps(value))
    return value
