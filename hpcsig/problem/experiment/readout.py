"""Which spectra a config's antenna gives at each time or pointing."""

from typing import Any

from hpcsig.config import experiment as keys
from hpcsig.errors import InputError
from hpcsig.instrument.products import PRODUCTS, Readout

_PLAIN: dict[str, Any] = {"rotation_angles": 1, "stokes": "I"}  # at a site


def stated_products(setup: keys.Experiment) -> tuple[str, ...]:
    """Return the names that a drift scan's `products` or `stokes` ask for, if any."""
    has_stokes = "stokes" in setup.model_fields_set
    if setup.products and has_stokes:
        raise InputError("experiment has both products and stokes. Keep one.")
    return tuple(setup.products or (setup.stokes if has_stokes and setup.stokes != "I" else ()))


def scan_readout(
    setup: keys.Experiment, of_file: tuple[str, ...]
) -> tuple[Readout, dict[str, Any]]:
    """Return a drift scan's spectra, and the keys that state them. By default it has one.

    `of_file` are those that the data's own file names.
    """
    if setup.pointings != keys.Experiment().pointings:
        raise InputError("experiment has both pointings and a site. Keep one.")
    layout = _PLAIN | setup.model_dump(include=set(_PLAIN), exclude_unset=True)
    names = stated_products(setup) or of_file
    angles = layout["rotation_angles"]
    is_products = bool(names) and names[0] in PRODUCTS
    of_feeds = is_products or bool(setup.beam.file and names)
    if angles != 1 and (of_feeds or setup.beam.file):
        raise InputError(
            "products, and a beam from a file, are taken at one angle. Remove "
            "experiment.rotation_angles."
        )
    if of_feeds and setup.beam.feed:
        raise InputError(
            "experiment.beam.feed chooses the feed of a single spectrum. With products or stokes, "
            "remove it."
        )
    layout |= (
        {"stokes": None, "products": list(names)}
        if is_products
        else {"stokes": "".join(names) or "I"}
    )
    if setup.beam.file and setup.sky.polarization and not names:
        names, of_feeds = ("xx",), True  # the feed that is read comes first, whichever it is
    return Readout(names or ("I",), angles, of_feeds), layout | {"pointings": None}
