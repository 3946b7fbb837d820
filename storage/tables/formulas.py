"""Arithmetic on a file's columns, as in `age_at_entry + duration_mth / 12`. Nothing is executed."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from typing import Any

import numpy as np

from storage.faults import refuse

_OPERATIONS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
}
_FUNCTIONS = {"min": np.minimum, "max": np.maximum}


class Formula:
    def __init__(self, text: str, key: str, file: str) -> None:
        self.names: list[str] = []
        try:
            if len(text) > 500:
                raise ValueError(text)
            self._tree = ast.parse(text.strip(), mode="eval").body
            self._value(self._tree, None)
        except (SyntaxError, ValueError, RecursionError, MemoryError, OverflowError, Warning):
            cure = "Use column names with _ for spaces, numbers, + - * /, brackets, min(a, b) and max(a, b)."
            raise refuse(f"{text[:80]!r} is not a formula", cure, key=key, file=file) from None

    def __call__(self, columns: Mapping[str, Any]) -> Any:
        return self._value(self._tree, columns)

    def _value(self, node: ast.expr, columns: Mapping[str, Any] | None) -> Any:
        """Without `columns`, a trial that collects the names."""
        match node:
            case ast.Name(name):
                if columns is None:
                    self.names.append(name)
                return 1.0 if columns is None else columns[name]
            case ast.Constant(int() | float() as number):
                return float(number)
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATIONS:
                function, operands = _OPERATIONS[type(operator)], [left, right]
            case ast.UnaryOp(ast.USub(), operand):
                function, operands = np.negative, [operand]
            case ast.Call(ast.Name(name), [first, second], []) if name in _FUNCTIONS:
                function, operands = _FUNCTIONS[name], [first, second]
            case _:
                raise ValueError(node)
        with np.errstate(all="ignore"):
            return function(*(self._value(operand, columns) for operand in operands))
