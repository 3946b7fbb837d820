"""What would make capital or own funds look better or worse than they are, without a word."""

import pandas as pd
import pytest

import thiele
from tests.solvency.test_capital import TERM, by_hand, capital, charge, small_run
from tests.solvency.test_revaluation import run_of
from tests.valuation.test_holdings import BOND, LINES, holdings_run

LOSS = -0.4 * (by_hand() @ [1, 2, 0])


def term_run(options):
    """One profitable and one loss-making row, with no lapses and no surrender values."""
    run = small_run({"books": {"life": options}})
    rows = [TERM | {"policy_id": name, "life_table": "base", "premium": due} for name, due in (("a", 30), ("b", 15))]
    pd.DataFrame(rows).to_csv("life.csv", index=False)
    return run


def term_cover(options):
    return capital(term_run(options))


def test_profitable_cover_takes_a_mass_lapse_even_if_no_lapses_are_expected():
    results = term_cover({})
    assert charge(results, "lapse") == pytest.approx(LOSS)
    assert not any("mass lapse" in note for note in results.notes)


def test_a_mass_lapse_that_is_turned_off_is_noted_with_its_amount():
    results = term_cover({"mass_lapse": False})
    assert charge(results, "lapse") == 0
    (note,) = (note for note in results.notes if "life takes no mass lapse" in note)
    assert note.startswith("As the run file asks") and f"{LOSS:,.0f}" in note


def test_active_lives_of_a_disability_book_take_a_mass_lapse():
    run = run_of("multi-state", {"solvency": {}})
    rows = pd.read_csv("multi-state.csv")
    rows.assign(premium=1000).to_csv("multi-state.csv", index=False)
    results = thiele.value(run, only=["reserves", "capital"])
    profit = -results.figure("reserve", "book", state="active").value
    assert profit > 0 and charge(results, "lapse") == pytest.approx(0.4 * profit)


def test_a_product_that_pays_nothing_on_a_mass_lapse_is_noted():
    for options, noted in (({}, True), ({"mass_lapse": True}, False)):
        run = run_of("product", {"scenarios.steps_per_year": 12, "solvency.books.book": {"lapse": ["lapse"]} | options})
        assert any("pays nothing to those who leave" in note for note in capital(run).notes) == noted


def test_tax_relief_beyond_the_loss_is_noted():
    for relief, noted in ((1e9, True), (100, False)):
        notes = capital(small_run({"deferred_tax_relief": relief})).notes
        assert any("exceeds the loss" in note for note in notes) == noted


def test_the_volatility_adjustment_does_not_move_the_assets():
    pd.DataFrame({"maturity": [1, 5, 10, 20], "rate": [0.02, 0.025, 0.028, 0.03]}).to_csv("rates.csv", index=False)
    curve = {"file": "rates.csv", "smith_wilson": {"ultimate_forward_rate": 0.033}}
    lines = LINES | {"spread": BOND | {"issuer": "corporate", "spread": 0.01}}
    basic, adjusted = (
        thiele.value(holdings_run(lines, {"curve": curve | more, "solvency": {}}), only=["reserves", "capital"])
        for more in ({}, {"volatility_adjustment": 0.005})
    )
    values = [results.array("total/holdings")["value"].to_numpy() for results in (basic, adjusted)]
    assert values[1] == pytest.approx(values[0], abs=1e-9)
    assert adjusted.figure("reserve").value < basic.figure("reserve").value
    assert adjusted.figure("total_assets").value == pytest.approx(basic.figure("total_assets").value)
    assert any("priced without the volatility adjustment" in note for note in adjusted.notes)
