import json
from pathlib import Path

import pandas as pd
import pytest

import thiele
from tests.support import invoke, write_policies, write_toml
from tests.unit_linked_support import savings_run
from thiele.explanation import explain

DYNAMIC = {"lapse": {"rate": 0.05, "moneyness_slope": 0.8}}


@pytest.mark.parametrize(("term", "keys"), [(3, DYNAMIC), (5, {})])
def test_the_working_adds_up_to_the_value_on_a_stored_path(term, keys):
    run = savings_run({"term": term, "maturity_guarantee": 1100}, overrides={"scenarios.paths": 520}, **keys)
    by_path = thiele.value(run, only="reserves").arrays["savings/value_by_path"]["value"]
    table = explain(run, "P1", path=515)
    assert table["deflated_cash_flow"].sum() == pytest.approx(float(by_path[515]), rel=1e-12)
    assert ("beyond_horizon" in table) == (term > 3)


def test_the_forward_path_needs_no_set_and_shows_the_contract_s_own_variables():
    table = explain(savings_run({"maturity_guarantee": 1100}, overrides={"curve": {"flat": 0.03}}, **DYNAMIC), "P1")
    assert table["account"].to_numpy() == pytest.approx(1000 * 1.03 ** table["time"].to_numpy())
    assert table["lapse_rate"][0] == pytest.approx(0.05 * (1 + 0.8 * (table["account"][0] / 1100 - 1)))
    assert not list(Path().glob("*/sets"))


def test_the_command_prints_and_saves_the_same_table():
    run = write_toml(savings_run({"policy_id": "=1+1"}))
    table, arguments = explain(run, "=1+1"), ("explain", run, "--policy", "=1+1")
    assert "is worth 10,000.00 on the path: forward" in invoke(*arguments).stdout
    assert json.loads(invoke(*arguments, "--json").stdout)["rows"][3]["deaths"] == table["deaths"][3]
    for name in ("working.csv", "working.xlsx"):
        assert invoke(*arguments, "--out", name).exit_code == 0
    sheets = pd.read_excel("working.xlsx", sheet_name=None, engine="calamine")
    for saved in (pd.read_csv("working.csv"), sheets["working"]):
        pd.testing.assert_frame_equal(saved, table, check_dtype=False)
    assert "=1+1" in sheets["policy"].to_numpy()


def test_any_book_can_be_chosen_and_mistakes_are_named():
    life = {
        "kind": "life",
        "policies": write_policies("life", [{"policy_id": "P1", "age": 50, "term": 2, "endowment": 1}]),
    }
    run = write_toml(savings_run(overrides={"books.life": life}))
    reserve = thiele.value(run, only="reserves").figure("reserve", "life").value
    assert explain(run, "P1", book="life")["deflated_cash_flow"].sum() == pytest.approx(reserve)
    for arguments, expected in (
        (["P1"], "Name one of: savings, life"),
        (["P2"], "no policy has the id 'P2'"),
        (["P1", "--book", "saving"], "Did you mean 'savings'?"),
        (["P1", "--path", "16"], "numbered from 0 to 15"),
        (["P1", "--real-world"], "no forward path"),
        (["P1", "--out", "working.txt"], "End it with .csv or .xlsx"),
    ):
        done = invoke("explain", run, "--policy", *arguments)
        assert (done.exit_code, expected in done.stderr) == (2, True), done.stderr
