"""Progress, on standard error."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn


class Reporter:
    """Shows bars and one-line messages, or nothing unless `visible`."""

    def __init__(self, visible: bool = False) -> None:
        self._visible = visible
        self.log: Callable[[str], None] | None = None
        """Takes the messages instead, while a flow keeps a log."""
        self._console = Console(
            stderr=True, quiet=not visible, markup=False, highlight=False, soft_wrap=True, force_jupyter=False
        )

    def say(self, message: str) -> None:
        (self.log or self._console.print)(message)

    @contextmanager
    def bar(self, title: str, total: int) -> Iterator[Callable[[], None]]:
        """Gives a function to call as each of `total` pieces is done."""
        columns = TextColumn("{task.description:<28}", markup=False), BarColumn(), TaskProgressColumn()
        with Progress(
            *columns, TimeElapsedColumn(), console=self._console, disable=not self._visible, redirect_stdout=False
        ) as progress:
            task = progress.add_task(title, total=total)
            yield lambda: progress.advance(task)
