"""What a run cannot do on the stored sets that it names, found when it is checked."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from esg.definition import SetDefinition
from esg.imported import ImportedDefinition
from esg.models.imported import ImportedIndex, ImportedRates
from storage.faults import Fault
from valuation.book import Book
from valuation.holdings.settings import AssetSettings

_SAME_CURVE = 1e-4  # in zero rates


def why_not_a_pair(neutral: SetDefinition, real: SetDefinition) -> str | None:
    """Generated sets must share their model. An imported one must at least start from the same day's prices."""
    first, second = neutral.economy.dump(), real.economy.dump()
    if first == second:
        return None
    if not (isinstance(neutral, ImportedDefinition) or isinstance(real, ImportedDefinition)):
        return "this set is not of the risk-neutral set's model"
    if first["mortality"] != second["mortality"]:
        return "this set and the risk-neutral one have different mortality factors"
    curves = neutral.economy.curve, real.economy.curve
    maturities = np.arange(1.0, np.floor(min(curves[0].reach, curves[1].reach, 100)) + 1)
    gaps = np.abs(curves[0].log_discount(maturities) - curves[1].log_discount(maturities)) / maturities
    if gaps.max(initial=0.0) > _SAME_CURVE:
        where = f"{1e4 * gaps.max():.1f} basis points at {maturities[gaps.argmax()]:g} years"
        return f"this set and the risk-neutral one start from different curves, by {where}"
    return None


def beyond_the_set(
    definition: SetDefinition, books: Mapping[str, Book], assets: AssetSettings | None = None
) -> Iterator[Fault]:
    """What the books, and the mix if it is held on this set, need and an imported set does not have."""
    economy, which = definition.economy, f"the imported {definition.measure.replace('_', '-')} set"
    rates = economy.rates
    if isinstance(definition, ImportedDefinition) and not definition.has_deflator:
        for name in (name for name, book in books.items() if book.needs_real_world):
            yield Fault(f"this book is valued on {which} too, which has no deflator", key=f"books.{name}")
    if not isinstance(rates, ImportedRates):
        return
    cure = "Import it with its bonds."
    for name, book in books.items():
        if book.has_closed_form and not rates.tenors:
            yield Fault(
                f"reserves and hedges along paths need bond prices; {which} has none", cure, key=f"books.{name}"
            )
    held = [asset for asset, weight in assets.mix.items() if weight] if assets else []
    bonds = [asset for asset in held if asset == "long_bond" or asset.startswith("bond_")]
    if bonds and not rates.tenors:
        yield Fault(f"{which} has no bond prices", cure, key=f"assets.mix.{bonds[0]}")
    unknown = bonds or [asset for asset in held if isinstance(economy.indices.get(asset), ImportedIndex)]
    if assets and unknown and assets.rebalancing == "continuous":
        problem = f"continuous rebalancing needs the volatility of {unknown[0]}, which {which} does not give"
        yield Fault(problem, 'Set rebalancing = "each-step".', key="assets.rebalancing")
