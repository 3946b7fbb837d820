"""What commands print, and how they end."""

from __future__ import annotations

import json
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from typing import TYPE_CHECKING

import typer

from storage.faults import InputError, ThieleError

if TYPE_CHECKING:
    from pipeline.results import Results
    from valuation.outcome import Gate

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def say(text: str, *, error: bool = False) -> None:
    """Print text from which a terminal takes no commands, in whatever encoding it has."""
    encoding = (sys.stderr if error else sys.stdout).encoding or "utf-8"
    typer.echo(_CONTROL.sub("?", text).encode(encoding, "replace").decode(encoding), err=error)


def print_json(content: object) -> None:
    typer.echo(json.dumps(content, indent=1, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], right: Sequence[int] = ()) -> None:
    """`right` are the columns that are aligned to the right."""
    lines = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (cell.rjust(widths[i]) if i in right else cell.ljust(widths[i]) for i, cell in enumerate(line))
        say("  ".join(cells).rstrip())


@contextmanager
def reporting_errors(as_json: bool = False) -> Iterator[None]:
    """End with a message and an exit status in place of a traceback."""
    try:
        yield
    except InputError as error:
        count = len(error.faults)
        say(f"{count} {'fault' if count == 1 else 'faults'} in the input:", error=True)
        for fault in error.faults:
            say(f"- {fault}", error=True)
        if as_json:
            print_json({"error": "bad input", "faults": [asdict(fault) for fault in error.faults]})
        raise typer.Exit(2) from None
    except (ThieleError, MemoryError) as error:
        message = str(error) if isinstance(error, ThieleError) else "Out of memory. Use fewer workers or steps."
        say(message, error=True)
        if as_json:
            print_json({"error": message})
        raise typer.Exit(1) from None


def describe(content: object) -> str:
    """JSON values in a line of plain words."""
    if isinstance(content, Mapping):
        parts = ((key, describe(value), isinstance(value, Mapping)) for key, value in content.items())
        return ", ".join(f"{key} ({text})" if nested else f"{key} {text}" for key, text, nested in parts)
    if isinstance(content, list | tuple):
        return ("; " if any(isinstance(each, Mapping) for each in content) else " ").join(map(describe, content))
    if isinstance(content, bool):
        return "yes" if content else "no"
    return "none" if content is None else f"{content:.10g}" if isinstance(content, float) else str(content)


def finish(results: Results, as_json: bool, *, closing: bool = False) -> None:
    """Print a run's results, and exit with 1 if a gate failed."""
    for note in results.notes:
        say(f"Note: {note}", error=True)
    for gate in results.gates:
        say(gate_line(gate, results.gate_overrides), error=True)
    if as_json:
        print_json(results.to_dict())
    else:
        _print_results(results)
        if closing:
            say(f"Published {results.close}" if results.close else f"{results.valuation_date} is not published.")
    if not results.passed:
        raise typer.Exit(1)


def gate_line(gate: Gate, overrides: Mapping[str, str]) -> str:
    failure = f"was OVERRIDDEN ({overrides[gate.name]})" if gate.name in overrides else "FAILED"
    return f"Gate {gate.name} {'passed' if gate.passed else failure}. {gate.detail}"


def _print_results(results: Results) -> None:
    from pipeline import formatting

    for reference in results.scenarios.values():
        say(f"{reference.measure.replace('_', '-')} set {reference.id}")
    shown = list(formatting.headlines(results.figures) or results.figures)
    shown += [f for f in results.figures if (f.book, f.figure) == ("total", "reserve_movement") and f not in shown]
    rows = [
        (f.book, formatting.title(f.figure), formatting.labels(f), formatting.number(f.value, f), formatting.error(f))
        for f in shown
    ]
    if rows:
        print_table(("book", "figure", "", "value", "error"), rows, right=(3, 4))
    if results.folder:
        say(f"Report: {results.folder / 'report.html'}")
