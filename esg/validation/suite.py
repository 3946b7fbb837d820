"""Every comparison that a set's factors allow, beside its martingale tests."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from typing import Any

from esg.definition import SetDefinition
from esg.paths import Paths
from esg.validation import correlations, distributions, equity_options, swaptions
from esg.validation.comparison import Comparison
from esg.validation.market import MarketQuotes

LEAST_PATHS = 500
"""A smaller set is described and not judged, since the bands rest on large samples."""
_CORRELATION_STEPS = 120  # more would cost time, and add little to what the allowances let the test see


def _prices_options(definition: SetDefinition) -> bool:
    return definition.measure == "risk_neutral" and any(factor.name == "deflator" for factor in definition.factors)


def tally(paths: Paths, quotes: MarketQuotes) -> dict[Hashable, Any]:
    """One block's share."""
    definition = paths.definition
    shares: list[Mapping[Any, Any]] = [
        distributions.tally(paths),
        correlations.tally(paths.until(min(paths.grid.steps, _CORRELATION_STEPS))),
    ]
    if _prices_options(definition):
        shares.append(swaptions.tally(paths, swaptions.swaptions_for(definition, quotes.swaptions)))
        shares.append(equity_options.tally(paths, equity_options.standard_options(definition, quotes)))
    return {key: value for share in shares for key, value in share.items()}


def comparisons(definition: SetDefinition, quotes: MarketQuotes, shares: Mapping[Any, Any]) -> list[Comparison]:
    """`shares` is `tally`, merged over the blocks."""
    rows = []
    if _prices_options(definition):
        rows += swaptions.swaption_tests(definition, swaptions.swaptions_for(definition, quotes.swaptions), shares)
        options = equity_options.standard_options(definition, quotes)
        rows += equity_options.option_tests(definition, options, shares, quotes)
    rows += correlations.correlation_tests(definition, shares) + distributions.distribution_tests(definition, shares)
    if new_bonds := definition.economy.new_bonds:
        longest = new_bonds.curve.longest
        rows = [row.model_copy(update={"target": None, "band": None}) if _reach(row) > longest else row for row in rows]
    return rows if definition.paths >= LEAST_PATHS else [row.model_copy(update={"band": None}) for row in rows]


def _reach(row: Comparison) -> float:
    """The last maturity that a row depends on. The formulas know nothing of the random prices of new bonds."""
    if row.statistic in ("volatility", "correlation"):
        return math.inf if "rates" in (row.subject, row.at.get("with")) else 0.0
    return float(row.at.get("expiry", 0.0)) + float(row.at.get("tenor", 0.0))
