"""Dahl (2005), Tables 8.5.3 and 8.5.4: the assets that an endowment needs, over its reserve."""

from itertools import product

import numpy as np

import thiele
from benchmarks.validation.comparison import Comparison, Verdict, computed, printed
from benchmarks.validation.dahl_formulas import log_of_assets_needed, var_and_tce
from esg.sampling import Estimate
from tests.reinvestment_support import ENDOWMENT, thesis_run

PATHS, THEIR_PATHS, LEVELS = 10_000, 1000, (0.75, 0.99, 0.995)
# By horizon: what is allowed, relatively, for the formula having no mortality risk.
MORTALITY = {1: 0.001, 30: 0.005}
MEASURES = [
    (f"{kind}_{measure}", horizon)
    for kind, horizon in (("barrier", 30), ("terminal", 30), ("terminal", 1), ("barrier", 1))
    for measure in ("var", "tce")
]
# By table and level, and by the percentages in bonds and in stocks. The figures are in the order of MEASURES.
TABLES = {
    ("8.5.3", 0.75): {
        (0, 0): "4.84 5.84  4.54 5.59  3.01 3.43  3.01 3.43",
        (0, 20): "3.10 3.68  2.66 3.26  2.12 2.32  2.15 2.35",
        (0, 40): "2.64 3.42  1.97 2.71  1.69 1.80  1.73 1.84",
        (0, 60): "2.44 3.46  1.58 2.47  1.42 1.54  1.48 1.59",
        (0, 80): "2.52 3.96  1.44 2.60  1.24 1.37  1.32 1.43",
        (0, 100): "2.81 5.11  1.44 3.23  1.14 1.29  1.22 1.35",
        (20, 0): "3.16 3.64  2.95 3.48  2.15 2.32  2.15 2.32",
        (20, 20): "2.30 2.69  1.95 2.35  1.69 1.78  1.71 1.80",
        (20, 40): "2.15 2.32  1.97 2.71  1.69 1.80  1.73 1.84",
        (20, 60): "2.44 3.46  1.58 2.47  1.42 1.54  1.48 1.59",
        (20, 80): "2.19 3.33  1.15 2.20  1.10 1.22  1.16 1.27",
        (40, 0): "2.27 2.49  2.10 2.35  1.67 1.74  1.67 1.75",
        (40, 20): "1.77 2.00  1.45 1.72  1.37 1.43  1.40 1.45",
        (40, 40): "1.72 2.08  1.18 1.57  1.19 1.25  1.23 1.27",
        (40, 60): "1.76 2.38  1.08 1.67  1.07 1.15  1.12 1.19",
        (60, 0): "1.75 1.84  1.61 1.72  1.37 1.41  1.38 1.42",
        (60, 20): "1.48 1.63  1.19 1.36  1.17 1.21  1.19 1.23",
        (60, 40): "1.44 1.70  0.97 1.25  1.05 1.11  1.08 1.13",
        (80, 0): "1.42 1.46  1.25 1.30  1.17 1.20  1.18 1.21",
        (80, 20): "1.26 1.38  0.95 1.09  1.03 1.07  1.05 1.08",
        (100, 0): "1.23 1.27  1.01 1.03  1.03 1.06  1.04 1.07",
    },
    ("8.5.4", 0.99): {
        (0, 0): "7.98 8.90  7.90 8.72  4.27 4.44  4.27 4.44",
        (0, 20): "4.89 5.15  4.39 4.82  2.67 2.76  2.70 2.77",
        (0, 40): "5.61 6.33  4.71 5.56  2.00 2.08  2.04 2.12",
        (0, 60): "5.53 7.27  4.38 5.67  1.74 1.80  1.78 1.83",
        (0, 80): "7.45 12.60  4.97 9.75  1.59 1.69  1.62 1.72",
        (0, 100): "11.49 18.05  7.53 12.95  1.53 1.65  1.56 1.71",
        (20, 0): "4.50 5.00  4.38 4.82  2.61 2.71  2.62 2.71",
        (20, 20): "3.38 3.78  3.15 3.55  1.91 1.99  1.92 2.01",
        (20, 40): "3.66 4.39  3.10 3.62  1.62 1.66  1.64 1.67",
        (20, 60): "4.99 6.62  3.83 5.51  1.43 1.49  1.47 1.52",
        (20, 80): "6.06 9.90  4.84 8.50  1.40 1.52  1.47 1.55",
        (40, 0): "2.98 3.10  2.86 3.01  1.88 1.92  1.89 1.92",
        (40, 20): "2.47 2.81  2.25 2.58  1.53 1.55  1.54 1.56",
        (40, 40): "2.83 3.07  2.30 2.51  1.35 1.38  1.37 1.39",
        (40, 60): "3.76 4.54  3.03 3.52  1.28 1.33  1.30 1.34",
        (60, 0): "2.00 2.05  1.94 1.99  1.48 1.51  1.48 1.52",
        (60, 20): "1.89 1.97  1.64 1.73  1.28 1.30  1.28 1.30",
        (60, 40): "2.21 2.36  1.77 2.02  1.21 1.23  1.22 1.24",
        (80, 0): "1.52 1.53  1.38 1.41  1.25 1.27  1.15 1.28",
        (80, 20): "1.62 1.72  1.36 1.45  1.12 1.15  1.13 1.15",
        (100, 0): "1.35 1.38  1.07 1.08  1.11 1.12  1.12 1.13",
    },
}


def mix_name(bonds, stocks):
    """As in the array total/mix_grid."""
    shares = {"long_bond": bonds, "equity": stocks, "cash": 100 - bonds - stocks}
    return ", ".join(f"{asset} {share}%" for asset, share in shares.items() if share)


def label(bonds, stocks, measure, horizon):
    return f"{mix_name(bonds, stocks)}: {measure}, {horizon}y"


def comparisons():
    grid = {"assets": ["long_bond", "equity", "cash"], "step": 0.2}
    keys = {"scenarios.steps_per_year": 12, "scenarios.tenors": [], "scenarios.real_world.paths": PATHS}
    keys |= {
        "assets.mix.cash": 1,
        "risk": {"deaths": "random", "levels": LEVELS, "horizons": [1, 30], "mix_grid": grid},
    }
    results = thiele.value(thesis_run(ENDOWMENT, keys), only=["reserves", "risk"])
    reserve, cells = results.figure("reserve").value, results.array("total/mix_grid")

    def ours(mix, measure, horizon, level):
        cell = cells.sel(mix=mix_name(*mix), measure=f"{measure} {horizon}y {100 * level:g}%")
        return Estimate(float(cell["value"]) / reserve, float(cell["standard_error"]) / reserve)

    (centre,), spread = log_of_assets_needed(0, 0, 1)
    note = f"""But for mortality, the thesis's own model makes the terminal amount lognormal, or after new issues a
        mixture of lognormals. With all in cash for a year, its logarithm has a mean of {centre:.4f} and a deviation of
        {spread:.4f}, so the printed 75% quantile, 3.01, lies {(np.log(3.01) - centre) / spread:.0f} deviations out.
        Ours follow that law, in the last two rows, which allow {100 * MORTALITY[1]:g}% and {100 * MORTALITY[30]:g}% for
        mortality and leave out the all-bond mix, where it dominates. The barrier figures have no such formula. The
        print overstates the risk of cash most, and so makes stocks look safer than cash over a year. It also
        contradicts itself. With 20% in bonds and 60% in stocks, Table 8.5.3 repeats all eight figures of the mix with
        no bonds. With 80% in bonds and no stocks, Table 8.5.4 puts the one-year barrier VaR, 1.15, below the terminal
        one, 1.25, although a maximum cannot be below its last term. The thesis does not give the number of lives or the
        dates watched: we take 1,000 lives and each month, on {PATHS:,} paths."""
    shown = [label(*mix, "terminal_var", 1) for mix in ((0, 0), (0, 100), (100, 0))] + [
        label(40, 40, "barrier_var", 30)
    ]
    for (number, level), table in TABLES.items():
        pairs = []
        for mix, text in table.items():
            found = [ours(mix, *measure, level) for measure in MEASURES]
            labels = [label(*mix, *measure) for measure in MEASURES]
            pairs += printed(labels, text, found, paths_ratio=PATHS / THEIR_PATHS)
        yield Comparison(f"Table {number}, VaR and TCE at {level:.0%}", pairs, Verdict.WRONG, note, shown=shown)

    for horizon, allowance in MORTALITY.items():
        labels, exact, found = [], [], []
        for mix, level in product(TABLES["8.5.3", 0.75], LEVELS):
            if mix != (100, 0):
                measures = ("terminal_var", "terminal_tce")
                labels += [f"{label(*mix, measure, horizon)}, {100 * level:g}%" for measure in measures]
                exact += var_and_tce(*log_of_assets_needed(mix[0] / 100, mix[1] / 100, horizon), level)
                found += [ours(mix, measure, horizon, level) for measure in measures]
        title = f"Evidence: terminal VaR and TCE at year {horizon} by formula, up to 99.5%"
        yield Comparison(title, computed(labels, exact, found, relative=allowance))
