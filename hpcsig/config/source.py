"""From a file or a mapping, with overrides, to a validated config."""

import copy
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from hpcsig.arrays import unit_of
from hpcsig.config import yaml_text
from hpcsig.config.schema import Config
from hpcsig.errors import InputError
from hpcsig.files import matching, read_text, where_to_get
from hpcsig.formats import FORMAT, check_format, plain
from hpcsig.instrument.times import CLOCKS

# Under these keys, text that is not a number names a file, a pattern of files, or a folder.
_PATH_KEYS = (
    *("file", "map", "model", "weights", "covariance"),
    *("variants", "horizon", "spectral_index", "frequencies", "redshifts"),
    *("y_feed", "faraday_depth", "efficiency", "divided_by"),
    *CLOCKS,
)
_WORDS = {"map": "analytic", "y_feed": "turned"}  # that name no file
_NO_PATHS = ("units", "columns", "derived")  # sections whose keys the user names
_VARIABLE = re.compile(r"\$\{(\w+)(?::-([^}]*))?\}")
_NOT_A_PATH = re.compile(r"none|[-+]?[\d.]+(e[-+]?\d+)?", re.I)
_UNION_BRANCH = re.compile(r"[\[(-]|^(str|int)$")
_A_TIME = re.compile(r"[-+]?\d[-+\d\s:.,/hmstz]*", re.I)  # even a mistyped one
_STAMP = re.compile(r"^# hpcsig config, format (\d+)", re.M)


@dataclass(frozen=True)
class Source:
    """A config as the user gave it, with its paths made absolute.

    That of a job which `is_from_0_3` or earlier is resolved as it was when the job began.
    """

    name: str
    document: dict[str, Any]
    lines: yaml_text.Lines = field(default_factory=dict)
    is_from_0_3: bool = False

    def changed(self, key: str, value: Any, origin: str) -> "Source":
        """Set the dotted `key`."""
        document = copy.deepcopy(self.document)
        parts = key.split(".")
        inner: Any = document
        for depth, part in enumerate(parts):
            if isinstance(inner, list) and part.isdigit() and int(part) < len(inner):
                slot: Any = int(part)
            elif isinstance(inner, dict) and part:
                slot = part if part in inner else _respelled(part, inner)
                if inner.get(slot) is None:
                    if parts[:depth] == ["datasets"] and inner and depth < len(parts) - 1:
                        raise InputError(  # or a slip of the pen would add a simulated data set
                            f"{origin} {key}: there is no data set '{part}'. Correct the name, or "
                            f"add one by setting datasets.{part} whole."
                        )
                    inner[slot] = {}
            else:
                holder = ".".join(parts[:depth]) or "the config"
                raise InputError(f"{origin} {key}: {holder} has no part '{part}'. Set it whole.")
            if depth == len(parts) - 1:
                inner[slot] = copy.deepcopy(value)
            inner = inner[slot]
        path = tuple(key.lower().split("."))
        lines = {at: line for at, line in self.lines.items() if at[: len(path)] != path}
        return replace(self, document=document, lines=lines | {path: 0})

    def validated(self) -> Config:
        """Check each key alone. The checks that need the files come later."""
        try:
            return Config.model_validate(self.document)
        except ValidationError as failure:
            raise InputError(self._explain(failure.errors()[0])) from None

    def _explain(self, error: Any) -> str:
        # pydantic adds the branch of a union to the path; keep what the user could have written.
        path = [str(part) for part in error["loc"] if not _UNION_BRANCH.search(str(part))]
        message = error["msg"].removeprefix("Value error, ")
        if error["type"] == "key":
            path.append(error["ctx"]["key"])
        elif error["type"] == "missing":
            message = "this value is required. Add it."
        elif error["type"] != "value_error":
            expected = message.removeprefix("Input ").split(", unable")[0]
            if error["type"] in ("model_type", "dict_type"):
                expected = "should be a mapping of `key: value` pairs"
            elif error["type"] == "tuple_type":
                expected = "should be a pair in brackets, [a, b]"
            message = f"{expected}, but it is {str(error['input'])[:60]!r}. Correct the value."
        lower = tuple(part.lower() for part in path)
        known = (self.lines[lower[:n]] for n in range(len(lower), 0, -1) if lower[:n] in self.lines)
        line = next(known, 0)
        return f"{self.name}{f', line {line}' if line else ''}: {'.'.join(path)}: {message}"


def _respelled(name: str, existing: Mapping[str, Any]) -> str:
    """Find a key that differs in case alone. Parameters such as `a` and `A` may both exist."""
    return next((key for key in existing if key.lower() == name.lower() and len(key) > 2), name)


def read_config(
    config: str | os.PathLike[str] | Mapping[str, Any], sets: Sequence[str] = ()
) -> Source:
    """Read a YAML file or take a mapping, and apply ``KEY=VALUE`` overrides."""
    lines: yaml_text.Lines = {}
    if isinstance(config, Mapping):
        name = "the config"
        folder = Path.cwd()
        document = plain(_without_units(dict(config), ""))
    else:
        path = Path(config).expanduser()
        name = str(config)
        folder = path.absolute().parent
        text = read_text(path, "bytes of config")
        if stamp := _STAMP.search(text):
            check_format(path, int(stamp[1]))
        document, lines = yaml_text.parse(text, name)
        if not isinstance(document, dict):
            raise InputError(
                f"{name}: a config is a YAML mapping, such as `signal: {{model: turning_point}}`. "
                "`hpcsig init` writes examples."
            )
    source = Source(name, document, lines)
    for override in sets:
        key, equals, text = override.partition("=")
        if not equals:
            raise InputError(
                f"--set {override}: write it as KEY=VALUE, as in experiment.hours=400."
            )
        quoted = text if text.startswith(("{", "[")) else _VARIABLE.sub(_variable, text)
        value = yaml_text.parse(quoted, f"--set {key}")[0]
        value = _anchored(value, key, [folder, Path.cwd()])
        source = source.changed(key.strip(), value, "--set")
    return replace(source, document=_anchored(source.document, "", [folder]))


def _without_units(value: Any, key: str) -> Any:
    """Refuse the quantities in a mapping, since each key has its own unit. Put times in UTC."""
    if isinstance(value, Mapping):
        return {name: _without_units(item, f"{key}.{name}") for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_units(item, key) for item in value]
    if (unit := unit_of(value)) is not None:
        raise InputError(
            f"{key[1:]} is a quantity in '{unit}'. A config takes plain numbers, in MHz, K, "
            "degrees and hours: convert it with .to_value()."
        )
    return value.utc.jd if hasattr(value, "jd") else value


def kind_of_path(key: str) -> str | None:
    """Return the last part of a dotted `key`, in lower case, if its value may name a file."""
    *_, section, kind = f".{key}".lower().split(".")
    return kind if kind in _PATH_KEYS and section not in _NO_PATHS else None


def _anchored(value: Any, key: str, folders: list[Path]) -> Any:
    """Expand the paths in `value`, each against the first of `folders` that has the file."""
    kind = kind_of_path(key)
    if isinstance(value, dict):
        return {name: _anchored(item, f"{key}.{name}", folders) for name, item in value.items()}
    if kind in CLOCKS and (isinstance(value, list) or _A_TIME.fullmatch(str(value))):
        return value
    if isinstance(value, list):
        return [_anchored(item, key, folders) for item in value]
    if kind is None or not isinstance(value, str):
        return value
    if kind not in ("file", "map") and _NOT_A_PATH.fullmatch(value.strip()):
        return value
    text = _VARIABLE.sub(_variable, value.strip())
    suffix = ""
    if text.lower() == _WORDS.get(kind):
        return text.lower()
    if kind == "model":
        if not re.search(r"\.py:\w+$", text):
            return text
        text, colon, function = text.rpartition(":")
        suffix = colon + function
    options = [folder / os.path.expanduser(text) for folder in folders]  # noqa: PTH111
    return os.path.realpath(next((p for p in options if matching(p)), options[0])) + suffix


def _variable(match: re.Match[str]) -> str:
    value = os.environ.get(match[1]) or match[2]
    if value is None:
        raise InputError(
            f"the config uses ${{{match[1]}}}, which is not set. Export {match[1]}."
            + where_to_get(match.string)
        )
    return value


def config_text(document: dict[str, Any]) -> str:
    """Write a resolved config as YAML that runs again as it is."""
    return f"# hpcsig config, format {FORMAT}\n{yaml_text.dump(document)}"


def flatten(document: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each dotted key that has a value."""
    for name, value in document.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{name}.")
        elif value is not None:
            yield prefix + name, value


def stated_keys(config: Config) -> frozenset[str]:
    """Return the dotted keys that have another value than their default."""
    return frozenset(dict(flatten(config.model_dump(exclude_defaults=True))))
