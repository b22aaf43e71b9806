"""Which of a GSData file's polarisations to fit, and what each of them is."""

from collections.abc import Sequence
from pathlib import Path

from hpcsig.errors import InputError, at_key, suggest
from hpcsig.instrument.products import PRODUCTS, product_names
from hpcsig.readers.formats.names import listed

_KNOWN = {name: name for name in PRODUCTS} | {
    prefix + letter.lower(): letter for letter in "IQUV" for prefix in ("", "p")
}
_SKIP = "skip"


def one_polarisation(path: Path, wanted: int | str | None, names: list[str], count: int) -> int:
    """pygsdata saves the telescope's `names`. They are the data's only if they are as many."""
    if isinstance(wanted, int) and wanted < count:
        return wanted
    lowered = [name.lower() for name in names]
    if count == 1 and (wanted is None or str(wanted).lower() in lowered):
        return 0
    if len(names) != count:
        raise InputError(
            f"{path} holds {count} polarisations, and their names were not saved: it lists only "
            f"the telescope's ({listed(names)}). Set data.polarization to a position, from 0 to "
            f"{count - 1}; or to a list of what each is, as in [xx, yy]."
        )
    if str(wanted).lower() not in lowered:
        raise InputError(f"{path}: set data.polarization. {suggest(str(wanted or ''), names)}")
    return lowered.index(str(wanted).lower())


def all_polarisations(
    path: Path, stated: list[str] | None, names: list[str], count: int, wanted: Sequence[str]
) -> dict[str, int]:
    """Return the position of each product that the file has, by the `stated` names or its own.

    Those that are `wanted` must be among them.
    """
    if stated is None and len(names) != count:
        one_polarisation(path, None, names, count)
    lowered = [name.strip().lower() for name in stated or names]
    found = {_KNOWN[name]: position for position, name in enumerate(lowered) if name in _KNOWN}
    is_clear = len(found) + lowered.count(_SKIP) == count
    if len(lowered) != count or not (is_clear or (wanted and not stated and {*wanted} <= {*found})):
        raise InputError(
            f"{path} holds {count} polarisations, which are not plainly {listed(stated or names)}. "
            "Say what each is in data.polarization, as in [xx, re_xy, im_xy, yy] or [I, Q, "
            f"{_SKIP}, {_SKIP}]; or name one there."
        )
    if missing := [name for name in wanted if name not in found]:
        raise InputError(
            f"{path} has {listed([*found])}, but experiment asks for {listed(missing)}. Change "
            "experiment.products or experiment.stokes."
        )
    with at_key(str(path)):
        product_names([*found])
    return found
