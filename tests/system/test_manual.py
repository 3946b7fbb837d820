"""Every page of the manual that has commands or Python, followed from top to bottom."""

import shutil
from contextlib import ExitStack
from pathlib import Path

import pytest

import thiele
from tests.closes import dated_company
from tests.manual.pages import PAGES, blocks
from tests.manual.reader import Reader
from tests.support import SHARED, needs_shared, write_toml

pytestmark = pytest.mark.slow
FOLLOWED_ELSEWHERE = {"docs/notebook.md"}  # by tests/api/test_notebook.py


def example():
    thiele.init(".")


def example_with_a_set():
    thiele.generate(thiele.init("."))


def two_months():
    write_toml(dated_company())


def workbooks():
    Path("company/eiopa").mkdir(parents=True)
    for date in ("20251130", "20251231"):
        shutil.copy(SHARED / f"data/eiopa/EIOPA_RFR_{date}_Term_Structures.xlsx", "company/eiopa")


# What the reader's folder holds at the start of a page, unless it is the example.
FOLDERS = {
    "docs/tutorial.md": workbooks,
    "docs/close.md": two_months,
    "docs/cluster.md": two_months,
    "docs/scheduling.md": two_months,
    "docs/store.md": example_with_a_set,
}


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[needs_shared] * (FOLDERS.get(page) is workbooks))
        for page in PAGES
        if page not in FOLLOWED_ELSEWHERE and any(block.runs for block in blocks(page))
    ],
)
def test_the_page_can_be_followed(page, s3, monkeypatch, request, tmp_path):
    typed = [words for block in blocks(page) if block.runs and block.language == "sh" for words, _ in block.commands()]
    if any(words[:2] == ["thiele", "close"] for words in typed):  # quicker than a temporary server for each
        monkeypatch.setenv("PREFECT_API_URL", str(request.getfixturevalue("server").base_url).rstrip("/"))
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path / "prefect"))
    monkeypatch.setenv("PREFECT_UI_ENABLED", "false")
    monkeypatch.setenv("MPLBACKEND", "agg")
    FOLDERS.get(page, example)()
    with ExitStack() as stack:
        reader = Reader(monkeypatch, stack, s3.url)
        for block in blocks(page):
            reader.follow(block)
