"""EIOPA's published risk-free curves. Rates are in percent, compounded yearly."""

from pathlib import Path

import numpy as np
import pandas as pd

import thiele
from benchmarks.validation.comparison import Comparison, Source, computed, printed
from benchmarks.validation.runs import market
from esg.curves.basic import Tabulated
from esg.curves.instruments import zero_rates
from esg.curves.risk_free import RiskFree
from esg.curves.smith_wilson import SmithWilson
from pipeline.inputs.curves import CurveSettings
from pipeline.inputs.files import Files
from valuation.solvency.curves import shocked_curve
from valuation.solvency.rules import Rules

TERMS = np.array([1, 2, 5, 10, 15, 20, 25, 30, 40, 60, 100, 150])
VARIANTS = ("basic", "with VA")
# The euro at the end of each year: the UFR, the volatility adjustment, and alpha for each variant.
PARAMETERS = {
    2020: (0.0375, 0.0007, "0.136588 0.136091"),
    2022: (0.0345, 0.0019, "0.120275 0.117071"),
    2025: (0.033, 0.0014, "0.073632 0.087300"),
}
RATES = {
    (2020, "basic"): "-0.623 -0.624 -0.558 -0.367 -0.174 -0.093 0.270 0.686 1.358 2.131 2.775 3.099",
    (2020, "with VA"): "-0.553 -0.554 -0.488 -0.297 -0.104 -0.023 0.334 0.743 1.402 2.161 2.793 3.111",
    (2022, "basic"): "3.176 3.295 3.131 3.092 3.022 2.765 2.695 2.730 2.853 3.037 3.201 3.284",
    (2022, "with VA"): "3.366 3.485 3.321 3.282 3.212 2.955 2.872 2.887 2.976 3.120 3.251 3.317",
    (2025, "basic"): "2.076 2.163 2.479 2.863 3.107 3.209 3.259 3.285 3.305 3.311 3.308 3.305",
    (2025, "with VA"): "2.216 2.303 2.619 3.003 3.247 3.349 3.393 3.406 3.403 3.378 3.348 3.332",
}
SHOCKED = {
    (2020, "basic", "up"): "0.377 0.376 0.442 0.633 0.826 0.907 1.270 1.686 2.358 3.131 3.775 4.099",
    (2020, "basic", "down"): "-0.623 -0.624 -0.558 -0.367 -0.174 -0.093 0.193 0.496 0.999 1.623 2.220 2.479",
    (2020, "with VA", "up"): "0.447 0.446 0.512 0.703 0.896 0.977 1.334 1.743 2.402 3.161 3.793 4.111",
    (2020, "with VA", "down"): "-0.553 -0.554 -0.488 -0.297 -0.104 -0.023 0.257 0.553 1.043 1.653 2.238 2.491",
    (2022, "basic", "up"): "5.399 5.602 4.853 4.391 4.022 3.765 3.695 3.730 3.853 4.037 4.201 4.284",
    (2022, "basic", "down"): "0.794 1.153 1.691 2.133 2.206 1.963 1.931 1.973 2.099 2.312 2.561 2.627",
    (2022, "with VA", "up"): "5.589 5.792 5.043 4.581 4.212 3.955 3.872 3.887 3.976 4.120 4.251 4.317",
    (2022, "with VA", "down"): "0.984 1.343 1.881 2.323 2.396 2.153 2.108 2.130 2.222 2.395 2.611 2.660",
}
# Of the basic curves, for years 1 to 20.
QB = {
    2020: """-1.6567395196 0.7950034394 -0.5398505629 0.6571315266 -1.1574525579 1.4776851753 -0.9676646797
        0.8471790830 -1.8525394906 0.7188782436 8.4134058480 -23.2245649169 29.5097302593 -17.2522773326
        1.8481204375 -0.0017628280 -0.0016991114 -0.0016376977 -0.0015785038 1.6704010296""",
    2022: """10.4103557302 -12.4560538955 5.6675466475 -0.0161499305 -0.5391243053 -1.0123479904 1.3457438657
        0.0929382706 -1.7297291939 5.0789422283 -6.9520017236 4.1114493359 -0.0284401880 -0.0274917236
        -1.7276039087 0.0242487786 0.0234400953 0.0226583811 0.0219027367 0.7701037616""",
}
SWAP_TERMS = [*range(1, 14), 15, 20]
SWAPS_OF_2025 = "2.176 2.2621 2.3795 2.48 2.569 2.651 2.732 2.8 2.8631 2.927 2.979 3.027 3.0779 3.143 3.233"


def numbers(text):
    return np.array(text.split(), float)


def liquid_quotes(year):
    """The keys of `[curve]`. Without that year's swaps, Qb gives its unrounded rates up to 20 years."""
    if year not in QB:
        swaps = pd.DataFrame({"maturity": SWAP_TERMS, "swap_rate": numbers(SWAPS_OF_2025) / 100})
        return {"file": swaps, "credit_risk_adjustment": 0.001}
    rate, _, alphas = PARAMETERS[year]
    years = np.arange(1.0, 21)
    curve = SmithWilson(
        ultimate_forward_rate=rate, alpha=numbers(alphas)[0], dates=tuple(years), qb=tuple(numbers(QB[year]))
    )
    return {"file": pd.DataFrame({"maturity": years, "rate": zero_rates(curve, years)})}


def built_curves():
    alphas = []
    for year, (rate, adjustment, published_alphas) in PARAMETERS.items():
        pairs, found = [], []
        for variant, keys in zip(VARIANTS, ({}, {"volatility_adjustment": adjustment}), strict=True):
            curve = liquid_quotes(year) | {"smith_wilson": {"ultimate_forward_rate": rate}, **keys}
            run = market(curve, 2, 150, tenors=[], rates={"model": "deterministic"})
            cube = thiele.generate(run).scenarios["risk_neutral"].open()
            ours = 100 * (cube["value"].sel(factor="deflator", path=0).to_numpy()[TERMS] ** (-1 / TERMS) - 1)
            pairs += printed([f"{variant}, {term}y" for term in TERMS], RATES[year, variant], ours)
            found.append(cube.attrs["definition"]["economy"]["curve"]["alpha"])
        alphas += printed([f"{year}, {variant}" for variant in VARIANTS], published_alphas, found)
        yield Comparison(f"31 December {year}, from {'Qb †' if year in QB else '15 swaps'}", pairs)
    yield Comparison("Alpha, found by our search", alphas, shown=["2025, basic"])


def shocks():
    """EIOPA shocks its rounded rates, so the same is done here."""
    pairs = []
    for (year, variant, direction), text in SHOCKED.items():
        prices = {name: (1 + numbers(RATES[year, name]) / 100) ** -TERMS for name in VARIANTS}
        curves = {name: Tabulated(maturities=tuple(map(float, TERMS)), prices=tuple(prices[name])) for name in prices}
        shocked = shocked_curve(RiskFree(curves[variant], curves["basic"]), direction, Rules.of("2016"))
        labels = [f"{year}, {variant}, {direction}, {term}y" for term in TERMS]
        pairs += printed(labels, text, 100 * zero_rates(shocked, TERMS.astype(float)))
    yield Comparison("The standard formula's shocks up and down †", pairs)


def whole_workbook(term_structures, qb):
    """Every curve from its Qb, as a run file would read it, against the rates that pandas reads."""

    def read(name):
        keys = {"file": str(term_structures), "qb": str(qb), "name": name, "volatility_adjustment": True}
        return CurveSettings.parse(keys).risk_free("curve", Files(Path.cwd()), None)

    read("Euro")  # Says what is wrong with the files, before pandas meets them.
    sheets = [pd.read_excel(term_structures, f"RFR_spot_{va}_VA", header=1, engine="calamine") for va in ("no", "with")]
    years, comparisons = np.arange(1.0, 151), []
    for name in (name for name in sheets[0].columns[2:] if not name.startswith("Unnamed")):
        found, pairs = read(name), []
        for variant, sheet, curve in zip(VARIANTS, sheets, (found.basic, found.curve), strict=True):
            labels = [f"{variant}, {year:g}y" for year in years]
            pairs += computed(labels, 100 * sheet[name][8:158], 100 * zero_rates(curve, years), absolute=0.000501)
        comparisons.append(Comparison(name, pairs))
    return comparisons


def compare():
    return Source(
        "EIOPA",
        "Smith-Wilson curves and their shocks",
        """EIOPA, *Risk-free interest rate term structures*: the workbooks Term_Structures and Qb_SW of 31 December
        2020, 2022 and 2025. The swap rates of 2025 are from the repository
        open-source-modelling/EIOPA_constant_forward_methodology.""",
        """Euro rates in percent at 12 maturities up to 150 years, with and without the volatility adjustment (VA). The
        curve of 2020 has negative rates, and that of 2022 is inverted. For those years EIOPA's Qb gives the first 20
        rates, and [thiele extrapolates them](curves.md) and adds the adjustment. To check every currency in a month of
        your own, give the command `--eiopa` with the Term_Structures and the Qb_SW workbook.""",
        [*built_curves(), *shocks()],
        """the extrapolation and the shocks that apply from 2027, for which we have no curve published by EIOPA; and the
        shocked curves of 2025, whose stored values in the workbook are stale.""",
    )
