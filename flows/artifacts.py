"""What a close shows in Prefect's UI. It renders Markdown, so every text that a user wrote is escaped."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from prefect.artifacts import create_markdown_artifact

from pipeline import formatting
from pipeline.results import Results
from valuation.outcome import TOTAL

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+")
_MARKUP = re.compile(r"[!-+/:-@\[-`{-~]|(?<=www)\.", re.IGNORECASE)


def one_line(text: str) -> str:
    """So that no text can pose as a log entry of its own, or give a terminal commands."""
    return _CONTROL.sub(" ", text)


def plain(text: str) -> str:
    """For a table's cell. A character reference is never markup, HTML or part of a link."""
    return _MARKUP.sub(lambda match: f"&#{ord(match[0])};", one_line(text))


def publish_artifacts(name: str, results: Results) -> None:
    for kind, markdown in pages(results).items():
        key = f"{re.sub('[^a-z0-9]', '-', name)}-{kind}"
        create_markdown_artifact(markdown, key=key, description=f"{kind.capitalize()} at {results.valuation_date}")


def pages(results: Results) -> dict[str, str]:
    def verdict(gate: str, passed: bool) -> str:
        return "passed" if passed else "overridden" if gate in results.gate_overrides else "FAILED"

    gates = [(gate.name, verdict(gate.name, gate.passed), gate.detail) for gate in results.gates]
    found = {"gates": _table(("Gate", "Result", "Detail"), gates) + _table(("Notes",), [(n,) for n in results.notes])}
    movements = [figure for figure in results.figures if figure.figure.endswith("_movement") and figure.book == TOTAL]
    for kind, figures in (("figures", formatting.headlines(results.figures)), ("change", movements)):
        rows = [
            (
                f.book,
                formatting.title(f.figure),
                formatting.labels(f),
                formatting.number(f.value, f),
                formatting.error(f),
            )
            for f in figures
        ]
        if rows:
            status = _table(("Close",), [(results.close or "not published",)])
            found[kind] = status + _table(("Book", "Figure", "Of", "Value", "Standard error"), rows)
    return found


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *([plain(cell) for cell in row] for row in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines) + "\n"
