"""The figures and exhibits of the discrete tree and of the continuous model."""

from __future__ import annotations

import numpy as np

from esg.curves import Curve
from esg.curves.new_issues import LevelBeyond
from esg.numerics import Array
from storage.faults import refuse
from valuation.hedges import VARIANCE
from valuation.outcome import Figure, Outcome, exhibit, figure_of
from valuation.reinvestment.continuous import ContinuousModel
from valuation.reinvestment.tree import Strategies, Tree

_MOST_ROWS = 20_000


def by_year(times: Array, amounts: Array) -> Array:
    """Payments at the ends of years 0, 1, ...; one in between is shared by its two neighbours."""
    later = np.maximum(np.ceil(times - 1e-9), 1).astype(np.int64)
    early, length = np.clip(later - times, 0.0, 1.0), int(later.max()) + 1
    return np.asarray(
        np.bincount(later, amounts * (1 - early), length) + np.bincount(later - 1, amounts * early, length)
    )


def _hedge(name: str, value: float, long_bond: float, **labels: str) -> list[Figure]:
    held = {"long_bond": long_bond, "cash": value - long_bond}
    return [figure_of(name, "hedge", money, asset=asset, **labels) for asset, money in held.items()]


def tree_outcome(name: str, tree: Tree, payments: Array) -> Outcome:
    """`payments` are by year from 0."""
    strategies, levels, at_once = tree.strategies(payments[1:]), tree.level_prices(), float(payments[0])
    today = strategies[0]
    value, upper = today.value[0] + at_once, today.upper[0] + at_once
    reserves = {"super_replication": upper, "best_scenario": today.lower[0] + at_once}
    reserves |= {principle: prices @ payments[1:] + at_once for principle, prices in levels.items()}
    figures = [
        figure_of(name, "reserve", value, model="tree"),
        *(figure_of(name, "reserve", amount, model="tree", principle=rule) for rule, amount in reserves.items()),
        *_hedge(name, value, today.long_bond[0], model="tree"),
        *_hedge(name, upper, today.upper_long_bond[0], model="tree", principle="super_replication"),
        figure_of(name, "intrinsic_risk", today.risk[0], VARIANCE, model="tree", source="reinvestment"),
    ]
    years, units = np.arange(1, tree.years + 1), [tree.strategies(unit)[0] for unit in np.eye(tree.years)]
    prices = {
        "market": np.array([unit.value[0] for unit in units]),
        "super_replication": np.array([unit.upper[0] for unit in units]),
        "best_scenario": np.array([unit.lower[0] for unit in units]),
        **levels,
    }
    factor = 1 / prices["super_replication"][-1]
    figures += [
        figure_of(name, "largest_safe_guarantee", factor, "ratio", model="tree", term=tree.years),
        figure_of(name, "largest_safe_rate", factor ** (1 / tree.years) - 1, "per year", model="tree", term=tree.years),
    ]
    rates = exhibit(
        "Zero rates in the tree; that of super-replication is the largest that is safe to guarantee",
        "hedges",
        "lines",
        {"maturity": years, "principle": list(prices)},
        np.transpose([price ** (-1 / years) - 1 for price in prices.values()]),
        "per year",
    )
    note = f"{name}: the tree takes a high issue to have probability {tree.model.probability_high:g}, an assumption."
    outcome = Outcome(figures, {f"{name}/tree_rates": rates}, notes=[note])
    outcome.extend(_nodes(name, tree, strategies))
    return outcome


def _nodes(name: str, tree: Tree, strategies: list[Strategies]) -> Outcome:
    shown = int(np.searchsorted(np.cumsum([len(level.forwards) for level in tree.levels]), _MOST_ROWS, side="right"))
    tables = [
        {
            "year": np.full(len(at.value), float(year)),
            **{f"forward_{term}": rates for term, rates in enumerate(level.forwards.T)},
            "probability_up": level.probability_up,
            "reserve": at.value,
            "long_bond": at.long_bond,
            "intrinsic_risk": at.risk,
            "super_replication": at.upper,
            "super_replication_long_bond": at.upper_long_bond,
            "best_scenario": at.lower,
        }
        for year, (level, at) in enumerate(zip(tree.levels[:shown], strategies, strict=False))
    ]
    rows = np.concatenate([np.column_stack(list(table.values())) for table in tables])
    title = f"Both strategies at each node of the tree, up to year {shown - 1}"
    axes = {"node": np.arange(len(rows)), "quantity": np.array(list(tables[0]))}
    return Outcome(arrays={f"{name}/tree_nodes": exhibit(title, "hedges", "csv", axes, rows)})


def continuous_outcome(name: str, model: ContinuousModel, curve: Curve, times: Array, amounts: Array) -> Outcome:
    """`curve` is used up to the longest bond only."""
    level_forward = amounts * LevelBeyond(base=curve, longest=model.longest, level="forward").discount(times)
    level_yield = amounts @ LevelBeyond(base=curve, longest=model.longest, level="yield").discount(times)
    with np.errstate(over="ignore", invalid="ignore"):
        values = level_forward * model.over_level_forward(0.0, times)
        risk = model.risk(times, values)
    if not np.isfinite([risk, values.sum()]).all():
        raise refuse("the slopes or the volatility are too large for payments so far away", "Lower them.")
    figures = [
        figure_of(name, "reserve", values.sum(), model="continuous"),
        figure_of(name, "reserve", level_forward.sum(), model="continuous", principle="level_forward"),
        figure_of(name, "reserve", float(level_yield), model="continuous", principle="level_yield"),
        *_hedge(name, values.sum(), float(values @ model.in_long_bond(0.0, times)), model="continuous"),
        figure_of(name, "intrinsic_risk", risk, VARIANCE, model="continuous", source="reinvestment"),
    ]
    slopes = ", ".join(f"{slope:g} ({p:g})" for slope, p in zip(model.slopes, model.probabilities, strict=True))
    return Outcome(figures, notes=[f"{name}: the continuous model assumes these slopes and probabilities: {slopes}."])
