"""Today's reserve is the period's outgo and the survivors' reserve at its end."""

import pytest

from tests.esg.markets import PRICES
from tests.support import checked, make_run

POLICY = {"count": 10, "premium": 30, "death_benefit": 1000, "annuity": 10, "annuity_term": 3}


@pytest.mark.parametrize("indexed", [False, True])
@pytest.mark.parametrize(("payments", "term"), [("yearly", 10.25), ("yearly", 10.75), ("monthly", 10.02)])
def test_claims_that_are_paid_after_the_period_belong_to_its_outgo(payments, term, indexed):
    def book(years):
        keys = {"curve": {"flat": 0.03}, "books.life.payments": payments, "books.life.expenses.per_claim": 50}
        if indexed:  # to prices that are not expected to move
            prices = PRICES | {"inflation_swaps": {"flat": 0.0}}
            keys |= {"scenarios.indices.prices": prices, "books.life.index": "prices"}
        run = checked(make_run(keys, life=[POLICY | {"age": 70 + years, "term": term - years}]))
        return run.books["life"], run.scenarios.definitions["risk_neutral"]

    (opening, definition), (closing, _) = book(0), book(0.5)
    left = opening.census(0.5).staying[0] * closing.reserve_today(definition) / 1.03**0.5
    outgo = opening.expected_outgo(definition, 0.5)
    assert outgo + left == pytest.approx(opening.reserve_today(definition), rel=1e-6)
