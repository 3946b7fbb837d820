"""The fair extra return on equity capital, without a run file."""

from __future__ import annotations

from typing import Literal

from valuation.fair_bonus import FairBonus, FairReturn


def fair_bonus(
    *,
    deposit: float,
    bonus_reserve: float,
    equity_capital: float,
    rate: float,
    guaranteed_rate: float,
    announced_rate: float,
    target_bonus_reserve: float,
    stock_share: float,
    volatility: float,
    period: float = 1.0,
    strategy: Literal["buy-and-hold", "constant-mix"] = "buy-and-hold",
    stop_loss: float | None = None,
    risk_premium: float | None = None,
    contract: Literal["capital-insurance", "pure-endowment"] = "capital-insurance",
    lives: int | None = None,
    survival: float | None = None,
    unsystematic_price_of_risk: float = 0.0,
) -> FairReturn:
    """The arguments are the keys of a book's `fair_bonus` table. Raises InputError for bad values."""
    return FairBonus.parse(locals()).company().fair_return()
