"""Alm and Lindskog (2015): claims tied to an index that follows interest rates."""

import math

from scipy.stats import norm

from benchmarks.validation.comparison import Comparison, Source, Verdict, printed
from benchmarks.validation.runs import reserves, single_payments
from tests.valuation.schedules import schedule_run
from tests.valuation.test_index_linked import economy

YEARS = (1, 2, 5, 10)
# By trend, for each of YEARS.
TABLE_3 = {
    -0.04: "0.961 0.923 0.819 0.670",
    -0.02: "0.980 0.961 0.905 0.819",
    0: "1.000 1.000 1.000 1.000",
    0.02: "1.020 1.041 1.105 1.221",
    0.04: "1.041 1.083 1.221 1.492",
}
COLUMNS = ("no price of risk", "estimate", "lower bound", "upper bound", "belief")
TABLE_5 = {
    1: "1.000 1.011 1.004 1.019 0.994",
    2: "0.999 1.028 1.007 1.049 0.983",
    5: "0.991 1.059 0.965 1.160 0.925",
    10: "0.935 0.884 0.638 1.194 0.780",
}


def claims(model, figure, **keys):
    run = schedule_run(model, paths=2, years=1, steps=4) | {"books": single_payments(YEARS, index="claims", **keys)}
    results = reserves(run)
    return [results.figure(figure, book) for book in run["books"]]


def trends():
    """On a flat curve that does not move, a claim's value is the trend's effect alone."""
    pairs = []
    for trend, text in TABLE_3.items():
        ours = claims(economy((0, 0), trend, 0.0089, flat=True, scale=0), "reserve")
        pairs += printed([f"trend {trend}, {years}y" for years in YEARS], text, ours)
    bare = [math.exp(trend * years) for trend in TABLE_3 for years in YEARS]
    matches = sum(f"{value:.3f}" == pair.printed for value, pair in zip(bare, pairs, strict=True))
    note = f"""Of the printed figures, {matches} equal exp(trend x years) rounded. So the table leaves out the small
        variance term of the formula above it, which we keep."""
    yield Comparison("Table 3, the effect of the trend", pairs, Verdict.CLOSE, note, band=0.0005)


def ratios():
    prices_of_risk = ((0, 0), (0.12, -0.68), (0.1, 0.15))
    columns = [claims(economy(each), "market_to_expectation", price_of_risk_history=22.5) for each in prices_of_risk]
    rows = []
    for years, zero, estimated, belief in zip(YEARS, *columns, strict=True):
        # The paper tabulates the mean of the lognormal estimate; thiele reports its median.
        spread = math.log(estimated.high / estimated.value) / norm.ppf(0.975)
        ours = [zero, estimated.value * math.exp(spread**2 / 2), estimated.low, estimated.high, belief]
        rows.append(printed([f"{years}y, {column}" for column in COLUMNS], TABLE_5[years], ours))
    yield Comparison("Table 5, market value over discounted expectation, 1 and 2 years", rows[0] + rows[1])
    note = """The prices of risk are printed to two decimals, which is enough to explain the gaps in the columns that
        use them. The column without a price of risk is about 0.001 below the print, and that is not explained."""
    yield Comparison("Table 5, 5 and 10 years", rows[2] + rows[3], Verdict.CLOSE, note, band=0.004)


def compare():
    return Source(
        "Alm and Lindskog (2015)",
        "Index-linked claims",
        """Jonas Alm and Filip Lindskog (2015), Valuation of index-linked cash flows in a Heath-Jarrow-Morton framework.
        *Risks* 3(3), 338-364, doi:10.3390/risks3030338.""",
        "The model is `hjm` with a `rate-linked` index, and the method is in [cash flows](cash-flows.md).",
        [*trends(), *ratios()],
        """Tables 1 and 2, the estimated parameters and the value 1.039 of a ten-year claim. They need the paper's
        Swedish history or its opening curve, which it does not print. Table 4 holds market quotes.""",
    )
