"""The run file's JSON schema, from the settings classes and their attribute docstrings.

pydantic's own schema describes JSON input, with nulls, and knows neither the registries nor the keys that
are parsed by hand. It would also read the docstrings whenever a class is defined, which slows every start.
"""

from __future__ import annotations

import ast
import datetime
import inspect
import itertools
import re
import sys
import types
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from pipeline.inputs.run import RunFile
from pipeline.schema_parts import Choice, Form, Key, holds, study_keys
from storage.tables.source import TableSource, Texts

Schema = dict[str, Any]

FILE = "file"
"""The name of the definition of a table's file, with the options for reading it."""

_TYPES = {bool: "boolean", int: "integer", float: "number", str: "string"}
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum", "pattern": "pattern"}
_LENGTHS = {"array": "Items", "string": "Length", "object": "Properties"}
_ONE_OR_LIST = get_args(Texts)[1]


def run_file_schema() -> Schema:
    """Draft 7, which editors support best. A definition's title is the first place where its table can stand."""
    builder = _Builder()
    builder.definitions[FILE] = {"title": "A table's file", **builder.table(Form(TableSource), _Place("FILE"))}
    builder.names[TableSource] = FILE
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "A run file of thiele",
        **builder.table(Form(RunFile, study_keys()), _Place("")),
        "definitions": builder.definitions,
    }


@dataclass(frozen=True)
class _Place:
    path: str
    variant: str = ""
    """The model or the kind of book that the path is in."""
    fitted: bool = False
    """Whether a `calibrate` table may supply keys that are otherwise required."""

    def under(self, key: str) -> _Place:
        path = f"{self.path}.{key}".lstrip(".")
        common = path.endswith("rates.calibrate")  # to all rates models
        return _Place(path, "" if common else self.variant, self.fitted and key != "calibrate")


class _Builder:
    def __init__(self) -> None:
        self.definitions: dict[str, Schema] = {}
        self.names: dict[object, str] = {}

    def table(self, form: Form, place: _Place) -> Schema:
        keys = {name: key for name, key in (_keys(form.settings) | dict(form.keys)).items() if key is not None}
        properties = {}
        for name, key in keys.items():
            described = {"description": key.description} if key.description else {}
            default = {} if key.default is None else {"default": key.default}
            properties[name] = self.value(key.annotation, place.under(name)) | described | default
        others = False if form.others is None else self.value(form.others, place.under("NAME"))
        schema: Schema = {"type": "object", "properties": properties, "additionalProperties": others}
        if required := [name for name, key in keys.items() if key.required and name != form.tag]:
            schema["x-required" if place.fitted else "required"] = required
            if place.fitted and "calibrate" in keys:
                schema |= {"if": {"required": ["calibrate"]}, "else": {"required": required}}
        if form.tag:
            schema["required"] = [form.tag, *schema.get("required", ())]
        return schema

    def reference(self, form: Form, place: _Place) -> Schema:
        identity = (form.settings, *form.keys) if form.keys or form.tag else form.settings
        if identity not in self.names:
            if form.tag and form.settings:
                place = replace(place, variant=form.settings.model_fields[form.tag].default)
            title = f"{place.path} ({place.variant})" if place.variant else place.path
            name = re.sub(r"[^\w.-]+", "-", title.replace("+", "p")).strip("-")
            while name in self.definitions:
                name, title = f"{name}-other", f"{title}, another form"
            self.names[identity], self.definitions[name] = name, {"title": title}
            self.definitions[name] |= self.table(form, replace(place, fitted=place.fitted or "calibrate" in form.keys))
        return {"$ref": f"#/definitions/{self.names[identity]}"}

    def value(self, annotation: Any, place: _Place) -> Schema:
        origin, arguments = get_origin(annotation), get_args(annotation)
        if isinstance(annotation, Form):
            # In draft 7, whatever stands beside a reference is ignored.
            return {"allOf": [self.reference(annotation, place)]}
        if isinstance(annotation, Choice):
            return _any_of(self.value(option, place) for option in annotation.options)
        if origin is Annotated:
            if isinstance(tag := getattr(arguments[-1], "discriminator", None), str):
                return _any_of(self.value(Form(option, tag=tag), place) for option in get_args(arguments[0]))
            return _constrained(self.value(arguments[0], place), arguments[1:])
        if origin in (Union, types.UnionType):
            return _any_of(self.value(option, place) for option in arguments if option is not type(None))
        if origin is Literal:
            # typing's cache takes two orders of the same choices for one, so theirs depends on the order of imports.
            return {"enum": sorted(arguments, key=lambda choice: (isinstance(choice, str), choice))}
        if origin in (dict, Mapping):
            names = {"propertyNames": self.value(arguments[0], place)} if get_origin(arguments[0]) is Literal else {}
            return {"type": "object", **names, "additionalProperties": self.value(arguments[1], place.under("NAME"))}
        if origin in (tuple, list):
            fixed = origin is tuple and arguments[-1] is not ...
            items = _any_of(self.value(item, place) for item in arguments if item is not ...)
            return {"type": "array", "items": items} | dict.fromkeys(("minItems", "maxItems") * fixed, len(arguments))
        if annotation is datetime.date:
            return {"type": "string", "format": "date"}
        if annotation in _TYPES:
            return {"type": _TYPES[annotation]}
        if isinstance(annotation, type) and issubclass(annotation, BaseModel):
            table = self.value(Form(annotation), place)
            alone = [name for name, field in annotation.model_fields.items() if field.is_required()] == ["file"]
            return _any_of([{"type": "string"}, table]) if alone and issubclass(annotation, TableSource) else table
        raise TypeError(f"Say in pipeline.schema_parts what {place.path} holds: {annotation!r} does not tell.")


def _any_of(options: Iterable[Schema]) -> Schema:
    distinct: list[Schema] = []
    for option in options:
        distinct += [each for each in option.get("anyOf", [option]) if each not in distinct]
    return distinct[0] if len(distinct) == 1 else {"anyOf": distinct}


def _constrained(schema: Schema, metadata: Iterable[Any]) -> Schema:
    for entry in metadata:
        if isinstance(entry, FieldInfo):
            schema = _constrained(schema, entry.metadata)
        elif getattr(entry, "func", None) is _ONE_OR_LIST.func:
            schema = _any_of([schema["items"], schema])
        elif "anyOf" in schema:
            schema = _any_of(_constrained(option, [entry]) for option in schema["anyOf"])
        else:
            counted = _LENGTHS.get(schema.get("type", ""))
            words = _BOUNDS | ({"min_length": f"min{counted}", "max_length": f"max{counted}"} if counted else {})
            limits = {word: getattr(entry, name, None) for name, word in words.items()}
            schema = schema | {word: limit for word, limit in limits.items() if limit is not None}
    return schema


def _keys(settings: type[BaseModel] | None) -> dict[str, Key]:
    if settings is None:
        return {}
    if not settings.__pydantic_complete__:
        settings.model_rebuild(raise_errors=False)
    keys = {}
    for name, field in settings.model_fields.items():
        owners = [owner for owner in settings.__mro__ if name in inspect.get_annotations(owner)]
        stated = (_docstrings(owner.__module__).get((owner.__name__, name)) for owner in owners)
        default = None if field.is_required() or isinstance(field.default, BaseModel) else field.default
        keys[field.alias or name] = Key(
            holds().get((owners[0], name)) or Annotated[field.annotation, field],
            next(filter(None, stated), ""),
            field.is_required(),
            None if field.default_factory or default == () else to_jsonable_python(default),
        )
    return keys


@cache
def _docstrings(module: str) -> dict[tuple[str, str], str]:
    """By class and attribute."""
    found = {}
    for owner in ast.parse(inspect.getsource(sys.modules[module])).body:
        for pair in itertools.pairwise(owner.body) if isinstance(owner, ast.ClassDef) else ():
            match owner, *pair:
                case ast.ClassDef(name), ast.AnnAssign(ast.Name(key)), ast.Expr(ast.Constant(str(text))):
                    found[name, key] = " ".join(text.split())
    return found
