"""A unit-linked policy in one period. This text is compiled like any product of the user's own.

The account and the guarantees are per policy. Everything is paid at the period's end. `released` and
`units_bought` are not cash flows of the policy: they serve its hedge, and as a control variate.
"""

from math import sqrt
from typing import Any

from valuation.products.functions import exp, monthly_rate

RIDERS = True  # false is faster, for fixed guarantees, a death benefit, and no commission or expenses per claim
BACKING = False  # whether to count what leaves the accounts
CONTROL = True  # whether to trade units of the fund at each anniversary, so that they match the accounts
RATCHET = 2
CLIQUET = 3
TINY = 1e-9  # years
PROXY_VARIANCE = 0.015  # per year; the proxy is near a put on a fund with 15% volatility


def stepped_up(guarantee: float, kind: float, account: float, year_growth: float, rate: float) -> float:
    if kind == RATCHET:
        return max(guarantee, account)
    return guarantee * max(year_growth, 1 + rate) if kind == CLIQUET else guarantee


def put_proxy(guarantee: float, account: float, years: float) -> float:
    shortfall = guarantee - account
    return (shortfall + sqrt(shortfall * shortfall + PROXY_VARIANCE * years * guarantee * account)) / 2


def start(policy: Any, state: Any) -> None:
    state.in_force = policy.count
    state.account = policy.account_value
    state.maturity_guarantee = policy.maturity_guarantee
    state.death_guarantee = policy.death_guarantee
    state.year_growth = policy.growth_since_anniversary
    state.units = policy.count * policy.account_value


def step(policy: Any, basis: Any, period: Any, state: Any, pay: Any) -> None:
    accounts_before_fee = state.in_force * state.account * period.fund_growth
    net_growth = period.fund_growth * (1 - policy.fee * period.length)
    account = state.account * net_growth
    at_maturity = state.maturity_guarantee if RIDERS else policy.maturity_guarantee
    on_death = state.death_guarantee if RIDERS else policy.death_guarantee
    if RIDERS:
        at_maturity *= policy.maturity_roll_up
        on_death *= policy.death_roll_up
        year_growth = state.year_growth * net_growth
        state.year_growth = 1 if period.anniversary else year_growth
        if period.anniversary:
            at_maturity = stepped_up(at_maturity, policy.maturity_type, account, year_growth, policy.guarantee_rate)
            on_death = stepped_up(on_death, policy.death_type, account, year_growth, policy.guarantee_rate)

    inflation = exp(basis.log_inflation * (period.time + period.length))
    deaths = state.in_force * period.death_probability
    survivors = state.in_force - deaths
    pay.death_benefits = deaths * account * (basis.pays_on_death if RIDERS else 1)
    pay.death_guarantee = deaths * max(on_death - account, 0.0)
    if RIDERS:
        pay.expenses = deaths * (basis.per_claim * inflation)

    if period.last:
        pay.maturity_benefits = survivors * account
        pay.maturity_guarantee = survivors * max(at_maturity - account, 0.0)
        state.in_force = 0
    else:
        guarantee = at_maturity if at_maturity > 0 else on_death
        # The multiple 1 + slope x (account / guarantee - 1) and its bounds, with the least work left for each path.
        # At the money it must be exactly 1: the twelfth root makes 5% of a rounding error in a yearly rate of 1.
        slope = basis.lapse_rate * basis.moneyness_slope if guarantee > 0 else 0.0
        lapse_rate = basis.lapse_rate + (account - guarantee) * (slope / guarantee if guarantee > 0 else 0.0)
        lapse_rate = max(lapse_rate, basis.lapse_rate * basis.lowest_multiple)
        lapse_rate = min(lapse_rate, min(basis.lapse_rate * basis.highest_multiple, 1.0))
        lapses = survivors * (monthly_rate(lapse_rate) if period.length < 1 else lapse_rate)
        pay.surrenders = lapses * account * (1 - basis.surrender_charge)
        state.in_force = survivors - lapses

        # The premium and the expenses of the next period, which starts now, perhaps in a new policy year.
        new_year = int(policy.elapsed + (period.number + 1) * period.length + TINY) > period.policy_year
        per_policy = basis.next_per_policy if new_year else basis.per_policy
        of_premium = basis.next_of_premium if new_year else basis.of_premium
        premium = policy.premium * period.length if period.number + 1 < policy.premium_periods else 0.0
        pay.premiums = state.in_force * -premium
        pay.expenses += state.in_force * (per_policy * period.length * inflation + premium * of_premium)
        account += premium * (1 - policy.premium_charge)
        if RIDERS:
            pay.commission = state.in_force * (premium * (basis.next_commission if new_year else basis.commission))
            at_maturity += premium * policy.maturity_guarantee_of_premium
            on_death += premium * policy.death_guarantee_of_premium
    state.account = account
    if RIDERS:
        state.maturity_guarantee = at_maturity
        state.death_guarantee = on_death
    if BACKING:
        pay.released = accounts_before_fee - state.in_force * account
    if CONTROL and period.anniversary:
        pay.units_bought = state.in_force * account - state.units * period.fund_price
        state.units = state.in_force * account / period.fund_price


def summary(policy: Any, period: Any, state: Any, total: Any) -> None:
    total.in_force = state.in_force
    total.account = state.in_force * state.account
    total.maturity_guarantee = state.in_force * state.maturity_guarantee
    total.maturity_option = state.in_force * put_proxy(state.maturity_guarantee, state.account, period.remaining)
    total.death_option = state.in_force * put_proxy(state.death_guarantee, state.account, period.remaining / 2)
    total.premiums = state.in_force * (
        policy.premium * max(policy.premium_periods - period.number - 1, 0) * period.length
    )
