import numpy as np
import pytest

from tests.esg.markets import (
    EVERY_RATES_MODEL,
    HESTON,
    JUMPS,
    PRICES,
    assert_blocks_and_manifest_change_nothing,
    assert_views_agree,
    economy_run,
    failures,
    rates_keys,
    simulated,
)
from tests.support import EQUITY, assert_mean, faults_of
from valuation.assets import BondMarket, Market

RATE = {"spot": 0.9, "volatility": [0.15, 0.12], "volatility_breaks": [2.5], "risk_premium": 0.01}
INDICES = {"equity": EQUITY | {"dividend_yield": 0.02}, "small": HESTON | {"jumps": JUMPS}, "cpi": PRICES}
CORRELATIONS = {"USD": {"USD_rates": 0.5, "USD_equity": -0.5, "USD_small": 0.3, "USD_cpi": 0.2, "rates": -0.2}}


def dollars(model="hull-white", **changes):
    return {"USD": {**rates_keys(model), "exchange_rate": RATE, "indices": INDICES} | changes}


@pytest.mark.parametrize("model", EVERY_RATES_MODEL)
@pytest.mark.parametrize("measure", ["risk_neutral", "real_world"])
def test_foreign_assets_are_martingales_in_home_money(model, measure):
    paths = simulated(measure, years=6, currencies=dollars(model), correlations=CORRELATIONS)
    foreign = paths.economy.currencies["USD"].curve
    assert_mean(paths["deflator"][6] * paths.foreign_zero_price("USD", 24)[6], 0.9 * foreign.discount(30))
    assert_mean(paths["deflator"][6] * paths["USD"][6] * paths["USD_equity_price"][6], np.exp(-0.12))
    assert not failures(paths)


def test_the_quanto_forward_has_its_textbook_drift():
    currencies = dollars("deterministic", exchange_rate={"spot": 1, "volatility": 0.15})
    paths = simulated(paths=20_000, currencies=currencies, correlations=CORRELATIONS)
    assert_mean(paths["USD_equity"][10] / paths["USD"][10], 1.04**10 * np.exp(0.5 * 0.15 * 0.19 * 10))


def test_views_blocks_and_the_manifest():
    paths = simulated(paths=1000, currencies=dollars("hjm"), correlations=CORRELATIONS)
    assert_views_agree(paths, "USD")
    assert_blocks_and_manifest_change_nothing(paths)


def test_a_continuous_mix_of_foreign_assets_is_a_martingale():
    paths = simulated(paths=20_000, currencies=dollars(indices={"equity": EQUITY}))
    growth = Market(BondMarket(), 10).mix_growth({"USD_equity": 0.5, "cash": 0.5}, paths, "continuous")
    assert_mean(paths["deflator"][-1] * growth[-1], 1)


def test_faults_name_the_currency():
    faults = faults_of(economy_run(currencies=dollars("cir", curve={"flat": 0.02}, indices={"equity": {}})))
    assert [fault.split(":")[0] for fault in faults] == [
        "scenarios.currencies.USD.curve",
        "scenarios.currencies.USD.indices.equity.model",
    ]
    (fault,) = faults_of(economy_run(currencies=dollars(curve={"maturities": [15], "rates": [0.02]})))
    assert "foreign curve ends at 15 years" in fault
