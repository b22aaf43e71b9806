"""The configs that ``datasets`` stands for: one for each data set, and what they have in common."""

import re
from typing import Any

from hpcsig.config.schema import Config, Entry
from hpcsig.config.signal import Signal
from hpcsig.errors import InputError

_AT_THE_TOP = ("truth", "realization")  # the keys of ``data`` that all the data sets share


def entry_configs(config: Config) -> dict[str, Config]:
    """Return each data set as a config of its own. Refuse keys out of place."""
    _check_top(config)
    configs: dict[str, Config] = {}
    for name, entry in (config.datasets or {}).items():
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
            raise InputError(
                f"datasets: '{name}' cannot name a data set, since it begins the names of its "
                "parameters. Use a letter, and then letters, digits and underscores."
            )
        if twins := [other for other in configs if other.lower() == name.lower()]:
            raise InputError(
                f"datasets: '{twins[0]}' and '{name}' differ only in case. Rename one."
            )
        for key in _AT_THE_TOP:
            if getattr(entry.data, key) is not None:
                raise InputError(
                    f"datasets.{name}.data.{key} is for all the data sets. Move it to data.{key}."
                )
        own = [re.sub(rf"\b{name}_", "", text) for text in config.signal.constraints or ()]
        signal = Signal().filled({"model": config.signal.model, "constraints": own})
        shared = {"datasets": None, "signal": signal}
        configs[name] = config.model_copy(update=dict(entry) | shared)
    return configs


def _check_top(config: Config) -> None:
    stated = config.model_dump(exclude_unset=True)
    misplaced = [f"data.{key}" for key in stated.pop("data", {}) if key not in _AT_THE_TOP]
    if misplaced := misplaced + [key for key in Entry.model_fields if stated.get(key)]:
        raise InputError(
            f"{misplaced[0]} cannot stand beside datasets, where each data set has its own. Move "
            f"it to datasets.NAME.{misplaced[0]}. A YAML anchor lets several data sets share it."
        )


def without_idle_sections(document: dict[str, Any]) -> dict[str, Any]:
    """Take from a resolved config the defaults of the sections that ``datasets`` replaces."""
    if "datasets" not in document:
        return document
    shared = {key: value for key, value in document["data"].items() if key in _AT_THE_TOP}
    kept = {key: value for key, value in document.items() if key not in Entry.model_fields}
    return kept | {"data": shared}


def entries_of(document: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Return each data set of a resolved config, by what begins its dotted keys."""
    named = {f"datasets.{name}.": entry for name, entry in document.get("datasets", {}).items()}
    return named or {"": document}
