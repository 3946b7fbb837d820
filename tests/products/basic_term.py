"""Term assurance that behaves like lifelib's BasicTerm_ME, on that model's own files.

Every amount of a month is counted at the month's start. A policy whose duration is 0 or
negative is new business, which is written when its duration reaches 0.
"""

from thiele.products import monthly_rate

AT_START = ["premiums", "claims", "expenses", "commission"]
SELECT_YEARS = 5


def periods(policy):
    return max(12 * policy.policy_term - policy.duration_mth, 0)


def start(policy, state):
    state.in_force = policy.policy_count


def step(policy, basis, period, state, pay):
    month = policy.duration_mth + period.number
    if month < 0:
        return
    year = month // 12

    rate = basis.premium_rate(policy.age_at_entry, policy.policy_term)
    premium = round(policy.sum_assured * rate * 100) / 100
    pay.premiums = -state.in_force * premium
    pay.commission = state.in_force * premium if year == 0 else 0

    maintenance = basis.maintenance / 12 * (1 + basis.inflation) ** period.time
    pay.expenses = state.in_force * maintenance
    if month == 0:
        pay.expenses += state.in_force * basis.acquisition

    mortality = basis.mortality(policy.age_at_entry + year, min(year, SELECT_YEARS))
    deaths = state.in_force * monthly_rate(mortality)
    pay.claims = deaths * policy.sum_assured

    lapse_rate = max(0.1 - 0.02 * year, 0.02)
    lapses = (state.in_force - deaths) * monthly_rate(lapse_rate)
    state.in_force -= deaths + lapses
