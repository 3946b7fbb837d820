"""Runs through the public API. Their files and their store go in the current folder."""

import numpy as np
import pandas as pd

import thiele
from esg.sampling import Estimate


def reserves(run):
    return thiele.value(run, only="reserves")


def factors(run, measure="risk_neutral"):
    """The stored set's values by time and path, under each factor's name."""
    cube = thiele.generate(run).scenarios[measure].open()["value"].load()
    return {str(name): cube.sel(factor=name).to_numpy() for name in cube["factor"].to_numpy()}


def market(curve, paths, years, steps_per_year=1, **scenarios):
    """A run without books. `curve` is None if the rates model has its own."""
    sizes = {"paths": paths, "years": years, "steps_per_year": steps_per_year}
    return {"valuation_date": "2025-12-31", "scenarios": sizes | scenarios} | ({"curve": curve} if curve else {})


def single_payments(times, **keys):
    """A `cash-flows` book for each time, called in_10 and so on, that pays 1 then."""
    tables = {time: pd.DataFrame({"time": [time], "amount": [1]}) for time in times}
    return {f"in_{time}": {"kind": "cash-flows", "file": table, **keys} for time, table in tables.items()}


def mean(values):
    """Of independent values."""
    return Estimate(values.mean(), values.std(ddof=1) / np.sqrt(len(values)))


def deviation(values):
    variance = mean((values - values.mean()) ** 2)
    return Estimate(np.sqrt(variance.value), variance.standard_error / (2 * np.sqrt(variance.value)))


def quantile(values, level):
    """The standard error is half the distance between the order statistics one binomial deviation either side."""
    step = np.sqrt(level * (1 - level) / len(values))
    low, middle, high = np.quantile(values, [level - step, level, level + step])
    return Estimate(middle, (high - low) / 2)
