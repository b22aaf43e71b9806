"""What a user's function returns, as plain kelvins. Its unit and its mask keep their meaning."""

from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.readers.formats.units import KELVIN, canonical


def in_kelvin(result: Any, shape: tuple[int, ...]) -> Array:
    """Return `result` with `shape`, and NaN where it is masked.

    Emulators add or drop axes of length 1, which change nothing. Raises ValueError, with a
    description of `result`.
    """
    values = _plain(result)
    if values.shape != shape and values.squeeze().shape != tuple(n for n in shape if n != 1):
        raise ValueError(f"{values.dtype} of shape {values.shape}")
    return values.reshape(shape)


def _plain(result: Any) -> Array:
    if type(result) is np.ndarray and result.dtype.kind in "fiu":
        return result
    if isinstance(result, dict):
        raise ValueError(f"a dict of {', '.join(map(str, result))}, and not the curve alone")
    if isinstance(result, list | tuple) and not all(isinstance(x, float | int) for x in result):
        parts = [_plain(part) for part in result]  # np.asarray would drop their units and masks
        if len({part.shape for part in parts}) > 1:
            raise ValueError(f"{len(parts)} things of different shapes, and not the curve alone")
        return np.array(parts)
    if result is np.ma.masked:
        return np.array(np.nan)
    if hasattr(result, "detach"):  # torch
        result = result.detach().cpu()
    scale = _scale(result)
    values = np.asarray(getattr(result, "magnitude", result))
    if values.dtype.kind not in "fiu":
        raise ValueError(f"{values.dtype} of shape {values.shape}")
    mask = getattr(result, "mask", False)
    if not callable(mask) and np.any(mask):  # in pandas, it is a method
        values = np.where(mask, np.nan, values)
    return values if scale == 1 else values.astype(float) * scale


def _scale(result: Any) -> float:
    """Return, in K, the unit that astropy, pint, unyt or xarray has put on `result`."""
    unit = str(getattr(result, "unit", None) or getattr(result, "units", None) or "")
    if unit in ("", "dimensionless"):
        return 1.0
    try:
        if hasattr(getattr(result, "unit", None), "to"):
            return float(result.unit.to("K"))
        if len(unit.split()) == 1 and (known := canonical(unit, KELVIN)):
            return KELVIN[known]
    except ValueError:
        pass
    raise ValueError(f"values in '{unit}', which cannot be converted to K")
