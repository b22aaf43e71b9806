"""The sky that a config describes."""

from pathlib import Path

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config import experiment as keys
from hpcsig.config.needs import ANY_MAP, SKY_MAP
from hpcsig.errors import at_key
from hpcsig.instrument.emission import CMB, UNCERTAINTY, SkyModel, index_at, on_scan_pixels
from hpcsig.instrument.sky import SKY_FREQUENCY, analytic_sky
from hpcsig.problem.notes import Notes
from hpcsig.readers.sky.horizon import read_horizon
from hpcsig.readers.sky.maps import read_index_map, read_sky
from hpcsig.reuse import Memo, remembered

_WILD = 1.0  # standard deviation of ln T
_KEPT = 4  # skies, while a job goes through its variants


def is_power_law(sky: keys.Sky) -> bool:
    """Tell whether a pointed instrument's sky is one map times one spectrum, and exactly known."""
    return not (sky.cmb or any(sky.uncertainty or ()) or isinstance(sky.spectral_index, str))


def skyline(site: keys.Site, notes: Notes) -> Array:
    """Return the horizon in degrees: one elevation, or rows of azimuth and elevation."""
    if isinstance(site.horizon, str):
        with at_key("experiment.site.horizon"):
            file = read_horizon(Path(site.horizon))
        rows = file.rows
        notes.reading += [f"horizon: {line}" for line in file.reading]
        notes.warnings += file.warnings
    else:
        rows = np.array(site.horizon, dtype=float)
    if not rows.ndim:
        notes.reading.append(f"horizon: flat, at elevation {rows:g} degrees")
    elif rows.size:
        azimuth, highest = rows[rows[:, 1].argmax()]
        notes.reading.append(
            f"horizon: {len(rows)} points, at elevations from {rows[:, 1].min():.3g} to "
            f"{highest:.3g} degrees; highest at compass azimuth {azimuth % 360:.4g}"
        )
    return rows


def with_defaults(sky: keys.Sky, drifts: bool) -> keys.Sky:
    """Settle the defaults, which differ if the sky `drifts`."""
    usual = {"cmb": CMB if drifts else 0.0, "uncertainty": list(UNCERTAINTY) if drifts else []}
    return sky.filled({key: value for key, value in usual.items() if getattr(sky, key) is None})


def sky_model(
    sky: keys.Sky, frequencies: Array, drifts: bool, memo: Memo | None = None
) -> tuple[SkyModel, list[str]]:
    """Read the maps, for a sky that `drifts` or not. Also warn."""
    model, notes = remembered(memo, "skies", (sky, drifts), lambda: _read(sky, drifts), _KEPT)
    spread = np.linalg.norm(model.deviations(frequencies), axis=1).max()
    if spread <= _WILD:
        return model, list(notes)
    return model, [
        *notes,
        f"experiment.sky.uncertainty lets the sky be wrong by a factor of {np.exp(spread):.3g} "
        "at the band's edge, at one sigma. Over so wide a band, lower its later terms.",
    ]


def _read(sky: keys.Sky, drifts: bool) -> tuple[SkyModel, list[str]]:
    notes: list[str] = []
    if sky.map == "analytic":
        pixels = analytic_sky()
        reference = SKY_FREQUENCY
        notes += SKY_MAP.unmet(sky, "experiment.sky")
        if not isinstance(sky.spectral_index, str):
            notes += ANY_MAP.unmet(sky, "experiment.sky")
    else:
        has_polarization = bool(sky.polarization and sky.polarization.from_map)
        pixels, notes = read_sky(sky, has_polarization)
        reference = sky.frequency
        if drifts:
            pixels = on_scan_pixels(pixels)
    index: Array | float
    if isinstance(sky.spectral_index, str):
        with at_key("experiment.sky.spectral_index"):
            indices, more = read_index_map(Path(sky.spectral_index), sky)
        index = index_at(indices, pixels)
        notes = notes + more
    else:
        index = sky.spectral_index
    if not isinstance(sky.spectral_index, str) and index > 0:
        notes.append(
            f"experiment.sky.spectral_index is {index:g}, so the sky brightens with frequency. "
            "Synchrotron emission has about -2.5."
        )
    sky = with_defaults(sky, drifts)
    return SkyModel(pixels, reference, index, sky.cmb or 0.0, tuple(sky.uncertainty or ())), notes
