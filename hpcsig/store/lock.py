"""One job to a folder, without flock, which many parallel file systems lack.

The lock is a file that names its owner, whose time stamp a thread renews. On the owner's own
machine the process table says whether it lives. From another, we watch the stamp for a change,
which needs no agreement between clocks.
"""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from hpcsig.errors import InputError, JobError

NAME = ".hpcsig.lock"
STOPS = ".hpcsig.stops"  # beside it, a batch script's list of stops since new work was last saved
STALLED = ".hpcsig.stalled"  # says who went silent, once the job has saved all that it can
HEARTBEAT = 1.0  # seconds
SILENCE = 15.0  # after which an owner on another machine counts as dead
_DYING = 1.5  # a job that was just killed may take a moment to go


class Lock:
    """Held from construction until :meth:`release`."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / NAME
        owner = {"host": socket.gethostname(), "machine": _machine(), "pid": os.getpid()}
        self._content = json.dumps(owner | {"born": _birth(os.getpid()), "id": uuid.uuid4().hex})
        while not self._create():
            self._break(refuse_if_live(folder))
        self._released = threading.Event()
        threading.Thread(target=self._beat, daemon=True).start()

    def _create(self) -> bool:
        try:
            file = self._path.open("x")
        except FileExistsError:
            return False
        try:
            with file:
                file.write(self._content)
        except OSError:
            self._path.unlink()
            raise
        return True

    def _break(self, stale: str | None) -> None:
        """Remove a dead job's lock. Of two that try at once, one finds the other's, and yields."""
        aside = self._path.with_name(f"{NAME}.{uuid.uuid4().hex}")
        with suppress(FileNotFoundError):
            self._path.rename(aside)
            if _read(aside) == stale:
                aside.unlink()
            else:
                aside.rename(self._path)

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT):
            with suppress(OSError):
                os.utime(self._path)

    @property
    def guard(self) -> Callable[[], None]:
        """A check, for any process to make before a write, that the lock is still this one."""
        return partial(_check, self._path, self._content)

    def release(self) -> None:
        """Give the folder up."""
        self._released.set()
        if _read(self._path) == self._content:
            self._path.unlink(missing_ok=True)


def _check(path: Path, content: str) -> None:
    if _read(path) != content:
        raise JobError(
            f"another job has taken over {path.parent}, or its lock was removed. This job ends "
            "without writing; see `hpcsig status`."
        )


def refuse_if_live(folder: Path) -> str | None:
    """Raise if a job is running in `folder`. Otherwise return the dead lock's content, if any."""
    path = folder / NAME
    began = time.monotonic()
    first_stamp = _stamp(path)
    while (content := _read(path)) is not None:
        owner = _owner(content)
        waited = time.monotonic() - began
        is_alive = _is_alive(owner)
        if is_alive is None:
            if waited > (SILENCE if owner else _DYING):
                return content
            is_alive = _stamp(path) not in (first_stamp, None) or None
        if is_alive is False:
            return content
        if is_alive and waited > _DYING:
            raise InputError(
                f"{folder} is in use by a running job ({describe(owner)}). Wait for it, stop it, "
                "or choose another folder."
            )
        time.sleep(0.1)
    return None


def live_owner(folder: Path) -> dict[str, Any] | None:
    """Return the owner of the lock if it seems to be running, without waiting."""
    content = _read(folder / NAME)
    stamp = _stamp(folder / NAME)
    if content is None or stamp is None:
        return None
    owner = _owner(content)
    is_alive = _is_alive(owner)
    is_fresh = time.time() - stamp / 1e9 < 4 * SILENCE
    return owner if (is_fresh if is_alive is None else is_alive) else None


def describe(owner: dict[str, Any]) -> str:
    """Name a lock's owner."""
    return f"process {owner.get('pid', '?')} on {owner.get('host', '?')}"


def _read(path: Path) -> str | None:
    try:
        return path.read_text(errors="replace")
    except (FileNotFoundError, NotADirectoryError):
        return None


def _stamp(path: Path) -> int | None:
    with suppress(OSError), path.open() as file:  # opening makes NFS look afresh
        return os.fstat(file.fileno()).st_mtime_ns
    return None


def _owner(content: str) -> dict[str, Any]:
    with suppress(ValueError, TypeError):
        return dict(json.loads(content))
    return {}


def _is_alive(owner: dict[str, Any]) -> bool | None:
    """Ask the process table; None if the owner is not in ours."""
    if owner.get("machine") != _machine():
        return None
    return _birth(owner["pid"]) == owner["born"]


def _machine() -> str:
    """Name this process table: the host, its boot, and the container."""
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{socket.gethostname()} {boot} {Path('/proc/self/ns/pid').readlink()}"
    return socket.gethostname()


def _birth(pid: int) -> str | None:
    """Return what tells process `pid` from a later one with its number; None if it is gone."""
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return None
    except PermissionError:  # another user's
        pass
    with suppress(OSError):
        state, *fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        return None if state in "ZX" else fields[18]
    return "unknown"
