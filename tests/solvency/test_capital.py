"""The stage `capital`, from the run file to the workbook."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import thiele
from pipeline.inputs.run_file import with_overrides
from tests.esg.markets import BBB
from tests.support import EQUITY, SHARED, faults_of, make_run, needs_shared, reference
from tests.valuation.test_holdings import BOND, bond_price, holdings_run
from tests.valuation.with_profit_support import fund_run
from valuation.solvency.templates import TITLES

Q = 0.01
TERM = {"age": 40, "term": 2, "count": 1000, "premium": 15, "death_benefit": 1000}
SAVINGS = {"age": 40, "term": 2, "count": 100, "endowment": 1000, "surrender_value": 900}


def small_run(solvency=None, overrides=None):
    """A constant q of 1% and a flat 3%, so that everything can be had by hand."""
    keys = {
        "curve": {"flat": 0.03},
        "scenarios.indices.equity": EQUITY,
        "life_tables.base": {"makeham": {"a": -np.log1p(-Q), "b": 0, "c": 1}},
        "books.life.payments": "yearly",
        "assets": {"value": 150_000, "mix": {"cash": 0.5, "equity": 0.2, "bond_2y": 0.3}},
        "solvency": solvency or {},
    }
    return make_run(keys | (overrides or {}), life=[TERM, SAVINGS])


def by_hand(first=Q, second=Q, rates=(0.03, 0.03)):
    """The values of the term cover's claims and premiums, and of the endowments."""
    one, two = 1 / (1 + rates[0]), 1 / (1 + rates[1]) ** 2
    claims = 1e6 * (first * one + (1 - first) * second * two)
    return np.array([claims, -15_000 * (1 - first) * one, 1e5 * (1 - first) * (1 - second) * two])


def capital(run, **options):
    return thiele.value(run, only="capital", **options)


def charge(results, module, **labels):
    return results.figure("scr", module=module, **labels).value


def test_a_small_company_by_hand():
    given = {
        "symmetric_adjustment": 0.2,
        "counterparty_default": 500,
        "concentration": 300,
        "deferred_tax_relief": 1000,
    }
    given |= {"operational": {"earned_premiums": 15_000, "previous_earned_premiums": 5000}, "capital_add_on": 70}
    given |= {
        "balance_sheet": {"other_liabilities": 2000, "subordinated_liabilities": 9000},
        "own_funds": {"tier_2": 9000},
    }
    given |= {"adjustments": [{"item": "best_estimate", "book": "life", "amount": 100, "reason": "Late claims"}]}
    results = capital(small_run(given | {"parameters": {"mcr_absolute_floor": 1}}))
    base, value = by_hand(), lambda name: results.figure(name).value
    mortality, catastrophe = ((stressed - base)[:2].sum() for stressed in (by_hand(0.0115, 0.0115), by_hand(0.0115)))
    longevity = (by_hand(0.008, 0.008) - base)[2]
    down = (by_hand(rates=(0.0075, 0.0105)) - base).sum() - 45_000 * ((1.03 / 1.0105) ** 2 - 1)
    equity = 30_000 * 0.49
    expected = {
        "mortality": mortality,
        "longevity": longevity,
        "catastrophe": catastrophe,
        "lapse": 0,
        "interest": down,
    }
    life = np.sqrt(mortality**2 + longevity**2 + catastrophe**2 + 0.5 * mortality * (catastrophe - longevity))
    market = np.sqrt(down**2 + equity**2 + down * equity + 300**2)
    operational = 0.04 * 15_000 + 0.04 * 9000
    expected |= {"equity": equity, "life": life, "market": market, "operational": operational}
    assert {name: charge(results, name) for name in expected} == pytest.approx(expected)
    basic = np.sqrt(market**2 + life**2 + 500**2 + 0.5 * (market * life + 500 * (market + life)))
    scr = basic + operational - 1000 + 70
    assert value("scr") == pytest.approx(scr) and results.figure("scr").standard_error == 0

    capitals = results.array("total/projected_scr")["value"].to_numpy()
    assert capitals[0] == pytest.approx(life + min(0.3 * life, operational)) and len(capitals) == 2
    assert value("risk_margin") == pytest.approx(0.06 * capitals @ [1 / 1.03, 1 / 1.03**2])
    funds = 150_000 - base.sum() - 100 - value("risk_margin") - 2000
    assert value("basic_own_funds") == pytest.approx(funds)
    assert value("solvency_ratio") == pytest.approx((funds - 9000 + scr / 2) / scr)
    linear = 0.021 * (base.sum() + 100) + 0.0007 * (1e6 - base[:2].sum())
    assert results.array("total/S.28.01")["value"].sel(row="R0300 Linear MCR").max() == pytest.approx(linear)
    assert value("mcr") == pytest.approx(np.clip(linear, 0.25 * scr, 0.45 * scr))
    notes = " ".join(results.notes)
    assert "Late claims" in notes and "limited to 10%" in notes and "balance_sheet.other_assets" in notes
    assert "counterparty_default" not in notes


def test_the_mortality_charge_runs_off_with_the_claims():
    run = small_run({"parameters": {"longevity": 0, "catastrophe": 0, "operational_cap": 0}})
    first, second = capital(run).array("total/projected_scr")["value"].to_numpy()
    assert second / first == pytest.approx(1e6 * (1 - Q) * Q / 1.03 / by_hand()[0])


@pytest.mark.parametrize(("options", "rate"), [({}, 0.4), ({"group_pension": True}, 0.7)])
def test_only_those_lapse_at_once_whose_leaving_costs(options, rate):
    run = small_run({"books": {"life": options}})
    pd.read_csv("life.csv").assign(premium=[30, 0]).to_csv("life.csv", index=False)
    assert charge(capital(run), "lapse") == pytest.approx(-rate * (by_hand() @ [1, 2, 0]))


def test_treaties_apply_in_order():
    treaties = {
        "first": {"book": "life", "kind": "surplus", "retention": 200, "lines": 3, "commission": 0.1},
        "second": {"book": "life", "kind": "quota-share", "share": 0.5},
    }
    gross, net = capital(small_run()), capital(small_run({"reinsurance": treaties}))
    ceded = by_hand() @ [0.8, 0.6 * 0.9 + 0.2, 0.8]
    assert net.figure("reinsurance_recoverables").value == pytest.approx(ceded)
    assert net.figure("best_estimate").value == gross.figure("best_estimate").value
    assert net.figure("net_best_estimate", "life").value == pytest.approx(by_hand().sum() - ceded)
    assert net.figure("total_assets").value == pytest.approx(150_000 + ceded)
    assert charge(net, "longevity") == pytest.approx(0.2 * charge(gross, "longevity"))
    assert net.figure("capital_at_risk").value == pytest.approx(0.2 * 1e6 - by_hand() @ [0.2, 0.26, 0])


def test_sensitivities_net_all_policies():
    changes = {"rates": {"rates": -0.01}, "bad year": {"mortality": 0.1, "equity": -0.25}}
    results = capital(small_run({"sensitivities": changes}))
    rises = (by_hand(rates=(0.02, 0.02)) - by_hand()).sum(), (by_hand(0.011, 0.011) - by_hand()).sum()
    gains = 45_000 * ((1.03 / 1.02) ** 2 - 1), -7500
    for name, rise, gain in zip(changes, rises, gains, strict=True):
        assert results.figure("best_estimate_change", "life", sensitivity=name).value == pytest.approx(rise)
        assert results.figure("own_funds_change", sensitivity=name).value == pytest.approx(gain - rise)


def test_holdings_take_their_own_stresses():
    lines = {
        "bund": BOND,
        "company": BOND | {"market_value": 100, "issuer": "corporate", "rating": "A"},
        "covered": BOND | {"market_value": 100, "issuer": "covered", "rating": "AAA"},
        "treasury": BOND
        | {"currency": "USD", "coupon": 0.05, "maturity": 1, "issuer": "other-government", "rating": "AA"},
        "listed": {"kind": "equity", "market_value": 1e6, "equity_type": "type-1"},
        "private": {"kind": "equity", "market_value": 250_000, "equity_type": "type-2"},
    }
    results = capital(holdings_run(lines, {"solvency": {"symmetric_adjustment": 0.0771}}))
    assert charge(results, "equity") == pytest.approx(581_048.38, abs=0.01)
    duration = (1 - 1.04**-10) / 0.04
    assert charge(results, "spread") == pytest.approx(7 + 3.5 + (0.7 + 0.5) * (duration - 5) + 90 * 0.011)
    assert charge(results, "currency") == pytest.approx(0.25 * 90)
    losses = results.array("total/stress_losses")["value"].sel(stress="interest up", part="general account")
    years = np.arange(1, 11)
    up = 0.03 * (1 + np.array([70, 70, 64, 59, 55, 52, 49, 47, 44, 42]) / 100)
    flows, moved = 4 + 100 * (years == 10), (1.03 / (1 + up)) ** years
    after = flows @ (moved * (1.03**-years + 2 * 1.04**-years)) + 0.9 * 105 / 1.085
    assert losses == pytest.approx(bond_price(0.04, 10, 0.03) + 290 - after)
    pegged = capital(holdings_run(lines, {"solvency": {"currency_shocks": {"USD": 0.0039}}}))
    assert charge(pegged, "currency") == pytest.approx(0.0039 * 90)


def test_a_ratings_index_is_stressed_as_a_bond():
    results = capital(small_run({}, {"scenarios.credit.BBB": BBB | {"maturity": 4}, "assets.mix": {"BBB": 1}}))
    losses = results.array("total/stress_losses")["value"].sel(part="general account").to_pandas() / 150_000
    assert losses["spread"] == pytest.approx(0.025 * 4 / 1.03 * np.exp(-BBB["spread"]))
    assert losses["interest down"] == pytest.approx(1 - (1.03 / 1.015) ** 4) and losses["equity type 2"] == 0
    assert results.array("total/S.02.01")["value"].sel(row="R0150 Corporate bonds") == 150_000
    (classes,) = (note for note in results.notes if "solvency.indices" in note)
    assert classes.endswith("so: equity as type-1.")


def with_profit_run(seed=1):
    bonds = [{"maturity": 6, "face": 150, "coupon": 0.04, "book_value": 150, "rating": "BBB"}]
    keys = {
        "scenarios.indices.equity": EQUITY,
        "scenarios.credit.BBB": BBB,
        "scenarios.paths": 200,
        "scenarios.seed": seed,
    }
    keys |= {"assets": {"value": 20, "mix": {"cash": 1}}, "solvency": {}}
    fund = {"equity": {"market_value": 40, "book_value": 30}, "gains": {"realise": 0.5}}
    return fund_run([{"technical_rate": 0}, {"technical_rate": 0.05}], bonds, keys, fund=fund, lapse={"rate": 0.05})


def test_bonuses_absorb_losses():
    results = thiele.value(with_profit_run(), only="reserves,capital")
    for ours, theirs in (("best_estimate", "reserve"), ("future_discretionary_benefits", "discretionary_benefits")):
        found, expected = results.figure(ours), results.figure(theirs, "fund")
        assert (found.value, found.standard_error) == pytest.approx((expected.value, expected.standard_error))
    assert results.figure("total_assets").value == pytest.approx(results.figure("assets").value)
    assert charge(results, "equity", basis="gross") == pytest.approx(0.39 * 40)
    for module in ("equity", "spread"):
        assert 0 < charge(results, module) < charge(results, module, basis="gross")
    net, gross = results.figure("basic_scr", basis="net").value, results.figure("basic_scr").value
    absorbed = min(gross - net, results.figure("future_discretionary_benefits").value)
    assert results.figure("scr").value == pytest.approx(gross - absorbed + charge(results, "operational"))
    # The policy with the dear guarantee should stay, and the other one leave: choosing beats stressing both.
    both = capital(with_overrides(with_profit_run(), {"solvency.sensitivities.up.lapse": 0.5}))
    chosen = results.array("total/stress_losses")["value"].sel(stress="lapse up", part="fund")
    assert chosen > max(-both.figure("own_funds_change", sensitivity="up").value, 0)


@pytest.mark.slow
def test_standard_errors_match_the_spread_over_seeds():
    runs = [capital(with_profit_run(seed)) for seed in range(20)]
    for name in ("scr", "solvency_ratio"):
        found = [results.figure(name) for results in runs]
        spread = np.std([figure.value for figure in found], ddof=1)
        assert 0.55 < spread / np.mean([figure.standard_error for figure in found]) < 1.6


@needs_shared
@pytest.mark.slow
def test_the_volatility_adjustment_and_the_other_rules():
    workbook = str(SHARED / "data/eiopa/EIOPA_RFR_20251231_Term_Structures.xlsx")

    def run(adjusted, solvency, **curve):
        curve |= {"file": workbook, "name": "Euro", "volatility_adjustment": adjusted}
        keys = {"curve": curve, "assets": {"value": 30, "mix": {"cash": 1}}, "solvency": solvency}
        return capital(make_run(keys, life=[{"age": 50, "term": 0, "annuity": 1}]))

    adjusted, basic = run(True, {}), run(False, {"compare": True})
    for results, other, label in ((adjusted, basic, "without"), (basic, adjusted, "with")):
        variant = results.figure("best_estimate", volatility_adjustment=label)
        assert variant.value == pytest.approx(other.figure("best_estimate").value)
    smoothing = {"first_smoothing_point": 20, "ultimate_forward_rate": 0.033}
    later = run(False, {"rules": 2027, "compare": True}, smoothing=smoothing, liquid_tenors=list(range(1, 21)))
    for name in ("best_estimate", "risk_margin", "scr", "solvency_ratio"):
        assert basic.figure(name, rules="2027").value == pytest.approx(later.figure(name).value)
        assert later.figure(name, rules="2016").value == pytest.approx(basic.figure(name).value, rel=2e-3)
    assert later.figure("risk_margin").value < 0.6 * basic.figure("risk_margin").value
    assert "rescaled to 18 bp" in " ".join(run(True, {"compare": True}).notes)


def test_the_workbook_and_the_report():
    hostile = {"sensitivities": {"=1+1": {"rates": 0.01}}, "compare": True}
    results = thiele.value(small_run(hostile), out="out")
    sheets = pd.read_excel("out/solvency.xlsx", sheet_name=None, engine="calamine")
    for name, sheet in sheets.items():
        stem = name if name in TITLES else name.lower().replace(" ", "_")
        numbers = pd.read_parquet(f"out/solvency/{stem}.parquet").select_dtypes("number")
        for copy in (sheet, pd.read_csv(f"out/solvency/{stem}.csv")):
            assert copy[numbers.columns].to_numpy(float) == pytest.approx(numbers.to_numpy(float), nan_ok=True)
    assert (
        sheets["Sensitivities"]["sensitivity"][0] == "=1+1"
        and "'=1+1" in Path("out/solvency/sensitivities.csv").read_text()
    )
    with zipfile.ZipFile("out/solvency.xlsx") as workbook:
        assert not any(b"<f>" in workbook.read(name) for name in workbook.namelist())

    sheet = sheets["S.02.01"].set_index("row").iloc[:, 1]
    assert sheet["R0500"] == pytest.approx(sheet[["R0070", "R0220", "R0270", "R0410"]].sum())
    assert sheet["R1000"] == pytest.approx(results.figure("basic_own_funds").value) and np.isnan(sheet["R0780"])
    provisions = sheets["S.12.01"].set_index("row")["C0060 Other life"]
    assert provisions[["R0230", "R0270", "R0300"]].tolist() == pytest.approx(
        [by_hand() @ [1, 0, 1], -by_hand()[1], 90_000]
    )
    assert sheets["Cash flows"]["present_value"].sum() == pytest.approx(by_hand().sum())
    report = Path("out/report.html").read_text(encoding="utf-8")
    assert "Solvency ratio" in report.partition("<h2>Contents")[0] and "Simulated one-year VaR at 99.5%" in report

    Path("out/solvency/mine.txt").write_text("kept")
    thiele.value(small_run(), only="reserves", out="out")
    assert not Path("out/solvency.xlsx").exists() and [path.name for path in Path("out/solvency").iterdir()] == [
        "mine.txt"
    ]


@needs_shared
def test_the_templates_use_the_published_codes():
    published = reference("solvency-ii", "templates")["published"]
    results, unlisted = capital(small_run()), {"R0040", "R0270", "R0420", "R0850"}
    for code in TITLES:
        known = {label for name, labels in published.items() if name.startswith(code) for label in labels}
        array = results.array(f"total/{code}")
        used = {label[:5] for dimension in ("row", "column") for label in array[dimension].to_numpy()}
        assert used - known == (unlisted if code == "S.02.01" else set())


def test_bad_settings_are_reported_together():
    settings = {
        "parameters": {"mortalty": 0.1, "longevity": 20, "life_correlation": [[1]]},
        "indices": {"shares": "type-1"},
        "books": {"lif": {}, "life": {"lapse": ["rate"]}},
        "balance_sheet": {"subordinated_liabilities": 5},
        "reinsurance": {"x": {"book": "other", "kind": "quota-share", "share": 0.5}},
        "credit_spread_sensitivity": 0.5,
    }
    faults = faults_of(small_run(settings, {"assets": {"mix": {"cash": 1}}}))
    keys = [
        "assets.value",
        "parameters.mortalty",
        "parameters.longevity",
        "parameters.life_correlation",
        "indices.shares",
    ]
    keys += [
        "books.lif",
        "books.life.lapse",
        "subordinated_liabilities",
        "reinsurance.x.book",
        "credit_spread_sensitivity",
    ]
    assert len(faults) == len(keys) and all(any(key in fault for fault in faults) for key in keys)
    (fault,) = faults_of(small_run({"adjustments": [{"item": "assets", "amount": 1, "reason": " "}]}))
    assert "reason" in fault
    treaty = {"solvency.reinsurance.x": {"book": "fund", "kind": "quota-share", "share": 0.5}}
    assert "can be reinsured" in faults_of(fund_run(overrides=treaty))[0]
