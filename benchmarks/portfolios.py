"""Synthetic policies, assets and life tables. The same arguments always give the same table."""

import numpy as np
import pandas as pd


def life_tables():
    age = np.arange(121)
    tables = {sex: 1 - np.exp(-1.34e-4 - b * 1.1 ** (age + 0.5)) for sex, b in (("male", 3e-5), ("female", 2e-5))}
    return pd.DataFrame({"age": age, **{sex: np.append(q[:-1], 1) for sex, q in tables.items()}})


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


def members(count):
    """Synthetic members of exact ages who retire on their 67th birthday. All have a partner."""
    random = np.random.default_rng(1)
    age, male = random.uniform(22, 95, count), random.random(count) < 0.55
    pension = (random.lognormal(9.3, 0.6, count) * np.minimum((age - 20) / 47, 1)).round()
    return pd.DataFrame(
        {
            "policy_id": np.arange(count),
            "life_table": np.where(male, "male", "female"),
            "age": age.round(4),
            "term": np.maximum(67 - age, 0).round(4),
            "annuity": pension,
            "partner_annuity": 0.7 * pension,
            "partner_life_table": np.where(male, "female", "male"),
            "partner_age": np.maximum(age + random.normal(np.where(male, -2.5, 2.5), 3), 21).round(4),
        }
    )


def unit_linked_policies(count):
    """Synthetic policies with guarantees at maturity and on death. All run for the whole 240 months."""
    random = np.random.default_rng(1)
    account = random.lognormal(10.5, 0.7, count).round()
    return pd.DataFrame(
        {
            "policy_id": np.arange(count),
            "life_table": random.choice(["male", "female"], count),
            "age": random.uniform(25, 60, count).round(4),
            "term": 20,
            "count": 1,
            "fund": random.choice(["equity", "balanced"], count),
            "account_value": account,
            "premium": (account * random.choice([0, 0.04], count)).round(),
            "fee": random.choice([0.008, 0.012, 0.015], count),
            "maturity_guarantee": (account * random.uniform(0.9, 1.8, count)).round(),
            "death_guarantee": (account * random.uniform(0.8, 1.5, count)).round(),
        }
    )


def with_profit_policies(count, tariffs=200):
    """Synthetic endowments with terms of up to 40 years."""
    random = np.random.default_rng(1)
    tariff, term = random.integers(0, tariffs, count), random.integers(1, 41, count)
    elapsed, amount = random.integers(0, 16, count), random.lognormal(10.5, 0.7, count).round()
    return pd.DataFrame(
        {
            "policy_id": np.arange(count),
            "life_table": random.choice(["male", "female"], count),
            "age": (elapsed + random.uniform(20, 45, count)).round(4),
            "term": term,
            "elapsed": elapsed,
            "premium_type": random.choice(["single", "yearly"], count),
            "sum_insured": (amount * 1.004**elapsed).round(),
            "initial_sum_insured": amount,
            "technical_rate": random.uniform(0, 0.025, tariffs)[tariff],
            "participation": random.uniform(0.8, 0.95, tariffs)[tariff],
            "retained_return": random.uniform(0.005, 0.012, tariffs)[tariff],
        }
    )


def fund_bonds(total, lots=500):
    random = np.random.default_rng(2)
    face = random.dirichlet(np.ones(lots)) * total
    return pd.DataFrame(
        {
            "maturity": random.integers(1, 361, lots) / 12,
            "face": face,
            "coupon": random.uniform(0.02, 0.04, lots).round(4),
            "book_value": face * random.uniform(0.99, 1.03, lots),
            "rating": random.choice(["", "A"], lots),
        }
    )


def holdings(total, lots=1000):
    bonds = fund_bonds(0.85 * total, lots).drop(columns="book_value")
    bonds = bonds.assign(kind="bond", issuer=np.where(bonds["rating"] == "", "government", "corporate"))
    others = {"kind": ["equity", "cash"], "market_value": [0.1 * total, 0.05 * total], "equity_type": ["type-1", ""]}
    table = pd.concat([bonds, pd.DataFrame(others | {"index": ["equity", ""]})], ignore_index=True)
    return table.rename_axis("holding_id").reset_index()


def a_month_later(policies):
    """One policy in 250 has left, as many are new, and the others have aged."""
    random, month = np.random.default_rng(3), 1 / 12
    new = policies.sample(frac=0.004, random_state=random).assign(policy_id=lambda rows: rows["policy_id"] + 10**8)
    aged = policies.sample(frac=0.996, random_state=random).sort_index()
    aged = aged.assign(age=aged["age"] + month, term=np.maximum(aged["term"] - month, 0))
    if "account_value" in aged:
        aged["account_value"] *= 1.015
    return pd.concat([aged, new])
