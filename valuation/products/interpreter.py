"""Runs a product's text as it stands, one policy on one path: for debugging, `explain` and error messages."""

from __future__ import annotations

import ast
import copy
import functools
import linecache
import math
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from esg.numerics import Array, Indices
from storage.faults import InputError
from storage.tables.table import Table
from valuation.products import functions
from valuation.products.language import ARGUMENTS, FUND, OBJECTS, Product
from valuation.products.portfolio import TINY, Lookup, Portfolio
from valuation.products.timeline import Timeline

_WORKING = "step with working"


@dataclass(frozen=True, slots=True)
class Trace:
    """One policy on one path."""

    flows: Array
    """By (period, cash flow)."""
    totals: Array
    """By (boundary, name), if they were asked for."""
    rows: list[dict[str, Any]]
    """Every value of each period, if they were asked for."""


@functools.lru_cache(maxsize=64)
def _functions(product: Product) -> dict[str, Callable[..., Any]]:
    """The product's functions, and the step again, which hands its local variables to a last argument."""
    definitions = copy.deepcopy(product.functions)
    working = definitions[_WORKING] = copy.deepcopy(definitions["step"])
    working.name, working.args.args = "step", [*working.args.args, ast.arg("_record")]
    working.body = [ast.Try(working.body, [], [], ast.parse("_record(locals())").body)]
    for definition in definitions.values():
        definition.returns = None
        for argument in definition.args.args:
            argument.annotation = None

    names: dict[str, Any] = dict(product.constants)
    for local, name in product.imports.items():
        names |= {local.split(".")[0]: math} if "." in local else {local: getattr(math, name, functions.monthly_rate)}
    # A debugger shows this text, whichever folder it runs in.
    linecache.cache[product.file] = (len(product.text), None, product.text.splitlines(keepends=True), product.file)
    found = {}
    for name, definition in definitions.items():
        exec(compile(ast.fix_missing_locations(ast.Module([definition], [])), product.file, "exec"), names)
        found[name] = names[definition.name]
    return found


@contextmanager
def _blaming(product: Product, where: Callable[[], str]) -> Iterator[None]:
    """Turn an error in the product's code into a fault at its line."""
    try:
        yield
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        frames = traceback.walk_tb(error.__traceback__)
        lines = [line for frame, line in frames if frame.f_code.co_filename == product.file]
        if not lines:
            raise
        raise InputError(product.fault(lines[-1], f"{error}, for {where()}")) from None


class _Finite(SimpleNamespace):
    def __setattr__(self, name: str, value: float) -> None:
        if not math.isfinite(value):
            raise ValueError(f"{name} would be {value}")
        super().__setattr__(name, float(value))


def _look_up(name: str, table: Lookup, *keys: float) -> float:
    place = [key - first for key, first in zip(keys, table.first, strict=True)]
    inside = all(index % 1 == 0 and 0 <= index < size for index, size in zip(place, table.values.shape, strict=True))
    value = float(table.values[tuple(map(int, place))]) if inside else math.nan
    if math.isnan(value):
        raise LookupError(f"the table {name} has no entry at {', '.join(f'{key:g}' for key in keys)}")
    return value


def own_periods(product: Product, table: Table, columns: dict[str, Any], most: int) -> Indices:
    """What the product's function `periods` gives for each policy."""
    function, policy, counts = _functions(product)["periods"], SimpleNamespace(), list[float]()
    arguments = [policy] * len(product.functions["periods"].args.args)
    with _blaming(product, lambda: f"policy {table['policy_id'][len(counts)]!r}"):
        for row in range(len(table)):
            policy.__dict__.update({name: values.item(row) for name, values in columns.items()})
            counts.append(function(*arguments))
    periods = np.array(counts, np.float64)
    wrong = np.flatnonzero(~((periods >= 0) & (periods <= most) & (periods == np.round(periods))))
    if len(wrong):
        problem = f"this gives {periods[wrong[0]]:g} for policy {table['policy_id'][wrong[0]]!r}"
        cure = f"Return a whole number from 0 to {most}."
        raise InputError(product.fault(product.functions["periods"].lineno, problem, cure))
    return periods.astype(np.int64)


class Interpreter:
    def __init__(self, product: Product, portfolio: Portfolio, timeline: Timeline) -> None:
        self._product, self._portfolio, self._timeline = product, portfolio, timeline
        self._functions = _functions(product)
        self._arguments = {
            name: [argument.arg for argument in definition.args.args]
            for name, definition in product.functions.items()
            if name in ARGUMENTS
        }
        self._signals = {signal: timeline.signal(*signal) for signal in product.signals}
        self._hazards = portfolio.hazards(timeline.periods)

    def run(self, row: int, path: int, *, totals: bool = False, working: bool = False) -> Trace:
        """`path` counts from the start of the block."""
        product, portfolio, timeline = self._product, self._portfolio, self._timeline
        flows, count = list(product.uses["pay"]), int(portfolio.periods[row])
        sums = np.zeros((timeline.periods + 1, len(product.totals)))
        trace = Trace(np.zeros((timeline.periods, len(flows))), sums, [])
        policy = SimpleNamespace(**{name: values.item(row) for name, values in portfolio.columns.items()})
        tables = {name: functools.partial(_look_up, name, table) for name, table in portfolio.tables.items()}
        basis, state, number = SimpleNamespace(**tables), _Finite(), 0
        objects: dict[str, Any] = {"policy": policy, "basis": basis, "state": state}

        def call(name: str) -> None:
            self._functions[name](*(objects[argument] for argument in self._arguments[name]))

        def where() -> str:
            on = f" of path {timeline.paths.paths[path]}" if timeline.paths.definition.paths > 1 else ""
            return f"policy {portfolio.ids[row]!r} in period {number}{on}"

        with _blaming(product, where):
            for number in range(min(count, timeline.periods + 1)):
                period = objects["period"] = self._period(row, number, path)
                for name, values in portfolio.basis.items():
                    setattr(basis, name, values.item(min(period.policy_year, len(values) - 1)))
                if number == 0 and "start" in self._functions:
                    call("start")
                if totals:
                    total = objects["total"] = _Finite(**dict.fromkeys(product.totals, 0.0))
                    if "summary" in self._functions:
                        call("summary")
                    source = total if "summary" in self._functions else state
                    trace.totals[number] = [getattr(source, name) for name in product.totals]
                if number == timeline.periods:
                    break
                pay = objects["pay"] = _Finite(**dict.fromkeys(flows, 0.0))
                if working:
                    trace.rows.append(self._working(objects))
                else:
                    call("step")
                trace.flows[number] = list(vars(pay).values())
        return trace

    def _period(self, row: int, number: int, path: int) -> SimpleNamespace:
        portfolio, timeline = self._portfolio, self._timeline
        per_year, left = portfolio.periods_per_year, int(portfolio.periods[row]) - number
        time = number / per_year
        period = SimpleNamespace(
            number=number,
            time=time,
            length=1 / per_year,
            remaining=left / per_year,
            age=portfolio.age.item(row) + time,
            policy_year=int(portfolio.elapsed.item(row) + time + TINY),
            anniversary=(left - 1) % per_year == 0,
            last=left == 1,
        )
        if number < timeline.periods:
            period.death_probability = -math.expm1(-self._hazards[number, row] * timeline.mortality[number, path])
            if portfolio.funds:
                for name, values in zip(FUND, timeline.funds[portfolio.fund[row]], strict=True):
                    setattr(period, name, values.item(number, path))
        for kind, _ in self._signals:
            setattr(period, kind, lambda argument, kind=kind: self._signals[kind, argument].item(number, path))
        return period

    def _working(self, objects: dict[str, Any]) -> dict[str, Any]:
        """Take a step, and return what it read, worked out and left, in that order."""
        uses, period, found = self._product.uses, objects["period"], dict[str, Any]()
        self._functions[_WORKING](*(objects[name] for name in self._arguments["step"]), found.update)
        return {
            **{f"period.{name}": getattr(period, name) for name in uses["period"]},
            **{f"period.{kind}({value})": getattr(period, kind)(value) for kind, value in self._signals},
            **{f"basis.{name}": getattr(objects["basis"], name) for name in uses["basis"]},
            **{name: value for name, value in found.items() if name not in (*OBJECTS, "_record")},
            **{f"{owner}.{name}": value for owner in ("state", "pay") for name, value in vars(objects[owner]).items()},
        }
