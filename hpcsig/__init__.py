"""Extraction of the global 21-cm signal from foregrounds (Rapetti et al.).

The public Python interface is the names in ``__all__`` here and in :mod:`hpcsig.signals`,
:mod:`hpcsig.instrument`, :mod:`hpcsig.linear` and :mod:`hpcsig.inference`. Every other module is
private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hpcsig.errors import InputError, ModelError

if TYPE_CHECKING:
    from hpcsig.api import build_posterior, forecast, run
    from hpcsig.notebook import Result, load
    from hpcsig.store.results import BestFit

__version__ = "0.4.0"
__all__ = [
    "BestFit",
    "InputError",
    "ModelError",
    "Result",
    "build_posterior",
    "forecast",
    "load",
    "run",
]


def __getattr__(name: str) -> Any:
    """Load on first use: the command line must set up threads and signals before numpy loads."""
    if name not in __all__:
        raise AttributeError(f"module 'hpcsig' has no attribute {name!r}")
    home = {"load": "notebook", "Result": "notebook", "BestFit": "store.results"}.get(name, "api")
    return getattr(import_module(f"hpcsig.{home}"), name)
