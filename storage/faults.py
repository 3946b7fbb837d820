"""Errors that a user is meant to read."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from storage.display import Displayed


@dataclass(frozen=True, slots=True)
class Fault(Displayed):
    """One thing wrong with the input: where it is, what it is and how to cure it."""

    problem: str
    cure: str = ""
    file: str | None = None
    key: str | None = None
    row: int | None = None
    column: str | None = None
    value: str | None = None

    def __str__(self) -> str:
        parts = (
            self.file,
            self.key,
            None if self.row is None else f"row {self.row}",
            None if self.column is None else f"column {self.column}",
            None if self.value is None else f"value {self.value[:80]!r}",
        )
        where = ", ".join(part for part in parts if part)
        return " ".join(part for part in (where and f"{where}:", f"{self.problem}.", self.cure) if part)


class ThieleError(Exception):
    """A failure with a cause that the message names."""

    def _render_traceback_(self) -> list[str]:
        """What a notebook shows in place of a traceback."""
        return [f"{type(self).__name__}:", *str(self).splitlines()]


class StoreError(ThieleError):
    """The store cannot be reached or written, or does not hold what it should."""


class PassingError(ThieleError):
    """A server was down or a process was lost, so the same work may succeed later."""


class InputError(ThieleError):
    """Bad input. `faults` lists everything that was found."""

    def __init__(self, *faults: Fault) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


def refuse(problem: str, cure: str = "", *, key: str | None = None, file: str | None = None) -> InputError:
    """An error with a single fault, to be raised."""
    return InputError(Fault(problem, cure, file=file, key=key))


def suggestion(word: str, known: Iterable[str]) -> str:
    """A cure for an unknown name: the nearest known one, or else all of them."""
    names = list(known)
    nearest = difflib.get_close_matches(word.lower(), [name.lower() for name in names], n=1)
    if nearest:
        return f"Did you mean {next(name for name in names if name.lower() == nearest[0])!r}?"
    return f"Choose from: {', '.join(names)}." if names else "None is defined."


class Faults:
    """Collects faults so that the user sees them all at once."""

    def __init__(self) -> None:
        self._found: dict[Fault, None] = {}

    def __bool__(self) -> bool:
        return bool(self._found)

    def add(self, *faults: Fault) -> None:
        self._found.update(dict.fromkeys(faults))

    @contextmanager
    def collecting(self, under: str | None = None) -> Iterator[None]:
        """Keep the faults that the body raises, with their keys placed `under` a run-file table."""
        try:
            yield
        except InputError as error:
            for fault in error.faults:
                key = ".".join(part for part in (under, fault.key) if part) or None
                self.add(fault if fault.file else replace(fault, key=key))

    def raise_any(self) -> None:
        if self._found:
            raise InputError(*self._found)
