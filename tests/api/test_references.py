import ast
import re
from functools import cache

import pytest

import thiele
from pipeline.glossary import glossary
from tests.api.keys import the_schema
from tests.api.references import FILES, columns_page
from tests.support import ROOT


@pytest.mark.parametrize("path", FILES)
def test_generated_files_are_current(path):
    """If not, run `python -m tests.api.references`. In public-names.txt, only additions are allowed."""
    assert (ROOT / path).read_text(encoding="utf-8").splitlines() == FILES[path]().splitlines()


def test_every_key_is_described():
    tables = [the_schema(), *the_schema()["definitions"].values()]
    bare = [
        f"{t['title']}: {name}" for t in tables for name, key in t["properties"].items() if "description" not in key
    ]
    assert bare == []


@cache
def calls(start):
    """In the source, of the function that is written as `start`."""
    paths = [path for package in ("pipeline", "valuation", "storage") for path in (ROOT / package).rglob("*.py")]
    trees = [ast.parse(text) for path in paths if f"{start}(" in (text := path.read_text(encoding="utf-8"))]
    return [n for tree in trees for n in ast.walk(tree) if isinstance(n, ast.Call) and ast.unparse(n.func) == start]


@pytest.mark.slow
def test_every_column_that_the_source_names_is_listed():
    named = {call.args[0].value for call in calls("Column") if isinstance(call.args[0], ast.Constant)} - {""}
    assert len(named) > 50 and named - set(re.findall(r"`(\w+)`", columns_page())) == set()


@pytest.mark.slow
def test_every_figure_that_the_source_names_is_in_the_glossary():
    named = [call for call in calls("figure_of") if isinstance(call.args[1], ast.Constant)]
    assert len(named) > 40
    for call in named:
        labels = {keyword.arg for keyword in call.keywords} - {None, "unit"}
        assert labels <= set(glossary().figures[call.args[1].value].labels), ast.unparse(call)


def test_the_glossary_explains_just_the_labels_that_it_uses():
    assert {label for term in glossary().figures.values() for label in term.labels} == glossary().labels.keys()


@pytest.mark.slow
@pytest.mark.parametrize("example", ["life-insurer", "pension-fund", "own-product"])
def test_the_examples_figures_are_in_the_glossary(example):
    figures = thiele.value(ROOT / f"thiele/examples/{example}/run.toml", overrides={"scenarios.paths": 256}).figures
    assert figures and {figure.figure for figure in figures} - glossary().figures.keys() == set()
    for figure in figures:
        term = glossary().figures[figure.figure]
        assert figure.labels.keys() <= set(term.labels) and figure.unit == term.unit, figure
