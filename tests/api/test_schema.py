import copy
import json
import tomllib
from functools import cache
from pathlib import Path

import jsonschema
import pytest

from esg.components import INDICES, RATES
from pipeline.study import study_kinds
from tests.api.keys import the_schema
from tests.support import ROOT, SHARED, invoke, make_run, needs_shared
from valuation.book import BOOKS


@cache
def validator():
    return jsonschema.Draft7Validator(the_schema())


def read(path):
    """As an editor sees it, with dates as text."""
    return json.loads(json.dumps(tomllib.loads(path.read_text(encoding="utf-8")), default=str))


def errors(run):
    return [f"{error.json_path}: {error.message[:200]}" for error in validator().iter_errors(run)]


def tables(table, path=()):
    yield path, table
    for key, value in table.items():
        if isinstance(value, dict):
            yield from tables(value, (*path, key))


def test_the_schema_is_valid_and_covers_all_that_is_registered():
    jsonschema.Draft7Validator.check_schema(schema := validator().schema)
    titles = {definition["title"] for definition in schema["definitions"].values()}
    for place, registry in (("scenarios.rates", RATES), ("scenarios.indices.NAME", INDICES), ("books.NAME", BOOKS)):
        assert {f"{place} ({name})" for name in registry.classes() if name != "imported"} <= titles
    assert {table for kind in study_kinds() for table in kind.tables} <= schema["properties"].keys()


@pytest.mark.parametrize(
    "folder", [ROOT / "thiele/examples", pytest.param(SHARED / "acceptance", marks=needs_shared)], ids=lambda p: p.name
)
def test_run_files_are_valid(folder):
    found = {path.parent.name: errors(read(path)) for path in folder.glob("*/run.toml")}
    assert len(found) >= 3 and found == {name: [] for name in found}


def test_a_misspelt_key_is_invalid_wherever_the_names_are_ours():
    run = read(ROOT / "thiele/examples/life-insurer/run.toml")
    ours = {key for table in validator().schema["definitions"].values() for key in table["properties"]}
    tried = 0
    for path, table in tables(run):
        if key := next((key for key in ("kind", "model", "paths", "file", "rate") if key in table), None):
            assert key in ours
            changed = copy.deepcopy(run)
            there = dict(tables(changed))[path]
            there[f"{key}x"] = there[key]
            assert not validator().is_valid(changed), path
            tried += 1
    assert tried > 10


@pytest.mark.parametrize(
    ("overrides", "valid"),
    [
        ({"solvancy": {}}, False),
        ({"scenarios.paths": 1}, False),
        ({"scenarios.paths": "1000"}, False),
        ({"scenarios.rates.model": "hull_white"}, False),
        ({"scenarios.rates.volatility": -0.01}, False),
        ({"scenarios.rates": {"model": "hull-white"}}, False),
        ({"scenarios.rates": {"model": "hull-white", "calibrate": {"swaptions": "quotes.csv"}}}, True),
        ({"scenarios.rates.calibrate.swaption": "quotes.csv"}, False),
        ({"scenarios.indices.stocks": {"model": "heston", "jumps": {}, "calibrate": {"options": "calls.csv"}}}, True),
        ({"scenarios.correlations.rates.equity": -0.1}, True),
        ({"scenarios.correlations.rates": -0.1}, False),
        ({"books.a": {"kind": "life", "policies": {"file": "a.csv", "ignore": "x", "where": {"type": [1, 2]}}}}, True),
        ({"books.a": {"kind": "life", "policies": {"file": "a.csv", "units": {"premium": "thousand"}}}}, False),
        ({"books.a": {"kind": "life", "policies": "a.csv", "funds": {}}}, False),
        ({"books.a": {"policies": "a.csv"}}, False),
        ({"solvency": {"rules": 2027, "parameters": {"property": 0.2}}}, True),
        ({"solvency.parameters.proprety": 0.2}, False),
    ],
)
def test_values_and_forms(overrides, valid):
    assert (errors(make_run(overrides)) == []) is valid


@pytest.mark.slow
def test_the_command_prints_or_saves_it():
    assert json.loads(invoke("schema").stdout) == validator().schema
    assert invoke("schema", "--out", "run.schema.json").exit_code == 0
    assert json.loads(Path("run.schema.json").read_text(encoding="utf-8")) == validator().schema
    assert "Cannot write" in invoke("schema", "--out", "nowhere/run.schema.json").stderr
