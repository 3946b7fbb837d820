"""The expected payments of unit-linked policies whose benefits depend only on the fund when they are paid.

A claim is what one policy pays at the end of one period: units of its fund, fixed amounts and a put.
Lapses and fees are already in the amounts; mortality is not. Time is counted in months.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from esg.definition import SetDefinition
from esg.grid import Grid
from esg.numerics import Array
from esg.paths import forward_path
from valuation.books.unit_linked.contract import RATCHET
from valuation.products.portfolio import Portfolio

MOST_VALUATIONS = 300_000
"""Of claims on a path. Beyond it, the closed form would cost far more than the projection."""
_GAUSSIAN_RATES = ("deterministic", "hull-white", "g2++")
_STEADY = 0.05  # below this volatility a put has too sharp a bend for a few possible prices to stand for all
_AMOUNTS = ("units", "fixed", "puts", "spot", "strike", "survivors_units", "survivors_fixed")
CLAIM = np.dtype([*((name, np.int64) for name in ("policy", "start", "due")), *((name, float) for name in _AMOUNTS)])
"""Those who die from `start` to `due` get `units`, `fixed` and `puts`, each on `spot` units at `strike`.

A maturity has `start` equal to `due`, and pays the same to all who are left.
"""


def obstacle(portfolio: Portfolio, definition: SetDefinition) -> str | None:
    """Why the book has no closed form on this set, or None if it has one."""
    columns, basis, economy = portfolio.columns, portfolio.basis, definition.economy
    guaranteed = columns["maturity_guarantee"].any() or columns["death_guarantee"].any()
    lognormal = [name for name, index in economy.indices.items() if getattr(index, "model", "") == "black-scholes"]
    assets = [[asset for asset, weight in fund.mix.items() if weight] for fund in portfolio.funds]
    reasons = {
        "it has regular premiums": columns["premium"].any(),
        "it has ratchets or cliquets": (np.maximum(columns["maturity_type"], columns["death_type"]) >= RATCHET).any(),
        "its lapses are dynamic": guaranteed and basis["moneyness_slope"].any() and basis["lapse_rate"].any(),
        "a fund is not cash or a single Black-Scholes index": any(
            len(held) != 1 or held[0] not in (*lognormal, "cash") for held in assets
        ),
        "the rates model is not a Gaussian diffusion": getattr(economy.rates, "model", "") not in _GAUSSIAN_RATES,
        "its guarantees are on a fund too steady to average over new bond prices": guaranteed
        and economy.new_bonds is not None
        and any(_least_volatility(asset, definition) < _STEADY for held in assets for asset in held),
        "the mortality model has none": economy.mortality is not None and economy.mortality.model != "cir",
        "the set's steps are not whole months": 12 % definition.grid.steps_per_year,
        "it is too large for it": _valuations(portfolio, definition.grid) > MOST_VALUATIONS,
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def _least_volatility(asset: str, definition: SetDefinition) -> float:
    return float(np.min(getattr(definition.economy.indices.get(asset), "volatility", 0.0)))


def _valuations(portfolio: Portfolio, grid: Grid) -> float:
    dates = np.maximum(portfolio.periods / portfolio.periods_per_year * grid.steps_per_year, 1)
    every_period = any(
        portfolio.basis[name].any() for name in ("pays_on_death", "lapse_rate", "per_policy", "per_claim")
    )
    return float((dates * (1 + every_period * portfolio.periods / 2)).sum())


def in_force(portfolio: Portfolio) -> Array:
    """Lives by (boundary, policy), after lapses but with no deaths."""
    periods = int(portfolio.periods.max())
    staying = (1 - portfolio.assumption("lapse_rate", periods)) ** (1 / portfolio.periods_per_year)
    staying[np.arange(1, periods + 1)[:, None] >= portfolio.periods] = 1.0
    return np.asarray(portfolio.columns["count"] * np.cumprod(np.vstack([np.ones(len(portfolio)), staying]), axis=0))


def claims_of(portfolio: Portfolio) -> NDArray[Any]:
    """Records of CLAIM."""
    columns, periods, per_year = portfolio.columns, int(portfolio.periods.max()), portfolio.periods_per_year
    basis = {name: portfolio.assumption(name, periods) for name in portfolio.basis}
    ends, lives = np.arange(1, periods + 1)[:, None], in_force(portfolio)
    account = columns["account_value"] * (1 - columns["fee"] / per_year) ** ends
    inflation = np.exp(basis["log_inflation"] * ends / per_year)

    during, maturity = np.zeros((2, periods, len(portfolio)), CLAIM)
    for claims, event in ((during, "death"), (maturity, "maturity")):
        claims["policy"], claims["spot"] = np.arange(len(portfolio)), account
        claims["start"] = claims["due"] = ends * (12 // per_year)
        claims["strike"] = columns[f"{event}_guarantee"] * columns[f"{event}_roll_up"] ** ends
        claims["units"], claims["puts"] = lives[:-1] * account, lives[:-1] * (claims["strike"] > 0)
    during["start"] -= 12 // per_year
    during["units"] *= basis["pays_on_death"]
    during["fixed"] = lives[:-1] * basis["per_claim"] * inflation
    during["survivors_units"] = -np.diff(lives, axis=0) * account * (1 - basis["surrender_charge"])
    next_expenses = portfolio.assumption("per_policy", periods + 1)[1:]
    during["survivors_fixed"] = lives[1:] * next_expenses / per_year * inflation * (ends < portfolio.periods)
    pays = np.any([during[name] != 0 for name in _AMOUNTS if name not in ("spot", "strike")], axis=0)
    return np.concatenate([during[pays & (ends <= portfolio.periods)], maturity[ends == portfolio.periods]])


def forward_variances(asset: str, definition: SetDefinition, months: int) -> Array:
    """The variance of the log of an asset's forward price from each month until each later one, by (from, until)."""
    economy = definition.economy
    rates, state = economy.rates, [np.zeros(()) for _ in economy.rates.factors("rates")]
    own = {} if asset == "cash" else economy.indices[asset].loadings(asset, forward_path(definition, Grid(months, 12)))
    assert own is not None
    by_month = np.zeros((months + 1, months + 1))
    for node, weight in zip(*np.polynomial.legendre.leggauss(3), strict=True):
        time = (np.arange(months)[:, None] + (node + 1) / 2) / 12
        tenor = np.arange(months + 1) / 12 - time
        slopes = rates.sensitivities(time, np.maximum(tenor, 0.0), state)
        loadings = dict(own)
        for shock, slope, size in zip(rates.shocks("rates"), slopes, rates.volatilities(time, state), strict=True):
            loadings[shock] = loadings.get(shock, 0.0) - slope * size
        rate = sum(economy.correlation.between(a, b) * loadings[a] * loadings[b] for a in loadings for b in loadings)
        by_month[:-1] += weight / 24 * rate * (tenor > 0)
    return np.cumsum(by_month[::-1], axis=0)[::-1]
