"""Other rules for the reserve of payments beyond the longest bond (Dahl 2005, section 8.3)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from esg.curves import Curve
from esg.curves.new_issues import AfterIssues, LevelBeyond, NewIssues
from esg.definition import SetDefinition
from esg.numerics import Array
from valuation.book import Book, MatchedByBonds
from valuation.outcome import TOTAL, Outcome, exhibit, figure_of
from valuation.runner import Runner

_MOST_ROUNDS = 20


def _on(curve: Curve, definition: SetDefinition) -> SetDefinition:
    """With prices that are certain to follow `curve`."""
    return replace(definition, economy=replace(definition.economy, curve=curve, new_bonds=None))


def worst_moves(issues: NewIssues, maturities: Array, faces: Array) -> tuple[bool, ...]:
    """Whether each issue comes up, on the curve that gives these bonds their largest value."""
    integrals, segments = issues.integrals(maturities), issues.segment(maturities)
    value, choices = np.zeros(len(integrals) + 1), []
    for issue in range(len(integrals), 0, -1):
        multipliers, integral, inside = (
            issues.multiplier(issue, np.arange(issue + 1)),
            integrals[issue - 1],
            segments == issue,
        )
        whole = integral[np.argmax(maturities)]
        child = faces[inside] @ np.exp(-integral[inside, None] * multipliers) + np.exp(-whole * multipliers) * value
        choices.append(child[1:] > child[:-1])
        value = np.maximum(child[1:], child[:-1])
    moves: list[bool] = []
    for up_is_worse in reversed(choices):
        moves.append(bool(up_is_worse[sum(moves)]))
    return tuple(moves)


def _worst_curve(books: Sequence[MatchedByBonds], issues: NewIssues, definition: SetDefinition) -> Curve:
    """One round finds it for fixed payments. An option's bonds depend on the curve, so rounds go on until it stays."""
    curve: Curve = issues
    for _ in range(_MOST_ROUNDS):
        bonds = [book.bonds_today(_on(curve, definition)) for book in books]
        maturities, faces = (np.concatenate(part) for part in zip(*bonds, strict=True))
        earlier, curve = curve, AfterIssues(issues=issues, moves=worst_moves(issues, maturities, faces))
        if curve == earlier or all(book.has_fixed_payments for book in books):
            break
    return curve


def reserves_by_principle(books: Sequence[Book], runner: Runner) -> Outcome:
    """For each book with a closed form, and for the company if all have one."""
    definition = runner.definition()
    model = definition.economy.new_bonds
    assert model
    issues, exact = model.curve, [book for book in books if book.has_closed_form and isinstance(book, MatchedByBonds)]
    outcome = Outcome(
        notes=[
            f"Bonds beyond {issues.longest:g} years come at random prices. Reserves take an issue to come up with "
            f"probability {issues.probability_up:g}: an assumption, which no market price shows.",
            *(
                f"{book.name} has no closed form, so no super-replicating or level reserves."
                for book in books
                if not book.has_closed_form
            ),
        ]
    )
    levels: dict[str, Curve] = {
        "level_forward": LevelBeyond(base=issues.base, longest=issues.longest, level="forward"),
        "level_yield": LevelBeyond(base=issues.base, longest=issues.longest, level="yield"),
    }
    groups = {book.name: [book] for book in exact} | ({TOTAL: exact} if exact and len(exact) == len(books) else {})
    for name, group in groups.items():
        curves = {"super_replication": _worst_curve(group, issues, definition), **levels}
        for principle, curve in curves.items():
            value = sum(book.reserve_today(_on(curve, definition)) for book in group)
            outcome.figures.append(figure_of(name, "reserve", value, principle=principle))
    years = np.arange(1.0, min(definition.grid.years, issues.reach) + 1e-9)
    if len(years):
        shown = {"market": issues, **levels, "given_curve": issues.base}
        outcome.arrays["scenarios/rates_beyond_longest_bond"] = exhibit(
            "Zero rates by rule for the maturities beyond the longest bond",
            "scenarios",
            "lines",
            {"maturity": years, "principle": list(shown)},
            np.transpose([curve.discount(years) ** (-1 / years) - 1 for curve in shown.values()]),
            "per year",
        )
    return outcome
