"""Castellani, De Felice, Moriconi and Pacati (2005): the value of with-profit business."""

import numpy as np
import pandas as pd

from benchmarks.validation.castellani_runs import book, par_bonds, policies, rates, run_of
from benchmarks.validation.comparison import Comparison, Source, Verdict, printed
from benchmarks.validation.runs import deviation, factors, market, mean, reserves
from tests.valuation.with_profit_support import fund_run
from valuation.books.with_profit.margins import discount_margins

PATHS, THEIR_PATHS = 4000, 1000
TERMS = [*range(1, 21), 25, 30, 35, 40]
TABLE_4 = """0.97772 0.95069 0.92037 0.88791 0.85422 0.81999 0.78575 0.75189 0.71868 0.68634 0.65499 0.62473
    0.59560 0.56763 0.54082 0.51516 0.49063 0.46720 0.44485 0.42352 0.33102 0.25856 0.20192 0.15768"""
FIGURES = {
    "value in force": "value_in_force",
    "base value": "base_value",
    "put": "guarantee_cost",
    "non-participating": "non_participating_value",
    "call": "participation_cost",
    "intrinsic value": "guarantee_intrinsic_value",
    "time value": "guarantee_time_value",
}
# By table and shift, in the order of FIGURES.
RUN_OFF = {
    (5, 0): "115.29 211.51 96.23 166.28 50.99 89.34 6.89",
    (5, 0.01): "130.42 206.00 75.58 203.08 72.67 70.17 5.42",
    (6, 0): "67.42 221.78 154.37 165.21 97.79 120.72 33.65",
    (6, 0.01): "183.67 248.99 55.33 203.08 179.09 201.13 24.78",
}
MISPRINTS = ("put", "non-participating", "intrinsic value")
TABLE_7 = {"bonds": "105.89 74.72", "cash": "117.10 84.29"}
TECHNICAL_RATES = (1.5, 2, 2.3, 2.5, 2.8, 3, 3.3, 3.5, 3.8, 4, 4.5)
TABLE_8 = {
    "bonds": "0.0004 0.0225 0.1011 0.2216 0.6316 1.5543 4.0060 6.0963 10.0270 13.1182 22.2255",
    "cash": "0.0152 0.3644 1.0202 1.6590 3.0079 4.2044 6.5114 8.4127 12.0157 14.8732 23.4345",
}
# Percentages by maturity.
BONDS_OF_TABLE_5 = {2: 5, 3: 5, 5: 10, 6: 10, 7: 10, 8: 10, 9: 10, 10: 10, 20: 10, 25: 20}
BONDS_OF_TABLE_8 = {2: 5, 3: 5, 5: 10, 6: 10, 7: 10, 8: 10, 9: 10, 10: 20, 25: 20}


def todays_prices(shift=0.0):
    stored = factors(market(None, 2, 1, tenors=list(range(1, 41)), rates=rates(shift)))
    return np.array([1, *(stored[f"zero_price_{term}y"][0, 0] for term in range(1, 41))])


def illustrations():
    # One year at 1/9, so that a statutory reserve of 100 is worth 90.
    policy = {"term": 1, "technical_rate": 0, "participation": 0}
    bond = {"maturity": 1, "coupon": 0, "face": 112 / 0.9, "book_value": 112 / 1.05}
    keys = {"curve": {"flat": 1 / 9}, "scenarios.rates": {"model": "deterministic"}}
    results = reserves(fund_run([policy], [bond], keys, capital={"of_reserve": 0.06, "cost_rate": 1 / 5.4}))
    names = ("unrealised_gains", "value_in_force", "embedded_value")
    pairs = printed(
        [name.replace("_", " ") for name in names], "5 15 27", [results.figure(name, "fund") for name in names]
    )
    yield Comparison("Table 1, the parts of embedded value", pairs, shown=["embedded value"])

    margins = discount_margins(
        1799.0 * (np.arange(11) == 10), 0.02, np.array([1206.0]), 72, *np.array([[134.0], [150.0]])
    )
    ours = [1e4 * margin[0] for margin in margins.values()]
    labels = ("term", "intrinsic value", "time value", "technical risks", "total")
    pairs = printed(labels, "200 61 126 163 550", [*ours, sum(ours)])
    note = "61.56 is printed as 61, with which the rounded parts add up to the total."
    yield Comparison("Table 3, discount margins in basis points †", pairs, Verdict.CLOSE, note, band=0.1)


def rates_model(prices):
    pairs = printed([f"{term}y" for term in TERMS], TABLE_4, prices[TERMS])
    note = "The model's parameters are printed to five decimals, and their rounding can move a price by more than this."
    yield Comparison("Table 4, zero-coupon prices", pairs, Verdict.CLOSE, note, band=2e-5)
    pairs, means = [], {0.025: "0.024934 0.00823", None: "0.047183 0.01555", 0.055: "0.050270 0.016562"}
    for long_run, text in means.items():
        keys = {"real_world_long_run_mean": long_run} if long_run else {}
        run = market(None, 16 if long_run else 10_000, 10, 12, tenors=[], rates=rates() | keys)
        if long_run:
            run["scenarios"]["real_world"] = {"paths": 10_000}
        rate = factors(run, "real_world" if long_run else "risk_neutral")["rates_state"][-1]
        world = f"real world, {long_run:.1%}" if long_run else "risk-neutral"
        pairs += printed([f"{world}, mean", f"{world}, deviation"], text, [mean(rate), deviation(rate)])
    yield Comparison("Section 6.5.1, the short rate in ten years", pairs)


def guaranteed_payments(prices):
    """The statutory reserve, and the deflated premiums and benefits by year if no bonus is paid."""
    run = run_of({"fund": book([row | {"participation": 0} for row in policies()])}, paths=2)
    run["curve"] = {"file": pd.DataFrame({"maturity": range(1, 41), "price": prices[1:]})}
    run["scenarios"] |= {"rates": {"model": "deterministic"}, "steps_per_year": 1}
    results = reserves(run)
    flows = results.array("fund/cash_flows")["value"]
    premiums = -flows.sel(type="premiums")
    return results.figure("statutory_reserve", "fund").value, premiums, flows.sum("type") + premiums


def portfolio(reserve, premiums, benefits):
    shifted = guaranteed_payments(todays_prices(0.01))[1:]
    labels = ("statutory reserve", "premiums", "benefits", "premiums, shifted", "benefits, shifted")
    ours = [reserve, *(float(flows.sum()) for flows in (premiums, benefits, *shifted))]
    pairs = printed(labels, "1971.63 1402.20 3207.65 1338.73 2946.31", ours)
    for label, text, flows in (("premiums", "4.66", premiums), ("benefits", "8.57", benefits)):
        pairs += printed([f"duration of {label}"], text, [float((flows * flows["time"]).sum() / flows.sum())])
    note = """The report does not give the bonuses that were paid before the valuation date. We fitted a past return of
        5%."""
    yield Comparison("Table 5, the policies without future bonuses", pairs, Verdict.CLOSE, note, relative_band=0.0005)


def run_off(bonds):
    books = {"table_5": book(policies(), bonds), "table_6": book(policies())}
    other_rule = {"other_rule": book(policies(), bonds, fund={"gains": {"on_sales": "shareholder"}})}
    results = {0.01: reserves(run_of(books, PATHS, shift=0.01)), 0: reserves(run_of(books | other_rule, PATHS))}
    found = {}
    for (table, shift), text in RUN_OFF.items():
        ours = [results[shift].figure(figure, f"table_{table}") for figure in FIGURES.values()]
        found[table, shift] = printed(FIGURES, text, ours, paths_ratio=PATHS / THEIR_PATHS)

    other = results[0].figure("guarantee_cost", "other_rule").value
    note = f"""The gaps are within 0.4% of the statutory reserve, but near a tenth of the put and the call. The report
        does not say how gains on sales are booked, and that matters as much: ours go to next year's return, and giving
        them to the shareholder makes the unshifted put {other:.1f}. The report lists ten maturities and nine weights,
        so we fitted the tenth."""
    main = ("value in force", "put", "call")
    yield Comparison("Table 5, run-off in bonds", found[5, 0], Verdict.NOT_REPRODUCED, note, shown=main)
    yield Comparison("Table 5, rates 1% higher", found[5, 0.01], Verdict.NOT_REPRODUCED, note, shown=main)

    assets = sum(results[0.01].figure(name, "table_5").value for name in ("fund_market_value", "free_surplus"))
    note = """Fixed-rate bonds with a duration of 8.69 cannot keep their value when rates rise by 1%. The same column's
        non-participating value and net liabilities add up to 203.08 + 1607.58 = 1810.66; ours start 0.87 lower, with
        the reserve."""
    yield Comparison(
        "Table 5, the assets after the shift", printed(["market value"], "1971.63", [assets]), Verdict.WRONG, note
    )

    note = """A fund of one-year bonds leaves no accounting choice, yet the report's call, the cost of bonuses, is about
        a tenth below ours in both columns. It seems to credit less than its stated rule does; we have not found how."""
    yield Comparison(
        "Table 6, run-off in one-year bonds",
        found[6, 0],
        Verdict.NOT_REPRODUCED,
        note,
        shown=("value in force", "base value", "call"),
    )
    sound = [pair for pair in found[6, 0.01] if pair.label not in MISPRINTS]
    yield Comparison("Table 6, rates 1% higher", sound, Verdict.NOT_REPRODUCED, note, shown=("value in force", "call"))
    note = """They contradict the column's other rows, which make the put 248.99 - 183.67 = 65.32, the non-participating
        value 183.67 + 179.09 = 362.76 and the intrinsic value 65.32 - 24.78 = 40.54."""
    misprints = [pair for pair in found[6, 0.01] if pair.label in MISPRINTS]
    yield Comparison("Table 6, three figures after the shift", misprints, Verdict.WRONG, note, shown=MISPRINTS)


def ongoing(bonds, reserve):
    sales = {"premium": 0.03 * reserve, "years": 28, "term": 10, "age": 40, "life_table": "sim92"}
    sales |= {"participation": 0.85, "retained_return": 0.01, "technical_share": 0.75}
    books = {asset: book(policies(), bonds, new_business=sales | {"invested_in": asset}) for asset in TABLE_7}
    results, pairs = reserves(run_of(books, THEIR_PATHS, years=38)), []
    for asset, text in TABLE_7.items():
        ours = [results.figure(FIGURES[option], asset, business="ongoing") for option in ("put", "call")]
        pairs += printed([f"{asset}, put", f"{asset}, call"], text, ours, paths_ratio=1)
    note = """The report describes the new policies only in part, and we chose the rest. Even the order differs:
        investing new premiums in one-year bonds raises its put and lowers ours."""
    yield Comparison(
        "Table 7, with new business", pairs, Verdict.NOT_REPRODUCED, note, shown=("bonds, put", "cash, put")
    )


def puts_by_technical_rate(prices):
    policy = {
        "life_table": "sim92",
        "age": 40,
        "term": 30,
        "premium_type": "single",
        "sum_insured": 1,
        "participation": 0.8,
    }
    rows = [policy | {"technical_rate": rate / 100} for rate in TECHNICAL_RATES]
    units = reserves(run_of({f"rate_{number}": book([row]) for number, row in enumerate(rows)}, 2, years=30))
    for number, row in enumerate(rows):
        row["count"] = 100 / units.figure("statutory_reserve", f"rate_{number}").value
    funds = {"bonds": par_bonds(BONDS_OF_TABLE_8, 100, prices), "cash": None}
    books = {f"{asset}_{number}": book([row], funds[asset]) for asset in funds for number, row in enumerate(rows)}
    results, pairs = reserves(run_of(books, 2 * THEIR_PATHS, years=30)), []
    for asset, text in TABLE_8.items():
        ours = [results.figure("guarantee_cost", f"{asset}_{number}") for number in range(len(rows))]
        pairs += printed([f"{asset}, {rate}%" for rate in TECHNICAL_RATES], text, ours, paths_ratio=2)
    note = f"""We assume the 1,000 paths of Table 5, and no retained return, which fits best. Ours is the higher in
        {sum(pair.difference > 0 for pair in pairs)} cases, as can happen when all share one sample of paths."""
    yield Comparison("Table 8, the put by technical rate", pairs, note=note)


def compare():
    prices = todays_prices()
    reserve, *payments = guaranteed_payments(prices)
    bonds = par_bonds(BONDS_OF_TABLE_5, reserve, prices)
    parts = (
        illustrations(),
        rates_model(prices),
        portfolio(reserve, *payments),
        run_off(bonds),
        ongoing(bonds, reserve),
        puts_by_technical_rate(prices),
    )
    return Source(
        "Castellani et al. (2005)",
        "With-profit business",
        """Gilberto Castellani, Massimo De Felice, Franco Moriconi and Claudio Pacati (2005), *Embedded Value in Life
        Insurance*. Version 0.1, 7 March 2005. Its life tables are ISTAT's SIM81 and SIM92, which we took from Giorgio
        Spedicato's R package lifecontingencies 1.5.2.""",
        """The method is in [with-profit books](with-profit.md). The report simulates 1,000 paths and leaves several of
        the fund's rules open, so it is the weakest check on this page: it confirms the rough size of the guarantee's
        cost, and not its digits.""",
        [comparison for part in parts for comparison in part],
        """Table 2, an illustration without inputs; the rates of Table 4, which follow from its prices; the Vasicek
        example of section 6.9; and the plots.""",
    )
