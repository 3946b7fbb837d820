"""Dahl (2005): the fair bonus, mortality and reinvestment risk. Its tail risk is in `dahl_tail_risk`."""

import thiele
from benchmarks.validation import dahl_tail_risk
from benchmarks.validation.comparison import Comparison, Source, Verdict, computed, printed
from benchmarks.validation.dahl_formulas import effect_of_a_coarse_sum, simulated_age_at_death
from benchmarks.validation.runs import factors, quantile, reserves
from tests.reinvestment_support import ENDOWMENT, thesis_run
from tests.support import CASE_I, CASE_II, make_run
from tests.valuation.test_fair_bonus import COMPANY
from tests.valuation.test_reinvestment_models import TREE

# By mean reversion, which Case II lacks, and volatility.
TABLE_4_9_3 = {
    (0.2, 0.02): "0.838 0.867 0.887 0.907 0.937",
    (1, 0.02): "0.837 0.850 0.859 0.868 0.881",
    (0.2, 0.03): "0.814 0.856 0.886 0.917 0.962",
    (1, 0.03): "0.827 0.846 0.859 0.872 0.892",
    (None, 0.02): "0.726 0.801 0.854 0.909 0.990",
}
# By b1 and b2: the two prices of Table 5.4.1, and the four forward rates of Table 5.4.2.
TABLES_5_4 = {
    (1.05, 1.015): ("0.9125 0.9130", "0.03250 0.03142 0.03100 0.03050"),
    (1.0325, 1.015): ("0.9128 0.9130", "0.03196 0.03142 0.03100 0.03050"),
    (1.015, 1.015): ("0.9130 0.9130", "0.03142 0.03142 0.03100 0.03050"),
    (1.0325, 1): ("0.9130 0.9134", "0.03196 0.03096 0.03100 0.03050"),
    (1.0325, 0.99): ("0.9131 0.9137", "0.03196 0.03065 0.03100 0.03050"),
    (1.0325, 0.98): ("0.9132 0.9140", "0.03196 0.03034 0.03100 0.03050"),
}
# By the factors up and down.
TABLE_8_5_2 = {
    (1.05, 0.99): "254.63 263.16 259.75 271.59",
    (1.04, 0.99): "256.35 263.16 259.75 271.59",
    (1.03, 0.99): "258.07 263.16 259.75 271.59",
    (1.02, 0.99): "259.77 263.16 259.75 271.59",
    (1.05, 1): "251.01 259.73 259.75 271.59",
    (1.05, 0.98): "258.21 266.54 259.75 271.59",
    (1.05, 0.97): "261.74 269.87 259.75 271.59",
    (1.05, 0.96): "265.22 273.15 259.75 271.59",
}
PRINCIPLES = ("super_replication", "level_forward", "level_yield")


def named(prefix, principles):
    return [f"{prefix}, {principle.replace('_', ' ')}" for principle in principles]


def fair_bonus():
    pairs = printed(["rho"], "0.0322", [thiele.fair_bonus(**COMPANY).extra_return])
    yield Comparison("Section 2.6.4, the fair extra return", pairs)


def mortality_quantiles():
    levels, paths, pairs = (0.05, 0.25, 0.5, 0.75, 0.95), 25_000, []
    for (speed, volatility), text in TABLE_4_9_3.items():
        model = CASE_I | {"mean_reversion": speed, "volatility": volatility} if speed else CASE_II
        keys = {"mortality": model, "paths": paths, "years": 20, "tenors": [], "rates": {"model": "deterministic"}}
        last = factors(make_run({f"scenarios.{key}": value for key, value in keys.items()}))["mortality"][-1]
        case = f"Case I ({speed}, {volatility})" if speed else "Case II"
        labels = [f"{case}, {level:.0%}" for level in levels]
        pairs += printed(labels, text, [quantile(last, level) for level in levels], paths_ratio=paths / 100_000)
    yield Comparison("Table 4.9.3, quantiles of the mortality factor", pairs)


def age_at_death(model):
    """30 plus the value of a life annuity without interest."""
    keys = {"curve": {"flat": 0}, "books.life.payments": "continuous"}
    run = make_run(
        keys | ({"scenarios.mortality": model} if model else {}), life=[{"age": 30, "term": 0, "annuity": 1}]
    )
    return 30 + reserves(run).figure("reserve").value


def lifetimes():
    models = {"table of 2003": None, "with the trend": CASE_II | {"volatility": 0}, "Case I": CASE_I}
    yield Comparison(
        "Section 4.9, expected age at death", printed(models, "75.8 79.0 78.6", map(age_at_death, models.values()))
    )
    ours, simulated = age_at_death(CASE_II), simulated_age_at_death()
    note = f"""A plain simulation of Case II with the thesis's parameters and its 10,000 paths, in the next row, gives
        our value. The lowest value that rounds to 79.2 is {(79.15 - simulated.value) / simulated.standard_error:.0f}
        standard errors above it."""
    yield Comparison(
        "Section 4.9, expected age at death in Case II", printed(["Case II"], "79.2", [ours]), Verdict.WRONG, note
    )
    yield Comparison("Evidence: Case II by Euler's scheme", computed(["Case II"], [simulated], [ours]))


def tree():
    prices, forwards, figures = [], [], {}
    for (high, low), (price_text, forward_text) in TABLES_5_4.items():
        keys = {"payments": [{"time": 3, "amount": 1}], "tree": TREE | {"high": high, "low": low}}
        results = thiele.value(make_run({"reinvestment": keys}))

        def figure(name="reserve", results=results, **labels):
            return results.figure(name, "payments", model="tree", **labels).value

        case, figures[high, low] = f"b = {high}, {low}", figure
        ours = [figure(), figure(principle="super_replication")]
        prices += printed(named(case, ["risk-minimizing", "super_replication"]), price_text, ours)
        principles = ("best_scenario", *PRINCIPLES)
        rates = [1 / (1.03 * 1.031 * figure(principle=principle)) - 1 for principle in principles]
        forwards += printed(named(case, principles), forward_text, rates)
    yield Comparison("Table 5.4.1, prices in the tree", prices)
    yield Comparison("Table 5.4.2, implied forward rates", forwards)
    figure = figures[1.0325, 1.015]
    ours = {
        "safe guarantee": figure("largest_safe_guarantee", term=3),
        "safe rate": figure("largest_safe_rate", term=3),
    }
    ours |= {"level yield": figure(principle="level_yield"), "level forward": figure(principle="level_forward")}
    yield Comparison(
        "Section 5.4, guarantees and level prices", printed(ours, "1.095 0.03081 0.9138 0.9134", ours.values())
    )


def reserve_principles():
    pairs = []
    for (up, down), text in TABLE_8_5_2.items():
        results = reserves(thesis_run(ENDOWMENT, up=up, down=down))
        ours = [results.figure("reserve"), *(results.figure("reserve", principle=name) for name in PRINCIPLES)]
        pairs += printed(named(f"{up}, {down}", ["market", *PRINCIPLES]), text, ours)
    gaps = [-pair.difference / pair.theirs for pair in pairs]
    note = f"""Ours are {min(gaps):.2%} to {max(gaps):.2%} lower throughout, probably because the thesis integrates the
        forward curve by a sum. Steps of 0.04 years with the last one left out would turn our level-forward reserve into
        {pairs[2].ours * effect_of_a_coarse_sum():.2f}, against the printed {pairs[2].printed}. We take 1,000 lives,
        which is inferred, and five issues: Table 8.5.1 says two, but issues two years apart need five to reach from 20
        years to 30."""
    yield Comparison("Table 8.5.2, reserves under reinvestment risk", pairs, Verdict.CLOSE, note, relative_band=0.002)


def compare():
    parts = (fair_bonus, mortality_quantiles, lifetimes, tree, reserve_principles, dahl_tail_risk.comparisons)
    return Source(
        "Dahl (2005)",
        "Mortality, reinvestment risk, VaR, the fair bonus",
        """Mikkel Dahl (2005), *On Mortality and Investment Risk in Life Insurance*. Ph.D. thesis, Laboratory of
        Actuarial Mathematics, University of Copenhagen.""",
        """The methods are in [hedges and tail risk](hedges-and-risk.md), [reinvestment risk](reinvestment.md) and [the
        fair extra return](fair-bonus.md); the last two say where we depart from the printed Example 6.3.8 and
        Propositions 2.5.7 and 2.5.9. Chapter 8 gives the stock a volatility of 0.2 and a correlation of 0.5 with bonds,
        but its loadings of 0.02 and 0.19 mean 0.191 and 0.105. We use the loadings.""",
        [comparison for part in parts for comparison in part()],
        """Table 4.9.1, whose Danish data are not printed, and everything that is only plotted. The thesis's other
        tables hold notation and inputs.""",
    )
