"""A savings policy that behaves like lifelib's CashValue_ME_EX4, on that model's own files.

Like that model it counts investment income and the change in the accounts as cash flows, so the
reserve is minus its present value of net cash flows. A month's amounts count at its start.
"""

from thiele.products import monthly_rate

AT_START = ["premiums", "commission", "expenses", "deaths", "surrenders", "income", "change_in_accounts"]
LAST_CHARGE_YEAR = 10


def periods(policy):
    return 12 * policy.policy_term - policy.duration_mth


def start(policy, state):
    state.in_force = policy.policy_count
    state.account = policy.av_pp_init


def step(policy, basis, period, state, pay):
    month = policy.duration_mth + period.number
    opening = state.in_force * state.account if month > 0 else 0

    premium = policy.premium_pp if month == 0 or basis.level_premium(policy.spec_id) else 0
    pay.premiums = -state.in_force * premium
    pay.commission = state.in_force * premium * basis.commission
    maintenance = basis.maintenance / 12 * (1 + basis.inflation) ** period.time
    pay.expenses = state.in_force * (maintenance + (basis.acquisition if month == 0 else 0))

    account = state.account + premium * (1 - basis.load(policy.spec_id))
    account -= basis.fee * account + basis.cost_of_insurance * max(policy.sum_assured - account, 0)
    income = account * (period.growth("equity") - 1)
    mid_month = account + income / 2

    deaths = state.in_force * monthly_rate(basis.mortality)
    lapses = (state.in_force - deaths) * monthly_rate(basis.lapse)
    scale = basis.charge_scale(policy.spec_id)
    charge = basis.charge(min(month // 12, LAST_CHARGE_YEAR), scale) if scale else 0
    pay.deaths = deaths * max(policy.sum_assured, mid_month)
    pay.surrenders = lapses * mid_month * (1 - charge)

    state.in_force -= deaths + lapses
    state.account = account + income
    closing = state.in_force * state.account
    pay.income = -income * (state.in_force + (deaths + lapses) / 2)
    pay.change_in_accounts = closing - opening
    if period.last:
        pay.maturities = closing
        pay.guarantee = state.in_force * max(policy.sum_assured - state.account, 0)
        pay.accounts_released = -closing
