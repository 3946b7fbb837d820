"""Remembers what does not depend on the path, since every block of paths asks for the same dates."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from esg.numerics import Array

Function = TypeVar("Function", bound=Callable[..., tuple[NDArray[Any], ...]])

_MOST_BYTES = 32 * 2**20
_BYTES_OF_AN_ENTRY = 2000  # besides its arrays


class _Memory:
    """Emptied when full, which needs no lock."""

    def __init__(self) -> None:
        self.entries: dict[Hashable, tuple[Array, ...]] = {}
        self.size = 0

    def add(self, key: Hashable, result: tuple[Array, ...], size: int) -> None:
        if self.size + size > _MOST_BYTES:
            self.entries, self.size = {}, 0
        self.entries[key] = result
        self.size += size


def remembered(function: Function) -> Function:
    """For a pure function of frozen values and arrays. The arrays that it returns are shared, so they are read-only."""
    memory = _Memory()

    @functools.wraps(function)
    def recall(*arguments: Any) -> tuple[Array, ...]:
        size = _BYTES_OF_AN_ENTRY + sum(each.nbytes for each in arguments if isinstance(each, np.ndarray))
        if size > _MOST_BYTES // 64:
            return function(*arguments)
        key = tuple(map(_key, arguments))
        if (result := memory.entries.get(key)) is None:
            result = tuple(map(np.array, function(*arguments)))  # copies, in case one is an argument
            for part in result:
                part.flags.writeable = False
            memory.add(key, result, size + sum(part.nbytes for part in result))
        return result

    return cast(Function, recall)


def _key(argument: Any) -> Hashable:
    if isinstance(argument, np.ndarray):
        return argument.dtype, argument.shape, argument.tobytes()
    return cast(Hashable, argument)
