"""Two of lifelib's models (lifelib 0.17.2, MIT), written as products and reconciled to it.

The comparisons that run lifelib need the extra `dev`. The validation page and the benchmarks use these runs too.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import thiele
from esg.paths import Paths
from tests.support import SHARED, checked, needs_shared
from tests.unit_linked_support import projected, values_by_path
from valuation.book import Request

pytestmark = pytest.mark.slow
HERE = Path(__file__).parent


def library(name):
    lifelib = pytest.importorskip("lifelib", reason="lifelib is not installed")
    return Path(lifelib.__file__).parent / "libraries" / name


@pytest.fixture
def read_model():
    modelx = pytest.importorskip("modelx", reason="lifelib is not installed")
    pytest.importorskip("openpyxl", reason="lifelib needs openpyxl, which is not installed")
    yield lambda folder: modelx.read_model(folder).Projection
    for model in list(modelx.get_models().values()):
        model.close()


def basic_term(folder):
    """lifelib discounts each month at the spot rate of its whole year, so the curve has a price for each month."""
    months = np.arange(1, 25 * 12 + 1)
    spot = pd.read_excel(folder / "disc_rate_ann.xlsx", engine="calamine")["zero_spot"].to_numpy()[months // 12]
    pd.DataFrame({"maturity": months / 12, "price": (1 + spot) ** (-months / 12)}).to_csv("curve.csv", index=False)
    premiums = {"keys": ["age_at_entry", "policy_term"], "column": "premium_rate", "fill_down": True}
    book = {
        "kind": "product",
        "product": str(HERE / "basic_term.py"),
        "policies": str(folder / "model_point_table.xlsx"),
        "parameters": {"acquisition": 300, "maintenance": 60, "inflation": 0.01},
        "tables": {
            "mortality": {"file": str(folder / "mort_table.xlsx"), "keys": ["Age"], "across": [0, 5]},
            "premium_rate": {"file": str(folder / "premium_table.xlsx"), **premiums},
        },
    }
    scenarios = {"paths": 2, "years": 24, "steps_per_year": 12, "tenors": [], "rates": {"model": "deterministic"}}
    run = {"valuation_date": "2025-12-31", "curve": {"file": "curve.csv"}, "scenarios": scenarios}
    return thiele.value(run | {"books": {"term": book}}, only="reserves")


@needs_shared
def test_basic_term_has_lifelib_s_present_value():
    results = basic_term(SHARED / "data/model-points/BasicTerm_ME")
    assert -results.figure("reserve", "term").value == pytest.approx(215_146_132.07, abs=0.01)


@pytest.mark.filterwarnings("ignore:::modelx", "ignore:::pandas")
def test_basic_term_agrees_with_lifelib_policy_by_policy(read_model):
    folder = library("basiclife/BasicTerm_ME")
    ours = basic_term(folder).arrays["term/reserve_by_policy"]["value"]
    # Premiums and claims of 100,000 cancel to less than 1 in one policy.
    np.testing.assert_allclose(-ours, read_model(folder).pv_net_cf(), rtol=1e-8, atol=1e-6)


def cash_value(folder, **parameters):
    codes = {"spec_id": {"A": 1, "B": 2, "C": 3, "D": 4}}
    specifications = {"file": str(folder / "product_spec_table.xlsx"), "keys": ["spec_id"]}
    scales = {"surr_charge_id": {"type_1": 1, "type_3": 3}}
    charges = {"file": str(folder / "surr_charge_table.xlsx"), "keys": ["duration"], "across": [1, 3]}
    unused = dict.fromkeys(("fee", "cost_of_insurance", "mortality", "lapse"), 0)
    book = {
        "kind": "product",
        "product": str(HERE / "cash_value.py"),
        "policies": {
            "file": str(folder / "model_point_moneyness.xlsx"),
            "columns": {"policy_id": "point_id"},
            "codes": codes,
        },
        "parameters": {"acquisition": 5000, "maintenance": 500, "inflation": 0.01, "commission": 0.05}
        | unused
        | parameters,
        "tables": {
            "load": specifications | {"column": "load_prem_rate", "codes": codes},
            "level_premium": specifications
            | {"column": "premium_type", "codes": codes | {"premium_type": {"SINGLE": 0, "LEVEL": 1}}},
            "charge_scale": specifications
            | {"column": "surr_charge_id", "codes": codes | scales, "defaults": {"surr_charge_id": 0}},
            "charge": charges | {"columns": {str(scale): f"type_{scale}" for scale in (1, 2, 3)}},
        },
    }
    scenarios = {"paths": 1000, "years": 10, "steps_per_year": 12, "rates": {"model": "deterministic"}}
    scenarios["indices"] = {"equity": {"model": "black-scholes", "volatility": 0.03}}
    run = {"valuation_date": "2025-12-31", "curve": {"flat": float(np.expm1(0.02))}, "scenarios": scenarios}
    return run | {"books": {"savings": book}}


@pytest.mark.filterwarnings("ignore:::modelx", "ignore:::pandas")
def test_cash_value_agrees_with_lifelib_on_each_of_its_paths(read_model):
    folder = library("savings/CashValue_ME_EX4")
    model, run = read_model(folder), checked(cash_value(folder))
    definition = run.scenarios.definitions["risk_neutral"]
    equity = np.vstack([np.ones(1000), np.cumprod(1 + model.inv_return_table()[:1000, :120].T, axis=0)])
    deflator = np.repeat(np.exp(-0.02 * definition.grid.times)[:, None], 1000, axis=1)
    paths = Paths(definition, range(1000), {"equity": equity, "deflator": deflator}.__getitem__)
    projection = run.books["savings"].projector(Request(definition))(paths)

    theirs = model.pv_net_cf().reshape(9, 1000)
    np.testing.assert_allclose(-values_by_path(paths, projection), theirs.sum(axis=0), rtol=1e-8)
    np.testing.assert_allclose(-next(iter(projection.totals.values())), theirs.sum(axis=1), rtol=1e-8)
    guarantee = projection.cash_flows["guarantee"].deflated(deflator).sum(axis=0)
    np.testing.assert_allclose(guarantee, model.pv_claims_over_av("MATURITY").reshape(9, 1000).sum(axis=0), rtol=1e-8)


@pytest.mark.filterwarnings("ignore:::modelx", "ignore:::pandas")
def test_cash_value_agrees_on_our_paths_with_decrements_and_charges(read_model):
    """The example has none of these, so they are switched on in both."""
    folder = library("savings/CashValue_ME_EX4")
    run = cash_value(folder, fee=0.001, cost_of_insurance=0.0004, mortality=0.01, lapse=0.05)
    model, log_growth = read_model(folder), np.diff(np.log(projected(run)[1]["equity"]), axis=0)
    model.shocks = np.pad((log_growth.T - (0.02 - 0.03**2 / 2) / 12) / (0.03 / 12**0.5), ((0, 0), (0, 122)))
    model.std_norm_rand.formula = "lambda: shocks"
    model.maint_fee_rate.formula = "lambda: 0.001"
    for name, rate in (("coi_rate", 0.0004), ("mort_rate", 0.01), ("lapse_rate", 0.05)):
        model.cells[name].formula = f"lambda t: {rate}"
    # As it stands, it would take a charge from policies that have no scale.
    model.surr_charge.formula = (
        "lambda t: has_surr_charge() * surr_charge_rate(t) * av_pp_at(t, 'MID_MTH') * pols_lapse(t)"
    )
    ours = thiele.value(run, only="reserves").arrays["savings/reserve_by_policy"]["value"]
    np.testing.assert_allclose(-ours, model.pv_net_cf().reshape(9, 1000).mean(axis=1), rtol=1e-8)
