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
_DISK_FAULTS = OSError, EOFError, pickle.UnpicklingError
# What the use of a private name raises, once numba has moved it or changed its arguments.
_NUMBA_CHANGES = ImportError, AttributeError, TypeError


class _ForgivingCache:
    """Wraps the cache that ``cache=True`` gives, to load sooner and to survive a bad disk.

    A full disk or a damaged file then costs only the time to compile. Both gains use private
    names of numba's. Wherever one has changed, numba's own cache does the work.
    """

    def __init__(self, cache: Any) -> None:
        self._numba_cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._numba_cache, name)

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        """Return the compiled code for one signature, or None if it must be compiled."""
        try:
            with suppress(*_NUMBA_CHANGES):
                return self._load_without_compiler(*arguments, **keywords)
            return self._numba_cache.load_overload(*arguments, **keywords)
        except _DISK_FAULTS:
            self._delete_index()
            return None

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        """Store the compiled code for one signature, if the disk allows."""
        try:
            self._numba_cache.save_overload(*arguments, **keywords)
        except _DISK_FAULTS:
            self._delete_index()  # it is written first, and may name an older file of code

    def _load_without_compiler(self, signature: Any, target_context: Any) -> Any:
        """numba would first import all that it needs to compile, which takes longer than a fit."""
        from numba.core.runtime import rtsys

        rtsys.initialize(target_context)
        return self._numba_cache._load_overload(signature, target_context)

    def _delete_index(self) -> None:
        with suppress(OSError, *_NUMBA_CHANGES):
            Path(self._numba_cache._cache_file._index_path).unlink()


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
        try:
            compiled = numba.njit(cache=True, **options)(function)
        except (RuntimeError, OSError):  # no writable folder for the cache
            return cast(Function, numba.njit(**options)(function))
        cache = getattr(compiled, "_cache", None)
        if hasattr(cache, "load_overload") and hasattr(cache, "save_overload"):
            compiled._cache = _ForgivingCache(cache)
        return cast(Function, compiled)

    return compile_lazily


def _prefetch(_: Any, address: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> None:
        pointer = ir.IntType(8).as_pointer()
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        # To read, into the nearest cache, as data.
        builder.call(hint, [builder.inttoptr(arguments[0], pointer), word(0), word(3), word(1)])

    return numba.void(address), emit


# In a kernel, it has the processor bring an address into its cache. A wrong one does no harm.
prefetch = cast(Callable[[int], None], intrinsic(_prefetch))

# Of (exp(r) - 1) / r, highest power first. For |r| <= ln(2) / 2, the next term is under 1e-17.
_TAYLOR = tuple(1 / math.factorial(order) for order in range(13, 0, -1))
# ln 2 in two parts. The first ends in enough zero bits for its multiples to be exact.
_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10


@kernel(inline=True)
def split_exp(x: float) -> tuple[float, float]:
    """Return (s, p) with exp(x) = s + s p and expm1(x) = (s - 1) + s p, for x <= 0.

    With x = n ln 2 + r for a whole n, s = 2^n and p = exp(r) - 1. Good to about one unit in the
    last place. Loops around the C library's exp stay scalar.
    """
    x = max(x, -700.0)  # so that s is a normal number
    power = np.rint(x * (1 / math.log(2)))
    rest = x - power * _LN2_HIGH - power * _LN2_LOW
    series = 0.0
    for coefficient in _TAYLOR:
        series = (series + coefficient) * rest
    exponent_bits = np.int64((np.int64(power) + 1023) << 52)  # of a double whose value is 2^n
    return exponent_bits.view(np.float64), series
