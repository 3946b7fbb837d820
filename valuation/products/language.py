"""A product's text, checked against the small part of Python that compiles, and what it uses."""

from __future__ import annotations

import ast
import functools
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from storage.faults import Fault, Faults, InputError, suggestion

ARGUMENTS = {
    "periods": ("policy",),
    "start": ("policy", "basis", "state"),
    "step": ("policy", "basis", "period", "state", "pay"),
    "summary": ("policy", "basis", "period", "state", "total"),
}
"""The functions that thiele calls, and the arguments that each may ask for."""
OBJECTS = ("policy", "basis", "period", "state", "pay", "total")
CALENDAR = ("number", "time", "length", "remaining", "age", "policy_year", "anniversary", "last")
"""What `period` offers that is the same on every path."""
FUND = ("fund_growth", "fund_price")
RANDOM = ("death_probability", *FUND)
SIGNALS = ("growth", "level", "zero_price")
MOST_KEYS = 3

_BUILT_IN = ("abs", "float", "int", "max", "min", "round")
_OURS = ("exp", "log", "monthly_rate")
_MATH = ("ceil", "exp", "floor", "log", "sqrt")
_MODULES = {"math": _MATH, "thiele.products": _OURS, "valuation.products.functions": _OURS}
_DECLARATIONS = ("AT_START", "CHOICES", "DEFAULTS", "PERIODS_PER_YEAR")
_PLAIN = (ast.BinOp, ast.BoolOp, ast.UnaryOp, ast.IfExp)
_NOT_ARITHMETIC = (ast.BitAnd, ast.BitOr, ast.BitXor, ast.Invert, ast.LShift, ast.RShift, ast.MatMult)


@dataclass(eq=False)
class Product:
    """Make one with `read_product`. It travels to workers as its text."""

    file: str
    text: str
    functions: dict[str, ast.FunctionDef] = field(default_factory=dict)
    imports: dict[str, str] = field(default_factory=dict)
    """From the name in the file, such as `math.exp`, to the function's own."""
    constants: dict[str, Any] = field(default_factory=dict)
    uses: dict[str, dict[str, int]] = field(default_factory=lambda: {name: {} for name in OBJECTS})
    """For each argument, its attributes in order, with the line where each first appears."""
    tables: dict[str, tuple[int, int]] = field(default_factory=dict)
    """Each table's number of keys, and a line that uses it."""
    signals: dict[tuple[str, Any], int] = field(default_factory=dict)
    """Calls such as `period.level("prices")`, and a line of each."""

    def __reduce__(self) -> tuple[Any, ...]:
        return read_product, (self.file, self.text)

    @property
    def choices(self) -> dict[str, tuple[str, ...]]:
        return dict(self.constants.get("CHOICES", {}))

    @property
    def words(self) -> list[str]:
        """Every value of a text column. Kernels see a word as its position here."""
        return sorted({word for words in self.choices.values() for word in words})

    @property
    def at_start(self) -> tuple[str, ...]:
        return tuple(self.constants.get("AT_START", ()))

    @property
    def totals(self) -> tuple[str, ...]:
        """The names of the book's state."""
        return tuple(self.uses["total" if "summary" in self.functions else "state"])

    def fault(self, line: int | None, problem: str, cure: str = "") -> Fault:
        lines = self.text.split("\n")
        if line is None or not 0 < line <= len(lines):
            return Fault(problem, cure, file=self.file)
        return Fault(f"{problem}, in `{lines[line - 1].strip()}`", cure, file=self.file, key=f"line {line}")


@functools.lru_cache(maxsize=64)
def read_product(file: str, text: str) -> Product:
    """Raises an InputError with every mistake that can be seen without running the text."""
    product = Product(file, text)
    try:
        tree = ast.parse(text, file)
        compile(tree, file, "exec", dont_inherit=True)
    except (SyntaxError, ValueError) as error:
        problem = f"this is not valid Python ({getattr(error, 'msg', error)})"
        raise InputError(product.fault(getattr(error, "lineno", None), problem)) from None
    _Checker(product).module(tree)
    return product


def attribute_of(node: ast.AST) -> tuple[str, str] | None:
    """`state.account` as ("state", "account")."""
    if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name) and node.value.id in OBJECTS:
        return node.value.id, node.attr
    return None


def is_remark(node: ast.stmt) -> bool:
    """Whether a compiled product leaves this statement out: docstrings, `pass` and aids to debugging."""
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Call):
        return ast.unparse(node.value.func) in ("print", "breakpoint")
    return isinstance(node, ast.Pass) or (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant))


class _Checker:
    def __init__(self, product: Product) -> None:
        self.product, self.faults = product, Faults()
        self.lines: dict[str, int] = {}
        self.function, self.objects, self.locals = "", set[str](), set[str]()
        self.helpers: dict[str, int] = {}

    def wrong(self, node: ast.stmt | ast.expr, problem: str, cure: str = "") -> None:
        self.faults.add(self.product.fault(node.lineno, problem, cure))

    def module(self, tree: ast.Module) -> None:
        product = self.product
        for node in tree.body:
            if isinstance(node, ast.Import | ast.ImportFrom):
                self.imports(node)
            elif isinstance(node, ast.FunctionDef):
                if node.name in product.functions:
                    self.wrong(node, f"{node.name} is defined twice", "Remove one.")
                product.functions[node.name] = node
            elif isinstance(node, ast.Assign) and len(node.targets) == 1 and isinstance(node.targets[0], ast.Name):
                self.constant(node.targets[0].id, node.value)
            elif not is_remark(node):
                self.wrong(node, "a product's file holds imports, constants and functions only")
        self.declarations()
        helpers = [name for name in product.functions if name not in ARGUMENTS]
        for name in (*helpers, *ARGUMENTS):
            if name in product.functions:
                self.define(product.functions[name])
        if "step" not in product.functions:
            self.faults.add(product.fault(None, "the file has no function step", "Add def step(policy, period, pay)."))
        elif not product.uses["pay"]:
            self.wrong(product.functions["step"], "the step pays nothing", "Set a cash flow, as in pay.claims = ...")
        for name, argument in (("AT_START", "pay"), ("DEFAULTS", "policy"), ("CHOICES", "policy")):
            for word in product.constants.get(name, ()):
                if word not in product.uses[argument]:
                    cure = suggestion(word, product.uses[argument])
                    self.faults.add(product.fault(self.lines[name], f"{argument}.{word} is used nowhere", cure))
        self.faults.raise_any()

    def imports(self, node: ast.Import | ast.ImportFrom) -> None:
        for alias in node.names:
            local = alias.asname or alias.name
            if isinstance(node, ast.Import) and alias.name == "math":
                self.product.imports |= {f"{local}.{name}": name for name in _MATH}
            elif isinstance(node, ast.ImportFrom) and alias.name in _MODULES.get(node.module or "", ()):
                self.product.imports[local] = alias.name
            elif not (isinstance(node, ast.ImportFrom) and node.module in ("typing", "__future__")):
                cure = f"Import {', '.join(_OURS)} from thiele.products, or {', '.join(_MATH)} from math."
                self.wrong(node, f"a product cannot import {alias.name}", cure)

    def constant(self, name: str, value: ast.expr) -> None:
        self.lines[name] = value.lineno
        try:
            if any(isinstance(part, ast.Call | ast.Attribute) for part in ast.walk(value)):
                raise ValueError
            result = eval(compile(ast.Expression(value), "", "eval"), {"__builtins__": {}}, self.product.constants)
            if name not in _DECLARATIONS and not isinstance(result, int | float):
                raise ValueError
            self.product.constants[name] = result
        except (ValueError, ArithmeticError, NameError, TypeError, LookupError):
            cure = f"Put lists and tables in the run file. The declarations are {', '.join(_DECLARATIONS)}."
            self.wrong(value, "a constant must be a number, or arithmetic on those above it", cure)

    def declarations(self) -> None:
        def words(value: object) -> bool:
            return isinstance(value, tuple | list) and all(isinstance(word, str) for word in value)

        def keyed(value: object, valid: Any) -> bool:
            return isinstance(value, dict) and words(list(value)) and all(map(valid, value.values()))

        forms: dict[str, tuple[Any, str]] = {
            "AT_START": (words, '["premiums"]'),
            "CHOICES": (lambda value: keyed(value, words), '{"sex": ["M", "F"]}'),
            "DEFAULTS": (lambda value: keyed(value, lambda entry: isinstance(entry, int | float)), '{"count": 1}'),
            "PERIODS_PER_YEAR": (lambda value: isinstance(value, int) and value in (1, 2, 4, 12), "1, 2, 4 or 12"),
        }
        for name, (valid, example) in forms.items():
            if name in self.product.constants and not valid(self.product.constants[name]):
                del self.product.constants[name]
                self.faults.add(self.product.fault(self.lines[name], "this has the wrong form", f"Write {example}."))

    def define(self, node: ast.FunctionDef) -> None:
        given, names = node.args, [argument.arg for argument in node.args.args]
        extras = (given.defaults, given.vararg, given.kwarg, given.kwonlyargs, given.posonlyargs, node.decorator_list)
        if any(extras):
            self.wrong(node, "a product's functions take plain arguments, with no defaults or decorators")
        allowed = ARGUMENTS.get(node.name)
        for name in names:
            if allowed and name not in allowed:
                self.wrong(node, f"{node.name} has no argument {name}", suggestion(name, allowed))
            elif not allowed and name in OBJECTS:
                self.wrong(node, f"only {', '.join(ARGUMENTS)} can take {name}", "Pass numbers to other functions.")
        self.function, self.objects = node.name, set(names) & set(allowed or ())
        stored = (part for part in ast.walk(node) if isinstance(part, ast.Name) and isinstance(part.ctx, ast.Store))
        self.locals = {part.id for part in stored}
        known = self.block(node.body, set(names) - self.objects, in_loop=False)
        if known is not None and node.name not in ("start", "step", "summary"):
            self.wrong(node, f"{node.name} may end without returning a number", "Add a return.")
        if node.name == "start":
            self.require_state(node, known)
        if not allowed:
            self.helpers[node.name] = len(names)

    def require_state(self, node: ast.stmt, known: set[str] | None) -> None:
        for name in self.product.uses["state"]:
            if known is not None and f"state.{name}" not in known:
                self.wrong(node, f"start does not always set state.{name}", "Set it in every branch.")

    def block(self, body: Iterable[ast.stmt], before: set[str], *, in_loop: bool) -> set[str] | None:
        """The names that are certainly set after these statements, or None if they always return."""
        known = set(before)
        for node in body:
            if isinstance(node, ast.Assign) and len(node.targets) == 1:
                self.expression(node.value, known)
                self.target(node.targets[0], known)
            elif isinstance(node, ast.AugAssign) and not isinstance(node.op, _NOT_ARITHMETIC):
                self.expression(node.value, known)
                self.expression(node.target, known)
                self.target(node.target, known)
            elif isinstance(node, ast.If):
                self.expression(node.test, known)
                ends = [self.block(branch, known, in_loop=in_loop) for branch in (node.body, node.orelse)]
                if ends == [None, None]:
                    return None
                known = set.intersection(*(end for end in ends if end is not None))
            elif isinstance(node, ast.For) and isinstance(node.iter, ast.Call) and not node.orelse:
                if ast.unparse(node.iter.func) != "range" or not isinstance(node.target, ast.Name):
                    self.wrong(node, "a loop must have the form `for name in range(...)`")
                for argument in node.iter.args:
                    self.expression(argument, known)
                self.block(node.body, known | {ast.unparse(node.target)}, in_loop=True)
            elif isinstance(node, ast.Return):
                self.leave(node, known, in_loop)
                return None
            elif not is_remark(node):
                cure = "Use assignments to one name, if, for with range, and return."
                self.wrong(node, "a product cannot use this statement", cure)
                known |= {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}
        return known

    def leave(self, node: ast.Return, known: set[str], in_loop: bool) -> None:
        if self.function not in ("start", "step", "summary"):
            if node.value is None:
                self.wrong(node, "this must return a number")
            else:
                self.expression(node.value, known)
        elif node.value is not None:
            self.wrong(node, f"{self.function} returns nothing", "Set attributes of state, pay or total.")
        elif in_loop or self.function == "start":
            self.wrong(node, "a return cannot stand here", "Use if.")

    def target(self, node: ast.expr, known: set[str]) -> None:
        if isinstance(node, ast.Name):
            if node.id in OBJECTS or node.id in self.product.functions or node.id in self.product.imports:
                self.wrong(node, f"the name {node.id} is taken", "Choose another.")
            known.add(node.id)
        elif not (found := attribute_of(node)):
            self.wrong(node, "only a name or an attribute of state, pay or total can be set", "Set one at a time.")
            known |= {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}
        elif found[0] in ("policy", "basis", "period") or (found[0], self.function) == ("state", "summary"):
            self.wrong(node, f"{'.'.join(found)} cannot be changed here", "Keep what changes in state, in step.")
        else:
            known.add(".".join(found))
            if self.function == "start" or found[0] != "state":
                self.product.uses[found[0]].setdefault(found[1], node.lineno)
            self.attribute(node, *found, known)

    def attribute(self, node: ast.expr, owner: str, name: str, known: set[str]) -> None:
        uses = self.product.uses[owner]
        if owner not in self.objects:
            self.wrong(node, f"{owner} is not an argument of {self.function}")
        elif owner == "period" and name not in (*CALENDAR, *RANDOM):
            cure = "Call it with an argument." if name in SIGNALS else suggestion(name, (*CALENDAR, *RANDOM, *SIGNALS))
            self.wrong(node, f"period has no value {name}", cure)
        elif owner == "period" and name in RANDOM and self.function == "summary":
            self.wrong(node, "this is not known at the period's start")
        elif owner == "state" and (name not in uses or (self.function == "start" and f"state.{name}" not in known)):
            self.wrong(node, f"start has not set state.{name}", suggestion(name, uses))
        elif owner in ("pay", "total") and name not in uses:
            self.wrong(node, f"{owner}.{name} has not been set", "Set it with = first.")
        else:
            uses.setdefault(name, node.lineno)

    def expression(self, node: ast.expr, known: set[str]) -> None:
        if found := attribute_of(node):
            self.attribute(node, *found, known)
            if found[0] == "policy" and found[1] in self.product.choices:
                self.wrong(node, f"{found[1]} is text", "Compare it with one of its choices, by == or !=.")
        elif isinstance(node, ast.Name):
            if node.id in self.locals and node.id not in known:
                self.wrong(node, f"{node.id} may not have been set", "Set it before, in every branch.")
            elif node.id not in known and (node.id not in self.product.constants or node.id in _DECLARATIONS):
                self.wrong(node, f"{node.id} is not a known number", suggestion(node.id, sorted(known)))
        elif isinstance(node, ast.Compare):
            self.comparison(node, known)
        elif isinstance(node, ast.Call):
            self.call(node, known)
        elif isinstance(node, _PLAIN) and not isinstance(getattr(node, "op", None), _NOT_ARITHMETIC):
            for part in ast.iter_child_nodes(node):
                if isinstance(part, ast.expr):
                    self.expression(part, known)
        elif not (isinstance(node, ast.Constant) and isinstance(node.value, int | float)):
            cure = "Use numbers, arithmetic (** for a power), comparisons and calls. Look tables up as basis.name(key)."
            self.wrong(node, f"a product cannot use {ast.unparse(node)}", cure)

    def comparison(self, node: ast.Compare, known: set[str]) -> None:
        column, word = attribute_of(node.left), getattr(node.comparators[0], "value", None)
        if not all(isinstance(op, ast.Eq | ast.NotEq | ast.Lt | ast.LtE | ast.Gt | ast.GtE) for op in node.ops):
            self.wrong(node, "a product cannot use `in` or `is`", "Use == with or.")
        elif column and column[0] == "policy" and isinstance(word, str) and len(node.ops) == 1:
            self.attribute(node, *column, known)
            if column[1] not in self.product.choices:
                self.wrong(node, f"{column[1]} is not a text column", f'Declare CHOICES = {{"{column[1]}": [...]}}.')
            elif word not in (choices := self.product.choices[column[1]]):
                self.wrong(node, f"{word!r} is not a choice of {column[1]}", suggestion(word, choices))
        else:
            for part in (node.left, *node.comparators):
                self.expression(part, known)

    def call(self, node: ast.Call, known: set[str]) -> None:
        product, name, count = self.product, ast.unparse(node.func), len(node.args)
        owner, member = attribute_of(node.func) or ("", "")
        if node.keywords:
            self.wrong(node, "arguments cannot be named", "Give them in order.")
        if owner and owner not in self.objects:
            self.wrong(node, f"{owner} is not an argument of {self.function}")
        if owner == "period" and member in SIGNALS:
            value: Any = node.args[0].value if count == 1 and isinstance(node.args[0], ast.Constant) else None
            if not isinstance(value, int | float if member == "zero_price" else str):
                self.wrong(node, "this needs one value that is written out", 'Write zero_price(10) or level("equity").')
            elif member == "growth" and self.function == "summary":
                self.wrong(node, "this is not known at the period's start")
            else:
                product.signals.setdefault((member, value), node.lineno)
            return
        if owner == "basis":
            fits = 0 < count <= MOST_KEYS and product.tables.setdefault(member, (count, node.lineno))[0] == count
        elif name in self.helpers:
            fits = count == self.helpers[name]
        elif name in product.imports or name in _BUILT_IN:
            fits = count >= 2 if name in ("min", "max") else count == 1
        else:
            fits = True
            if name in _OURS:
                cure = f"Add `from thiele.products import {name}`."
            elif name in product.functions:
                cure = "A function can call only the helpers above it."
            else:
                signals = (f"period.{signal}" for signal in SIGNALS)
                cure = suggestion(name, [*self.helpers, *product.imports, *_BUILT_IN, *signals])
            self.wrong(node, f"{name} cannot be called", cure)
        if not fits:
            self.wrong(node, f"{name} does not take {count} argument{'s' * (count != 1)} in a product")
        for argument in node.args:
            self.expression(argument, known)
