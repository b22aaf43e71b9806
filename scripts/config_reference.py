"""Write the tables of keys in docs/config.md from the schema. A test checks that they agree."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

from hpcsig.config import schema
from hpcsig.config.fields import Section

PAGE = Path(__file__).parents[1] / "docs/config.md"
MARK = "<!-- `make docs` writes everything below this line. -->\n"


def _section(annotation: Any) -> type[Section] | None:
    options = (annotation, *get_args(annotation))
    return next((o for o in options if isinstance(o, type) and issubclass(o, Section)), None)


def _entry(annotation: Any) -> type[Section] | None:
    """Return the section of each entry, if `annotation` is that of an optional mapping."""
    for inner in get_args(annotation):
        if section := _section(inner) or _entry(inner):
            return section
    return None


def _rows(section: type[Section], prefix: str, listed: set[type[Section]]) -> Iterator[str]:
    listed.add(section)
    for name, field in section.model_fields.items():
        if field.description:
            has_default = not (
                field.default is None or field.default_factory or field.is_required()
            )
            default = (
                json.dumps(field.default).replace('"', "").replace(".0,", ",").replace(".0]", "]")
                if has_default
                else ""
            )
            shown = f"`{default.removesuffix('.0')}`" if default else ""
            yield f"| `{prefix}{name}` | {shown} | {field.description} |"
        # A section that is listed already is described in words, with a pointer to it.
        if (inner := _section(field.annotation)) and inner not in listed:
            yield from _rows(inner, f"{prefix}{name}.", listed)


def reference() -> str:
    """Return a table for each top-level section."""
    header = "| Key | Default | Meaning |\n| --- | --- | --- |"
    listed: set[type[Section]] = set()
    tables, loose = [], []
    for name, field in schema.Config.model_fields.items():
        if inner := _section(field.annotation) or _entry(field.annotation):
            prefix = f"{name}.NAME." if name in ("components", "datasets") else f"{name}."
            if field.description:
                loose.append(f"| `{name}` | | {field.description} |")
            tables.append("\n".join([f"### {name}\n", header, *_rows(inner, prefix, listed)]))
        else:
            default = "" if field.default_factory else f"`{field.default}`"
            loose.append(f"| `{name}` | {default} | {field.description} |")
    return "\n" + "\n\n".join(["\n".join([header, *loose]), *tables]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(PAGE.read_text().partition(MARK)[0] + MARK + reference())
