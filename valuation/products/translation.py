"""Turns a product's text into a kernel with paths innermost.

Each function's body becomes a loop over LANES paths. Attributes become local numbers, which are read from
and written to rows at fixed offsets, so that the compiler can vectorise the loop. Whatever is the same on
every path is worked out before it, and each monthly rate in a short loop of its own. An operation that
would raise an error in Python spoils the policy's value instead, and the interpreter then finds the line.
"""

from __future__ import annotations

import ast
import copy
import functools
import re
import threading
from collections import Counter
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

from numba.core.errors import NumbaError

from esg.numerics.compiled import generated_kernel
from storage.faults import InputError
from valuation.products.frame import CONTEXT, DEFLATOR, FRAME, LANES, MORTALITY, NEXT_DEFLATOR, RATES, VALUE
from valuation.products.language import ARGUMENTS, FUND, MOST_KEYS, Product, attribute_of, is_remark

_COMPILING = threading.Lock()
_CALLED = {
    "sqrt": "math.sqrt",
    "floor": "math.floor",
    "ceil": "math.ceil",
    "log": "checked_log",
    "min": "smaller",
    "max": "larger",
}
_MAY_FAIL = ("exp", "log", "monthly_rate", "sqrt")
_CALENDAR = {
    "number": "number",
    "time": "number / PER_YEAR",
    "length": "1 / PER_YEAR",
    "remaining": "left / PER_YEAR",
    "age": "age",
    "policy_year": "year",
    "anniversary": "(left - 1) % PER_YEAR == 0",
    "last": "left == 1",
}


@dataclass(frozen=True, slots=True)
class Kernel:
    """A product, and what else its machine code depends on."""

    product: Product
    per_year: int
    summed: bool
    """Whether it also adds up the book's state."""
    random_death_rates: bool

    @property
    def signals(self) -> range:
        """This and the next two are rows of LANES paths in a period's part of the ledger."""
        return range(MORTALITY + 1, MORTALITY + 1 + len(self.product.signals))

    @property
    def flows(self) -> range:
        return range(self.signals.stop, self.signals.stop + len(self.product.uses["pay"]))

    @property
    def totals(self) -> range:
        return range(self.flows.stop, self.flows.stop + self.summed * len(self.product.totals))

    @property
    def scratch_rows(self) -> int:
        return RATES + sum(isinstance(part, ast.Call) for part in ast.walk(self.product.functions["step"]))

    def __call__(self, *arguments: Any) -> None:
        """Call the frame's `project`, which is compiled on first use."""
        with _COMPILING:
            project, source = _compiled(self)
        try:
            project(*arguments)
        except NumbaError as error:
            lines = source.split("\n")
            places = (lines[int(line) - 1] for line in re.findall(r'generated_\w+\.py", line (\d+)', str(error)))
            own = next((int(found[1]) for place in places if (found := re.search(r"# line (\d+)$", place))), None)
            cure = "Keep to numbers, and give range whole numbers made with int."
            raise InputError(self.product.fault(own, "this cannot be compiled", cure)) from error


@functools.lru_cache(maxsize=64)
def _compiled(kernel: Kernel) -> tuple[Any, str]:
    lines = [f"PER_YEAR, SUMMED, RANDOM_DEATH_RATES = {kernel.per_year, kernel.summed, kernel.random_death_rates}"]
    for name in kernel.product.functions:
        if name not in ARGUMENTS:
            lines += _Function(kernel, name).helper()
    for name in ("start", "summary", "step"):
        lines += _Function(kernel, name).over_paths()
    source = FRAME.replace("FUNCTIONS", "\n".join(lines))
    return generated_kernel(source, "project"), source


def _cell(array: str, row: int) -> str:
    return f"{array}[{row * LANES} + lane]"


def _indented(lines: list[str]) -> list[str]:
    return [f"    {line}" for line in lines or ["pass"]]


@dataclass(frozen=True, slots=True)
class _Place:
    """Where code is written, the variable that an error spoils, and when Python would get there."""

    lines: list[str]
    spoilt: str
    conditions: tuple[str, ...] = ()

    def only(self, condition: str) -> _Place:
        return _Place(self.lines, self.spoilt, (*self.conditions, condition))

    def test(self, condition: str) -> str:
        """Without `and`, whose branches could keep a loop from vectorising."""
        return " & ".join(f"bool({part})" for part in (*self.conditions, condition))


class _Function:
    """Translates one function. The user's names get a prefix, so that none meets one of ours."""

    def __init__(self, kernel: Kernel, name: str) -> None:
        self.kernel, self.product, self.name = kernel, kernel.product, name
        self.definition = self.product.functions.get(name) if kernel.summed or name != "summary" else None
        self.calendar = _CALENDAR | ({"anniversary": "anniversary", "last": "last"} if name == "step" else {})
        """What `period` offers that is the same on every path."""
        if name == "step" and not kernel.random_death_rates:
            self.calendar["death_probability"] = "dying"
        self.parts = list(ast.walk(self.definition)) if self.definition else []
        stored = (part for part in self.parts if isinstance(part, ast.Name) and isinstance(part.ctx, ast.Store))
        self.assignments = Counter(part.id for part in stored)
        self.assignments.update(part.arg for part in self.parts if isinstance(part, ast.arg))
        self.before_loop: list[str] = []
        self.steady: dict[str, str] = {}
        """Local names that are the same on every path, and their names before the loop."""
        self.line, self.temporaries = 0, 0
        self.conversions, self.converted = 0, 0
        """Calls of monthly_rate that this loop has met, and how many of them earlier loops have dealt with."""
        statements = self.definition.body if self.definition else []
        reached = takewhile(lambda node: not any(isinstance(part, ast.Return) for part in ast.walk(node)), statements)
        self.certain_lines = {node.lineno for node in reached if isinstance(node, ast.Assign | ast.AugAssign)}
        """Those that every path comes to."""
        loops = (part for part in self.parts if isinstance(part, ast.For))
        self.repeated = {inner for loop in loops for inner in ast.walk(loop)}

    def helper(self) -> list[str]:
        assert self.definition
        arguments = ", ".join(f"my_{argument.arg}" for argument in self.definition.args.args)
        body = ["spoilt = 0.0", *self.block(self.definition.body)]
        return ["@inlined", f"def helper_{self.name}({arguments}):", *_indented(body), ""]

    def over_paths(self) -> list[str]:
        kernel, product, name, uses = self.kernel, self.product, self.name, self.product.uses
        steady = {f"policy_{column}": f"policy[{place}]" for place, column in enumerate(uses["policy"])}
        steady |= {f"basis_{key}": f"basis[{place}]" for place, key in enumerate(uses["basis"])}
        steady |= {f"period_{key}": source for key, source in self.calendar.items()}
        mentioned = {"_".join(found) for part in self.parts if (found := attribute_of(part))}
        self.before_loop = [f"{local} = {source}" for local, source in steady.items() if local in mentioned]

        states = {f"state_{key}": _cell("state", row) for row, key in enumerate(uses["state"], VALUE + 1)}
        opening = ["spoilt = -0.0", *(f"{local} = {cell}" for local, cell in states.items() if name != "start")]
        sums = {}
        if name == "step":
            sums = dict(zip((f"pay_{key}" for key in uses["pay"]), kernel.flows, strict=True))
            opening += [f"period_{key} = {_cell('fund', row)}" for row, key in enumerate(FUND)]
            opening += ["period_death_probability = scratch[lane]"] * kernel.random_death_rates
        elif name == "summary" and kernel.totals:
            owner = "total" if self.definition else "state"
            sums = dict(zip((f"{owner}_{key}" for key in product.totals), kernel.totals, strict=True))
        # Adding -0.0 changes no number, so the compiler drops the sums of what a branch does not pay.
        opening += [f"{local} = -0.0" for local in sums if local not in states]
        opening += [f"signal_{place} = {_cell('row', row)}" for place, row in enumerate(kernel.signals)]
        ending = [f"{_cell('row', row)} += {local}" for local, row in sums.items()]
        if name != "summary":
            ending += [f"{cell} = {local}" for local, cell in states.items()]
        # A sum over the paths here would save a row, but the compiler often fails to vectorise it.
        value = _cell("state", VALUE)
        ending.append("value = spoilt" if name == "start" else f"value = {value} + spoilt")
        for row, early in ((DEFLATOR, True), (NEXT_DEFLATOR, False)) if name == "step" else ():
            if due := [f"pay_{key}" for key in uses["pay"] if (key in product.at_start) == early]:
                ending.append(f"value = multiply_add({' + '.join(due)}, {_cell('row', row)}, value)")

        loops = self.conversion_loops(opening) if name == "step" else []
        loops += self.loop(opening, [*ending, f"{value} = value"])
        arguments = f"anniversary, last, fund, dying, scratch, {CONTEXT}" if name == "step" else CONTEXT
        body = [*self.before_loop, *loops]
        return ["@inlined", f"def {name}({arguments}):", *_indented(body), ""]

    def conversion_loops(self, opening: list[str]) -> list[str]:
        """A loop for each monthly rate that differs by path, which `opening` is then made to read.

        The compiler keeps of the step only what leads to that rate. A high yearly share is left for `convert_high`.
        """
        loops: list[str] = []
        while True:
            row, hoisted = RATES + self.converted, len(self.before_loop)
            ending = [
                "high = to_bits(yearly) > HALF",
                "monthly = low_monthly_rate(yearly)",
                f"{_cell('scratch', row)} = yearly if high else monthly",
                "any_high |= high",
            ]
            loop = self.loop([*opening, "yearly = 0.0"], ending)
            if self.conversions <= self.converted:
                del self.before_loop[hoisted:]
                return loops
            repair = f"if any_high: convert_high(width, scratch[{row * LANES}:], state)"
            loops += ["any_high = False", *loop, repair]
            opening.append(f"rate_{self.converted} = {_cell('scratch', row)}")
            self.converted += 1

    def loop(self, opening: list[str], ending: list[str]) -> list[str]:
        """The body stands in a `while` that never repeats, so that a `return` can break out to the ending."""
        self.steady, self.conversions = {}, 0
        body = [*self.block(self.definition.body if self.definition else []), "break"]
        return ["for lane in range(width):", *_indented([*opening, "while True:", *_indented(body), *ending])]

    def block(self, body: list[ast.stmt]) -> list[str]:
        place = _Place([], "spoilt")
        for node in body:
            self.line = node.lineno
            if isinstance(node, ast.Assign):
                self.assign(node.targets[0], node.value, place)
            elif isinstance(node, ast.AugAssign):
                self.assign(node.target, ast.BinOp(node.target, node.op, node.value), place)
            elif isinstance(node, ast.If):
                self.write(place, f"if {self.code(node.test, place)}:")
                place.lines.extend([*_indented(self.block(node.body)), "else:", *_indented(self.block(node.orelse))])
            elif isinstance(node, ast.For) and isinstance(node.iter, ast.Call):
                bounds = ", ".join(self.code(bound, place) for bound in node.iter.args)
                self.write(place, f"for my_{ast.unparse(node.target)} in range({bounds}):")
                place.lines.extend(_indented(self.block(node.body)))
            elif isinstance(node, ast.Return) and node.value:
                # A helper hands on what went wrong inside it as NaN.
                self.write(place, f"return {self.code(node.value, place)} + spoilt")
                break
            elif isinstance(node, ast.Return):
                place.lines.append("break")
                break
            else:
                assert is_remark(node)
        return place.lines

    def write(self, place: _Place, code: str) -> None:
        place.lines.append(f"{code}  # line {self.line}")

    def named(self, code: str, place: _Place) -> str:
        self.temporaries += 1
        self.write(place, f"value_{self.temporaries} = {code}")
        return f"value_{self.temporaries}"

    def spoil_if(self, wrong: str, place: _Place) -> None:
        self.write(place, f"{place.spoilt} = math.nan if {place.test(wrong)} else {place.spoilt}")

    def watched(self, name: str, place: _Place) -> str:
        self.spoil_if(f"not abs({name}) < inf", place)
        return name

    def assign(self, target: ast.expr, value: ast.expr, place: _Place) -> None:
        name = ast.unparse(target)
        if found := attribute_of(target):
            self.write(place, f"{'_'.join(found)} = float({self.code(value, place)})")
        elif self.assignments[name] == 1 and self.is_steady(value):
            self.steady[name] = self.hoisted(value, place)
        else:
            self.write(place, f"my_{name} = {self.code(value, place)}")

    def is_steady(self, node: ast.expr) -> bool:
        """Whether an expression is the same on every path."""
        if self.name not in ARGUMENTS:
            return False
        if found := attribute_of(node):
            return found[0] in ("policy", "basis") or (found[0] == "period" and found[1] in self.calendar)
        if isinstance(node, ast.Name):
            return node.id in self.steady or node.id not in self.assignments
        if isinstance(node, ast.Call):
            return (attribute_of(node.func) or ("",))[0] != "period" and all(map(self.is_steady, node.args))
        return all(self.is_steady(part) for part in ast.iter_child_nodes(node) if isinstance(part, ast.expr))

    def hoisted(self, node: ast.expr, place: _Place) -> str:
        """Work it out before the loop. An error in it counts only where the user's code would meet it."""
        early = _Place([], f"spoilt_{len(self.before_loop)}")
        name = self.named(self.code(node, early), early)
        if any(early.spoilt in line for line in early.lines):
            self.before_loop.append(f"{early.spoilt} = 0.0")
            if self.name == "step" and self.line in self.certain_lines and not place.conditions:
                early.lines.append(f"if {early.spoilt}: state[{VALUE * LANES}] = math.nan")
            else:
                self.watched(early.spoilt, place)
        self.before_loop += early.lines
        return name

    def code(self, node: ast.expr, place: _Place) -> str:
        """An expression, after the statements that it needs have been written."""
        if found := attribute_of(node):
            return "_".join(found)
        if isinstance(node, ast.Constant):
            return repr(self.product.words.index(node.value) if isinstance(node.value, str) else node.value)
        if isinstance(node, ast.Name):
            if node.id not in self.assignments:
                return f"({self.product.constants[node.id]!r})"
            return self.steady.get(node.id, f"my_{node.id}")
        if place.spoilt == "spoilt" and self.is_steady(node):
            return self.hoisted(node, place)
        if isinstance(node, ast.Call):
            return self.call(node, place)
        if isinstance(node, ast.IfExp):
            test = self.named(self.code(node.test, place), place)
            chosen, other = self.code(node.body, place.only(test)), self.code(node.orelse, place.only(f"not {test}"))
            return self.named(f"{chosen} if {test} else {other}", place)
        if isinstance(node, ast.BoolOp):
            word, negation = (" and ", "") if isinstance(node.op, ast.And) else (" or ", "not ")
            names = []
            for value in node.values:
                names.append(self.named(self.code(value, place), place))
                place = place.only(negation + names[-1])
            return self.named(word.join(names), place)

        shell = copy.copy(node)
        for key, part in ast.iter_fields(node):
            if isinstance(part, ast.expr):
                setattr(shell, key, ast.Name(self.code(part, place)))
            elif key == "comparators":
                setattr(shell, key, [ast.Name(self.code(other, place)) for other in part])
        if isinstance(shell, ast.BinOp) and isinstance(shell.op, ast.Div | ast.FloorDiv | ast.Mod):
            self.spoil_if(f"{ast.unparse(shell.right)} == 0", place)
        elif isinstance(shell, ast.BinOp) and isinstance(shell.op, ast.Pow):
            shell.left = ast.Name(f"float({ast.unparse(shell.left)})")  # or 2 ** -1 would be 0
            return self.watched(self.named(ast.unparse(shell), place), place)
        return f"({ast.unparse(shell)})"

    def call(self, node: ast.Call, place: _Place) -> str:
        product, name = self.product, ast.unparse(node.func)
        owner, member = attribute_of(node.func) or ("", "")
        if owner == "period":
            return f"signal_{list(product.signals).index((member, ast.literal_eval(node.args[0])))}"
        arguments, own = [self.code(argument, place) for argument in node.args], product.imports.get(name, name)
        if owner == "basis":
            keys = ", ".join(f"float({key})" for key in [*arguments, *"0" * MOST_KEYS][:MOST_KEYS])
            code = f"look_up(tables, shapes[{list(product.tables).index(member)}], ({keys}))"
        elif name in product.functions:
            code = f"helper_{name}({', '.join(arguments)})"
        elif (own, self.name, place.spoilt) == ("monthly_rate", "step", "spoilt") and node not in self.repeated:
            self.conversions += 1
            if self.conversions == self.converted + 1:
                self.write(place, f"yearly = float({arguments[0]}) if {place.test('True')} else 0.0")
                place.lines.append("break")
            return f"rate_{self.conversions - 1}" if self.conversions <= self.converted else "0.0"
        elif own in _MAY_FAIL:
            code = f"{_CALLED.get(own, own)}(float({arguments[0]}))"
        elif own in ("min", "max"):
            return functools.reduce(f"{_CALLED[own]}({{}}, {{}})".format, arguments)
        else:
            return f"{_CALLED.get(own, own)}({arguments[0]})"
        return self.watched(self.named(code, place), place)
