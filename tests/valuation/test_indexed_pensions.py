"""Conditional indexation, against Nijman and Koijen (2005) and a plain projection."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import thiele
from esg.models.imported import ImportedIndex
from esg.paths import Paths
from esg.sampling import Sampling
from tests.support import assert_figure, assert_mean, needs_shared, reference
from tests.valuation.schedules import (
    FUND,
    LADDER,
    PENSIONS,
    YEARS,
    affine_economy,
    book_and_paths,
    figures_of,
    fitted_economy,
    outcome_of,
    schedule_run,
)
from valuation.book import Request
from valuation.indexation.exposures import Instruments, exposures
from valuation.indexation.ladder import Amounts, climb
from valuation.indexation.settings import Indexation, Ladder

GENEROUS = LADDER | {"catch_up": {"above": 1.4, "share": 0.5}, "cuts": {"below": 0.95, "share": 0.3}}
CONDITIONAL = {"index": "prices", "ladder": LADDER, "fund": FUND}


def case(name):
    return reference("indexed-pensions", f"nk-{name}")


def indexed(rate=0.05, inflation=0.02, **keys):
    return figures_of(schedule_run(affine_economy(rate, inflation), paths=2, years=1, index="prices", **keys))


def replication(figure):
    held = [figure("replication", asset="bond", maturity=maturity).value for maturity in (1, 5, 10)]
    return 100 * np.array(held) / figure().value


@needs_shared
def test_table_1_loadings_levels_and_the_price_of_risk():
    _, paths = book_and_paths(schedule_run(affine_economy(), paths=2, years=1))
    terms = np.array(case("table1-loadings")["inputs"]["maturities"], float)
    slopes = -np.array(paths.sensitivities(terms, 0))[..., 0] / terms
    assert slopes == pytest.approx(np.array(list(case("table1-loadings")["recomputed"].values())), abs=1e-6)
    real, levels = paths["rates_real"][0, 0], case("table1-levels")["recomputed"]
    nominal = -np.log(paths.zero_price(terms, 0)[:, 0]) / terms - slopes[0] * real - slopes[1] * 0.02
    linked = -np.log(paths.linked_price("prices", terms, 0)[:, 0]) / terms - slopes[0] * real
    assert 100 * nominal == pytest.approx(levels["a_pct"], abs=1e-6)
    assert 100 * linked == pytest.approx(levels["a_real_pct"], abs=1e-6)
    ten_years, five_years = 10 * slopes[:, 5], 5 * slopes[:, 4]
    assert [ten_years[0], five_years.sum(), five_years[0]] == pytest.approx(case("bond-exposures")["recomputed"])

    economy = affine_economy()
    del economy["scenarios.rates"]["real_rate"]["kernel_loading"]
    economy["scenarios.rates"]["real_rate"] |= {"term_premium": 0.02, "term_premium_maturity": 50}
    rates = book_and_paths(schedule_run(economy, paths=2, years=1))[1].economy.rates
    assert rates.real_kernel_loading == pytest.approx(case("beta-r")["recomputed"], abs=1e-5)


@needs_shared
def test_actuarial_value_and_plain_duration():
    economy = {"curve": {"flat": 0.04}, "scenarios.rates": {"model": "deterministic"}}
    figure = figures_of(schedule_run(economy, paths=2, years=1, actuarial_rate=0.04))
    assert figure(principle="actuarial", rate=0.04).value == pytest.approx(1000)
    assert figure("duration").value == pytest.approx(case("duration")["recomputed"]["duration"])


@needs_shared
def test_table_2_nominal_and_indexed_values():
    table = case("table2")
    for row, state in enumerate(table["inputs"]["states_nominal_rate_inflation"]):
        figure = indexed(*state)
        for found, kind in ((figure(indexation="none"), "nominal"), (figure(), "real")):
            assert found.value == pytest.approx(table["recomputed"][kind][row], abs=1e-4)
            assert found.value == pytest.approx(table["published"][kind][row], abs=0.4)


@needs_shared
@pytest.mark.parametrize(
    ("state", "paths"),
    [("5-2", 500), *(pytest.param(state, 4000, marks=pytest.mark.slow) for state in ("5-2", "5-4", "7-2", "7-4"))],
)
def test_table_3_conditional_values(state, paths):
    table = case(f"table3-{state}")
    economy = affine_economy(table["inputs"]["nominal_rate"], table["inputs"]["inflation"])
    for cell, (ratio, share) in enumerate(table["inputs"]["funding_ratio_and_stock_share"]):
        fund = {"funding_ratio": ratio, "mix": {"equity": share, "bond_10y": 1 - share}}
        found = figures_of(schedule_run(economy, paths=paths, **CONDITIONAL | {"fund": fund}))()
        error = math.hypot(found.standard_error, table["standard_error"][cell])
        assert found.value == pytest.approx(table["recomputed"][cell], abs=4 * error)
        assert found.value == pytest.approx(table["published"][cell], abs=2 + 4 * found.standard_error)


@needs_shared
def test_exposures_and_replicating_bonds():
    figure, exposure = indexed(0.06), case("scheme-exposure")["recomputed"]
    assert figure().value == pytest.approx(case("real-value-6-2")["recomputed"])
    assert figure("exposure", source="rates").value == pytest.approx(exposure["money"])
    assert figure("relative_exposure", source="rates").value == pytest.approx(exposure["relative"])
    assert figure("exposure", source="rates_inflation").value == figure("duration", shift="inflation").value == 0
    assert figure("replication_condition_number").value > 50
    hedges = case("hedge-scheme")
    for state, weights in zip(hedges["inputs"]["states_nominal_rate_inflation"], hedges["recomputed"], strict=True):
        assert replication(indexed(*state)) == pytest.approx(weights, abs=1e-3)
    real_zero = figures_of(schedule_run(affine_economy(), [10], [1], paths=2, years=1, index="prices"))
    assert replication(real_zero) == pytest.approx(case("hedge-bond")["exact_loadings"], abs=1e-3)


@needs_shared
@pytest.mark.parametrize("name", ["hedge-bond", "hedge-scheme-printed"])
def test_the_printed_weights_follow_from_rounded_loadings(name):
    loadings = np.array([[1, 1, 1], [-1, -4.45, -7.7], [-0.9, -3.7, -5.9]])
    bonds = Instruments(("real", "inflation"), (("bond", 1), ("bond", 5), ("bond", 10)), loadings)
    slopes = np.array([0, 0, *case(name)["inputs"]["exposure"]])[:, None]
    outcome = exposures("book", np.ones(1), slopes, None, bonds, Sampling())
    weights = [100 * figure.value for figure in outcome.figures if figure.figure == "replication"]
    assert weights[:2] == pytest.approx(case(name)["published"][:2], abs=0.05)


@pytest.mark.parametrize(("economy", "index"), [(affine_economy, "prices"), (fitted_economy, "wages")])
def test_ladders_that_always_or_never_grant_give_the_closed_forms(economy, index):
    def valued(**keys):
        return figures_of(schedule_run(economy(), index=index, **keys))

    closed, always = valued(), valued(ladder={"lower": -2, "upper": -1}, fund=FUND)
    never = valued(ladder=LADDER, fund=FUND | {"funding_ratio": 0})
    assert always().value == pytest.approx(closed().value, rel=1e-10)
    assert never().value == pytest.approx(closed(indexation="none").value, rel=1e-12)
    assert never(indexation="full").value == pytest.approx(closed().value, rel=1e-10)
    for to in ("real_rates", "inflation"):
        assert always("duration", shift=to).value == pytest.approx(closed("duration", shift=to).value, abs=1e-3)
        assert never("duration", shift=to).value == pytest.approx(closed("duration").value)
    one_year = {"asset": "bond", "maturity": 1}
    assert always("replication", **one_year).value == pytest.approx(closed("replication", **one_year).value, 1e-4, 1e-3)


def test_exposures_equal_a_revaluation_in_a_changed_state():
    def reserve(rate=0.05, inflation=0.02, assets=900):
        fund = {"assets": assets, "mix": FUND["mix"]}
        run = schedule_run(affine_economy(rate, inflation), paths=1000, index="prices", ladder=GENEROUS, fund=fund)
        return figures_of(run)

    base, bump = reserve(), 1e-4
    changes = {
        "rates": reserve(0.05 + bump)().value - reserve(0.05 - bump)().value,
        "rates_inflation": reserve(0.05 + 0.9 * bump, 0.02 + bump)().value
        - reserve(0.05 - 0.9 * bump, 0.02 - bump)().value,
    }
    for source, change in changes.items():
        assert_figure(base("exposure", source=source), change / (2 * bump), errors=2)
    assert_figure(base("exposure_to_fund"), reserve(assets=900.5)().value - reserve(assets=899.5)().value, errors=2)
    held = [base("replication", asset="bond", maturity=maturity).value for maturity in (1, 5, 10)]
    assert sum(held) + base("replication", asset="fund").value == pytest.approx(base().value)


def test_quarterly_payments_follow_a_plain_projection():
    times = np.arange(1, 39) / 4
    fund = {"assets": 400, "mix": {"equity": 0.7, "cash": 0.3}}
    keys = {"index": "prices", "cap": 0.025, "floor": 0, "ladder": GENEROUS, "fund": fund}
    book, paths = book_and_paths(schedule_run(fitted_economy(), times, 10.0, paths=24, years=9.5, steps=4, **keys))
    projection = book.projector(Request(paths.definition, state=True))(paths)
    levels = projection.cash_flows["payments"].amount / 10
    for path in range(paths.count):
        equity, cash, prices = (paths[name][:, path] for name in ("equity", "cash", "prices"))
        assets, level, target = 400.0, 1.0, 1.0
        for date in range(1, 39):
            assets *= 0.7 * equity[date] / equity[date - 1] + 0.3 * cash[date] / cash[date - 1]
            if date % 4 == 0:
                owed = 10 * paths.zero_price(times[date - 1 :] - date / 4, date)[:, path].sum()
                increase = min(max(prices[date] / prices[date - 4], 1), 1.025)
                target *= increase
                level *= increase ** min(max((assets / (level * owed) - 1.05) / 0.31, 0), 1)
                if assets > 1.4 * level * owed:
                    level = min(level + 0.5 * (assets / 1.4 / owed - level), target)
                if assets < 0.95 * level * owed:
                    level -= 0.3 * (level - assets / 0.95 / owed)
            assets = max(assets - 10 * level, 0)
            assert levels[date - 1, path] == pytest.approx(level)
            assert projection.state["assets"][date, path] == pytest.approx(assets, abs=1e-9)
    assert levels.min() < 1 < levels.max()


def test_payments_between_dates_are_valued_as_on_a_finer_grid():
    economy = fitted_economy() | {"scenarios.rates": {"model": "deterministic"}}
    still = {"volatility": 0, "real_rates": {"mean_reversion": 0.1, "volatility": 0}}
    economy["scenarios.indices"] = {"prices": economy["scenarios.indices"]["prices"] | still}
    keys = {"index": "prices", "ladder": LADDER, "fund": {"funding_ratio": 1.2, "mix": {"cash": 1}}}
    coarse, fine = (
        figures_of(schedule_run(economy, np.arange(1, 121) / 12, 1.0, paths=2, years=10, steps=steps, **keys))
        for steps in (1, 12)
    )
    assert coarse(indexation="none").value < coarse().value < coarse(indexation="full").value
    assert coarse().value == pytest.approx(fine().value, rel=1e-10)
    assert coarse().value == pytest.approx(coarse("deflated_cash_flows").value, rel=1e-10)


def test_both_measures_give_the_same_value_and_a_short_set_the_same_start():
    run = schedule_run(affine_economy(), YEARS[:8], PENSIONS[:8], paths=2000, years=8, **CONDITIONAL)
    run["scenarios"]["real_world"]["paths"] = 20000
    book, paths = book_and_paths(run, "real_world")
    whole = book.projector(Request(paths.definition, state=True))(paths)
    granted = ((whole.cash_flows["payments"].amount - PENSIONS[:8, None]) * paths["deflator"][1:]).sum(axis=0)
    figure = figures_of(run)
    assert_mean(granted, figure().value - figure(indexation="none").value, tolerance=4 * figure().standard_error)
    short = paths.until(3)
    for name, values in book.projector(Request(short.definition, state=True))(short).state.items():
        np.testing.assert_allclose(values, whole.state[name][:4])


@given(st.integers(0, 2**32 - 1), st.floats(0.5, 2), st.floats(0.1, 100))
def test_the_level_is_free_of_scale_and_never_passes_full_indexation(seed, ratio, scale):
    random = np.random.default_rng(seed)
    increases, growth = random.uniform(0, 0.05, (11, 5)), random.lognormal(0.02, 0.15, (11, 5))
    increases[0], growth[0] = 0, 1

    def levels(size):
        owed = Amounts(np.zeros((11, 1)), size * (np.arange(11) > 0)[:, None], size * np.arange(10.0, -1, -1)[:, None])
        return climb(Ladder.parse(GENEROUS), increases, growth, np.array([10 * ratio * size]), owed, None).level

    assert levels(scale) == pytest.approx(levels(1.0))
    assert (levels(1.0) >= 0).all() and (levels(1.0) <= np.exp(np.cumsum(increases, axis=0)) + 1e-12).all()


def test_bonds_that_cannot_match_give_a_note_and_no_weights():
    outcome = outcome_of(schedule_run(fitted_economy(), years=1, index="prices", replication={"bonds": [1, 5, 10]}))
    assert not [figure for figure in outcome.figures if figure.figure == "replication"]
    assert any("cannot match" in note for note in outcome.notes)


def test_a_stored_run_shows_the_fans():
    run = schedule_run(affine_economy(), paths=600, **CONDITIONAL)
    run["scenarios"]["real_world"] = {"paths": 2600, "years": 5}
    results = thiele.value(run, only="reserves", out="out")
    assert results.figure("reserve", "book").value == pytest.approx(figures_of(run)().value, rel=1e-12)
    ratio, power = (results.array(f"book/{name}_fan")["value"] for name in ("funding_ratio", "purchasing_power"))
    assert ratio[0].to_numpy() == pytest.approx(1.2) and power[0].to_numpy() == pytest.approx(1)
    assert 0.9 < power.sel(time=5, probability=0.5) < 1
    assert "Purchasing power" in (results.folder / "report.html").read_text(encoding="utf-8")


def test_expenses_are_paid_from_the_fund_and_owed_but_not_indexed():
    year = np.arange(3.0)[:, None]
    pensions = Amounts(0 * year, 10.0 * (year > 0), 20 - 10 * year)
    expenses = Amounts(1.0 * (year > 0), 2.0 * (year > 0), 6 - 3 * year)
    course = climb(Ladder(lower=1, upper=1.5), 0.04 * (year > 0), 1 + 0 * year, np.array([31.0]), pensions, expenses)
    assert course.funding_ratio[:2, 0] == pytest.approx([31 / 26, 30 / 25])
    assert course.level[1, 0] == pytest.approx(math.exp(0.4 * 0.04))
    assert course.assets[1, 0] == pytest.approx(28 - 10 * course.level[1, 0])


def test_an_imported_index_is_valued_on_its_levels_alone():
    book, paths = book_and_paths(schedule_run(fitted_economy(), **CONDITIONAL))
    economy = replace(paths.economy, indices={"equity": ImportedIndex(), "prices": ImportedIndex(traded=False)})
    imported = Paths(replace(paths.definition, economy=economy), paths.paths, paths.__getitem__)
    book.check(Request(imported.definition))
    own, foreign = (book.projector(Request(each.definition))(each).per_path for each in (paths, imported))
    np.testing.assert_allclose(foreign["granted"][0], own["granted"][0])
    assert not foreign["control"].any()
    with pytest.raises(thiele.InputError, match="no prices for payments"):
        replace(book, terms=Indexation(index="prices")).check(Request(imported.definition))
