"""The company's assets today."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from esg.paths import Paths
from valuation.book import Book
from valuation.holdings.holding import Holding
from valuation.holdings.pricing import Priced, price_on
from valuation.outcome import TOTAL, Figure, Outcome, exhibit, figure_of
from valuation.runner import Runner, Tally, ready

_ODD_SPREADS = (-0.02, 0.15)
_LISTED = 5


def value_assets(holdings: Sequence[Holding], value: float | None, books: Sequence[Book], runner: Runner) -> Outcome:
    """The holdings, or a mix worth `value`, and what the books hold themselves."""
    priced, own = price_on(holdings, runner), own_assets(books, runner)
    general = sum(line.value for line in priced) + (value or 0.0)
    outcome = Outcome([figure_of(TOTAL, "assets", general + sum(own.values()))])
    outcome.figures += [figure_of(name, "assets", held) for name, held in own.items()]
    if own:
        outcome.notes.append(f"The assets are those under [assets] and, on top, those held by {', '.join(own)}.")
    for label in ("kind", "currency"):
        groups = [getattr(line.holding, label) or "home" for line in priced]
        for group in dict.fromkeys(groups if set(groups) != {"home"} else ()):
            held = sum(line.value for line, its in zip(priced, groups, strict=True) if its == group)
            outcome.figures.append(Figure(TOTAL, "holdings_value", held, labels={label: group}))
    if priced:
        outcome.figures.insert(1, figure_of(TOTAL, "holdings_value", general))
        outcome.arrays[f"{TOTAL}/holdings"] = exhibit(
            "Value of each holding",
            "books",
            "csv",
            {"holding_id": [line.holding.id for line in priced]},
            [line.value for line in priced],
            kind=[line.holding.kind for line in priced],
            spread=[line.spread for line in priced],
            modified_duration=[line.duration for line in priced],
        )
        outcome.notes += _notes(priced)
    return outcome


def own_assets(books: Sequence[Book], runner: Runner) -> dict[str, float]:
    """Today's value of the assets of each book that has its own."""
    return dict(runner.tally("Assets of the books", ready(partial(_first_block, books)))["own"]) if books else {}


def _notes(priced: Sequence[Priced]) -> list[str]:
    def listed(lines: Sequence[Priced]) -> str:
        more = f" and {len(lines) - _LISTED:,} more" if len(lines) > _LISTED else ""
        return ", ".join(line.holding.id for line in lines[:_LISTED]) + more

    notes = []
    if fitted := [
        line.spread for line in priced if line.holding.has_payments and line.holding.market_value is not None
    ]:
        span = " to ".join(dict.fromkeys(f"{1e4 * spread:z.0f}" for spread in (min(fitted), max(fitted))))
        notes.append(f"The given market values are met by constant spreads of {span} basis points.")
    if unquoted := [line for line in priced if line.holding.market_curve]:
        notes.append(f"With no market value, {listed(unquoted)} are priced without the volatility adjustment.")
    if odd := [line for line in priced if not _ODD_SPREADS[0] <= line.spread <= _ODD_SPREADS[1]]:
        notes.append(f"The market values of {listed(odd)} imply unusual spreads. Check them and their currencies.")
    risky = [line for line in priced if line.holding.has_payments and line.holding.issuer in ("corporate", "covered")]
    if still := [line for line in risky if not line.holding.credit and line.holding.kind != "swap"]:
        notes.append(f"The set has no credit model for {listed(still)}, so their spreads do not move on the paths.")
    return notes


def _first_block(books: Sequence[Book], paths: Paths) -> Tally:
    if paths.paths.start:
        return {}
    return {"own": [(book.name, held) for book in books if (held := book.own_assets(paths)) is not None]}
