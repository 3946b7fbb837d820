"""Figures as people read them."""

from __future__ import annotations

import math
from collections.abc import Sequence

from pipeline.glossary import glossary
from valuation.outcome import MONEY, TOTAL, Figure, Label

COVERS = ("solvency_ratio", "mcr_ratio", "funding_ratio")
"""The ratios that are read as percentages."""

_CAPITALS = {"var": "VaR", "tce": "TCE", "scr": "SCR", "mcr": "MCR"}
_USERS_NAMES = (
    "book",
    "asset",
    "policy",
    "policy_id",
    "contract",
    "sensitivity",
    "currency",
    "index",
    "pair",
    "mix",
    "part",
    "series",
)
"""The labels whose values a user chose. They are shown as they were typed."""
_HEADLINES = ("assets", "reserve", "embedded_value", "own_funds", "own_funds_loss")
_SOLVENCY_HEADLINES = ("technical_provisions", "eligible_own_funds", "scr", "mcr", "solvency_ratio")


def words(name: str) -> str:
    """`terminal_var` becomes `Terminal VaR`."""
    text = " ".join(_CAPITALS.get(word, word) for word in name.replace("_", " ").split(" "))
    return text[:1].upper() + text[1:]


def title(figure: str) -> str:
    """A figure's name in the glossary, or else in words."""
    term = glossary().figures.get(figure)
    return term.title if term else words(figure)


def label_value(name: str, label: Label) -> str:
    """As the heading of a row or a column."""
    if not isinstance(label, str):
        if name in ("level", "rate"):
            return f"{label * 100:g}%"
        if name == "horizon":
            return f"{label:g} year{'' if label == 1 else 's'}"
        return f"{label:g}" if isinstance(label, float) else str(label)
    if (name, label) == ("book", TOTAL):
        return "Company"
    return label if name in _USERS_NAMES else words(label)


def labels(figure: Figure) -> str:
    return ", ".join(label_text(name, label) for name, label in figure.labels.items())


def label_text(name: str, label: Label) -> str:
    text = label_value(name, label)
    if name in ("level", "horizon"):
        return text
    return f"{name.replace('_', ' ')}: {label.replace('_', ' ') if isinstance(label, str) and text != label else text}"


def headlines(figures: Sequence[Figure]) -> list[Figure]:
    """The company's solvency and main figures, embedded values, and each book's reserve if there are several."""
    several = len({figure.book for figure in figures if figure.figure == "reserve"}) > 2
    solvency = {figure.figure: figure for figure in figures if figure.book == TOTAL and not figure.labels}
    # Own funds before the risk margin would only confuse beside the eligible ones.
    names = [name for name in _HEADLINES if name != "own_funds" or "eligible_own_funds" not in solvency]
    return [solvency[name] for name in _SOLVENCY_HEADLINES if name in solvency] + [
        figure
        for name in names
        for figure in figures
        if figure.figure == name
        and (not figure.labels or name == "own_funds_loss")
        and (figure.book == TOTAL or several or name == "embedded_value")
    ]


def number(value: float | None, figure: Figure) -> str:
    """Rounded to two digits of the figure's standard error, or to six digits of an exact figure."""
    if value is None:
        return "none"
    if figure.figure in COVERS:
        return f"{value:z,.1%}"
    size = max(abs(figure.value), figure.standard_error)
    if size >= 1e13:
        return f"{value:.4g}"
    decimals = 5 - math.floor(math.log10(size)) if size else 0
    if figure.standard_error:
        decimals = min(decimals, 1 - math.floor(math.log10(figure.standard_error)))
    return f"{value:z,.{max(0, min(decimals, 4 if figure.unit == MONEY else 8))}f}"


def error(figure: Figure) -> str:
    return f"± {number(figure.standard_error, figure)}" if figure.standard_error else ""
