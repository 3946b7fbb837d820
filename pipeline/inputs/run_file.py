"""The run file as TOML, with `--set` overrides."""

from __future__ import annotations

import codecs
import datetime
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from storage.faults import refuse
from storage.tables.parquet import name_frame

_STRING = re.compile(r"""\xa0|#.*|'[^'\n]*'|"(?:[^"\\\n]|\\.)*\"""")
_FILE_NAME = re.compile(r'"[^"]*\.[A-Za-z]\w{1,6}"')
_DATE = re.compile(r"\{date(?::([^{}]*))?\}")
_ESCAPE = re.compile(r"\\\\|\\u[0-9a-fA-F]{4}")


def parse_toml(data: bytes, file: str) -> dict[str, Any]:
    encoding = "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        return tomllib.loads(_STRING.sub(_as_meant, re.sub(r"\r\n?", "\n", data.decode(encoding))))
    except UnicodeDecodeError as error:
        raise refuse("the run file is not UTF-8 text", "Save it as UTF-8.", file=file) from error
    except (ValueError, RecursionError) as error:
        cure = "Correct that line. Text needs straight quotes, and numbers a decimal point and no percent sign."
        raise refuse(f"this is not valid TOML: {error}", cure, file=file) from error


def _as_meant(match: re.Match[str]) -> str:
    """In a quoted file name with single backslashes they part folders, where TOML would see a tab in "\\table.csv"."""
    text = match[0]
    if text == "\xa0":
        return " "
    return text.replace("\\", "\\\\") if _FILE_NAME.fullmatch(text) and "\\" in _ESCAPE.sub("", text) else text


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
    """A copy of `raw` with each dotted key set. Paths and DataFrames become file names.

    In any text, {date} and {date:%Y%m%d} become the valuation date.
    """
    result: dict[str, Any] = _copied(raw, "")
    for key, value in overrides.items():
        *parents, last = key.split(".")
        table = result
        for parent in parents:
            table = table.setdefault(parent, {})
            if not isinstance(table, dict):
                raise refuse(f"{parent} is not a table, so this cannot be set", "Set the whole value.", key=key)
        table[last] = _copied(value, key)
    try:
        date = datetime.date.fromisoformat(str(result.get("valuation_date")))
    except ValueError:
        return result
    return {key: dated(value, date) for key, value in result.items()}


def dated(value: Any, date: datetime.date) -> Any:
    """`value` with {date} and {date:FORMAT} in its texts filled in."""
    if isinstance(value, dict):
        return {key: dated(entry, date) for key, entry in value.items()}
    if isinstance(value, list):
        return [dated(entry, date) for entry in value]
    if isinstance(value, str) and _DATE.search(value):
        return _DATE.sub(lambda match: format(date, match[1] or ""), value)
    return value


def _copied(value: Any, place: str) -> Any:
    if isinstance(value, Mapping):
        return {key: _copied(entry, f"{place}.{key}".lstrip(".")) for key, entry in value.items()}
    if isinstance(value, list):
        return [_copied(entry, place) for entry in value]
    if isinstance(value, pd.DataFrame):
        return name_frame(value, place)
    return os.fspath(value) if isinstance(value, os.PathLike) else value
