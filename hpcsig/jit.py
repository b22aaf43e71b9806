"""Compilation of the inner loops with numba, and an exponential that vectorises."""

import hashlib
import math
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from llvmlite.binding import get_host_cpu_name
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])


def _cache_tag() -> str:
    """Name this source and processor.

    numba notices a change only in a function's own file, although it inlines others. And nodes
    of two kinds that share a file system must not race for one cache entry.
    """
    here = Path(__file__)
    digest = hashlib.sha256(get_host_cpu_name().encode())
    for source in [here, *sorted(here.parent.rglob("*kernels.py"))]:
        digest.update(source.read_bytes())
    return digest.hexdigest()[:12]


_TAG = _cache_tag()
_CACHE_FAULTS = OSError, EOFError, pickle.UnpicklingError


class _OptionalCache(FunctionCache):
    """numba's cache, where a full disk or a damaged file costs only the time to compile."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba would first import all that it needs to compile, which takes longer than a fit.
        rtsys.initialize(target_context)
        try:
            return self._load_overload(sig, target_context)
        except _CACHE_FAULTS:
            return self._forget()

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except _CACHE_FAULTS:
            self._forget()  # the index is written first, and may now name an older file of code

    def _forget(self) -> None:
        with suppress(OSError):
            Path(self._cache_file._index_path).unlink()


def kernel(*, reorder: bool = False, inline: bool = False) -> Callable[[Function], Function]:
    """Compile a function that allocates nothing. With `reorder`, its sums may vectorise."""
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"contract", "reassoc", "nsz"} if reorder else {"contract"},
        # Left as a call, it has two forms whose sums round differently: one if it was compiled
        # in this process, and another if its caller came from the cache.
        "forceinline": inline or reorder,
        "no_cfunc_wrapper": True,
        "_nrt": False,  # reference counts on array views would cost more than the arithmetic
    }

    def compile_lazily(function: Function) -> Function:
        function.__qualname__ += f"_{_TAG}"
        compiled = numba.njit(**options)(function)
        with suppress(RuntimeError, OSError):  # no writable folder for the cache
            compiled._cache = _OptionalCache(function)
        return cast(Function, compiled)

    return compile_lazily


def _prefetch(_: Any, address: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> None:
        pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        # To read, into the nearest cache, as data.
        builder.call(hint, [builder.inttoptr(arguments[0], pointer), word(0), word(3), word(1)])

    return numba.void(address), emit


# In a kernel, it has the processor bring an address into its cache. A wrong one does no harm.
prefetch = cast(Callable[[int], None], intrinsic(_prefetch))

_TAYLOR = tuple(1 / math.factorial(order) for order in range(13, 0, -1))
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10


@kernel(inline=True)
def split_exp(x: float) -> tuple[float, float]:
    """Return (s, p) with exp(x) = s + s p and expm1(x) = (s - 1) + s p, for x <= 0.

    Good to about one unit in the last place. Loops around the C library's exp stay scalar.
    """
    x = max(x, -700.0)
    power = np.rint(x * (1 / math.log(2)))
    rest = x - power * _LN2_HIGH - power * _LN2_LOW
    series = 0.0
    for coefficient in _TAYLOR:
        series = (series + coefficient) * rest
    return np.int64((np.int64(power) + 1023) << 52).view(np.float64), series
