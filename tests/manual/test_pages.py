"""What can be checked of the manual without running it."""

import ast
import posixpath
import re
import tomllib
from collections import Counter
from functools import cache
from urllib.parse import unquote

import jsonschema
import pytest
from typer.main import get_command

import thiele
from benchmarks.catalogue import NAMES
from pipeline.exchange.description import ImportFile
from tests.manual.pages import PAGES, RUNNABLE, anchors, blocks, links, quoted
from tests.support import ROOT
from thiele.commands import app

BLOCKS = [block for page in PAGES for block in blocks(page)]
COMMAND = get_command(app)
NOT_RUN = {"README.md": 1, "docs/cluster.md": 5, "docs/scheduling.md": 1}
"""How many blocks of each page need what a test cannot have. Each says why."""


def targets(page):
    """The file, relative to the repository, and the anchor of each link that stays in it."""
    for link in links(page):
        if not link.startswith("https://"):
            file, _, anchor = unquote(link).partition("#")
            yield posixpath.normpath(posixpath.join(posixpath.dirname(page), file)) if file else page, anchor


def test_every_link_and_anchor_resolves():
    broken = [
        f"{page}: {file}#{anchor}"
        for page in PAGES
        for file, anchor in targets(page)
        if not (ROOT / file).exists() or (anchor and anchor not in anchors(file))
    ]
    assert broken == []


def test_the_readme_links_every_page():
    assert set(PAGES) - {file for file, _ in targets("README.md")} == {"README.md"}


def test_the_blocks_that_are_not_run_are_known():
    assert Counter(block.place.partition(":")[0] for block in BLOCKS if block.not_run) == NOT_RUN


def test_no_example_hides_from_the_tests_under_another_language():
    known = {*RUNNABLE, "toml", "csv", "text", "math", "json", "yaml", "ipython", ""}
    assert [block.place for block in BLOCKS if block.language not in known] == []


def test_python_blocks_parse():
    assert all(ast.parse(block.text, block.place).body for block in BLOCKS if block.language == "python")


def test_the_product_in_the_manual_is_the_bundled_one():
    (shown,) = [block for block in BLOCKS if block.title == "withdrawals.py"]
    assert shown.text == (ROOT / "thiele/examples/own-product/withdrawals.py").read_text(encoding="utf-8")


@cache
def fragment_validator():
    def nothing_required(schema):
        if isinstance(schema, list):
            return [nothing_required(part) for part in schema]
        if isinstance(schema, dict):
            kept = {word: part for word, part in schema.items() if not (word == "required" and isinstance(part, list))}
            return {word: nothing_required(part) for word, part in kept.items()}
        return schema

    return jsonschema.Draft7Validator(nothing_required(thiele.schema()))


def fragment_faults(text):
    def as_json(value):
        if isinstance(value, dict):
            return {key: as_json(entry) for key, entry in value.items()}
        if isinstance(value, list):
            return [as_json(entry) for entry in value]
        return value.isoformat() if hasattr(value, "isoformat") else value

    raw = tomllib.loads(text)
    if "layout" in raw:  # an import file, which is always shown whole
        return [str(fault) for fault in ImportFile.parse(raw).faults()]
    return [f"{error.json_path}: {error.message[:200]}" for error in fragment_validator().iter_errors(as_json(raw))]


def test_toml_blocks_have_the_run_files_keys_and_values():
    faults, text = {}, ""
    for block in BLOCKS:
        if block.language == "toml":
            # Keys with no table of their own go on in the last table of the block before.
            text = text + block.text if block.continues and not block.text.startswith("[") else block.text
            faults[block.place] = fragment_faults(text)
    assert {place: found for place, found in faults.items() if found} == {}


@pytest.mark.parametrize("text", ["scenarios.path = 1", "books.a.lapse.rat = 0.1", 'scenarios.rates.model = "g3"'])
def test_a_wrong_fragment_is_noticed(text):
    assert fragment_faults(text)


def unknown_in(line):
    """The first word of a call of `thiele` that is not one of its commands or options, if there is one."""
    command, words = COMMAND, re.sub(r'"[^"]*"|#.*', "", line).split()[1:]
    while words and getattr(command, "commands", None) and re.fullmatch("[a-z]+", words[0]):
        if (name := words.pop(0)) not in command.commands:
            return name
        command = command.commands[name]
    known = {"--help", *(option for parameter in command.params for option in parameter.opts)}
    return next((option for option in re.findall(r"--[a-z-]+", " ".join(words)) if option not in known), None)


def test_commands_and_functions_that_are_mentioned_exist():
    assert (unknown_in("thiele value run.toml --olny risk"), unknown_in("thiele closes lst")) == ("--olny", "lst")
    modules = {path.stem for path in (ROOT / "thiele").iterdir()}
    unknown = []
    for page in PAGES:
        code = [block.text for block in blocks(page) if block.language in (*RUNNABLE, "")]
        for line in "\n".join([*quoted(page), *code]).splitlines():
            if re.match(r"thiele [a-z-]", line) and unknown_in(line):
                unknown.append(f"{page}: {line}")
            names = re.findall(r"(?<![\w/.])thiele\.(\w+)", line)
            unknown += [f"{page}: thiele.{name}" for name in names if name not in modules and not hasattr(thiele, name)]
    assert unknown == []


def test_benchmarks_that_are_mentioned_exist():
    unknown = []
    for page in PAGES:
        text = (ROOT / page).read_text(encoding="utf-8")
        for module, name in re.findall(r"python -m (benchmarks[\w.]*)(?: ([a-z]\w+))?", text):
            path = ROOT.joinpath(*module.split("."))
            runs = (path / "__main__.py").exists() or (
                path.with_suffix(".py").exists() and "__main__" in path.with_suffix(".py").read_text(encoding="utf-8")
            )
            if not runs or (module == "benchmarks" and name and name not in NAMES):
                unknown.append(f"{page}: {module} {name}")
    assert unknown == []
