"""More of Dahl's model against an independent program: far tails, a back-test and later survival."""

import numpy as np
import pytest

import thiele
from esg.paths import Paths
from tests.support import CASE_I, CASE_II, checked, make_run, needs_shared, reference
from tests.valuation.test_hedging_reference import assert_agree
from tests.valuation.test_new_bonds import contract
from tests.valuation.test_risk_reference import agrees, cases, mix_of, study
from valuation.book import Request

pytestmark = needs_shared


@pytest.mark.parametrize(("name", "model"), [("case_I", CASE_I), ("case_II", CASE_II)])
def test_survival_from_a_later_state(name, model):
    entry = reference("reserves-and-hedging", f"survival-{name}")
    (age, date, end, factor), expected = entry["inputs"]["age_t_u_zeta"][2], entry["recomputed"][2]
    keys = {"curve": {"flat": 0}, "scenarios.rates": {"model": "deterministic"}, "scenarios.years": date}
    policy = {"age": age, "term": end, "endowment": 1}
    # Without interest, a policy that pays 1 whether its life dies or not has the number alive as its reserve.
    run = checked(make_run(keys | {"scenarios.mortality": model}, end=[policy], alive=[policy | {"death_benefit": 1}]))
    definition = run.scenarios.definitions["risk_neutral"]
    paths = Paths(definition, range(1), {"mortality": np.linspace(1, factor, date + 1)[:, None]}.__getitem__)
    survivors, alive = (book.projector(Request(definition))(paths).reserve[-1, 0] for book in run.books.values())
    assert survivors / alive == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("horizon", "steps", "kinds"), [(1, 12, ["terminal", "barrier"]), (30, 1, ["terminal"])])
def test_the_tail_beyond_the_solvency_level(horizon, steps, kinds):
    """A terminal figure does not depend on the dates watched, so 30 years can go in yearly steps."""
    found = cases("capital-0.995")
    mixes = {f"m{number}": mix_of(inputs) for number, (inputs, _) in enumerate(found)}
    results = study(20_000, horizon, steps, levels=[0.995], horizons=[horizon], mixes=mixes)
    for mix, (_, table) in zip(mixes, found, strict=True):
        for kind in kinds:
            figure = results.figure(f"{kind}_tce", horizon=horizon, level=0.995, mix=mix)
            expected = table[f"{kind}_{horizon}y"]
            assert agrees(figure.value, figure.standard_error, expected["tce"], expected["tce_se"]), figure


@pytest.mark.slow
def test_the_parts_of_a_back_test_in_vasiceks_model():
    expected = reference("reserves-and-hedging", "contract-vasicek-endowment")["backtest"]["under_Q"]
    results = thiele.value(contract("vasicek-endowment"), only="hedges", overrides={"hedging.paths": 1000})
    for source in ("systematic", "unsystematic"):
        labels = {"strategy": "closed_form", "rebalancing_per_year": 4, "source": source}
        assert_agree(results.figure("hedge_cost_variance", **labels), expected[source])
