"""The synthetic company: the parts of its run file. A book's function also writes that book's files."""

from benchmarks import portfolios

EXPENSES = {"per_policy": 60, "inflation": 0.02}
RATES = {"model": "hull-white", "mean_reversion": 0.05, "volatility": 0.007, "market_price_of_risk": 0.1}
EQUITY = {"model": "black-scholes", "volatility": 0.18, "risk_premium": 0.04}
PROPERTY = {"model": "black-scholes", "volatility": 0.1, "risk_premium": 0.025}
CREDIT = {"spread": 0.008, "mean_reversion": 0.3, "long_run_mean": 0.01, "volatility": 0.05}

# Keys to add to `scenarios`.
RANDOM_MORTALITY = {"mortality": {"model": "cir", "trend": 0.008, "volatility": 0.02}}
PROPERTY_AND_CREDIT = {"indices": {"equity": EQUITY, "property": PROPERTY}, "credit": {"A": CREDIT}}
BOND_MARKET = {"bond_market": {"longest": 30}}


def curve(level=0.033):
    return {"nelson_siegel": {"level": level, "slope": -0.013, "curvature": 0.005, "time_scale": 4}}


def scenarios(paths, years):
    """Monthly steps of Hull-White rates and an equity index."""
    market = {"rates": RATES, "indices": {"equity": EQUITY}, "correlations": {"rates": {"equity": -0.1}}}
    return {"paths": paths, "years": years, "steps_per_year": 12} | market


def write_run(bench, scenarios, books, **tables):
    """Write run.toml and the life tables. `tables` adds or replaces tables of the run file; None takes one out."""
    bench.write("tables.csv", portfolios.life_tables())
    life_tables = {sex: {"file": "tables.csv", "column": sex} for sex in ("male", "female")}
    run = {"valuation_date": "2025-12-31", "curve": curve(), "life_tables": life_tables}
    run |= {"scenarios": scenarios, "books": books} | tables
    bench.write("run.toml", {key: table for key, table in run.items() if table is not None})


def life_book(bench, policies, lapse=0.04):
    bench.write("life.csv", policies)
    return {"kind": "life", "policies": "life.csv", "lapse": {"rate": lapse}, "expenses": EXPENSES}


def unit_linked_book(bench, policies, lapse=0.05):
    bench.write("unit_linked.csv", policies)
    return {
        "kind": "unit-linked",
        "policies": "unit_linked.csv",
        "funds": {"balanced": {"equity": 0.5, "bond_10y": 0.5}},
        "lapse": {"rate": lapse, "moneyness_slope": 0.8},
        "expenses": EXPENSES,
    }


def with_profit_book(bench, policies, fund, lapse=(0.08, 0.07, 0.06, 0.05, 0.04, 0.03)):
    bench.write("with_profit.csv", policies)
    return {
        "kind": "with-profit",
        "policies": "with_profit.csv",
        "lapse": {"rate": lapse, "gap_slope": 2, "gap_threshold": 0.005, "minimum": 0.01},
        "expenses": {"per_policy": 40, "of_reserve": 0.001, "inflation": 0.02},
        "fund": fund | {"gains": {"realise": 0.25, "impairment": 0.2}},
    }


def fund_size(policies):
    """Assets that about cover these with-profit policies."""
    return 0.6 * float(policies["sum_insured"].sum())


def mixed_fund(bench, policies):
    """Bonds, equity and property, managed towards a target mix. It needs PROPERTY_AND_CREDIT."""
    assets = fund_size(policies)
    bench.write("fund_bonds.csv", portfolios.fund_bonds(0.85 * assets))
    return {
        "bonds": "fund_bonds.csv",
        "equity": {"market_value": 0.1 * assets, "book_value": 0.075 * assets},
        "property": {"market_value": 0.075 * assets, "book_value": 0.075 * assets},
        "strategy": "target-mix",
        "mix": {"bonds": 0.8, "equity": 0.1, "property": 0.07, "cash": 0.03},
    }
