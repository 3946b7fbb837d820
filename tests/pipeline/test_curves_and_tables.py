from pathlib import Path

import numpy as np
import pytest

from tests.support import SHARED, checked, faults_of, make_run, needs_shared

ANNUITANT = [{"age": 65, "term": 0, "annuity": 1}]


def curve_of(settings, date="2025-12-31"):
    run = checked(make_run({"curve": settings, "valuation_date": date}))
    return run.scenarios.definitions["risk_neutral"].economy.curve


def workbook(date):
    return str(SHARED / f"data/eiopa/EIOPA_RFR_{date.replace('-', '')}_Term_Structures.xlsx")


@needs_shared
@pytest.mark.parametrize(
    ("date", "name", "adjusted", "rate"),
    [
        ("2020-12-31", "Euro", False, -0.00367),
        ("2022-12-31", "Euro", True, 0.03282),
        ("2025-12-31", "Sweden", False, 0.02873),
        ("2026-06-30", "Euro", True, 0.02990),
    ],
)
def test_eiopa_workbooks(date, name, adjusted, rate):
    curve = curve_of({"file": workbook(date), "name": name, "volatility_adjustment": adjusted}, date)
    assert curve.discount(10) == pytest.approx((1 + rate) ** -10, rel=1e-12)


@needs_shared
def test_last_month_s_workbook_is_refused():
    curve = {"file": workbook("2025-11-30"), "name": "Euro", "volatility_adjustment": False}
    assert "the curve is of 2025-11-30" in faults_of(make_run({"curve": curve}))[0]


def test_tables_of_rates_and_prices_have_constant_forwards_between_maturities():
    Path("rates.csv").write_text("maturity,rate\n1,-0.01\n20,0.02\n")
    Path("prices.csv").write_text(f"maturity,price\n0,1\n1,{1 / 0.99}\n20,{1.02**-20}\n")
    for file in ("rates.csv", "prices.csv"):
        assert curve_of({"file": file}).discount(10.5) == pytest.approx(np.sqrt(1.02**-20 / 0.99))
    assert curve_of({"file": "rates.csv", "compounding": "continuous"}).discount(20) == pytest.approx(np.exp(-0.4))


def test_a_short_curve_is_extended_only_on_request():
    Path("rates.csv").write_text("maturity,rate\n20,0.02\n")
    assert "the curve ends at 20 years" in faults_of(make_run({"curve": {"file": "rates.csv"}}, life=ANNUITANT))[0]
    assert curve_of({"file": "rates.csv", "extrapolate": "flat-forward"}).discount(50) == pytest.approx(1.02**-50)
