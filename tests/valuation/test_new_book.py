"""A new kind of book takes one module in `valuation/books`, and no other change."""

import sys
from pathlib import Path

import pytest

import thiele
import valuation.books
from tests.support import EQUITY, assert_figure, make_run
from valuation.book import BOOKS


@pytest.fixture
def deposits(monkeypatch):
    """As if `new_book/deposits.py` stood in the package."""
    monkeypatch.setattr(BOOKS, "_classes", dict(BOOKS.classes()))
    monkeypatch.setattr(BOOKS, "_discovered", False)
    folders = [*valuation.books.__path__, str(Path(__file__).parent / "new_book")]
    monkeypatch.setattr(valuation.books, "__path__", folders)
    yield
    sys.modules.pop("valuation.books.deposits", None)


def test_it_is_valued_hedged_stressed_and_reported(deposits):
    keys = {
        "curve": {"flat": 0.03},
        "scenarios.paths": 256,
        "scenarios.indices.equity": EQUITY,
        "books.savings": {"kind": "deposit", "amount": 1000, "units": 200, "term": 5},
        "assets": {"value": 1200, "mix": {"cash": 1}},
        "risk": {"levels": [0.9], "horizons": [1]},
        "solvency": {"sensitivities": {"boom": {"equity": 0.25}}},
    }
    results, bond = thiele.value(make_run(keys), out="out"), 1000 / 1.03**5
    assert_figure(results.figure("reserve", "savings"), bond + 200)
    assert_figure(results.figure("deflated_cash_flows", "savings", type="repayments"), bond + 200)
    assert_figure(results.figure("hedge", "savings", asset="long_bond"), bond)
    assert_figure(results.figure("hedge", "savings", asset="equity"), 200)
    assert any(figure.figure == "terminal_var" for figure in results.figures)
    assert_figure(results.figure("scr", module="interest"), 1000 / (1 + 0.03 * (1 - 0.46)) ** 5 - bond)
    losses = results.array("total/stress_losses")["value"].to_pandas()
    assert losses.loc["equity type 1", "savings"] == pytest.approx(-0.39 * 200)
    report = Path("out/report.html").read_text(encoding="utf-8")
    assert "savings" in report and "repayments" in report.lower()
