"""The data sets of a config, and how each is named in keys, parameters and messages.

A config without ``datasets`` describes one data set, whose name is empty.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

from hpcsig.config.schema import Config, Entry
from hpcsig.config.signal import Signal
from hpcsig.errors import InputError

UNNAMED = ""
_AT_THE_TOP = ("truth", "realization")  # the keys of ``data`` that all the data sets share
_REPLACED = ("data", "experiment", "foreground", "components")  # the sections that each one has


def entry_configs(config: Config) -> dict[str, Config]:
    """Return each data set as a config of its own, by name. Refuse keys out of place."""
    if not config.datasets:
        return {UNNAMED: config}
    _check_top(config)
    configs: dict[str, Config] = {}
    for name, entry in config.datasets.items():
        _check_entry(name, entry, earlier=list(configs))
        # Its own config knows its parameters without the name that begins them.
        constraints = [re.sub(rf"\b{name}_", "", text) for text in config.signal.constraints or ()]
        signal_keys = {
            "model": config.signal.model,
            "max_terms": config.signal.max_terms,
            "constraints": constraints,
        }
        changes = {
            **{section: getattr(entry, section) for section in _REPLACED},
            "robust": config.robust if entry.robust is None else entry.robust,
            "signal": Signal().filled(signal_keys),
            "datasets": None,
        }
        configs[name] = config.model_copy(update=changes)
    return configs


def _check_top(config: Config) -> None:
    stated = config.model_dump(exclude_unset=True)
    misplaced = [f"data.{key}" for key in stated.pop("data", {}) if key not in _AT_THE_TOP]
    misplaced += [section for section in _REPLACED if stated.get(section)]
    if misplaced:
        raise InputError(
            f"{misplaced[0]} cannot stand beside datasets, where each data set has its own. Move "
            f"it to datasets.NAME.{misplaced[0]}. A YAML anchor lets several data sets share it."
        )


def _check_entry(name: str, entry: Entry, earlier: list[str]) -> None:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
        raise InputError(
            f"datasets: '{name}' cannot name a data set, since it begins the names of its "
            "parameters. Use a letter, and then letters, digits and underscores."
        )
    if twins := [other for other in earlier if other.lower() == name.lower()]:
        raise InputError(f"datasets: '{twins[0]}' and '{name}' differ only in case. Rename one.")
    for key in _AT_THE_TOP:
        if getattr(entry.data, key) is not None:
            raise InputError(
                f"datasets.{name}.data.{key} is for all the data sets. Move it to data.{key}."
            )


def key_of(name: str) -> str:
    """Return the dotted key of a data set's section. It is empty for the top of the config."""
    return f"datasets.{name}" if name else ""


def prefix_of(name: str) -> str:
    """Return what begins the names of a data set's parameters."""
    return f"{name}_" if name else ""


def about(label: str, text: str, form: str = "In {label}: {text}") -> str:
    """Say that `text` holds for the data sets with that `label`, if they have one."""
    return form.format(label=label, text=text) if label else text


def listed(names: Sequence[str]) -> str:
    """Return ``a, b and c``."""
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def nested(sections: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
    """Put the `sections` of each data set, by its name, where a config has them."""
    return sections[UNNAMED] if UNNAMED in sections else {"datasets": dict(sections)}


def with_derived(config: Config, derived: Mapping[str, Iterable[Mapping[str, Any]]]) -> Config:
    """Return `config` with the defaults that were `derived` for each data set, by name."""
    if not config.datasets:
        return reduce(Config.filled, derived[UNNAMED], config)
    entries = {
        name: reduce(Entry.filled, derived[name], entry) for name, entry in config.datasets.items()
    }
    return config.filled({"datasets": entries})


def without_idle_sections(document: dict[str, Any]) -> dict[str, Any]:
    """Take from a resolved config the defaults of the sections that ``datasets`` replaces."""
    if "datasets" not in document:
        return document
    shared = {key: value for key, value in document["data"].items() if key in _AT_THE_TOP}
    kept = {key: value for key, value in document.items() if key not in _REPLACED}
    return kept | {"data": shared}


def entries_of(document: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Return each data set of a resolved config, by what begins its dotted keys."""
    entries = document.get("datasets", {})
    return {f"{key_of(name)}.": entry for name, entry in entries.items()} or {"": document}
