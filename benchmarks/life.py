"""100,000 life policies on 10,000 paths of 60 years monthly, from an empty store through VaR."""

import numpy as np
import pandas as pd

from benchmarks.harness import scratch_folder, timed

RUN = """
valuation_date = 2025-12-31
curve.nelson_siegel = { level = 0.033, slope = -0.013, curvature = 0.005, time_scale = 4 }

[scenarios]
paths = 10000
years = 60
steps_per_year = 12
rates = { model = "hull-white", mean_reversion = 0.05, volatility = 0.007, market_price_of_risk = 0.1 }
indices.equity = { model = "black-scholes", volatility = 0.18, risk_premium = 0.04 }
correlations.rates.equity = -0.1
mortality = { model = "cir", trend = 0.008, volatility = 0.02 }
bond_market.longest = 30

[life_tables]
male = { file = "tables.csv", column = "male" }
female = { file = "tables.csv", column = "female" }

[books.life]
kind = "life"
policies = "policies.csv"
lapse = { rate = 0.04 }
expenses = { per_policy = 60, inflation = 0.02 }

[assets]
mix = { long_bond = 0.6, equity = 0.2, cash = 0.2 }

[risk]
levels = [0.995]
horizons = [1, 60]
"""


def write_life_tables(folder):
    age = np.arange(121)
    tables = {sex: 1 - np.exp(-1.34e-4 - b * 1.1 ** (age + 0.5)) for sex, b in (("male", 3e-5), ("female", 2e-5))}
    pd.DataFrame({"age": age, **{sex: np.append(q[:-1], 1) for sex, q in tables.items()}}).to_csv(
        folder / "tables.csv", index=False
    )


def life_policies(count):
    """Synthetic term covers, endowments, and deferred and immediate annuities."""
    random = np.random.default_rng(1)
    age = random.uniform(20, 90, count)
    product = np.where(age > 62, 3, random.integers(0, 3, count))
    amount = random.lognormal(11, 0.7, count).round()
    term = np.select([product == 3, product == 2], [0, 65 - age], random.uniform(1, 30, count))
    return pd.DataFrame(
        {
            "policy_id": np.arange(count),
            "life_table": random.choice(["male", "female"], count),
            "age": age.round(4),
            "term": term.round(4),
            "premium": amount * np.choose(product, [0.01, 0.03, 0.02, 0]),
            "death_benefit": amount * np.choose(product, [3, 1, 0.2, 0]),
            "endowment": amount * (product == 1),
            "annuity": amount * 0.1 * (product >= 2),
            "surrender_value": amount * np.choose(product, [0, 0.3, 0.1, 0]),
        }
    )


def main():
    with scratch_folder() as folder:
        write_life_tables(folder)
        life_policies(100_000).to_csv(folder / "policies.csv", index=False)
        (folder / "run.toml").write_text(RUN)
        results = timed("100,000 life policies, reserves through VaR", folder, "value", "run.toml")
        for row in results["figures"]:
            if row["book"] == "total":
                print(row)


if __name__ == "__main__":
    main()
