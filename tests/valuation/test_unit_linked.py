import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import thiele
from esg.paths import Paths
from tests.support import CASE_II, MAKEHAM, assert_figure, assert_mean, checked, faults_of
from tests.unit_linked_support import projected, savings_run, values_by_path
from valuation.book import Request

IMMORTAL = {"life_tables.base.makeham": {"a": 0, "b": 0, "c": 1}}
FLAT = {"curve": {"flat": 0.03}, "scenarios.rates": {"model": "deterministic"}}
RANDOM = {"scenarios.mortality": CASE_II | {"volatility": 0.15}, "scenarios.correlations.rates.equity": -0.4}
CLIQUET = {"maturity_guarantee": 900, "maturity_guarantee_type": "cliquet", "guarantee_rate": 0.02}
CHARGED = {
    "lapse": {"rate": [0.1, 0.06, 0.04]},
    "surrender": {"charge": [0.05, 0.03, 0]},
    "expenses": {"per_policy": 12, "per_claim": 40, "inflation": 0.03},
}
GUARANTEED = {"age": 85, "elapsed": 0.5, "fee": 0.015, "maturity_guarantee": 1100, "death_guarantee": 1200}


def put(spot, strike, years, volatility=0.19):
    deviation, bond = volatility * math.sqrt(years), 1.03**-years
    d1 = math.log(spot / strike / bond) / deviation + deviation / 2
    return strike * bond * norm.cdf(deviation - d1) - spot * norm.cdf(-d1)


def test_a_maturity_guarantee_is_a_black_scholes_put():
    run = savings_run({"maturity_guarantee": 1200, "fee": 0.012}, overrides=IMMORTAL | FLAT | {"scenarios.paths": 512})
    results = thiele.value(run, only="reserves,hedges")
    spot = 1000 * 0.999**36
    cost, intrinsic = 10 * put(spot, 1200, 3), 10 * (1200 / 1.03**3 - spot)
    assert_figure(results.figure("reserve", "savings"), 10 * spot + cost)
    assert_figure(results.figure("guarantee_cost", "savings"), cost)
    assert_figure(results.figure("guarantee_intrinsic_value", "savings"), intrinsic)
    assert_figure(results.figure("guarantee_time_value", "savings"), cost - intrinsic)
    assert_figure(results.figure("deflated_cash_flows", "savings", type="maturity_guarantee"), cost)
    delta = (put(spot * 1.0001, 1200, 3) - put(spot * 0.9999, 1200, 3)) / 0.0002
    assert_figure(results.figure("hedge", "savings", asset="equity"), 10 * (spot + delta), relative=1e-7)


def test_switching_the_closed_form_off_simulates_the_same_figures():
    rows, overrides = (GUARANTEED, GUARANTEED | {"term": 2, "fund": "cash"}), RANDOM | {"scenarios.paths": 1024}
    exact, simulated = (
        thiele.value(savings_run(*rows, overrides=overrides, closed_form=on, **CHARGED), only="reserves")
        for on in (True, False)
    )
    for name, labels in (("reserve", {}), ("guarantee_cost", {}), ("guarantee_cost", {"type": "death_guarantee"})):
        assert simulated.figure(name, "savings", **labels).standard_error > 0
        assert_figure(simulated.figure(name, "savings", **labels), exact.figure(name, "savings", **labels).value)
    for results in (exact, simulated):
        by_policy = results.arrays["savings/reserve_by_policy"]["value"]
        assert float(by_policy.sum()) == pytest.approx(results.figure("reserve", "savings").value, rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(("payments", "steps"), [("monthly", 12), ("yearly", 12), ("yearly", 1), ("monthly", 4)])
def test_without_volatility_the_reserve_is_the_value_of_the_later_cash_flows(payments, steps):
    still = {"scenarios.rates.volatility": 0, "scenarios.mortality": CASE_II | {"volatility": 0}}
    still |= {
        "scenarios.indices.equity": {"model": "black-scholes", "volatility": 0},
        "scenarios.steps_per_year": steps,
    }
    run = savings_run(GUARANTEED, GUARANTEED | {"term": 2, "age": 128.5}, overrides=still, payments=payments, **CHARGED)
    _, paths, projection = projected(run)
    later = np.cumsum(projection.deflated(paths["deflator"])[::-1], axis=0)[::-1]
    # The projection takes the mortality factor's plain mean over a period.
    tolerance = 1e-7 if (payments, steps) == ("monthly", 12) else 2e-5
    np.testing.assert_allclose((projection.reserve * paths["deflator"])[:-1], later, rtol=tolerance)
    assert not projection.reserve[-1].any()


G2 = {"model": "g2++", "mean_reversion": [0.5, 0.05], "volatility": [0.02, 0.025], "correlation": -0.3}


@pytest.mark.parametrize("rates", [{"scenarios.rates.volatility": 0.04}, {"scenarios.rates": G2}])
def test_payments_so_far_plus_the_reserve_is_a_martingale(rates):
    overrides = {"scenarios.mortality": CASE_II, "scenarios.paths": 4000, "scenarios.years": 2, **rates}
    rows = (GUARANTEED | {"term": 4}, GUARANTEED | {"fund": "cash", "count": 40})
    _, paths, projection = projected(savings_run(*rows, overrides=overrides, **CHARGED), exposures=True)
    deflator = paths["deflator"]
    gains = projection.deflated(deflator) + np.diff(projection.reserve * deflator, axis=0)
    # Taking away the equity hedge's gains, whose mean is 0, makes the test sharp.
    gains -= (
        projection.exposures.indices["equity"][:-1] / paths["equity"][:-1] * np.diff(paths["equity"] * deflator, axis=0)
    )
    assert_mean(gains.sum(axis=0), 0.0)
    assert gains.sum(axis=0).std() < 0.05 * projection.reserve[0, 0]


def test_exposures_are_the_reserve_s_derivatives():
    book, paths, projection = projected(savings_run(GUARANTEED, overrides=RANDOM, **CHARGED), exposures=True)
    project, date, exposures = book.projector(Request(paths.definition)), 14, projection.exposures

    def slope(factor, step):
        def reserve(change):
            def load(name):
                values = paths[name].copy()
                values[date] += change * (name == factor)
                # The factor's mean over the last month, and so the survivors, stay as they are.
                values[date - 1 :: -1][:date] -= (change * (name == factor == "mortality") * (-1) ** np.arange(date))[
                    :, None
                ]
                return values

            return project(Paths(paths.definition, paths.paths, load)).reserve[date]

        return (reserve(step) - reserve(-step)) / (2 * step)

    np.testing.assert_allclose(exposures.indices["equity"][date], slope("equity", 1e-5) * paths["equity"][date], 1e-6)
    np.testing.assert_allclose(exposures.rates[0][date], slope("rates_state", 1e-5), 1e-6)
    np.testing.assert_allclose(exposures.mortality[date], slope("mortality", 1e-4), 1e-6)


@pytest.mark.parametrize("steps", [12, 1])
def test_the_unsystematic_risk_of_a_cash_account_is_binomial(steps):
    run = savings_run({"fund": "cash", "age": 70}, overrides={"scenarios.steps_per_year": steps}, death_benefit="none")
    a, b, c = MAKEHAM.values()
    survival = math.exp(-3 * a - b * (c**73 - c**70) / math.log(c))
    risk = projected(run, exposures=True)[2].exposures.unsystematic.sum(axis=0)
    assert risk == pytest.approx(10 * survival * (1 - survival) * 1000**2, rel=1e-9)


def test_an_account_without_charges_or_guarantees_is_worth_itself_on_every_path():
    run = savings_run({"fund": "cash", "premium": 120, "age": 80}, overrides=RANDOM, lapse={"rate": 0.2})
    _, paths, projection = projected(run)
    np.testing.assert_allclose(values_by_path(paths, projection), 10_000, rtol=1e-12)


@pytest.mark.parametrize("steps", [1, 12, 24])
def test_a_mixed_fund_is_a_martingale_on_any_grid(steps):
    overrides = {"scenarios.paths": 2000, "scenarios.steps_per_year": steps}
    keys = {"funds": {"mixed": {"equity": 0.2, "bond_10y": 0.5, "long_bond": 0.3}}}
    keys |= {"lapse": {"rate": 0.3, "moneyness_slope": 3}}
    _, paths, projection = projected(
        savings_run({"fund": "mixed", "death_guarantee": 0.001}, overrides=overrides, **keys)
    )
    assert_mean(values_by_path(paths, projection), 10_000)


def plain_projection(paths, kind):
    """One policy, written out with whole arrays and nothing of the product's."""
    a, b, c = MAKEHAM.values()
    lives, account, maturity, death, year = 10.0, 1000.0, 900.0, 1100.0, 1.02
    value = 0.0
    for month in range(1, 31):
        growth = paths["equity"][month] / paths["equity"][month - 1] * (1 - 0.012 / 12)
        account, year, death = account * growth, year * growth, death * 1.02 ** (1 / 12)
        if month % 12 == 6:
            maturity = np.maximum(maturity, account) if kind == "ratchet" else maturity * np.maximum(year, 1.02)
            year = 1.0
        hazard = a / 12 + b * (c ** (85 + month / 12) - c ** (85 + (month - 1) / 12)) / math.log(c)
        deaths = lives * -np.expm1(-hazard * paths["mortality"][month - 1 : month + 1].mean(axis=0))
        lives, inflation = lives - deaths, 1.03 ** (month / 12)
        paid = deaths * (np.maximum(account, death) + 40 * inflation)
        if month == 30:
            paid += lives * np.maximum(account, maturity)
        else:
            rate = 0.4 * np.clip(1 + 4 * (account / maturity - 1), 0.3, 2)
            lapses = lives * (1 - (1 - rate) ** (1 / 12))
            lives, premium = lives - lapses, 20.0 * (month < 18)
            paid += lapses * account * (0.95 if month <= 6 else 0.97 if month <= 18 else 1)
            paid += lives * (inflation + premium * (0.04 + 0.01 - 1))
            account, maturity = account + 0.97 * premium, maturity + 0.8 * premium
        value += paid * paths["deflator"][month]
    return value


@pytest.mark.parametrize("kind", ["ratchet", "cliquet"])
def test_every_feature_at_once_agrees_with_a_plain_projection(kind):
    row = {"age": 85, "term": 2.5, "elapsed": 0.5, "fee": 0.012, "premium": 240, "premium_term": 1.5}
    row |= {"premium_charge": 0.03, "maturity_guarantee": 900, "maturity_guarantee_of_premium": 0.8}
    row |= {"maturity_guarantee_type": kind, "death_guarantee": 1100, "death_guarantee_type": "roll-up"}
    row |= {"guarantee_rate": 0.02, "growth_since_anniversary": 1.02}
    keys = CHARGED | {"lapse": {"rate": 0.4, "moneyness_slope": 4, "lowest_multiple": 0.3, "highest_multiple": 2}}
    keys |= {"commission": {"rate": 0.04}, "expenses": CHARGED["expenses"] | {"of_premium": 0.01}}
    book, paths, projection = projected(savings_run(row, overrides=RANDOM | {"scenarios.paths": 150}, **keys))
    np.testing.assert_allclose(values_by_path(paths, projection), plain_projection(paths, kind), rtol=1e-10)
    uncompiled = replace(book, compiled=False).projector(Request(paths.definition))(paths)
    np.testing.assert_allclose(values_by_path(paths, uncompiled), values_by_path(paths, projection), rtol=1e-13)


def test_a_cliquet_is_a_product_of_one_year_options():
    row = {"maturity_guarantee": 1000, "maturity_guarantee_type": "cliquet", "guarantee_rate": 0.01}
    _, paths, projection = projected(savings_run(row, overrides=IMMORTAL | FLAT | {"scenarios.paths": 8000}))
    assert_mean(values_by_path(paths, projection), 10_000 * (1 + put(1, 1.01, 1)) ** 3)


@pytest.mark.slow
def test_the_state_is_the_account_in_force_and_does_not_see_the_future():
    run = savings_run({"maturity_guarantee": 900}, {"maturity_guarantee": 0, "term": 1}, overrides=IMMORTAL)
    book, paths, projection = projected(run, state=True)
    lives = np.select([paths.grid.times < 1, paths.grid.times < 3], [20, 10])[:, None]
    np.testing.assert_allclose(projection.state["account"], lives * 1000 * paths["equity"], rtol=1e-12)
    early = paths.until(18)
    for name, values in book.projector(Request(early.definition, state=True))(early).state.items():
        np.testing.assert_array_equal(values, projection.state[name][:19])


@pytest.mark.slow
@pytest.mark.parametrize("steps", [1, 12])
def test_cash_accounts_are_worth_what_is_released_from_them(steps):
    row = GUARANTEED | {"fund": "cash", "premium": 100, "premium_charge": 0.1}
    run = savings_run(row, row | {"term": 1.5}, overrides={"scenarios.steps_per_year": steps}, **CHARGED)
    book, paths, projection = projected(run, state=True)
    backing, deflator = projection.backing, paths["deflator"]
    later = np.cumsum(backing.released.deflated(deflator)[::-1], axis=0)[::-1]
    np.testing.assert_allclose((backing.value * deflator)[:-1], later, rtol=1e-12)
    assert book.own_assets(paths) == backing.value[0, 0] == 20_000


def test_tail_risk_uses_the_closed_form():
    risk = {"assets.mix": {"equity": 1}, "risk": {"levels": [0.9]}}
    results = thiele.value(savings_run(overrides=risk), only="risk")
    assert_figure(results.figure("terminal_var", "total", horizon=1, level=0.9), 10_000, errors=0)


@pytest.mark.parametrize(
    ("row", "keys", "expected"),
    [
        ({"term": 5, "premium": 10}, {}, "no closed form for the rest. Set scenarios.years to 5."),
        ({"fund": "equty"}, {}, "row 2, column fund, value 'equty': unknown asset. Did you mean 'equity'?"),
        ({"fund": "mix"}, {"funds": {"mix": {"equity": 0.9}}}, "books.savings.funds.mix: the weights add up to 0.9"),
        ({"death_guarantee": 5}, {"death_benefit": "none"}, "has a death guarantee"),
        ({"maturity_guarantee": 5, "maturity_guarantee_type": "roll-up"}, {}, "needs a rate"),
        ({"guarantee_rate": 0.02}, {}, "no guarantee uses this rate"),
        ({"term": 2.5}, {"payments": "yearly"}, "not a whole number of periods"),
        ({"term": 0}, {}, "has matured"),
        (CLIQUET | {"term": 2, "growth_since_anniversary": 1.2}, {}, "the cliquet's year starts today"),
        (CLIQUET | {"term": 1.5, "growth_since_anniversary": 0.03}, {}, "this is below 0.25"),
        ({"fee": 1.5}, {}, "column fee"),
        ({}, {"lapse": {"rate": [0.1, 0.05]}}, "Add elapsed or start_date"),
        ({}, {"overrides": {"assets.mix": {"cash": 1}, "risk.deaths": "random"}}, "expected deaths only"),
    ],
)
def test_bad_input_is_refused(row, keys, expected):
    assert expected in "\n".join(faults_of(savings_run(row, **keys)))


@pytest.mark.parametrize("steps", [12, 1])
def test_a_book_in_parts_gives_the_figures_of_the_whole(monkeypatch, steps):
    """The first part has no premiums and no death guarantee, and ends early."""
    rows = [{"term": 1, "premium": 0, "death_guarantee": 0}] * 2
    rows += [{"age": 40 + n, "premium": 10 * n, "death_guarantee": 1100} for n in range(19)]
    rows = [row | {"maturity_guarantee": 900 + 20 * n} for n, row in enumerate(rows)]
    sizes = {"scenarios.paths": 600, "scenarios.steps_per_year": steps}
    run = savings_run(*rows, lapse={"rate": 0.05, "moneyness_slope": 0.8}, overrides=sizes)
    whole = thiele.value(run, only="reserves", store="whole")
    monkeypatch.setattr("valuation.products.book._POLICIES_IN_A_PART", 2)
    assert len(checked(run).books["savings"].parts(100)) == 11
    one, three = (thiele.value(run, only="reserves", store=f"parts{n}", workers=n) for n in (1, 3))
    assert one.figures == three.figures
    assert len(one.figures) == len(whole.figures)
    for figure in (figure for figure in whole.figures if figure.book == "savings"):
        parted = one.figure(figure.figure, "savings", **figure.labels)
        assert (parted.value, parted.standard_error) == pytest.approx((figure.value, figure.standard_error), rel=1e-11)
    by_policy = "savings/reserve_by_policy"
    np.testing.assert_allclose(one.array(by_policy)["value"], whole.array(by_policy)["value"], rtol=1e-13)


def test_the_state_can_be_summed_at_some_dates_only():
    run = savings_run({"maturity_guarantee": 1000}, lapse={"rate": 0.05, "moneyness_slope": 0.8})
    every, some = (projected(run, state=True, state_dates=dates)[2].state for dates in (None, (0, 7, 35)))
    for name, values in every.items():
        np.testing.assert_array_equal(some[name][[0, 7, 35]], values[[0, 7, 35]])
    assert not some["account"][8].any()


def test_the_simulated_reserve_has_the_closed_form_as_its_mean_and_little_noise():
    rows = [{"fee": 0.01, "maturity_guarantee": 700, "term": 2.5}, {"fee": 0.02, "maturity_guarantee": 0}]
    keys = {"lapse": {"rate": 0.08}, "overrides": {"scenarios.paths": 2000}}
    exact = thiele.value(savings_run(*rows, **keys), only="reserves")
    results = thiele.value(savings_run(*rows, closed_form=False, **keys), only="reserves")
    reserve, plain = (results.figure(name) for name in ("reserve", "deflated_cash_flows"))
    assert reserve.value == pytest.approx(exact.figure("reserve").value, abs=4 * reserve.standard_error)
    assert 0 < reserve.standard_error < plain.standard_error / 5
    ours, theirs = (each.array("savings/reserve_by_policy")["value"] for each in (results, exact))
    assert float(ours.sum()) == pytest.approx(reserve.value, rel=1e-12)
    np.testing.assert_allclose(ours, theirs, atol=4 * reserve.standard_error)


@pytest.mark.parametrize(("payments", "elapsed", "first_year"), [("yearly", 0, 0), ("monthly", 0.25, 8 / 12)])
def test_a_premium_on_an_anniversary_has_the_new_years_commission_and_expenses(payments, elapsed, first_year):
    expenses = {"per_policy": [70, 0], "of_premium": [0.1, 0]}
    keys = {"payments": payments, "commission": {"rate": [0.5, 0]}, "expenses": expenses}
    run = savings_run({"elapsed": elapsed, "premium": 100, "age": 0}, **keys)
    flows = {kind: paid.amount[:, 0] for kind, paid in projected(run)[2].cash_flows.items()}
    assert flows["commission"].sum() == pytest.approx(10 * 50 * first_year, rel=1e-3)
    assert flows["expenses"].sum() == pytest.approx(10 * 80 * first_year, rel=1e-3)


def test_the_closed_form_has_the_new_years_expenses_on_an_anniversary():
    def reserve(per_policy):
        run = savings_run({"elapsed": 0}, payments="yearly", expenses={"per_policy": per_policy})
        return thiele.value(run, only="reserves").figure("reserve").value

    assert reserve([70, 5]) == pytest.approx(reserve(5), rel=1e-12)


def test_a_dynamic_lapse_rate_of_one_leaves_nobody_at_the_money():
    row = {"term": 13 / 12, "maturity_guarantee": 1, "maturity_guarantee_type": "ratchet"}
    flows = projected(savings_run(row, lapse={"rate": 1, "moneyness_slope": 2}))[2].cash_flows
    assert not flows["maturity_benefits"].amount.any() and not flows["surrenders"].amount[1:].any()
