"""The fair extra return on the equity capital that backs a guarantee (Dahl 2005, chapter 2).

Discounted assets are a safe part plus a geometric Brownian motion, which a stop-loss absorbs at a barrier. One closed
form then serves all four strategies and both contracts.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
import scipy
from pydantic import Field, model_validator
from scipy.special import log_ndtr, ndtr

from esg.numerics import Array
from storage.display import Displayed
from storage.faults import refuse
from storage.settings import Number, Settings, Whole
from valuation.lives import DeathRiskPrice
from valuation.outcome import Outcome, exhibit, figure_of

_ROUNDING = 1e-12
_LARGEST_EXTRA_GROWTH = 20.0  # the extra return times the period; a cap this high is no cap


class FairBonus(Settings):
    """A company's balance sheet, promises and investments for one period."""

    deposit: Annotated[Number, Field(gt=0)] | None = None
    """The policyholders' account, in money. For a book, its statutory reserve by default."""
    bonus_reserve: Number = Field(ge=0)
    """The undistributed surplus, in money."""
    equity_capital: Number = Field(gt=0)
    """The owners' capital, in money."""
    period: Number = Field(default=1.0, gt=0, le=50)
    """In years."""
    rate: Annotated[Number, Field(gt=-0.2, lt=0.5)] | None = None
    """The continuous risk-free rate. For a book, the curve's by default."""
    guaranteed_rate: Number = Field(gt=-0.5, lt=0.5)
    """The least that is credited to the deposit, compounded yearly."""
    announced_rate: Number = Field(gt=-0.5, lt=0.5)
    """Credited instead if the bonus reserve can then still meet its target. Compounded yearly."""
    target_bonus_reserve: Number = Field(ge=0, le=1)
    """Per unit of deposit."""
    strategy: Literal["buy-and-hold", "constant-mix"] = "buy-and-hold"
    """Whether the stocks are bought once, or kept at `stock_share`."""
    stock_share: Number = Field(ge=0, le=1)
    """Of deposit and bonus reserve. The equity capital stays in the bank."""
    stop_loss: Annotated[Number, Field(ge=0, le=1)] | None = None
    """The equity capital required per unit of deposit. All stocks are sold when only just that is left."""
    volatility: Number = Field(ge=0, le=1.5)
    """Of the stocks, per year."""
    risk_premium: Annotated[Number, Field(gt=-0.5, lt=0.5)] | None = None
    """The stocks' yearly real-world return over `rate`. Without it there are no probabilities."""
    contract: Literal["capital-insurance", "pure-endowment"] = "capital-insurance"
    """Whether the deposit is owed for certain, or to the survivors only."""
    lives: Annotated[Whole, Field(ge=1, le=10_000_000)] | None = None
    """For pure endowments: how many are insured."""
    survival: Annotated[Number, Field(gt=0, le=1)] | None = None
    """The real-world probability of living through the period."""
    unsystematic_price_of_risk: DeathRiskPrice = 0.0
    """g: prices take 1 + g times the force of mortality at which lives die in the real world."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.announced_rate < self.guaranteed_rate:
            raise ValueError("announced_rate is below guaranteed_rate. Raise it.")
        if self.contract == "pure-endowment":
            if self.lives is None or self.survival is None:
                raise ValueError("pure endowments need lives and survival. Add both.")
        elif self.lives or self.survival or self.unsystematic_price_of_risk:
            raise ValueError('a capital insurance has no mortality. Set contract = "pure-endowment".')
        if self.risk_premium and not self.volatility:
            raise ValueError("a risk premium without volatility is an arbitrage. Set risk_premium to 0.")
        return self

    def company(self, deposit: float | None = None, rate: float | None = None) -> Company:
        """With values for the keys that were left out. Raises an InputError if the period cannot start."""
        deposit, rate = self.deposit or deposit, rate if self.rate is None else self.rate
        if deposit is None or rate is None:
            raise refuse("this key is missing", "Add it.", key="deposit" if deposit is None else "rate")
        company = Company(self, deposit, rate)
        if company.barrier > company.risky * (1 + _ROUNDING):
            cure = "Lower stop_loss or guaranteed_rate, or add equity capital."
            raise refuse("the assets are below the stop-loss level already", cure, key="stop_loss")
        return company


@dataclass(frozen=True)
class FairReturn(Displayed):
    extra_return: float | None
    """The continuous yearly extra return that makes the equity capital worth its cost; None if there is none."""
    value_without_extra_return: float
    """Of the equity capital, today."""
    value_without_limit: float
    """The same, if the owners had all that is left after the deposit."""
    ruin_probability: float | None
    """That the assets do not cover the guarantee. None without a risk premium."""
    insolvency_probability: float | None
    """That less equity capital is left than `stop_loss` requires. None without that or a risk premium."""


@dataclass(frozen=True)
class Company:
    terms: FairBonus
    deposit: float
    rate: float

    @property
    def risky(self) -> float:
        held = self.terms.strategy == "buy-and-hold"
        return (self.deposit + self.terms.bonus_reserve) * (self.terms.stock_share if held else 1.0)

    @property
    def safe(self) -> float:
        return self.deposit + self.terms.bonus_reserve + self.terms.equity_capital - self.risky

    @property
    def barrier(self) -> float:
        terms = self.terms
        if terms.stop_loss is None:
            return 0.0
        survivors: float = (terms.survival or 1.0) ** terms.unsystematic_price_of_risk
        required = self._factor(terms.guaranteed_rate) * self.deposit * survivors * (1 + terms.stop_loss)
        return max(required / self._growth - self.safe, 0.0)

    @property
    def _growth(self) -> float:
        return math.exp(self.rate * self.terms.period)

    @property
    def _exposure(self) -> float:
        """The share of the risky part that is in stocks."""
        return 1.0 if self.terms.strategy == "buy-and-hold" else self.terms.stock_share

    def _factor(self, rate: float) -> float:
        return math.pow(1 + rate, self.terms.period)

    def _deposits(self, loading: float) -> tuple[Array, Array]:
        """The survivors' deposits before interest, and their probabilities."""
        lives, survival = self.terms.lives, self.terms.survival
        if lives is None or survival is None:
            return np.array([self.deposit]), np.ones(1)
        from scipy.stats import binom  # slow to import

        probability = survival ** (1 + loading)
        centre, spread = lives * probability, 10 * math.sqrt(lives * probability * (1 - probability)) + 30
        survivors = np.arange(max(int(centre - spread), 0), min(int(centre + spread), lives) + 1)
        return survivors * self.deposit / (lives * survival), binom.pmf(survivors, lives, probability)

    @cached_property
    def _market_deposits(self) -> tuple[Array, Array]:
        return self._deposits(self.terms.unsystematic_price_of_risk)

    def _above(self, level: Array, premium: float = 0.0) -> tuple[Array, Array]:
        """The probability of ending at `level` or more without a stop, and (with no premium) the mean assets then."""
        risky, barrier, period = self.risky, self.barrier, self.terms.period
        deviation = self.terms.volatility * self._exposure * math.sqrt(period)
        if deviation * risky < 1e-100:
            assets = self._growth * (self.safe + risky)
            reached = (assets >= level * (1 - _ROUNDING)).astype(np.float64)
            return reached, assets * reached
        drift = self._exposure * premium * period - deviation**2 / 2
        strike = np.maximum(level / self._growth - self.safe, max(barrier, 1e-200))
        d = (math.log(risky) - np.log(strike) + drift) / deviation
        probability, mean = ndtr(d), risky * ndtr(d + deviation)
        if barrier:
            distance = min(math.log(barrier / risky), 0.0)
            reflected = d + 2 * distance / deviation
            probability -= np.exp(2 * drift / deviation**2 * distance + log_ndtr(reflected))
            mean -= barrier * ndtr(reflected + deviation)
        return probability, self._growth * (mean + self.safe * probability)

    def equity_value(self, extra_return: float) -> float:
        """Today's market value of what the owners have at the period's end."""
        terms, (deposits, weights) = self.terms, self._market_deposits
        guaranteed, announced = (
            self._factor(rate) * deposits for rate in (terms.guaranteed_rate, terms.announced_rate)
        )
        switch = announced * (1 + terms.target_bonus_reserve) + self._growth * terms.equity_capital
        cap = self._growth * math.exp(extra_return * terms.period) * terms.equity_capital
        stopped = self._growth * (self.safe + self.barrier)
        left = np.clip(stopped - np.where(stopped >= switch, announced, guaranteed), 0, cap)
        value = (1 - self._above(np.zeros(1))[0]) * left
        # The owners' share can jump down at the switch, so each side is integrated by itself.
        for low, high, owed in ((guaranteed, switch, guaranteed), (switch, np.full_like(switch, np.inf), announced)):
            (from_low, from_full, from_high), means = self._above(np.array([low, np.clip(owed + cap, low, high), high]))
            value += means[0] - means[1] - owed * (from_low - from_full) + cap * (from_full - from_high)
        return float(weights @ value) / self._growth

    def shortfall_probability(self, required: float, premium: float) -> float:
        """The real-world probability that the assets end below the guarantee times 1 + `required`."""
        deposits, weights = self._deposits(0.0)
        level = (1 + required) * self._factor(self.terms.guaranteed_rate) * deposits
        stop_suffices = self._growth * (self.safe + self.barrier) >= level * (1 - _ROUNDING)
        never_stopped = self._above(np.zeros(1), premium)[0]
        short = 1 - self._above(level, premium)[0] - stop_suffices * (1 - never_stopped)
        return float(np.clip(weights @ short, 0, 1))

    def fair_return(self) -> FairReturn:
        terms, capital = self.terms, self.terms.equity_capital
        largest = _LARGEST_EXTRA_GROWTH / terms.period
        least, most = self.equity_value(0.0), self.equity_value(largest)
        rate: float | None = None
        if least >= capital * (1 - _ROUNDING):
            rate = 0.0
        elif most > capital:
            rate = float(
                scipy.optimize.brentq(lambda extra: self.equity_value(extra) - capital, 0, largest, xtol=1e-14)
            )
        ruin = insolvency = None
        if terms.risk_premium is not None:
            ruin = self.shortfall_probability(0.0, terms.risk_premium)
            if terms.stop_loss is not None and self.capital_covers_stop_loss:
                insolvency = self.shortfall_probability(terms.stop_loss, terms.risk_premium)
        return FairReturn(rate, least, most, ruin, insolvency)

    @property
    def capital_covers_stop_loss(self) -> bool:
        """Whether the owners' capped share meets the requirement in good periods, as insolvency's formula needs."""
        terms = self.terms
        largest = self._factor(terms.announced_rate) * self.deposit / (terms.survival or 1.0)
        return self._growth * terms.equity_capital >= (terms.stop_loss or 0.0) * largest * (1 - _ROUNDING)


def fair_bonus_outcome(book: str, company: Company) -> Outcome:
    terms, found = company.terms, company.fair_return()
    figures = {
        "fair_extra_return": (found.extra_return, "per year"),
        "equity_capital_value_without_extra_return": (found.value_without_extra_return, "money"),
        "equity_capital_value_without_limit": (found.value_without_limit, "money"),
        "ruin_probability": (found.ruin_probability, "probability"),
        "insolvency_probability": (found.insolvency_probability, "probability"),
    }
    outcome = Outcome(
        [figure_of(book, name, value, unit) for name, (value, unit) in figures.items() if value is not None]
    )
    if found.extra_return is None:
        outcome.notes.append(
            f"{book}: no fair extra return exists. With no limit on their return, the owners' "
            f"{terms.equity_capital:,.2f} is worth only {found.value_without_limit:,.2f}. Lower the guarantee or "
            "raise the bonus reserve."
        )
    if terms.risk_premium is not None and not company.capital_covers_stop_loss:
        outcome.notes.append(
            f"{book}: the equity capital may fall short of fair_bonus.stop_loss even in a good period, so there is "
            "no insolvency probability."
        )

    shares, strategies = np.arange(11) / 10, ("buy-and-hold", "constant-mix")
    variants = (
        replace(company, terms=terms.model_copy(update={"stock_share": float(share), "strategy": strategy}))
        for share in shares
        for strategy in strategies
    )
    rates = np.array([variant.fair_return().extra_return for variant in variants], np.float64).reshape(len(shares), -1)
    if np.isfinite(rates).any():
        title = f"Fair extra return on the equity capital of {book}, where there is one"
        coordinates = {"stock_share": shares, "strategy": np.array(strategies)}
        outcome.arrays[f"{book}/fair_extra_return"] = exhibit(title, "books", "lines", coordinates, rates, "per year")
    return outcome
