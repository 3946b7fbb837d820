import numpy as np
import pandas as pd
import pytest

import thiele
from esg.curves.basic import Flat
from tests.esg.markets import BBB, PRICES
from tests.support import EQUITY, HULL_WHITE, assert_mean, checked, faults_of, make_run, paths_of
from valuation.holdings import along_paths
from valuation.holdings.along_paths import Portfolio
from valuation.holdings.pricing import price, values_today

DOLLARS = {
    "curve": {"flat": 0.05},
    "rates": HULL_WHITE,
    "exchange_rate": {"spot": 0.9, "volatility": 0.1},
    "indices": {"equity": EQUITY},
}
BOND = {"kind": "bond", "face": 100, "coupon": 0.04, "maturity": 10, "issuer": "government"}
LINES = {
    "bund": BOND,
    "rich": BOND | {"market_value": 100, "issuer": "corporate", "rating": "Aa2"},
    "pool": BOND | {"maturity": 3.3, "coupons_per_year": 2, "issuer": "corporate", "rating": "BBB-"},
    "treasury": BOND | {"currency": "USD", "coupon": 0.05, "issuer": "other-government"},
    "yankee": BOND | {"currency": "USD", "maturity": 2.7, "issuer": "corporate", "rating": "BBB", "market_value": 96},
    "linker": BOND | {"kind": "linker", "coupon": 0, "maturity": 5, "index_ratio": 1.2},
    "swap": {"kind": "swap", "face": 1000, "coupon": 0.03, "maturity": 8, "side": "receiver"},
    "payer": {"kind": "swap", "face": 500, "coupon": 0.04, "maturity": 2.5, "side": "payer", "currency": "USD"},
    "marked": {"kind": "swap", "face": 1000, "coupon": 0.03, "maturity": 8, "side": "payer", "market_value": -7},
    "shares": {"kind": "equity", "market_value": 50, "currency": "EUR", "equity_type": "type-1"},
    "us_shares": {"kind": "equity", "market_value": 50, "currency": "USD"},
    "dollars": {"kind": "cash", "market_value": 10, "currency": "USD"},
}


def holdings_run(lines=LINES, overrides=None):
    pd.DataFrame([{"holding_id": name, **line} for name, line in lines.items()]).to_csv("holdings.csv", index=False)
    markets = {"indices": {"equity": EQUITY, "prices": PRICES}, "credit": {"BBB": BBB}, "currencies": {"USD": DOLLARS}}
    keys = {f"scenarios.{key}": value for key, value in markets.items()}
    keys |= {"curve": {"flat": 0.03}, "assets": {"holdings": "holdings.csv", "currency": "EUR"}}
    return make_run(keys | (overrides or {}), life=[{"age": 40, "term": 5, "endowment": 300}])


def bond_price(coupon, years, rate):
    return 100 * (coupon * (1 - (1 + rate) ** -years) / rate + (1 + rate) ** -years)


def test_values_today_follow_the_textbook():
    results = thiele.value(holdings_run(), only="reserves")
    table = results.array("total/holdings").to_dataframe()
    expected = {"bund": bond_price(0.04, 10, 0.03), "treasury": 90, "linker": 120 * (1.02 / 1.03) ** 5, "swap": 0}
    expected |= {"rich": 100, "yankee": 86.4, "marked": -7, "us_shares": 45, "dollars": 9}
    assert table["value"][list(expected)].to_dict() == pytest.approx(expected, abs=1e-9)
    assert table["spread"]["rich"] == pytest.approx(np.log(1.04 / 1.03))
    assert table["modified_duration"]["rich"] == pytest.approx((1 - 1.04**-10) / 0.04)
    assert results.figure("assets").value == pytest.approx(table["value"].sum())
    assert results.figure("holdings_value", kind="equity").value == pytest.approx(95)
    assert results.figure("own_funds").value == pytest.approx(table["value"].sum() - results.figure("reserve").value)
    assert any("no credit model for rich" in note for note in results.notes)


def test_ratings_give_steps_and_credit_models():
    found = {held.id: (held.credit_quality_step, held.credit) for held in checked(holdings_run()).holdings}
    assert [found[name] for name in ("bund", "rich", "pool")] == [(None, None), (1, None), (3, "BBB")]


def test_other_curves_keep_the_spreads():
    run = holdings_run()
    paths = paths_of(run)
    priced = price(checked(run).holdings, paths)
    np.testing.assert_allclose(values_today(priced, paths), [line.value for line in priced], atol=1e-9)
    rebased = paths.rebased(Flat(rate=0.05))
    moved = dict(zip(LINES, values_today(priced, rebased), strict=True))
    assert moved["rich"] == pytest.approx(bond_price(0.04, 10, 1.05 * 1.04 / 1.03 - 1))
    assert moved["swap"] == pytest.approx(10 * bond_price(0.03, 8, 0.05) - 1000)
    assert (moved["treasury"], moved["shares"]) == pytest.approx((90, 50))
    assert Portfolio(priced).along(rebased).value[0, 0] == pytest.approx(sum(moved.values()))
    abroad = dict(zip(LINES, values_today(priced, paths, {"USD": Flat(rate=0.06)}), strict=True))
    assert abroad["treasury"] == pytest.approx(0.9 * bond_price(0.05, 10, 0.06))


@pytest.mark.parametrize("steps", [1, 4])
def test_each_holding_with_its_income_earns_the_risk_free_rate(steps):
    run = holdings_run(overrides={"scenarios.paths": 4000, "scenarios.steps_per_year": steps})
    paths = paths_of(run)
    for line in price(checked(run).holdings, paths):
        deflated = Portfolio([line]).along(paths).with_income(paths["cash"]) * paths["deflator"]
        np.testing.assert_allclose(deflated[0], line.value, atol=1e-9)
        for date in (steps, -1):
            assert_mean(deflated[date], line.value)


def test_many_bonds_are_priced_from_key_maturities(monkeypatch):
    lines = {f"b{n}": BOND | {"maturity": 0.4 + n * 0.713, "coupons_per_year": 2} for n in range(40)}
    run = holdings_run(lines)
    paths = paths_of(run)
    portfolio = Portfolio(price(checked(run).holdings, paths))
    quick = portfolio.along(paths)
    monkeypatch.setattr(along_paths, "_EXACT_PAYMENTS", 10**6)
    np.testing.assert_allclose(quick.value, portfolio.along(paths).value, rtol=1e-7)


def test_every_fault_of_the_file_is_reported():
    lines = {
        "price": BOND | {"face": 1e6, "market_value": 101.2},
        "blind": BOND | {"issuer": "corporate"},
        "yen": BOND | {"currency": "JPY"},
        "house": {"kind": "property", "market_value": 5, "coupon": 0.03},
        "swap": {"kind": "swap", "face": 1, "coupon": 0.03, "coupons_per_year": 3},
        "odd": BOND | {"rating": "good", "kind": "linker"},
    }
    faults = "\n".join(faults_of(holdings_run(lines)))
    expected = ["row 2, column market_value, value '101.2': this is far", "row 3, column market_value", "'JPY'"]
    expected += [
        "no total-return index 'property'",
        "does not apply to property",
        "column side",
        "column coupons_per_year",
    ]
    expected += ["row 6, column maturity", "'good'", "column index_ratio"]
    assert [text for text in expected if text not in faults] == []


def test_holdings_do_not_go_with_a_mix():
    (fault,) = faults_of(holdings_run(overrides={"assets.mix": {"cash": 1}}))
    assert "Remove mix and value" in fault
