"""The run file as TOML, with `--set` overrides."""

from __future__ import annotations

import codecs
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from storage.faults import refuse


def parse_toml(data: bytes, file: str) -> dict[str, Any]:
    encoding = "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        return tomllib.loads(data.decode(encoding))
    except UnicodeDecodeError as error:
        raise refuse("the run file is not UTF-8 text", "Save it as UTF-8.", file=file) from error
    except tomllib.TOMLDecodeError as error:
        raise refuse(f"this is not valid TOML: {error}", "Correct that line.", file=file) from error


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """From `key=value` texts. A value is TOML, or else plain text."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals):
            raise refuse(f"--set {assignment} is not of the form key=value", "For example: scenarios.paths=50000.")
        try:
            # An id is text, even if it happens to read as a number.
            overrides[key] = text.strip("\"'") if key.endswith(".id") else tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            overrides[key] = text
    return overrides


def with_overrides(raw: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `raw` with each dotted key set."""
    result = _copied(raw)
    for key, value in overrides.items():
        *parents, last = key.split(".")
        table = result
        for parent in parents:
            table = table.setdefault(parent, {})
            if not isinstance(table, dict):
                raise refuse(f"{parent} is not a table, so this cannot be set", "Set the whole value.", key=key)
        table[last] = value
    return result


def _copied(table: Mapping[str, Any]) -> dict[str, Any]:
    return {key: _copied(value) if isinstance(value, Mapping) else value for key, value in table.items()}
