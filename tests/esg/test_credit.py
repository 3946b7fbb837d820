import numpy as np
import pytest
import QuantLib as ql

from esg.definition import SetDefinition
from tests.esg.markets import BBB, assert_views_agree, economy_run, failures, simulated
from tests.support import assert_mean, faults_of


def test_risky_prices_are_riskless_ones_times_quantlibs_cir_price():
    paths = simulated(paths=4, credit={"BBB": BBB})
    model = ql.CoxIngersollRoss(0.012, 0.018, 0.2, 0.08)
    expected = [model.discountBond(3, 10, spread) for spread in paths["BBB_spread"][3]]
    np.testing.assert_allclose((paths.risky_price("BBB", 7, 3) / paths.zero_price(7, 3))[0], expected, rtol=1e-12)
    assert SetDefinition.load(paths.definition.dump()).id == paths.definition.id


@pytest.mark.parametrize("steps_per_year", [1, 12])
@pytest.mark.parametrize("change", [{}, {"volatility": 0.25}, {"volatility": 0}, {"mean_reversion": 0}])
def test_risky_bonds_are_martingales_after_losses(change, steps_per_year):
    paths = simulated(credit={"BBB": BBB | change}, steps_per_year=steps_per_year, rates={"model": "deterministic"})
    assert not failures(paths)
    held = paths["deflator"][-1] * paths.credit_survival("BBB")[-1] * paths.risky_price("BBB", 5)[-1]
    assert_mean(held, paths.risky_price("BBB", 15, 0)[0, 0], tolerance=1e-12)


def test_real_world_spreads_tend_to_their_own_mean_and_the_deflator_still_prices():
    paths = simulated("real_world", credit={"BBB": BBB | {"real_world_long_run_mean": 0.012}}, steps_per_year=12)
    assert_mean(paths["BBB_spread"][-1], 0.012)
    assert not failures(paths)


def test_rebased_and_forward_paths():
    assert_views_agree(simulated(credit={"BBB+": BBB}), "BBB+_survival")


def test_spreads_correlated_with_rates_and_clashing_names_are_refused():
    (fault,) = faults_of(economy_run(credit={"BBB": BBB}, correlations={"rates": {"BBB": 0.2}}))
    assert "scenarios.credit.BBB" in fault and "independent of rates" in fault
    clash = economy_run(credit={"BBB": BBB}, indices={"BBB": {"model": "black-scholes", "volatility": 0.1}})
    assert "cannot have this name" in faults_of(clash)[0]


def test_steps_too_long_for_the_real_world_spread_are_refused():
    (fault,) = faults_of(economy_run(credit={"BBB": BBB | {"real_world_long_run_mean": 0.005}}))
    assert fault.startswith("scenarios.credit.BBB") and "steps_per_year" in fault
