"""Frozen, checked values that come from the run file or from a manifest."""

from __future__ import annotations

import copy
import hashlib
import json
import types
import typing
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from storage.faults import Fault, Faults, suggestion


def _only_numbers(value: object) -> object:
    if isinstance(value, bool | str):
        raise ValueError("this must be a number, written without quotes")
    return value


Number = Annotated[float, BeforeValidator(_only_numbers)]
Whole = Annotated[int, BeforeValidator(_only_numbers)]


class Settings(BaseModel):
    """Base of every table in the run file and of every model's parameters."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def parse(cls, raw: object) -> Self:
        """Check `raw`, raising every fault in it at once."""
        faults = Faults()
        parsed = cls.salvage(raw, faults)
        faults.raise_any()
        assert parsed is not None
        return parsed

    @classmethod
    def salvage(cls, raw: object, faults: Faults, under: str | None = None) -> Self | None:
        """Check `raw`, adding to `faults`. Unknown keys alone still give a value, so checking can go on."""
        try:
            return cls.model_validate(raw)
        except ValidationError as error:
            details = [detail for detail in error.errors() if not _only_lacks_faulty_items(detail)]
        faults.add(*(_fault(cls, raw, detail, under) for detail in details))
        if any(detail["type"] != "extra_forbidden" for detail in details):
            return None
        pruned = copy.deepcopy(raw)
        for detail in details:
            *parents, last = _keys(pruned, detail)
            table: Any = pruned
            for key in parents:
                table = table[key]
            del table[last]
        return cls.salvage(pruned, faults, under)


def digest(*parts: object) -> str:
    """A short hash of JSON values. Key order does not count."""
    text = json.dumps(parts, sort_keys=True, separators=(",", ":"), allow_nan=False)
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def _only_lacks_faulty_items(detail: ErrorDetails) -> bool:
    """pydantic counts a list after dropping its faulty items, which have faults of their own."""
    given = detail["input"]
    return (
        detail["type"] == "too_short" and isinstance(given, list | tuple) and len(given) >= detail["ctx"]["min_length"]
    )


def _keys(raw: Any, detail: ErrorDetails) -> list[str | int]:
    """The keys that the user wrote, without the names that pydantic gives to a union's members."""
    keys: list[str | int] = []
    for position, key in enumerate(detail["loc"], 1):
        if (isinstance(raw, Mapping) and key in raw) or (isinstance(raw, list | tuple) and key in range(len(raw))):
            raw = typing.cast(Any, raw)[key]
            keys.append(key)
        elif detail["type"] == "missing" and position == len(detail["loc"]):
            keys.append(key)
    return keys


def _tables(annotation: object) -> Iterator[type[BaseModel]]:
    if not isinstance(annotation, types.GenericAlias) and isinstance(annotation, type):
        if issubclass(annotation, BaseModel):
            yield annotation
    else:
        for argument in typing.get_args(annotation):
            yield from _tables(argument)


def _fields(table: type[BaseModel]) -> dict[str, FieldInfo]:
    return {field.alias or name: field for name, field in table.model_fields.items()}


def _known_keys(root: type[BaseModel], parents: list[str | int]) -> list[str]:
    tables = [root]
    for key in parents:
        fields = [field for table in tables for name, field in _fields(table).items() if name == key]
        tables = [table for field in fields for table in _tables(field.annotation)] or tables
    return list(dict.fromkeys(name for table in tables for name in _fields(table)))


def _fault(root: type[BaseModel], raw: object, detail: ErrorDetails, under: str | None) -> Fault:
    keys = _keys(raw, detail)
    key = ".".join(str(part) for part in (under, *keys) if part is not None) or None
    if detail["type"] == "extra_forbidden":
        return Fault("unknown key", suggestion(str(keys[-1]), _known_keys(root, keys[:-1])), key=key)
    if detail["type"] == "missing":
        return Fault("this key is missing", "Add it.", key=key)
    if detail["type"] in ("model_type", "dict_type"):
        message = "this must be a table of keys"
    elif detail["type"] == "too_short":
        message = f"this has too few values. Give at least {detail['ctx']['min_length']}."
    else:
        message = detail["msg"].removeprefix("Value error, ").replace("Input should", "this must")
    problem, _, cure = message.partition(". ")
    value = None if isinstance(detail["input"], Mapping) else str(detail["input"])
    return Fault(problem.rstrip("."), cure, key=key, value=value)
