"""Writing files so that none is ever seen half done."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hpcsig.errors import JobError
from hpcsig.formats import plain

TEMPORARY = ".hpcsig-partial"


@contextmanager
def replacing(path: Path, sync: bool = True) -> Iterator[Path]:
    """Yield a path beside `path`, and rename it over `path` once it is safely written."""
    partial = path.with_name(f".{path.name}{TEMPORARY}")
    try:
        yield partial
        if sync:
            _sync(partial)
        partial.replace(path)
        if sync:
            with suppress(OSError):  # not every file system can sync a folder
                _sync(path.parent)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise JobError(
            f"could not write {path}: {cause}. Earlier files are whole. Free some disk space or "
            "mend the folder, then run the command again (a job, with --resume)."
        ) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_bytes(path: Path, content: bytes, sync: bool = True) -> None:
    """Replace `path` with `content`."""
    with replacing(path, sync) as partial:
        partial.write_bytes(content)


def write_json(path: Path, document: Any, sync: bool = True) -> None:
    """Replace `path` with strict JSON."""
    write_bytes(path, (json.dumps(plain(document), indent=2) + "\n").encode(), sync)
