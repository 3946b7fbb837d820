"""What Windows and macOS do to files, as far as Linux can imitate it."""

from pathlib import Path

import pytest

import thiele
from storage import outages
from storage.location import Location
from tests.support import faults_of, make_run

POLICIES = [{"age": 60, "term": 3, "endowment": 1}]


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_a_table_that_is_open_in_excel_leaves_the_earlier_results_whole(monkeypatch):
    thiele.value(make_run(life=POLICIES), only=["reserves"], out="out")
    earlier, rename = contents("out"), Path.rename

    def unless_open(path, target):
        if path.name == "reserve_by_policy.csv":
            raise PermissionError(13, "The file is being used by another process", str(path))
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", unless_open)
    with pytest.raises(thiele.ThieleError, match=r"reserve_by_policy\.csv open in another program"):
        thiele.value(make_run(life=POLICIES * 2), only=["reserves"], out="out")
    assert contents("out") == earlier


@pytest.mark.parametrize("names", [("life", "Life"), ("aux",)])
def test_books_must_be_able_to_have_folders_of_their_own(names):
    (fault,) = faults_of(make_run(**dict.fromkeys(names, POLICIES)))
    assert f"books.{names[-1]}: a book cannot have this name" in fault


def test_a_set_cannot_be_named_after_a_device():
    stored = thiele.generate(make_run()).scenarios["risk_neutral"]
    with pytest.raises(thiele.InputError, match="device"):
        thiele.name_scenarios(stored.id, "eur/con")


def test_urls_of_files_and_drives_are_folders(tmp_path):
    assert Location.of((tmp_path / "my store").as_uri()) == Location.of("my store")
    assert Location.of("file:///C:/store") == Location.of("C://store") == Location.of("C:/store")


def test_a_file_that_is_held_for_a_moment_is_waited_for(monkeypatch):
    monkeypatch.setattr(outages, "_HELD_OPEN", 60.0)
    refusals = [PermissionError(13, "Access is denied")]

    def read():
        if refusals:
            raise refusals.pop()
        return b"lease"

    assert outages.patiently("read", read, remote=False) == b"lease"
