"""MacKay and Wüthrich (2015): best-estimate yields beyond the longest bond, less the model's."""

from dataclasses import replace

from benchmarks.validation.comparison import Comparison, Source, Verdict, printed
from benchmarks.validation.runs import reserves
from tests.valuation.schedules import schedule_run

KEYS = ("mean_reversion", "drift", "volatility", "risk_slope", "start")
# Tables 1, 3 and 5, in the order of KEYS.
PARAMETERS = {
    1: ([0.136, 0.2], [0.0045, 0.0005], [0.008, 0.0052], [8, 15], [0.005, -0.0025]),
    2: ([0.136, 0.55], [0.0045, 0.0005], [0.008, 0.0123], [8, 15], [0.005, -0.0025]),
    3: (
        [0.136, 0.175, 0.05, 0.4],
        [0.0055, 0.0005, 0.0005, 0.0005],
        [0.007, 0.0042, 0.005, 0.0015],
        [8, 15, 5, 5],
        [0.003, -0.00025, 0.00025, 0.00025],
    ),
    4: (
        [0.136, 0.55, 0.25, 0.45],
        [0.00375, 0.0005, 0.0005, 0.001],
        [0.007, 0.0075, 0.005, 0.0045],
        [8, 15, 5, 5],
        [0.003, -0.00025, 0.00025, 0.00025],
    ),
    5: (
        [0.16, 0.5214, 0.2728],
        [0.006, 0.0005, 0.0005],
        [0.006, 0.0064, 0.0042],
        [7.8704, 13.829, 4.6956],
        [0.0079, 0.0005, 0.0005],
    ),
}
# Tables 2, 4 and 6, by parameter set and traded bonds. Each row starts a year beyond its longest bond.
DIFFERENCES = {
    1: {
        (1, 2): "-0.0497 -0.1355 -0.2475 -0.3779 -0.5211 -0.6727 -0.8294 -0.9887",
        (1, 2, 3): "-0.0004 -0.0016 -0.0037 -0.0069 -0.0112 -0.0167 -0.0234",
        (1, 2, 3, 4): "-0.0000 -0.0000 -0.0000 -0.0001 -0.0003 -0.0005",
    },
    2: {
        (1, 2): "-0.4996 -1.2757 -2.2378 -3.3359 -4.5347 -5.8052 -7.1227 -8.4663",
        (1, 2, 3): "-0.0001 -0.0023 -0.0064 -0.0115 -0.0170 -0.0220 -0.0263",
        (1, 2, 3, 4): "0.0000 0.0005 0.0017 0.0037 0.0066 0.0105",
    },
    3: {
        (1, 2): "0.0028 0.0174 0.0499 0.1040 0.1822 0.2855 0.4141 0.5679",
        (1, 2, 3): "0.0014 0.0063 0.0174 0.0367 0.0664 0.1078 0.1615",
        (1, 2, 3, 4): "0.0001 0.0006 0.0016 0.0034 0.0063 0.0100",
    },
    4: {
        (1, 2): "-0.1397 -0.4049 -0.7877 -1.2766 -1.8562 -2.5098 -3.2208 -3.9738",
        (1, 2, 3): "-0.0033 -0.0146 -0.0372 -0.0729 -0.1222 -0.1845 -0.2589",
        (1, 2, 3, 4): "-0.0003 -0.0010 -0.0026 -0.0053 -0.0094 -0.0149",
    },
    5: {
        (1, 10): "-1.2626 -3.9880 -8.1578 -13.6365 -20.2351 -27.7488 -35.9780 -44.7389 -53.8692 -63.2290",
        (1, 2, 10): "-0.3343 -1.0648 -2.1920 -3.6848 -5.4973 -7.5781 -9.8757 -12.341 -14.9308 -17.6051",
        (1, 5, 10): "-0.1594 -0.5152 -1.07332 -1.8229 -2.7437 -3.8115 -5.0009 -6.2870 -7.6467 -9.0592",
        (1, 2, 5, 10): "-0.0007 -0.0009 -0.0009 -0.0012 -0.0023 -0.0046 -0.0081 -0.0130 -0.0194 -0.0273",
    },
}


def differences(number, **changes):
    rates = {"model": "discrete-vasicek", **dict(zip(KEYS, PARAMETERS[number], strict=True)), **changes}
    (unit, last), pairs = (1e-6, 20) if number == 5 else (1e-4, 10), []
    for traded, text in DIFFERENCES[number].items():
        economy = {"scenarios.rates": rates, "scenarios.bond_market.maturities": list(traded)}
        run = schedule_run(economy, [last], [1], paths=2, years=1, beyond_longest_bond="best-estimate")
        terms = range(traded[-1] + 1, last + 1)
        yields = reserves(run).array("book/best_estimate_curve")["value"].sel(maturity=list(terms))
        gaps = (yields.sel(curve="best estimate") - yields.sel(curve="model")).to_numpy() / unit
        pairs += printed([f"bonds {' '.join(map(str, traded))}, {term}y" for term in terms], text, gaps)
    # The caption of Table 2 says that 0.0000 stands for anything smaller than 0.0001.
    return [pair if pair.theirs else replace(pair, tolerance=0.0001) for pair in pairs]


def comparisons():
    note = """The second volatility is printed as 0.0052. With 0.00523, which rounds to that and which we fitted, the
        whole set is within one unit of the last digit."""
    yield Comparison("Table 2, set 1", differences(1), Verdict.CLOSE, note, band=0.00005, relative_band=0.01)
    fitted = differences(1, volatility=[0.008, 0.00523])
    yield Comparison("Table 2, set 1, one input fitted", fitted, Verdict.CLOSE, note, band=0.00005)
    yield Comparison("Table 2, set 2", differences(2))
    note = """The first drift is printed as 0.0055. A fitted 0.003458 removes nearly all of the gap, so a misprint is
        likely, but it is not proved."""
    yield Comparison("Table 4, set 3", differences(3), Verdict.NOT_REPRODUCED, note)
    fitted = differences(3, drift=[0.003458, 0.0005, 0.0005, 0.0005])
    yield Comparison("Table 4, set 3, one input fitted", fitted, Verdict.CLOSE, note, band=0.0006)
    yield Comparison("Table 4, set 4", differences(4))
    yield Comparison("Table 6, set 5", differences(5))


def compare():
    return Source(
        "MacKay and Wüthrich (2015)",
        "Payments beyond the longest bond",
        """Anne MacKay and Mario V. Wüthrich (2015), Best-estimates in bond markets with reinvestment risk. *Risks*
        3(3), 250-276, doi:10.3390/risks3030250.""",
        """The method is in [very long payments](long-payments.md). Each figure is the best-estimate yield less the
        model's, in units of 1e-4, or 1e-6 in Table 6. A negative one therefore means a higher price; section 4.1.2 says
        a lower one.""",
        list(comparisons()),
        "the plots. Tables 1, 3 and 5 hold the inputs.",
    )
