"""The parameters and formulas against the reference figures."""

import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from esg.curves.basic import Flat, Tabulated
from esg.curves.instruments import zero_rates
from esg.curves.risk_free import RiskFree
from esg.curves.smoothing import LiquidRates, Smoothing
from esg.sampling import Sampling
from tests.support import needs_shared, reference
from valuation.solvency import formulas
from valuation.solvency.curves import shocked_curve, shocked_rates
from valuation.solvency.formulas import aggregated, amount
from valuation.solvency.rules import SECONDARY, Rules, rule_set_on
from valuation.solvency.settings import OwnFunds

OLD, NEW = Rules.of("2016"), Rules.of("2027")
# By entry of the reference: the rule sets, and each parameter's path in the entry.
SOURCES = {
    "va-2016": ([OLD], {"volatility_adjustment_ratio": "application_ratio"}),
    "va-2027": ([NEW], {"volatility_adjustment_ratio": "application_ratio"}),
    "interest-shocks-2016": (
        [OLD],
        {
            "interest_maturities": "maturity",
            "interest_up": "up",
            "interest_down": "down",
            "interest_least_rise": "minimum_up",
        },
    ),
    "interest-shocks-2027": (
        [NEW],
        {
            "interest_ufr_shift": "ufr_shift",
            "interest_floor": "floor.rate",
            "interest_floor_maturities": "floor.maturity",
        },
    ),
    "extrapolation-2027": ([NEW], {"extrapolation_alpha": "alpha"}),
    "equity": (
        [OLD],
        {"equity_type_1": "type1", "equity_type_2": "type2", "equity_strategic": "strategic"}
        | {"equity_correlation": "correlation", "symmetric_adjustment_limit": "sa_limit"},
    ),
    "equity-later-classes": (
        [OLD, NEW],
        {"equity_long_term": "long_term"}
        | {f"equity_{kind}": f"{kind}.base" for kind in ("infrastructure", "infrastructure_corporate")}
        | {f"equity_{kind}_weight": f"{kind}.sa_weight" for kind in ("infrastructure", "infrastructure_corporate")},
    ),
    "symmetric-adjustment-2027": ([NEW], {"symmetric_adjustment_limit": "sa_limit"}),
    "property-currency": ([OLD, NEW], {"property": "property", "currency": "currency"}),
    "spread-bonds": (
        [OLD, NEW],
        {f"spread_{step}": f"bands.{step}" for step in (0, 1, 2, 3, 4, "unrated", "covered_0", "covered_1")}
        | {"spread_5": "bands.5_6"},
    ),
    "life-shocks": (
        [OLD, NEW],
        {name: name for name in ("mortality", "expense_level", "expense_inflation", "lapse_up", "mass_lapse")}
        | {"longevity": "-longevity", "lapse_down": "-lapse_down", "lapse_down_limit": "lapse_down_max_points"}
        | {"mass_lapse_group_pension": "mass_lapse_group_pension", "catastrophe": "catastrophe_first_year"},
    ),
    "life-shocks-other": (
        [OLD, NEW],
        {name: name for name in ("disability_first_year", "disability_later", "revision")} | {"recovery": "-recovery"},
    ),
    "correlation-life": ([OLD, NEW], {"life_correlation": "matrix"}),
    "correlation-market-up": ([OLD, NEW], {"market_correlation_up": "matrix"}),
    "correlation-market-down": ([OLD], {"market_correlation_down": "matrix"}),
    "correlation-market-down-2027": ([NEW], {"market_correlation_down": "matrix"}),
    "correlation-bscr": ([OLD, NEW], {"basic_correlation": "matrix"}),
    "operational": (
        [OLD, NEW],
        {
            "operational_cap": "cap_of_bscr",
            "operational_unit_linked": "unit_linked_expenses",
            "operational_growth": "growth",
        }
        | {"operational_premiums": "life_premium", "operational_provisions": "life_provisions"},
    ),
    "risk-margin-2016": ([OLD], {"cost_of_capital": "cost_of_capital"}),
    "risk-margin-2027": (
        [NEW],
        {"cost_of_capital": "cost_of_capital", "risk_margin_decay": "decay", "risk_margin_floor": "floor"},
    ),
    "mcr": (
        [OLD, NEW],
        {f"mcr_{name}": name for name in ("guaranteed", "unit_linked", "other", "capital_at_risk")}
        | {"mcr_discretionary": "-discretionary", "mcr_floor": "floor_of_scr", "mcr_cap": "cap_of_scr"},
    ),
    "mcr-absolute-floor": ([OLD, NEW], {"mcr_absolute_floor": "life_eur"}),
}


@needs_shared
@pytest.mark.parametrize("case", SOURCES)
def test_parameters_are_the_published_ones(case):
    entry, (rule_sets, paths) = reference("solvency-ii", case), SOURCES[case]
    for name, path in paths.items():
        published = entry["published"]
        for key in path.removeprefix("-").split("."):
            published = published[key]
        for rules in rule_sets:
            assert rules.array(name) == pytest.approx(np.array(published) * (-1 if path[0] == "-" else 1))
            if entry["evidence"].startswith("secondary"):
                assert rules.parameters[name].evidence == SECONDARY


@needs_shared
def test_the_shocks_of_2027_at_every_maturity():
    table = reference("solvency-ii", "interest-shocks-2027")["published"]
    years, rates = np.array([*table["maturity"], 60, 90, 120]), np.full(53, 0.02)
    for direction, sign in (("up", 1), ("down", -1)):
        shares = table[f"s_{direction}"]
        shares = np.array([*shares, 0.75 * shares[-1] + 0.05, 0.2, 0.2])
        expected = 0.02 + sign * (0.02 * shares + [*table[f"b_{direction}"], 0, 0, 0])
        assert shocked_rates(rates, years, direction, NEW) == pytest.approx(expected)


def curve_of(maturities, rates):
    return Tabulated(maturities=maturities, prices=tuple((1 + np.array(rates)) ** -np.array(maturities, float)))


@needs_shared
@pytest.mark.parametrize("year", [2020, 2022])
def test_eiopas_shocked_curves(year):
    entry = reference("solvency-ii", f"shocked-curves-eur-{year}-12-31")
    years = entry["inputs"]["maturity"]
    basic, adjusted = (curve_of(years, entry["inputs"][name]) for name in ("basic", "with_va"))
    for name, published in entry["published"].items():
        risk_free = RiskFree(adjusted if name.endswith("va") else basic, basic, adjusted)
        curve = shocked_curve(risk_free, name.removesuffix("_va"), OLD)
        assert zero_rates(curve, years) == pytest.approx(published, abs=entry["tolerance"])


@needs_shared
@pytest.mark.parametrize("name", ["up", "down", "up_va", "down_va"])
def test_the_shocked_curves_of_2027(name):
    entry = reference("solvency-ii", "shocked-curves-2027-example")
    given, published = entry["inputs"], entry["published"]
    weights = {float(tenor): weight for tenor, weight in given["llfr_weights"].items()}
    method = Smoothing(first_smoothing_point=given["fsp"], ultimate_forward_rate=given["ufr"], weights=weights)
    quotes = curve_of(given["tenors"], np.array(given["zero_rates"]) - given["cra"])
    liquid = LiquidRates.of(quotes, np.array(given["tenors"], float))
    basic, adjusted = method.extrapolate(liquid), method.adjusted(liquid, given["va"])
    used = adjusted if name.endswith("va") else basic
    risk_free = RiskFree(used, basic, adjusted, given["va"], liquid=liquid, smoothing=method)
    curve = shocked_curve(risk_free, name.removesuffix("_va"), NEW)
    assert zero_rates(curve, published["maturity"]) == pytest.approx(published[name], abs=entry["tolerance"])


def test_negative_rates_fall_only_under_the_new_rules_and_not_below_the_floor():
    risk_free = RiskFree(Flat(rate=-0.005), Flat(rate=-0.005))
    assert zero_rates(shocked_curve(risk_free, "down", OLD), [1, 30]) == pytest.approx(-0.005)
    assert zero_rates(shocked_curve(risk_free, "up", OLD), [1, 30]) == pytest.approx(0.005)
    assert zero_rates(shocked_curve(risk_free, "down", NEW), [1, 20]) == pytest.approx([-0.0125, -0.0075])


def test_the_date_chooses_the_rules():
    assert [rule_set_on(datetime.date(2027, 1, day)) for day in (29, 30)] == ["2016", "2027"]


@pytest.mark.parametrize(
    ("rules", "name", "expected"),
    [
        (OLD, "life_correlation", 374.1657),
        (OLD, "market_correlation_up", 346.4102),
        (OLD, "market_correlation_down", 387.2983),
        (NEW, "market_correlation_down", 380.7887),
        (OLD, "basic_correlation", 308.2207),
    ],
)
def test_charges_of_100_aggregate(rules, name, expected):
    matrix = rules.array(name)
    assert aggregated([amount(100)] * len(matrix), matrix) == pytest.approx(expected, abs=5e-5)


@pytest.mark.parametrize(("rules", "expected"), [(OLD, 45.9447), (NEW, 28.9326)])
def test_the_cost_of_a_falling_capital(rules, expected):
    years = np.arange(40.0)
    assert formulas.cost_of_capital(1.03 ** -(years + 1), rules) @ (100 * 0.9**years) == pytest.approx(
        expected, abs=5e-5
    )


def test_spread_losses_by_band():
    losses = [formulas.spread_loss(years, OLD.array("spread_4")) for years in (0.2, 5, 7, 20, 20.001, 500)]
    assert losses == pytest.approx([0.045, 0.225, 0.275, 0.465, 0.466005, 1])


def test_the_lower_tiers_are_limited():
    tiers = OwnFunds(restricted_tier_1=30, tier_2=20, tier_3=50)
    for_scr, for_mcr = formulas.eligible(amount(180), tiers, amount(100), amount(40), OLD)
    assert (for_scr, for_mcr) == pytest.approx((80 + 20 + 30 + 15, 80 + 20 + 8))


@given(st.lists(st.floats(0, 1e9), min_size=7, max_size=7))
def test_an_aggregate_is_at_most_the_sum(charges):
    assert 0 <= aggregated(list(map(amount, charges)), OLD.array("life_correlation"))[0] <= sum(charges) * (1 + 1e-12)


def test_amounts_carry_their_error_through_a_formula():
    draws = np.random.default_rng(1).normal([[3], [4]], 1, (2, 400))
    sampling = Sampling()
    found = formulas.estimate(aggregated(list(map(amount, draws)), np.eye(2)), sampling)
    means = draws.mean(axis=1)
    assert found.value == pytest.approx(np.hypot(*means))
    linear = sampling.estimate(means @ draws / np.hypot(*means))
    assert found.standard_error == pytest.approx(linear.standard_error, rel=1e-3)
