"""Nijman and Koijen (2005): nominal, indexed and conditionally indexed pensions."""

from functools import cache
from itertools import product

import numpy as np

from benchmarks.validation.comparison import Comparison, Source, Verdict, computed, printed
from benchmarks.validation.runs import factors, reserves
from tests.valuation.schedules import LADDER, affine_economy, schedule_run

TERMS = (1, 2, 3, 4, 5, 10, 20, 30, 50)
LOADINGS = {
    "real rate": "1.00 0.97 0.94 0.91 0.89 0.77 0.59 0.47 0.32",
    "inflation": "0.90 0.86 0.81 0.77 0.74 0.59 0.40 0.29 0.18",
}
LEVELS = {
    "nominal": "0.20 0.52 0.83 1.11 1.38 2.49 4.00 4.93 5.98",
    "real": "0.00 0.24 0.46 0.67 0.87 1.73 2.91 3.68 4.55",
}
# By the nominal rate and inflation: Table 2, and Table 3 in the order of FUNDS.
VALUES = {
    (0.05, 0.02): ("736.9 914.0", "740.4 895.7 768.1 868.7 780.1 840.9"),
    (0.05, 0.04): ("755.2 1050.4", "759.1 980.5 796.7 949.3 817.4 914.0"),
    (0.07, 0.02): ("644.1 788.3", "647.8 776.2 669.4 754.7 679.4 731.1"),
    (0.07, 0.04): ("658.8 900.3", "663.1 850.9 692.7 823.4 709.9 792.5"),
}
FUNDS = list(product((0, 0.5, 1), (1, 1.4)))
WEIGHTS = {
    (0.06, 0.02): "1197.0 -2452.3 1355.3",
    (0.07, 0.04): "1216.8 -2497.4 1380.5",
    (0.05, 0.02): "1221.7 -2508.5 1386.8",
}
BONDS = (1, 5, 10)
FITTED = """The paper prints neither the price of real-rate risk nor the payments, so we fitted both to its tables: a
    kernel loading of -19.84, and payments that fall in a line to 0 in year 60. Their Macaulay duration at 4% is 13.9,
    where the paper says 13."""


def state_name(state):
    return "rate {:.0%}, inflation {:.0%}".format(*state)


def indexed(state, **keys):
    return reserves(schedule_run(affine_economy(*state), paths=2, years=1, index="prices", **keys))


scheme = cache(indexed)


def term_structure():
    """Yields are linear in the state, so a regression over a few stored paths recovers the coefficients exactly."""
    stored = factors(schedule_run(affine_economy() | {"scenarios.tenors": list(TERMS)}, paths=8, years=1))
    states = np.column_stack([np.ones(8), stored["rates_real"][1], stored["rates_inflation"][1]])
    nominal, real = (
        np.linalg.lstsq(states, np.column_stack([-np.log(stored[f"{name}_{n}y"][1]) / n for n in TERMS]))[0]
        for name in ("zero_price", "prices_zero_price")
    )

    def pairs(table, rows):
        parts = zip(table.items(), rows, strict=True)
        return [pair for (name, text), row in parts for pair in printed([f"{name}, {n}y" for n in TERMS], text, row)]

    yield Comparison("Table 1, loadings of yields", pairs(LOADINGS, nominal[1:]))
    levels = pairs(LEVELS, [100 * nominal[0], 100 * real[0]])
    yield Comparison("Table 1, constants of yields in %", levels, Verdict.CLOSE, FITTED, band=0.015)


def values():
    plain, conditional = [], []
    for state, (table_2, table_3) in VALUES.items():
        ours = [scheme(state).figure("reserve", "book", **labels) for labels in ({"indexation": "none"}, {})]
        plain += printed([f"{state_name(state)}, {kind}" for kind in ("nominal", "indexed")], table_2, ours)

        run = schedule_run(
            affine_economy(*state) | {"scenarios.sampling.method": "sobol"}, paths=2048, index="prices", ladder=LADDER
        )
        funds = [{"funding_ratio": ratio, "mix": {"equity": share, "bond_10y": 1 - share}} for share, ratio in FUNDS]
        run["books"] = {f"fund_{number}": run["books"]["book"] | {"fund": fund} for number, fund in enumerate(funds)}
        results = reserves(run)
        labels = [f"{state_name(state)}, funding {ratio}, stocks {share:.0%}" for share, ratio in FUNDS]
        conditional += printed(labels, table_3, [results.figure("reserve", book) for book in run["books"]])
    yield Comparison("Table 2, nominal and indexed values", plain, Verdict.CLOSE, FITTED, relative_band=0.0005)
    note = """The inputs are fitted as in note 1, and so is the order of the ladder's steps within a year. The paper
        does not give its number of paths, so nothing is allowed for its sampling error."""
    yield Comparison("Table 3, conditional indexation", conditional, Verdict.CLOSE, note, relative_band=0.002)


def weights(results):
    held = [results.figure("replication", "book", asset="bond", maturity=maturity).value for maturity in BONDS]
    return 100 * np.array(held) / results.figure("reserve", "book").value


def rounded_weights(exposure):
    """The paper's equation 30, with its loadings as Table 1 prints them."""
    loadings = np.array([text.split() for text in LOADINGS.values()], float)[:, np.searchsorted(TERMS, BONDS)]
    weights = np.linalg.solve([np.ones(3), *(loadings * BONDS)], [100, 100 * exposure, 0])
    return ", ".join(f"{weight:.1f}" for weight in weights)


def hedges():
    exposure = scheme((0.06, 0.02)).figure("exposure", "book", source="rates")
    low, high = (float(VALUES[rate, 0.02][0].split()[1]) for rate in (0.05, 0.07))
    slope = (high - low) / 0.02
    note = f"""The paper's own Table 2 values the indexed scheme at {low} when the rate is 5% and at {high} when it is
        7%. That is a slope of {slope:.0f} at 6%, in the next row, where 0.5% is allowed for the curvature over so wide
        a step."""
    yield Comparison(
        "Section 6, the scheme's exposure", printed(["real rate"], "-6107.9", [exposure]), Verdict.WRONG, note
    )
    yield Comparison("Evidence: the slope of Table 2", computed(["real rate"], [slope], [exposure], relative=0.005))

    bond = weights(indexed((0.05, 0.02), times=[10], amounts=[1]))
    pairs = printed([f"indexed bond, {maturity}y" for maturity in BONDS[:2]], "1269.9 -2617.9", bond[:2])
    for state, text in WEIGHTS.items():
        pairs += printed([f"{state_name(state)}, {maturity}y" for maturity in BONDS], text, weights(scheme(state)))
    note = f"""The paper solves an ill-conditioned system with loadings rounded to two decimals. Doing the same gives
        its figures: {rounded_weights(7.7)} for the indexed bond, and {rounded_weights(7.2)} for the scheme with the
        exposure of note 3. Ours use unrounded loadings."""
    yield Comparison(
        "Section 6, hedging weights in %", pairs, Verdict.WRONG, note, shown=[pairs[1].label, pairs[3].label]
    )


def compare():
    return Source(
        "Nijman and Koijen (2005)",
        "Indexed pensions",
        """Theo E. Nijman and Ralph S. J. Koijen (2005), *Valuation and Risk Management of Inflation Sensitive Pension
        Rights*. Netspar Discussion Paper 2005-017.""",
        "The model is `affine-inflation`, and the method is in [indexation](indexation.md).",
        [*term_structure(), *values(), *hedges()],
        "the risk premiums of Table 1, and the plots.",
    )
