"""A model that the user wrote, loaded from a file or a module in each process that needs it."""

import importlib
import inspect
import math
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
from hpcsig.parallel import stop
from hpcsig.pickles import Renamed
from hpcsig.readers.formats.units import BRIGHTEST_SIGNAL
from hpcsig.readers.models.native_exit import exit_fails
from hpcsig.readers.models.output import in_kelvin


@dataclass(frozen=True)
class UserModel(Renamed):
    """Maps the free parameters (n, d) to curves (n, F) in K. One that is not finite is all NaN.

    With `rows`, the function gives that many curves at each point, and they are laid end to end.
    """

    name: str  # FILE.py:NAME or MODULE:NAME
    version: str  # the checksum of its source, so that an edited file is loaded afresh
    frequencies: Array
    parameters: tuple[str, ...]
    fixed: dict[str, float]
    vectorized: bool
    poll: Callable[[], None]
    key: str = "signal.model"  # where the config names it
    rows: int | None = None

    @property
    def _shape(self) -> tuple[int, ...]:
        return (len(self.frequencies),) if self.rows is None else (self.rows, len(self.frequencies))

    @property
    def _section(self) -> str:
        return self.key.rpartition(".")[0]

    @property
    def _title(self) -> str:
        return f"the {self._section.removeprefix('components.')} model {self.name}"

    def __call__(self, theta: Array) -> Array:
        curves = np.empty((len(theta), *self._shape))
        if self.vectorized and len(theta):
            curves[:] = self._call_vectorized(theta)
        else:
            for row, point in enumerate(theta.tolist()):
                given = dict(zip(self.parameters, point, strict=True)) | self.fixed
                curves[row] = self._curves(self._call(given), self._shape)
        curves = curves.reshape(len(theta), math.prod(self._shape))
        curves[~np.isfinite(curves).all(axis=1)] = np.nan
        return curves

    def _call_vectorized(self, theta: Array) -> Array:
        given = dict(zip(self.parameters, theta.T[..., None].copy(), strict=True))
        given |= {name: np.full((len(theta), 1), value) for name, value in self.fixed.items()}
        try:
            return self._curves(self._call(given), (len(theta), *self._shape))
        except ModelError:
            if len(theta) > 1:  # halve the batch until the point at fault stands alone
                for half in np.array_split(theta, 2):
                    self._call_vectorized(half)
            raise

    def _call(self, given: dict[str, Any]) -> Any:
        self.poll()
        function = _function(self.name, self.version, self.key)
        try:
            with np.errstate(all="ignore"), exit_fails(f"{self._title} ended the process."):
                return stop.call_user(lambda: function(self.frequencies.copy(), **given))
        except MemoryError:
            raise
        except (Exception, SystemExit) as error:
            point = ", ".join(f"{name}={float(np.ravel(v)[0])!r}" for name, v in given.items())
            raise ModelError(
                f"{self._title} raised {_where(error)} at {point}. Mend it, narrow "
                f"{self._section}.priors, or return NaN there."
            ) from None

    def _curves(self, result: Any, shape: tuple[int, ...]) -> Array:
        try:
            return in_kelvin(result, shape)
        except (ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"{self.key}: {self.name} returned {error}. It must return real numbers in K of "
                f"shape {shape}; see also {self._section}.vectorized."
            ) from None

    def check_signature(self) -> None:
        """Refuse a function that does not take the parameters of the priors."""
        names = [*self.parameters, *self.fixed]
        function = _function(self.name, self.version, self.key)
        try:
            inspect.signature(function).bind(0, **dict.fromkeys(names))
        except TypeError as error:
            raise InputError(
                f"{self.key}: {self.name} cannot be called with (frequencies, "
                f"{', '.join(names)}): {error}. Make {self._section}.priors name its parameters."
            ) from None
        except ValueError:  # a compiled function may have no signature
            return

    def check_brightness(self, theta: Array, curves: Array) -> list[str]:
        """Warn if 21-cm signals, the finite `curves` at `theta`, look as if they were in mK.

        They are not refused, since a wide enough prior gives such curves in K.
        """
        peaks = np.abs(curves).max(axis=1)
        if peaks.max() <= BRIGHTEST_SIGNAL:
            return []
        point = zip(self.parameters, theta[peaks.argmax()], strict=True)
        return [
            f"{Path(self.name).name} gives a signal of {peaks.max():.3g} K at "
            f"{', '.join(f'{name}={value:.3g}' for name, value in point)}, which looks like mK. If "
            "it is, the fit is wrong: divide by 1000, or return an astropy Quantity in mK."
        ]


def source_of(name: str, key: str = "signal.model") -> Path | None:
    """Return the file that defines the model `name`."""
    home = name.rpartition(":")[0]
    if home.endswith(".py"):
        head(Path(home))
        return Path(home)
    file = getattr(_module(home, key), "__file__", None)
    return Path(file) if file else None


def version_of(name: str, key: str = "signal.model") -> str:
    """Return the checksum of the model's source."""
    source = source_of(name, key)
    return checksum(source) if source else ""


@lru_cache
def _function(name: str, version: str, key: str) -> Callable[..., Any]:
    home, _, attribute = name.rpartition(":")
    module = _module(home, key, version)
    if not callable(getattr(module, attribute, None)):
        options = [key for key, value in vars(module).items() if callable(value)]
        raise InputError(
            f"{key}: {home} has no function '{attribute}'. {suggest(attribute, options)}"
        )
    return getattr(module, attribute)


def _module(home: str, key: str, version: str = "") -> ModuleType:
    is_file = home.endswith(".py")
    # Last on the path: the model may import its neighbours, but they must not hide a library.
    folder = str(Path(home).parent if is_file else Path.cwd())
    if folder not in sys.path:
        sys.path.append(folder)
    try:
        if not is_file:
            return stop.call_user(lambda: importlib.import_module(home))
        module = ModuleType(f"hpcsig_model_{version[:12]}")
        module.__file__ = home
        sys.modules[module.__name__] = module
        stop.call_user(lambda: exec(compile(Path(home).read_bytes(), home, "exec"), vars(module)))
        return module
    except MemoryError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{key}: loading {home} raised {_where(error)}. Check that Python can import it."
        ) from None


def _where(error: BaseException) -> str:
    stack = traceback.extract_tb(error.__traceback__)
    ours = (__file__, stop.__file__)
    frames = [f for f in stack if "importlib" not in f.filename and f.filename not in ours]
    place = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"
