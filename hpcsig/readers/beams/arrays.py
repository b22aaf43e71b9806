"""Plain arrays in HDF5 or ``.npz``. The names of the angles tell their sense."""

import itertools
import re
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import InputError
from hpcsig.files import head, open_unpacked
from hpcsig.readers.beams.gains import (
    Gains,
    check_beam_size,
    from_complex,
    from_decibels,
    from_samples,
)
from hpcsig.readers.formats.angles import DEGREES, degrees_in
from hpcsig.readers.formats.containers import HDF5_SIGNATURE, Container, open_container
from hpcsig.readers.formats.names import listed

KINDS = {HDF5_SIGNATURE: "hdf5", b"PK": "npz"}
_GAINS = ("gain", "gain_db", "beam", "power")
_COMPONENTS = ("e_theta", "e_phi")
_FIELD = re.compile(
    r"[kmuµ]?v(olts?)?( ?/ ?m)?|.*\b(amplitude|voltage|field)\b(?!.*(\^2|squared)).*"
)


def read(path: Path, signature: bytes, fields: bool) -> Gains:
    """Read a file that starts with `signature` once it is unpacked. The `fields` may be needed."""
    with tempfile.TemporaryDirectory() as folder:
        plain = path
        if not head(path).startswith(signature):
            plain = Path(folder, path.name)
            with open_unpacked(path) as packed, plain.open("wb") as copy:
                shutil.copyfileobj(packed, copy)
        with open_container(plain, KINDS[signature]) as file:
            named = Container(Path(path.name), file.items)
            if all(map(file.find, _COMPONENTS)) and (fields or not any(map(file.find, _GAINS))):
                return _fields(named)
            return _gains(named)


def _frequencies(file: Container) -> Array | None:
    remedy = "a `units` attribute, or convert them to MHz"
    return file.frequencies(None, remedy) if file.axis_name else None


def _fields(file: Container) -> Gains:
    """Read the complex fields of the feed x, or of x and y."""
    theta = _degrees(file, "theta")
    phi = _degrees(file, "phi")
    frequencies = _frequencies(file)
    shape = 1 if frequencies is None else len(frequencies), len(theta), len(phi)
    parts = [file.items[file.find(name)] for name in _COMPONENTS]
    shapes = shape, (1, *shape), (2, *shape), *[shape[1:]] * (shape[0] == 1)
    if parts[0].shape not in shapes or any(
        part.shape != parts[0].shape or part.dtype.kind not in "fic" for part in parts
    ):
        raise InputError(
            f"E_theta has shape {parts[0].shape}. Arrange it and E_phi as complex (frequencies, "
            f"theta, phi), which is {shape}; for two feeds, put an axis of x and y before those."
        )
    check_beam_size((4, *parts[0].shape))
    plane, row, column = np.indices(shape).reshape(3, -1)
    where = None if frequencies is None else frequencies[plane], theta[row], phi[column]
    feeds = np.stack([np.reshape(part[()], (-1, len(row))) for part in parts], axis=1)
    found = [from_complex(*where, feed.astype(complex)) for feed in feeds]
    used = [*map(file.find, (*_COMPONENTS, "theta", "phi")), file.axis_name]
    gains = replace(found[0], fields=np.concatenate([np.asarray(each.fields) for each in found]))
    return gains.read_as("arrays, the fields by theta and phi", file.others(used))


def _gains(file: Container) -> Gains:
    name = next(filter(file.find, _GAINS), None)
    pairs = [p for p in (("elevation", "azimuth"), ("theta", "phi")) if all(map(file.find, p))]
    if name is None or len(pairs) != 1:
        raise InputError(
            f"it holds {listed(file.names)}. A beam needs `frequencies`, `gain` or `gain_db`, and "
            "either `elevation` and `azimuth` (clockwise) or `theta` and `phi` (anticlockwise). "
            "With the last two, `E_theta` and `E_phi` may stand for the gain."
        )
    check_beam_size(file.lazy(name).shape)
    gain = file.read(name)
    (down, around) = (_degrees(file, angle) for angle in pairs[0])
    is_decibels = _is_decibels(file, name)
    gain = from_decibels(gain) if is_decibels else gain
    frequencies = _frequencies(file)
    wanted = 1 if frequencies is None else len(frequencies), len(down), len(around)
    gain = gain[None] if gain.ndim == 2 else gain
    orders = [
        o
        for o in itertools.permutations(range(3))
        if gain.ndim == 3 and gain.transpose(o).shape == wanted
    ]
    if not orders or (len(orders) > 1 and gain.shape != wanted):
        raise InputError(
            f"'{name}' has shape {gain.shape}. Arrange it as (frequencies, {', '.join(pairs[0])}), "
            f"which is {wanted}."
        )
    gain = gain.transpose(orders[0])
    if pairs[0][0] == "elevation":
        gains = Gains(frequencies, down, around, gain)
    elif down.min() >= 0 and down.max() <= 180:
        gains = Gains(frequencies, 90 - down, -around, gain)
    else:
        plane, row, column = np.indices(wanted).reshape(3, -1)
        each = None if frequencies is None else frequencies[plane]
        gains = from_samples(each, down[row], around[column], gain.ravel())
    used = [file.find(each) for each in (name, *pairs[0])]
    scale = "in dB" if is_decibels else "as linear power"
    return gains.read_as(
        f"arrays, {name} {scale} by {' and '.join(pairs[0])}", file.others([*used, file.axis_name])
    )


def _is_decibels(file: Container, name: str) -> bool:
    """Tell the scale of the gains from their name, their own unit, or the file's."""
    own = (file.note("units", name) or "").strip().lower()
    if _FIELD.fullmatch(own) or (name == "gain_db" and own.startswith("lin")):
        raise InputError(
            f"'{name}' has the unit '{own}'. Give linear power as `gain`, or dB as `gain_db`."
        )
    return name == "gain_db" or (own or file.note("units") or "").lower().startswith(
        ("db", "decib")
    )


def _degrees(file: Container, name: str) -> Array:
    values = np.atleast_1d(np.squeeze(file.read(name)))
    if values.ndim != 1:
        raise InputError(f"'{name}' has shape {values.shape}. Give one list of angles.")
    unit = file.note("units", name)
    whole = (file.note("units") or "").lower()
    return values * degrees_in(unit or (whole if whole in DEGREES else None), f"'{name}'")
