"""The models of the `[scenarios]` table."""

from __future__ import annotations

import datetime
from typing import Any

from pydantic import Field

from esg.components import INDICES, RATES, IndexModel, RatesModel
from esg.credit import Credit
from esg.curves import Curve
from esg.curves.basic import Flat
from esg.economy import Economy
from esg.mortality import MortalityFactor
from pipeline.inputs.files import Files
from storage.faults import Fault
from storage.settings import Number, Settings


class EconomySettings(Settings):
    rates: dict[str, Any] | None = None
    """The rates model: `model` and its parameters."""
    indices: dict[str, Any] = Field(default_factory=dict)
    """A table for each index: `model` and its parameters."""
    credit: dict[str, Credit] = Field(default_factory=dict)
    """A table for each rating: its spread and how that moves."""
    correlations: dict[str, dict[str, Number]] = Field(default_factory=dict)
    """Between shocks, as in `rates.equity = -0.1`. Other pairs are uncorrelated."""
    mortality: MortalityFactor | None = None


def read_economy(
    settings: EconomySettings, given: Curve | None, curve_given: bool, files: Files, valuation_date: datetime.date
) -> Economy | None:
    """None if there are faults, which go to `files.faults`. A faulty `[curve]` is `curve_given` with no curve."""
    faults = files.faults
    rates: RatesModel | None = None
    indices: dict[str, IndexModel] = {}
    if settings.rates is not None:
        with faults.collecting("scenarios.rates"):
            rates = RATES.parse(settings.rates)
    for name, raw in settings.indices.items():
        with faults.collecting(f"scenarios.indices.{name}"):
            indices[name] = INDICES.parse(raw)
    if rates is None or len(indices) < len(settings.indices):
        return None
    curve = rates.own_curve()
    if curve and curve_given:
        faults.add(Fault("this rates model has a curve of its own", "Remove [curve].", key="curve"))
    if curve is None and not curve_given:
        faults.add(Fault("the rates model is fitted to a curve", "Add [curve].", key="curve"))
    curve = curve or given
    economy = Economy(
        curve or Flat(rate=0.0), rates, indices, settings.mortality, settings.correlations, settings.credit
    )
    if curve is None:
        # The curve's faults must not hide those of the correlations.
        with faults.collecting("scenarios.correlations"):
            _ = economy.correlation
        return None
    return economy
