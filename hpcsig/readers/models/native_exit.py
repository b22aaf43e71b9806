"""A guard against a model that ends the process outright, as Fortran's STOP does, with status 0.

MPICH's launcher would then end the other ranks, and report success.
"""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from hpcsig.errors import EXIT_FAILED

_libc = ctypes.CDLL(None)
_has_glibc = hasattr(_libc, "gnu_get_libc_version")  # elsewhere, a handler cannot be withdrawn
_owner = ctypes.byref(ctypes.c_int())
_real_exit = os._exit
_guarded: dict[int, str] = {}  # by process: a child that the model forks may exit as it likes


def _exit(status: int) -> NoReturn:
    if message := _guarded.get(os.getpid()):
        os.write(2, f"hpcsig: error: {message}\n".encode())
        status = status or EXIT_FAILED
    _real_exit(status)


@ctypes.CFUNCTYPE(None, ctypes.c_void_p)
def _on_c_exit(_: object) -> None:
    if os.getpid() in _guarded:
        _exit(EXIT_FAILED)


@contextmanager
def exit_fails(message: str) -> Iterator[None]:
    """Within the block, turn C's ``exit`` and ``os._exit`` into `message` and a failing status."""
    _guarded[os.getpid()] = message
    os._exit = _exit
    if _has_glibc:
        _libc.__cxa_atexit(_on_c_exit, None, _owner)
    try:
        yield
    finally:
        _guarded.clear()
        os._exit = _real_exit
        if _has_glibc:
            _libc.__cxa_finalize(_owner)  # runs the handler, now harmless, and forgets it
