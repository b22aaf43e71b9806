"""The true model's experiment: ``experiment``, with what ``data.experiment`` changes."""

from typing import Any

from hpcsig.config.experiment import Experiment
from hpcsig.config.schema import Config
from hpcsig.config.source import Source
from hpcsig.errors import InputError

_SHARED = ("frequencies", "hours", "rotation_angles", "stokes", "products")
_OF_A_FILE = ("frequencies", "feed", "y_feed", "achromatic", "variants")
# Stating one of these in the true model sets aside what the fit says of the others.
_REPLACES = {
    "lst": ("gha", "times"),
    "gha": ("lst", "times"),
    "times": ("lst", "gha", "date"),
    "file": ("fwhm_mean", "fwhm_scatter", *_OF_A_FILE),
    **dict.fromkeys(
        ("fwhm_mean", "fwhm_scatter"), ("file", *_OF_A_FILE, "frequency_scale", "uncertainty")
    ),
    "map": ("dataset", "frequency", "ordering", "coordinates", "units"),
    "from_map": ("fraction",),
    "fraction": ("from_map", "columns", "convention"),
}


def true_experiment(config: Config) -> Experiment:
    """Return the experiment that makes simulated data."""
    if not config.data.experiment:
        return config.experiment
    merged = _merged(config.experiment.model_dump(exclude_unset=True), config.data.experiment)
    try:
        true = Source("", {"experiment": merged}).validated().experiment
    except InputError as error:
        raise InputError("data." + str(error).removeprefix(": ")) from None
    stated = {str(name).lower() for name in config.data.experiment}
    for name in _SHARED:
        if name in stated and getattr(true, name) != getattr(config.experiment, name):
            raise InputError(
                f"data.experiment.{name}: the true model has the fit's channels, spectra and "
                f"hours. Set experiment.{name}; data.noise_factor changes the noise alone."
            )
    return true


def _merged(fit: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    changes = {str(name).lower(): value for name, value in changes.items() if value is not None}
    dropped = {other for name in changes for other in _REPLACES.get(name, ())}
    merged = {name: value for name, value in fit.items() if name not in dropped}
    for name, value in changes.items():
        is_nested = isinstance(value, dict) and isinstance(merged.get(name), dict)
        merged[name] = _merged(merged[name], value) if is_nested else value
    return merged
