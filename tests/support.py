"""What tests share: run files as mappings, and ways to run them."""

import json
import math
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import thiele
from esg.simulation import simulate
from pipeline.inputs.run import load_run
from pipeline.inputs.run_file import with_overrides
from storage.store import Store

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the folder ../shared is absent")

# Dahl (2005), Table 8.5.1.
NELSON_SIEGEL = {"level": 0.044556, "slope": -0.0224, "curvature": -0.0231, "time_scale": 1.97184}
HULL_WHITE = {"model": "hull-white", "mean_reversion": 0.25, "volatility": 0.012, "market_price_of_risk": 0.3125}
MAKEHAM = {"a": 0.000134, "b": 3.53e-5, "c": 1.102}
CASE_I = {"model": "cir", "trend": 0.008, "volatility": 0.03, "mean_reversion": 0.2}
CASE_II = {"model": "cir", "trend": 0.008, "volatility": 0.02}
EQUITY = {"model": "black-scholes", "volatility": 0.19, "risk_premium": 0.044}


def make_run(overrides=None, **policies):
    """A small run; each keyword is a `life` book given as rows. `overrides` sets dotted keys."""
    run = {
        "valuation_date": "2025-12-31",
        "curve": {"nelson_siegel": NELSON_SIEGEL},
        "scenarios": {"paths": 16, "years": 5, "steps_per_year": 1, "rates": HULL_WHITE},
        "life_tables": {"base": {"makeham": MAKEHAM}},
        "books": {name: {"kind": "life", "policies": write_policies(name, rows)} for name, rows in policies.items()},
    }
    return with_overrides(run, overrides or {})


def write_policies(name, rows):
    table = pd.DataFrame([{"policy_id": number, "life_table": "base", **row} for number, row in enumerate(rows, 1)])
    amounts = ("premium", "death_benefit", "endowment", "annuity", "surrender_value")
    table.fillna(dict.fromkeys(amounts, 0) | {"count": 1}).to_csv(f"{name}.csv", index=False)
    return f"{name}.csv"


def checked(run):
    return load_run(run, Store.at("store"))


def paths_of(run, measure="risk_neutral"):
    """All of a run's paths, in memory."""
    definition = checked(run).scenarios.definitions[measure]
    return simulate(definition, range(definition.paths))


def faults_of(run):
    with pytest.raises(thiele.InputError) as caught:
        thiele.check(run)
    return [str(fault) for fault in caught.value.faults]


def assert_mean(values, expected, errors=4.0, tolerance=0.0):
    """The mean of independent values is within a multiple of its standard error of `expected`."""
    error = values.std(ddof=1) / math.sqrt(len(values))
    assert values.mean() == pytest.approx(expected, abs=errors * error + tolerance)


def assert_figure(figure, expected, errors=4.0, relative=1e-9):
    assert figure.value == pytest.approx(expected, abs=errors * figure.standard_error + relative * abs(expected))


def reference(file, case):
    return next(entry for entry in json.loads((SHARED / f"reference/{file}.json").read_text()) if entry["id"] == case)


def write_toml(run, name="run.toml"):
    def text(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{json.dumps(key)} = {text(entry)}" for key, entry in value.items()) + "}"
        return "[" + ", ".join(map(text, value)) + "]" if isinstance(value, list | tuple) else json.dumps(value)

    Path(name).write_text("".join(f"{key} = {text(value)}\n" for key, value in run.items()), encoding="utf-8")
    return name


def command(*arguments, **options):
    """Run `thiele` in a process of its own."""
    call = [sys.executable, "-m", "thiele", *map(str, arguments)]
    return subprocess.run(call, capture_output=True, text=True, encoding="utf-8", check=False, **options)


def invoke(*arguments):
    """Run `thiele` in this process, which is quicker."""
    from typer.testing import CliRunner

    from thiele.commands import app

    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
