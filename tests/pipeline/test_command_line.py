import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

from tests.support import EQUITY, command, invoke, make_run, write_toml

POLICIES = [{"age": 60, "term": 3, "endowment": 100, "policy_id": "=1+1"}, {"age": 50, "term": 4, "premium": 1}]


def test_value_prints_what_it_saves_and_leaves_other_files_alone():
    Path("out/arrays").mkdir(parents=True)
    Path("out/arrays/mine.txt").write_text("mine")
    write_toml(make_run(old=POLICIES))
    invoke("value", "run.toml", "--out", "out")
    write_toml(make_run({"assets.mix": {"cash": 1}}, life=POLICIES))
    done = invoke("value", "run.toml", "--out", "out", "--json", "--set", "scenarios.paths=40")
    printed = json.loads(done.stdout)
    assert done.exit_code == 0
    assert printed == json.loads(Path("out/results.json").read_text())
    assert printed["scenarios"]["real_world"]["paths"] == 40
    assert Path("out/arrays/mine.txt").exists()
    assert not list(Path("out").glob("*/old/*"))

    reserve = next(row["value"] for row in printed["figures"] if row["figure"] == "reserve")
    policies = pd.read_csv(Path("out") / printed["tables"]["life/reserve_by_policy"])
    assert policies["value"].sum() == pytest.approx(reserve)
    assert list(policies["policy_id"]) == ["'=1+1", "2"]
    assert xr.open_zarr(Path("out") / printed["arrays"]["life/cash_flows"])["value"].dims == ("time", "type")
    along = xr.open_zarr(printed["cubes"]["life/reserve_along_paths"])["value"]
    assert along.isel(time=0, result=0).to_numpy() == pytest.approx(reserve)
    report = Path("out/report.html").read_text(encoding="utf-8")
    assert all(record["sha256"] in report for record in printed["inputs"])
    assert "One-year loss in own funds" in report


def test_all_faults_come_at_once_and_nothing_is_written():
    correlations = {"rates": {"a": 0.9, "b": 0.9}, "a": {"b": -0.9}}
    overrides = {"scenarios.sede": 1, "scenarios.indices": {"a": EQUITY, "b": EQUITY}}
    overrides |= {"scenarios.correlations": correlations, "life_tables.short.file": "short.csv"}
    overrides |= {"life_tables.lost.file": "lost.csv", "books.other.lapse.rates": 0.1}
    Path("short.csv").write_text("age,qx\n60,0.1\n61,1\n")
    rows = [{"age": 20, "term": 1, "premium": "12x", "life_table": "short"}]
    run = make_run(overrides, life=rows, other=[{"age": 20, "premium": 1}])
    done = invoke("value", write_toml(run))
    assert done.exit_code == 2
    for message in (
        "scenarios.sede: unknown key. Did you mean 'seed'?",
        "books.other.lapse.rates: unknown key. Did you mean 'rate'?",
        "lost.csv: the file that life_tables.lost names does not exist",
        "life.csv, row 2, column premium, value '12x': this is not a number",
        "life.csv, row 2, column age, value '20': the age is outside the table 'short'",
        "other.csv, column term: the column is missing",
        "not positive semi-definite). The nearest possible ones are: rates.a = 0.4999",
    ):
        assert message in done.stderr
    assert not list(Path().glob("thiele-*"))


@pytest.mark.parametrize(
    "arguments",
    [
        ("check", "absent.toml"),
        ("value", "run.toml", "--only", "reserve"),
        ("value", "run.toml", "--set", "scenarios.paths"),
        ("value", "run.toml", "--set", "scenarios.paths=true"),
        ("value", "run.toml", "--out", "run.toml/results"),
        ("scenarios", "show", "../../elsewhere"),
    ],
)
def test_bad_arguments_exit_with_2(arguments):
    write_toml(make_run())
    assert invoke(*arguments).exit_code == 2


def test_sets_are_listed_and_shown():
    set_id = json.loads(invoke("generate", write_toml(make_run()), "--json").stdout)["scenarios"]["risk_neutral"]["id"]
    assert set_id in invoke("scenarios", "list").stdout
    assert "hull-white" in invoke("scenarios", "show", set_id).stdout
    assert json.loads(invoke("scenarios", "show", set_id, "--json").stdout)["manifest"]["validation"]["passed"]


def test_init_gives_a_sound_example_and_overwrites_nothing():
    assert invoke("init", "mine").exit_code == 0
    assert "No faults found" in invoke("check", "mine/run.toml").stdout
    Path("mine/run.toml").write_text("edited")
    assert invoke("init", "mine").exit_code == 2
    assert Path("mine/run.toml").read_text() == "edited"


def test_a_user_s_own_modules_do_not_disturb_the_command_and_are_named_in_library_use():
    Path("pipeline.py").write_text("raise SystemExit('the wrong module ran')")
    assert command("check", write_toml(make_run())).returncode == 0
    library = subprocess.run([sys.executable, "-c", "import thiele; thiele.check"], capture_output=True, text=True)
    assert "pipeline.py hides thiele's own package 'pipeline'" in library.stderr
