"""Putting off the large modules that our libraries import, but that a command never uses."""

import sys
from contextlib import suppress
from importlib import import_module, util

# scipy touches all of numpy, and matplotlib prepares for a kind of font that our PDF files lack.
_UNUSED = ("numpy.f2py", "numpy.testing", "fontTools.subset", "fontTools.ttLib")


def defer_unused_modules() -> None:
    """Have each of them load when it is first used, which spares a short run 5% of its time."""
    for name in _UNUSED:
        package, _, attribute = name.rpartition(".")
        with suppress(ImportError):  # a library that is missing is reported where it is needed
            parent = import_module(package)
            if name not in sys.modules and (spec := util.find_spec(name)) and spec.loader:
                spec.loader = util.LazyLoader(spec.loader)
                sys.modules[name] = module = util.module_from_spec(spec)
                spec.loader.exec_module(module)
                setattr(parent, attribute, module)
