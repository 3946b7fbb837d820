import numpy as np
import pandas as pd
import pytest

from esg.calibration.index_history import fit_correlations, fit_index, fit_inflation, fit_real_rates
from esg.calibration.mortality_history import fit_mortality
from storage.faults import InputError
from tests.esg.markets import PRICES, rates_keys, simulated
from tests.support import EQUITY, SHARED, needs_shared


def assert_recovered(fits, bias=0.0, **truth):
    """Over many histories, estimates centre on the truth and spread as their standard errors say."""
    for name, expected in truth.items():
        values, errors = np.array([(fit.parameters[name].value, fit.parameters[name].standard_error) for fit in fits]).T
        assert values.mean() == pytest.approx(
            expected, abs=4 * values.std() / np.sqrt(len(fits)) + bias * abs(expected)
        )
        assert np.median(errors) == pytest.approx(values.std(), rel=0.3)


def test_volatility_premium_and_correlation_from_histories_with_gaps():
    keys = {"indices": {"equity": EQUITY}, "correlations": {"rates": {"equity": -0.3}}}
    paths = simulated("real_world", paths=200, years=30, steps_per_year=12, **keys)
    times, levels = paths.grid.times, paths["equity"].copy()
    levels[100:104] = levels[::17] = np.nan
    fits = [fit_index(times, level, cash) for level, cash in zip(levels.T, paths["cash"].T, strict=True)]
    assert_recovered(fits, volatility=0.19, risk_premium=0.044)
    pairs = zip(levels.T, paths["rates_state"].T, strict=True)
    fits = [fit_correlations(times, {"equity": level}, {"rates": rate}) for level, rate in pairs]
    assert_recovered(fits, bias=0.02, **{"rates.equity": -0.3})


def test_appraised_values_are_warned_of():
    smoothed = np.convolve(np.random.default_rng(1).normal(0, 0.03, 200), np.ones(4) / 4)
    (warning,) = fit_index(np.arange(len(smoothed)) / 4, np.exp(smoothed.cumsum())).warnings
    assert "understates" in warning


def test_correlations_over_different_dates_are_made_possible():
    walk, gap = np.random.default_rng(1).normal(size=20).cumsum(), np.full(20, np.nan)
    series = {"a": [walk, walk, gap], "b": [walk, gap, walk], "c": [gap, walk, -walk]}
    fit = fit_correlations(np.arange(60.0), {}, {name: np.concatenate(parts) for name, parts in series.items()})
    assert [estimate.value for estimate in fit.parameters.values()] == pytest.approx([0.5, 0.5, -0.5], abs=1e-6)
    assert "impossible together" in fit.warnings[0]


def test_inflation_and_real_rate_dynamics():
    rates = rates_keys("affine-inflation")["rates"]
    rates["inflation"] = rates["inflation"] | {"persistence": 0.6}
    paths = simulated("real_world", paths=100, years=150, rates=rates)
    fits = [fit_inflation(paths.grid.times, prices) for prices in paths["prices"].T]
    assert_recovered(fits, bias=0.03, mean=0.02, persistence=0.6, volatility=0.008)

    index = PRICES | {"real_rates": {"mean_reversion": 0.8, "volatility": 0.007}, "inflation_swaps": {"flat": 0.02}}
    paths = simulated(paths=100, years=150, steps_per_year=4, indices={"cpi": index})
    fits = [fit_real_rates(-np.log(prices[120:]), 0.25, 1) for prices in paths["cpi_zero_price_1y"].T]
    assert_recovered(fits, bias=0.05, mean_reversion=0.8, volatility=0.007)


def test_mortality_is_recovered_despite_chance_in_deaths_and_an_ageing_population():
    random, fits = np.random.default_rng(1), []
    years, ages = np.meshgrid(np.arange(1960.0, 2020), np.arange(60.0, 90), indexing="ij")
    exposures = 3000 * np.exp((ages - 75) * (years - 2020) / 600)
    for _ in range(200):
        factor = np.exp(np.cumsum(random.normal(-0.015, 0.03, 60)))[:, None]
        rates = random.poisson(exposures * factor * 0.01 * 1.1 ** (ages - 60)) / exposures
        fits.append(fit_mortality(years.ravel(), ages.ravel(), rates.ravel(), exposures.ravel()))
    assert_recovered(fits, bias=0.01, trend=0.015, volatility=0.03)


@needs_shared
def test_the_united_kingdoms_trend_is_that_of_its_standardised_death_rate():
    def men(file):
        table = pd.read_csv(SHARED / "data/mortality" / file, sep=r"\s+", skiprows=2, na_values=".")
        table["Age"] = table["Age"].str.rstrip("+").astype(float)
        return table[(table["Year"] >= 1970) & table["Age"].between(60, 89)]

    rates, exposures = men("Mx_1x1.txt"), men("Exposures_1x1.txt")["Male"].to_numpy()
    fit = fit_mortality(*(rates[column].to_numpy(float) for column in ("Year", "Age", "Male")), exposures)
    standardised = rates["Male"].to_numpy().reshape(47, 30) @ exposures.reshape(47, 30).mean(axis=0)
    changes = np.diff(np.log(standardised))
    assert fit.parameters["trend"].value == pytest.approx(-changes.mean(), rel=0.05)
    assert fit.parameters["volatility"].value == pytest.approx(changes.std(ddof=1), rel=0.1)


@pytest.mark.parametrize(
    ("levels", "message"),
    [(np.arange(1.0, 6), "has 4 returns"), (np.arange(-1.0, 20), "must be positive"), (np.ones(20), "constant rate")],
)
def test_histories_that_say_nothing_are_refused(levels, message):
    with pytest.raises(InputError, match=message):
        fit_index(np.arange(float(len(levels))), levels)
