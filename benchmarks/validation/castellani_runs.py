"""The market, policies and fund of Castellani, De Felice, Moriconi and Pacati (2005), as runs."""

import math

import numpy as np
import pandas as pd

from benchmarks.validation.runs import market
from tests.esg.rates_models import CIR

# Survivors at ages 40 to 71 in ISTAT's tables of Italian males, as the R package lifecontingencies 1.5.2 gives them.
SURVIVORS = {
    "sim81": """
        94998 94784 94561 94325 94062 93757 93405 93007 92557 92053 91505 90910 90259 89549 88761 87890
        86931 85892 84760 83538 82250 80920 79502 77956 76190 74220 72128 69961 67777 65507 63114 60540""",
    "sim92": """
        95559 95383 95189 94980 94762 94537 94293 94016 93686 93317 92911 92480 92016 91513 90954 90339
        89657 88904 88075 87158 86123 84985 83752 82406 80959 79394 77684 75840 73890 71815 69622 67369""",
}
# Technical rate, participation, table, and the years elapsed of the single-premium and the yearly-premium policies.
LAYERS = ((0.04, 0.8, "sim81", 10, (7, 8, 9)), (0.03, 0.85, "sim92", 5, (5, 6)), (0.025, 0.85, "sim92", 2, (3, 4)))
PAST_RETURN, RETAINED_RETURN = 0.05, 0.01


def rates(shift=0.0):
    """The report's equation 86."""
    speed, volatility = CIR["mean_reversion"], CIR["volatility"]
    long_run = CIR["long_run_mean"] + shift * (math.sqrt(speed**2 + 2 * volatility**2) + speed) / (2 * speed)
    return {"model": "cir", **CIR, "short_rate": CIR["short_rate"] + shift, "long_run_mean": long_run}


def policies():
    """The 45 endowments of 100, sold at 40 and revalued since at the past return."""
    rows = []
    for rate, share, table, single, yearly in LAYERS:
        bonus = max(min(share * PAST_RETURN, PAST_RETURN - RETAINED_RETURN) - rate, 0) / (1 + rate)
        terms = [("single", 30, single)] + [("yearly", term, past) for term in range(10, 21, 2) for past in yearly]
        for premium_type, term, elapsed in terms:
            insured = 100.0
            for year in range(1, elapsed + 1):
                insured += bonus * (insured - (100 * (term - year) / term if premium_type == "yearly" else 0))
            row = {"life_table": table, "age": 40 + elapsed, "term": term - elapsed, "elapsed": elapsed}
            row |= {"premium_type": premium_type, "sum_insured": insured, "initial_sum_insured": 100}
            rows.append(row | {"technical_rate": rate, "participation": share, "retained_return": RETAINED_RETURN})
    return rows


def par_bonds(percentages, total, prices):
    """`percentages` are by maturity, and `prices` are those of zeros for 0, 1, 2, ... years."""
    terms, amounts = np.array(list(percentages)), total * np.array(list(percentages.values())) / 100
    coupons = (1 - prices[terms]) / np.cumsum(prices[1:])[terms - 1]
    return pd.DataFrame({"maturity": terms, "face": amounts, "book_value": amounts, "coupon": coupons})


def book(rows, bonds=None, **keys):
    """Without bonds, the fund holds one-year zeros."""
    table = pd.DataFrame(rows).rename_axis("policy_id").reset_index()
    fund = ({} if bonds is None else {"bonds": bonds}) | keys.pop("fund", {})
    return {"kind": "with-profit", "policies": table, "fund": fund, "sensitivities": {"rates": 0}, **keys}


def run_of(books, paths, years=28, shift=0.0):
    tables = {}
    for name, text in SURVIVORS.items():
        survivors = [*map(int, text.split()), 0]
        tables[name] = {"file": pd.DataFrame({"age": range(40, 40 + len(survivors)), "lx": survivors}), "values": "lx"}
    return market(None, paths, years, 4, tenors=[], rates=rates(shift)) | {"life_tables": tables, "books": books}
