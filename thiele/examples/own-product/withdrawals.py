"""A variable annuity whose monthly withdrawals go on when the account is empty."""

from thiele.products import monthly_rate


def start(policy, state):
    state.in_force = policy.count
    state.account = policy.account_value


def step(policy, basis, period, state, pay):
    account = state.account * period.fund_growth * (1 - basis.fee / 12)
    deaths = state.in_force * period.death_probability
    lapses = (state.in_force - deaths) * monthly_rate(basis.lapse if account > 0 else 0)
    state.in_force -= deaths + lapses

    withdrawal = policy.withdrawal / 12
    from_account = min(withdrawal, account)
    state.account = account - from_account

    pay.exits = (deaths + lapses) * account
    pay.withdrawals = state.in_force * from_account
    pay.guarantee = state.in_force * (withdrawal - from_account)
    if period.last:
        pay.exits += state.in_force * state.account
