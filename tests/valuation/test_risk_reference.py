"""Dahl's endowment with reinvestment risk and random deaths, against figures from an independent simulation."""

import json
import math

import pytest

import thiele
from tests.support import CASE_II, SHARED, make_run, needs_shared
from tests.valuation.test_risk import IMMORTAL

pytestmark = [needs_shared, pytest.mark.slow]
RESERVE = 254.25517
GRID = {"assets": ["long_bond", "equity", "cash"], "step": 0.2}


def cases(prefix, excluding="?"):
    entries = json.loads((SHARED / "reference/risk-measures.json").read_text())
    found = [entry for entry in entries if entry["id"].startswith(prefix) and excluding not in entry["id"]]
    assert found
    return [(entry["inputs"], entry["recomputed"]) for entry in found]


def mix_of(inputs):
    return {"long_bond": inputs["bonds"], "equity": inputs["stocks"], "cash": 1 - inputs["bonds"] - inputs["stocks"]}


def study(paths, years=30, steps=12, on_rates=0.02, own=0.19, lives=1000, overrides=None, **risk):
    volatility = math.hypot(on_rates, own)
    equity = {"model": "black-scholes", "volatility": volatility, "risk_premium": 0.3125 * on_rates + 0.2 * own}
    issues = {"longest": 20, "issue_every": 2, "new_bonds": {"up": 1.05, "down": 0.99, "probability_up": 0.5}}
    scenarios = {
        "paths": 16,
        "years": 30,
        "steps_per_year": steps,
        "tenors": [],
        "mortality": CASE_II,
        "bond_market": issues,
    }
    scenarios |= {"indices.equity": equity, "correlations.rates.equity": -on_rates / volatility}
    scenarios |= {"real_world": {"paths": paths, "years": years}}
    keys = {f"scenarios.{key}": value for key, value in scenarios.items()}
    keys |= {"assets.mix": {"cash": 1}, "risk": {"deaths": "random", **risk}, **(overrides or {})}
    run = make_run(keys, life=[{"age": 30, "term": 30, "endowment": 1, "count": lives}])
    return thiele.value(run, only="risk")


def agrees(value, error, expected, its_error=0.0, scale=RESERVE):
    return abs(value / scale - expected) <= max(4 * math.hypot(error / scale, its_error), 0.0005)


def disagreements(results, found):
    grid, wrong = results.array("total/mix_grid"), []
    for inputs, expected in found:
        mix = ", ".join(f"{asset} {100 * weight:.0f}%" for asset, weight in mix_of(inputs).items() if weight > 1e-9)
        for name, figures in expected.items():
            kind, horizon = name.split("_")
            # Beyond 99% too few paths remain for the standard error of a mean.
            for measure in ("var", "tce") if inputs["level"] <= 0.99 else ("var",):
                cell = grid.sel(mix=mix, measure=f"{kind}_{measure} {horizon} {100 * inputs['level']:g}%")
                if not agrees(cell["value"], cell["standard_error"], figures[measure], figures[f"{measure}_se"]):
                    wrong.append((mix, name, measure, inputs["level"], float(cell["value"]) / RESERVE))
    return wrong


def test_every_mix_of_the_corrected_tables():
    results = study(4000, levels=[0.75, 0.99, 0.995], horizons=[1, 30], mix_grid=GRID)
    assert disagreements(results, cases("capital-", excluding="correlation")) == []


def test_stocks_with_the_stated_correlation():
    results = study(4000, on_rates=0.1, own=0.03**0.5, levels=[0.75, 0.99], horizons=[1, 30], mix_grid=GRID)
    assert disagreements(results, cases("capital-correlation")) == []


@pytest.mark.parametrize("portfolio", ["certain_payment", "binomial_portfolio"])
def test_the_closed_form_of_example_8_4_1(portfolio):
    found, certain = cases("closed-form"), portfolio == "certain_payment"
    mixes = {f"m{number}": mix_of(inputs) for number, (inputs, _) in enumerate(found)}
    # The example's survival probability is that of the mortality factor, with no risk in it.
    force = -math.log(found[0][0]["survival_probability"]) / 30
    mortality = IMMORTAL if certain else {"life_tables.base.makeham": {"a": force, "b": 0, "c": 1}}
    overrides = mortality | {"scenarios.mortality": {"trend": 0, "volatility": 0}}
    keys = {"levels": [0.75, 0.99], "horizons": [30], "mixes": mixes}
    results = study(10_000, steps=2, lives=1 if certain else 1000, overrides=overrides, **keys)
    for mix, (inputs, expected) in zip(mixes, found, strict=True):
        for measure, value in expected[portfolio].items():
            figure = results.figure(f"terminal_{measure}", horizon=30, level=inputs["level"], mix=mix)
            assert figure.value == pytest.approx(value, abs=4 * figure.standard_error, rel=5e-4)


@pytest.mark.parametrize("steps", [1, 4])
def test_the_barrier_rises_with_the_dates_watched(steps):
    ((inputs, expected),) = cases("barrier-monitoring")
    results = study(8000, steps=steps, levels=[0.75], horizons=[30], overrides={"assets.mix": mix_of(inputs)})
    figure = results.figure("barrier_var", horizon=30, level=0.75)
    assert agrees(figure.value, figure.standard_error, *expected[str(steps)])


@pytest.mark.parametrize(("funding", "name"), [(1, "scr_with_assets_1"), (1.5, "scr_with_assets_1_5")])
def test_the_one_year_loss(funding, name):
    found = cases("solvency")
    mixes = {f"m{number}": mix_of(inputs) for number, (inputs, _) in enumerate(found)}
    results = study(20_000, years=1, mixes=mixes, overrides={"assets.value": funding * RESERVE})
    for mix, (_, expected) in zip(mixes, found, strict=True):
        for figure, key in (("own_funds_loss", name), ("terminal_var", "capital_var")):
            found = results.figure(figure, horizon=1, level=0.995, mix=mix)
            assert agrees(found.value, found.standard_error, *expected[key])
