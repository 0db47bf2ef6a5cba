"""Changes the text of a site file and keeps its comments. The result still has to pass `parse`."""

from collections.abc import Mapping, Sequence
from typing import Any

import tomlkit

from hal.errors import BadInput


def table_values(text: str, path: Sequence[str]) -> dict[str, Any]:
    """The keys written in the table at `path`, such as `("doors", "front")`."""
    table = _document(text).unwrap()
    for name in path:
        table = table.get(name, {})
    return table


def put_table(text: str, path: Sequence[str], values: Mapping[str, object]) -> str:
    """Make the table at `path` hold exactly `values`, leaving out those that are None."""
    document = _document(text)
    table: Any = document
    for depth, name in enumerate(path, 1):
        if name not in table:
            table[name] = tomlkit.table(is_super_table=depth < len(path))
        table = table[name]
    for key in [key for key in table if values.get(key) is None]:
        del table[key]
    for key, value in values.items():
        if value is not None and table.get(key) != value:
            table[key] = value
    return tomlkit.dumps(document)


def remove_table(text: str, path: Sequence[str]) -> str:
    document = _document(text)
    table: Any = document
    for name in path[:-1]:
        table = table.get(name, {})
    if path[-1] not in table:
        raise BadInput(f"the site file has no [{'.'.join(path)}]")
    del table[path[-1]]
    return tomlkit.dumps(document)


def _document(text: str) -> tomlkit.TOMLDocument:
    try:
        return tomlkit.parse(text)
    except ValueError as error:
        raise BadInput(f"the site file is not valid TOML: {error}") from None
