"""Figures as people read them."""

from __future__ import annotations

import math

from valuation.outcome import MONEY, Figure, Label

_CAPITALS = {"var": "VaR", "tce": "TCE", "scr": "SCR", "mcr": "MCR"}


def title(name: str) -> str:
    """`terminal_var` becomes `Terminal VaR`."""
    text = " ".join(_CAPITALS.get(word, word) for word in name.split("_"))
    return text[:1].upper() + text[1:]


def labels(figure: Figure) -> str:
    return ", ".join(_label(name, label) for name, label in figure.labels.items())


def _label(name: str, label: Label) -> str:
    if name == "level" and isinstance(label, float):
        return f"{label * 100:g}%"
    return f"{label:g} y" if name == "horizon" else f"{name.replace('_', ' ')}: {label}"


def number(value: float | None, figure: Figure) -> str:
    """Rounded to two digits of the figure's standard error, or to six digits of an exact figure."""
    if value is None:
        return "none"
    size = max(abs(figure.value), figure.standard_error)
    if size >= 1e13:
        return f"{value:.4g}"
    decimals = 5 - math.floor(math.log10(size)) if size else 0
    if figure.standard_error:
        decimals = min(decimals, 1 - math.floor(math.log10(figure.standard_error)))
    return f"{value:z,.{max(0, min(decimals, 4 if figure.unit == MONEY else 8))}f}"


def error(figure: Figure) -> str:
    return f"± {number(figure.standard_error, figure)}" if figure.standard_error else ""
