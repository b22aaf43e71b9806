"""The user's own signal model, loaded from a file or a module in each process that needs it."""

import importlib
import inspect
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import InputError, ModelError, suggest
from hpcsig.files import checksum, head
from hpcsig.readers.native_exit import exit_fails


@dataclass(frozen=True)
class UserModel:
    """Maps the free parameters (n, d) to curves (n, F). A curve that is not finite is all NaN."""

    name: str  # FILE.py:NAME or MODULE:NAME
    version: str  # the checksum of its source, so that an edited file is loaded afresh
    frequencies: Array
    parameters: tuple[str, ...]
    fixed: dict[str, float]
    vectorized: bool
    pulse: Callable[[], None]

    def __call__(self, theta: Array) -> Array:
        curves = np.empty((len(theta), len(self.frequencies)))
        if self.vectorized and len(theta):
            curves[:] = self._call_vectorized(theta)
        else:
            for row, point in enumerate(theta.tolist()):
                given = dict(zip(self.parameters, point, strict=True)) | self.fixed
                curves[row] = self._call(given, curves.shape[1:])
        curves[~np.isfinite(curves).all(axis=1)] = np.nan
        return curves

    def _call_vectorized(self, theta: Array) -> Array:
        given = dict(zip(self.parameters, theta.T[..., None].copy(), strict=True))
        given |= {name: np.full((len(theta), 1), value) for name, value in self.fixed.items()}
        try:
            return self._call(given, (len(theta), len(self.frequencies)))
        except ModelError:
            if len(theta) > 1:  # halve the batch until the point at fault stands alone
                for half in np.array_split(theta, 2):
                    self._call_vectorized(half)
            raise

    def _call(self, given: dict[str, Any], shape: tuple[int, ...]) -> Array:
        self.pulse()
        function = _function(self.name, self.version)
        try:
            with (
                np.errstate(all="ignore"),
                exit_fails(f"the signal model {self.name} ended the process."),
            ):
                result = np.asarray(function(self.frequencies.copy(), **given))
        except (Exception, SystemExit) as error:
            point = ", ".join(f"{name}={float(np.ravel(v)[0])!r}" for name, v in given.items())
            raise ModelError(
                f"the signal model {self.name} raised {_where(error)} at {point}. Mend it, narrow "
                "signal.priors, or return NaN there."
            ) from None
        if result.shape != shape or result.dtype.kind not in "fiu":
            raise InputError(
                f"signal.model: {self.name} returned {result.dtype} of shape {result.shape}. It "
                f"must return real numbers in K of shape {shape}; see also signal.vectorized."
            )
        return result

    def check_signature(self) -> None:
        """Refuse a function that does not take the parameters of the priors."""
        names = [*self.parameters, *self.fixed]
        try:
            inspect.signature(_function(self.name, self.version)).bind(0, **dict.fromkeys(names))
        except TypeError as error:
            raise InputError(
                f"signal.model: {self.name} cannot be called with (frequencies, "
                f"{', '.join(names)}): {error}. Make signal.priors name its parameters."
            ) from None
        except ValueError:  # a compiled function may have no signature
            return


def source_of(name: str) -> Path | None:
    """Return the file that defines the model `name`."""
    home = name.rpartition(":")[0]
    if home.endswith(".py"):
        head(Path(home))
        return Path(home)
    file = getattr(_module(home), "__file__", None)
    return Path(file) if file else None


def version_of(name: str) -> str:
    """Return the checksum of the model's source."""
    source = source_of(name)
    return checksum(source) if source else ""


@lru_cache
def _function(name: str, version: str) -> Callable[..., Any]:
    home, _, attribute = name.rpartition(":")
    module = _module(home, version)
    if not callable(getattr(module, attribute, None)):
        options = [key for key, value in vars(module).items() if callable(value)]
        raise InputError(
            f"signal.model: {home} has no function '{attribute}'. {suggest(attribute, options)}"
        )
    return getattr(module, attribute)


def _module(home: str, version: str = "") -> ModuleType:
    is_file = home.endswith(".py")
    # Last on the path: the model may import its neighbours, but they must not hide a library.
    folder = str(Path(home).parent if is_file else Path.cwd())
    if folder not in sys.path:
        sys.path.append(folder)
    try:
        if not is_file:
            return importlib.import_module(home)
        module = ModuleType(f"hpcsig_model_{version[:12]}")
        module.__file__ = home
        sys.modules[module.__name__] = module
        exec(compile(Path(home).read_bytes(), home, "exec"), vars(module))
        return module
    except (Exception, SystemExit) as error:
        raise InputError(
            f"signal.model: loading {home} raised {_where(error)}. Check that Python can import it."
        ) from None


def _where(error: BaseException) -> str:
    frames = traceback.extract_tb(error.__traceback__)[1:]
    frames = [frame for frame in frames if "importlib" not in frame.filename]
    place = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"
