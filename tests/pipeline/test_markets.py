"""Every family of model, and variance reduction, from the run file to the cube and the figures."""

import tomllib

import numpy as np
import pytest
import xarray as xr

import thiele
from tests.esg.markets import BBB, HESTON, PRICES, WAGES, economy_run, failures, rates_keys
from tests.support import EQUITY, ROOT, assert_figure, faults_of, make_run, paths_of


def test_every_family_reaches_the_cube_whatever_the_workers():
    dollars = {**rates_keys("g2++"), "exchange_rate": {"spot": 0.9, "volatility": 0.1}, "indices": {"equity": EQUITY}}
    run = economy_run(
        1100,
        3,
        indices={"equity": HESTON | {"dividend_yield": 0.03}, "prices": PRICES, "wages": WAGES},
        credit={"BBB": BBB},
        currencies={"USD": dollars},
        sampling={"moment_matching": True},
    )
    results, memory = thiele.generate(run, store="store", workers=2), paths_of(run)
    assert [gate.passed for gate in results.gates] == [True] * 4
    assert any("matched" in note for note in results.notes)
    cube = xr.open_zarr(results.scenarios["risk_neutral"].url, consolidated=False)["value"]
    for factor in ("equity_price", "wages", "prices_zero_price_10y", "BBB", "USD_equity", "USD_zero_price_1y"):
        np.testing.assert_array_equal(cube.sel(factor=factor), memory[factor])


@pytest.mark.parametrize("sampling", [{"method": "antithetic"}, {"method": "sobol"}, {"moment_matching": True}])
def test_variance_reduction_narrows_a_reserves_error(sampling):
    def figures(keys):
        run = make_run(
            {"scenarios.paths": 1200, "scenarios.sampling": keys}, life=[{"age": 40, "term": 5, "endowment": 1}]
        )
        results = thiele.value(run)
        return [results.figure(name, "life") for name in ("deflated_cash_flows", "reserve")]

    (reduced, exact), (plain, _) = figures(sampling), figures({})
    assert 0 < reduced.standard_error < plain.standard_error / 4
    assert_figure(reduced, exact.value)


def test_half_an_antithetic_pair_is_refused():
    (fault,) = faults_of(economy_run(101, sampling={"method": "antithetic"}))
    assert fault.startswith("scenarios.paths") and "Use 102" in fault


def test_the_manuals_example_is_sound():
    example = (ROOT / "docs/market-models.md").read_text(encoding="utf-8").split("```toml")[1].split("```")[0]
    assert not failures(paths_of(economy_run(500, **tomllib.loads(example)["scenarios"])))
