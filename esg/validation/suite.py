"""Every comparison that a set's factors allow, beside its martingale tests."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from typing import Any

from esg.calibration.instruments import Basket
from esg.definition import SetDefinition
from esg.paths import Paths
from esg.validation import correlations, distributions, equity_options, swaptions
from esg.validation.comparison import Comparison
from esg.validation.market import MarketQuotes
from esg.validation.martingales import has_deflator

LEAST_PATHS = 500
"""A smaller set is described and not judged, since the bands rest on large samples."""
_CORRELATION_STEPS = 120  # more would cost time, and add little to what the allowances let the test see


class Suite:
    """The options that a set is tested on are chosen once, for all its blocks."""

    def __init__(self, definition: SetDefinition, quotes: MarketQuotes | None = None) -> None:
        self._definition, self._quotes = definition, quotes or MarketQuotes()
        priced = definition.measure == "risk_neutral" and has_deflator(definition)
        self._swaptions = swaptions.swaptions_for(definition, self._quotes.swaptions) if priced else []
        self._basket = Basket(self._swaptions, definition.economy.curve) if self._swaptions else None
        self._options = equity_options.standard_options(definition, self._quotes) if priced else {}

    def tally(self, paths: Paths) -> dict[Hashable, Any]:
        """One block's share."""
        shares: list[Mapping[Any, Any]] = [
            distributions.tally(paths),
            correlations.tally(paths.until(min(paths.grid.steps, _CORRELATION_STEPS))),
            swaptions.tally(paths, self._basket) if self._basket else {},
            equity_options.tally(paths, self._options),
        ]
        return {key: value for share in shares for key, value in share.items()}

    def comparisons(self, shares: Mapping[Any, Any]) -> list[Comparison]:
        """`shares` is `tally`, merged over the blocks."""
        definition = self._definition
        rows = [
            *swaptions.swaption_tests(definition, self._swaptions, shares),
            *equity_options.option_tests(definition, self._options, shares, self._quotes),
            *correlations.correlation_tests(definition, shares),
            *distributions.distribution_tests(definition, shares),
        ]
        if new_bonds := definition.economy.new_bonds:
            unjudged, longest = {"target": None, "band": None}, new_bonds.curve.longest
            rows = [row.model_copy(update=unjudged) if _reach(row) > longest else row for row in rows]
        return rows if definition.paths >= LEAST_PATHS else [row.model_copy(update={"band": None}) for row in rows]


def _reach(row: Comparison) -> float:
    """The last maturity that a row depends on. The formulas know nothing of the random prices of new bonds."""
    if row.statistic in ("volatility", "correlation"):
        return math.inf if "rates" in (row.subject, row.at.get("with")) else 0.0
    return float(row.at.get("expiry", 0.0)) + float(row.at.get("tenor", 0.0))
