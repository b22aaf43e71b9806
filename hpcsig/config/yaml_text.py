"""YAML as people write it, without the traps of YAML 1.1, and with the line of every key."""

import re
from typing import Any

import yaml

from hpcsig.errors import InputError
from hpcsig.limits import CONFIG_DEPTH, check_size

Lines = dict[tuple[str, ...], int]  # by lower-case path of keys

_INTEGER = re.compile(r"[-+]?\d[\d_]*")
_REAL = re.compile(r"[-+]?(\d[\d_]*\.?\d*|\.\d+)([eEdD][-+]?\d+)?")
_WORDS = {
    **dict.fromkeys(("", "~", "null")),
    **dict.fromkeys(("true", "yes", "on"), True),
    **dict.fromkeys(("false", "no", "off"), False),
}


def parse(text: str, source: str) -> tuple[Any, Lines]:
    """Read one document. ``1e5`` and ``1d5`` are numbers, ``010`` is ten, ``12:00:00`` is text."""
    try:
        try:
            root = _compose(text, source)
        except yaml.YAMLError:
            if "\t" not in text or (
                re.search(r"^ +\w", text, re.M) and re.search(r"^\t", text, re.M)
            ):
                raise
            root = _compose(text.replace("\t", "  "), source)
    except yaml.MarkedYAMLError as error:
        mark = error.context_mark or error.problem_mark
        raise InputError(
            f"{source}, line {mark.line + 1 if mark else 1}: not valid YAML ({error.problem}). "
            "Write `key: value`, indent with spaces, close every bracket, and begin a title or "
            "comment with #."
        ) from None
    except yaml.YAMLError as error:
        raise InputError(f"{source}: not valid YAML ({error}). Save it as plain text.") from None
    lines: Lines = {}
    if root is None:
        return None, lines
    count = _count(root, {}, source, 0)
    check_size(source, "config values", count, 200.0 * count, "Use fewer aliases.")
    return _build(root, (), lines, source), lines


def _compose(text: str, source: str) -> yaml.Node | None:
    depth = 0
    for event in yaml.parse(text, yaml.BaseLoader):  # composing recurses, so look first
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        _check_depth(depth, source)
    documents = [n for n in yaml.compose_all(text, yaml.BaseLoader) if n.value != ""]
    if len(documents) > 1:
        line = documents[1].start_mark.line + 1
        raise InputError(f"{source}, line {line}: a second document begins. Remove the `---`.")
    return documents[0] if documents else None


def _check_depth(depth: int, source: str) -> None:
    if depth > CONFIG_DEPTH:
        raise InputError(
            f"{source}: nesting or aliases go deeper than the limit of {CONFIG_DEPTH} levels, "
            "and could take any amount of memory. Flatten them."
        )


def _count(node: yaml.Node, known: dict[int, int], source: str, depth: int) -> int:
    """Count the values that `node` expands to, without expanding its aliases."""
    _check_depth(depth, source)
    if id(node) not in known:
        children = [] if isinstance(node, yaml.ScalarNode) else node.value
        if isinstance(node, yaml.MappingNode):
            children = [value for _, value in children]
        known[id(node)] = 1 + sum(_count(child, known, source, depth + 1) for child in children)
    return known[id(node)]


def _build(node: yaml.Node, path: tuple[str, ...], lines: Lines, source: str) -> Any:
    _check_depth(len(path), source)
    if isinstance(node, yaml.SequenceNode):
        return [_build(item, (*path, str(i)), lines, source) for i, item in enumerate(node.value)]
    if isinstance(node, yaml.ScalarNode):
        return node.value if node.style else _scalar(node.value)
    own: dict[str, Any] = {}
    merged: dict[str, Any] = {}
    for key, value in node.value:
        where = f"{source}, line {key.start_mark.line + 1}"
        if not isinstance(key, yaml.ScalarNode):
            raise InputError(f"{where}: a key must be a name. Quote a value that holds braces.")
        name = key.value.strip()
        if name in own:
            raise InputError(f"{where}: the key '{name}' is repeated. Keep one of them.")
        inner = (*path, name.lower())
        lines[inner] = key.start_mark.line + 1
        content = _build(value, inner, lines, source)
        if name == "<<" and isinstance(content, dict):
            merged |= content
        else:
            own[name] = content
    return merged | own


def _scalar(text: str) -> Any:
    if _INTEGER.fullmatch(text) and len(text) < 100:
        return int(text.replace("_", ""))
    if _REAL.fullmatch(text):
        return float(text.replace("_", "").lower().replace("d", "e"))
    return _WORDS.get(text.lower(), text)


class _Dumper(yaml.SafeDumper):
    def represent_str(self, data: str) -> yaml.ScalarNode:
        style = None if isinstance(_scalar(data), str) else "'"
        return self.represent_scalar("tag:yaml.org,2002:str", data, style)

    def ignore_aliases(self, data: Any) -> bool:
        return True


_Dumper.add_representer(str, _Dumper.represent_str)


def dump(document: Any) -> str:
    """Write a document that :func:`parse` reads back unchanged."""
    style: dict[str, Any] = {"default_flow_style": None, "width": 100, "allow_unicode": True}
    return yaml.dump(document, Dumper=_Dumper, sort_keys=False, **style)
