"""Everything that is promised to users, as text."""

import dataclasses
import datetime
import inspect
import json
from functools import cached_property

import typer

import thiele
import thiele.products
from pipeline.glossary import glossary
from tests.api.keys import keys_of, the_schema
from thiele.commands import app


def signature(function):
    """With annotations as they are written, which no version of Python or of a library changes."""
    parts = []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in parts:
            parts.append("*")
        stars = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
        annotation = f": {parameter.annotation}" if isinstance(parameter.annotation, str) else ""
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        parts += [f"{stars}{name}{annotation}{default}"] * (name != "self")
    returned = inspect.signature(function).return_annotation
    return f"({', '.join(parts)})" + (f" -> {returned}" if isinstance(returned, str) else "")


def members(kind):
    fields = {field.name: field.type for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else {}
    for name in sorted({*fields, *dir(kind)} - set(dir(Exception))):
        member = inspect.getattr_static(kind, name, None)
        if name.startswith("_"):
            continue
        if name in fields:
            yield f"{name}: {fields[name]}"
        elif isinstance(member, property | cached_property):
            yield f"{name}: {(member.fget if isinstance(member, property) else member.func).__annotations__['return']}"
        else:
            yield name + (signature(getattr(kind, name)) if callable(getattr(kind, name)) else "")


def python_names():
    for name in thiele.__all__:
        if not isinstance(found := getattr(thiele, name), type):
            yield f"thiele.{name}{signature(found)}"
        elif issubclass(found, Exception):
            yield f"class thiele.{name}({found.__base__.__name__})"
            yield from (f"    {attribute}" for attribute in vars(found()))
        else:
            yield f"class thiele.{name}"
            yield from (f"    {member}" for member in members(found))
    for name in thiele.products.__all__:
        yield f"thiele.products.{name}"


def commands(command, words):
    def written(parameter):
        if parameter.param_type_name == "argument":
            return parameter.metavar or parameter.name.upper()
        default = "" if parameter.default in (None, False) or parameter.required else f"={parameter.default}"
        text = parameter.opts[0] + default + (f" (${parameter.envvar})" if parameter.envvar else "")
        return text if parameter.required else f"[{text}]"

    arguments = [written(each) for each in command.params if each.param_type_name == "argument"]
    options = sorted(written(each) for each in command.params if each.param_type_name != "argument")
    yield " ".join([words, *arguments, *options])
    for name, inner in sorted(getattr(command, "commands", {}).items()):
        yield from commands(inner, f"{words} {name}")


def run_file_keys():
    def choices(schema):
        inner = [*schema.get("anyOf", ()), *([schema["items"]] if "items" in schema else ())]
        return [*map(json.dumps, schema.get("enum", ())), *(choice for each in inner for choice in choices(each))]

    for definition in (the_schema(), *sorted(the_schema()["definitions"].values(), key=lambda each: each["title"])):
        own, reads_a_file = keys_of(definition)
        yield definition["title"] + ", with the options of a file" * reads_a_file
        for name, key in sorted(own.items()):
            default = f" = {json.dumps(key['default'])}" if "default" in key else ""
            yield f"    {name}{default}" + (f" of {' '.join(choices(key))}" if choices(key) else "")


def sample_results(text="text"):
    """With something in every part."""
    today = datetime.date(2025, 12, 31)
    created = datetime.datetime(2026, 1, 5, tzinfo=datetime.UTC)
    stored = thiele.SetReference(
        "1a", text, "risk_neutral", today, "cir", 8, 5.0, 1, (text,), True, created, text, False
    )
    figures = [thiele.Figure(book, "reserve", 1234.5, 2.5, low=1230.0, high=1239.0) for book in ("total", text)]
    gates, inputs = (thiele.Gate(text, False, text),), (thiele.InputFile(key=text, file=text, sha256="00"),)
    return thiele.Results(today, {"risk_neutral": stored}, tuple(figures), gates, (text,), {}, {}, inputs, {})


def results_keys():
    for name, content in sorted(sample_results().to_dict().items()):
        first = content["risk_neutral"] if name == "scenarios" else content[0] if isinstance(content, list) else None
        yield name + (f": {' '.join(sorted(first))}" if isinstance(first, dict) else "")


def public_names():
    figures = sorted(glossary().figures.items())
    sections = {
        "Python": python_names(),
        "Commands": commands(typer.main.get_command(app), "thiele"),
        "Keys of the run file": run_file_keys(),
        "Figures": (f"{name} [{term.unit}] {' '.join(sorted(term.labels))}".strip() for name, term in figures),
        "Keys of results.json": results_keys(),
    }
    head = "Promised to users: add to this, and change nothing. `python -m tests.api.references` rewrites it.\n"
    return head + "".join("\n".join([f"\n# {title}", *lines, ""]) for title, lines in sections.items())
