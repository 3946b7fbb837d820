"""Writes the recorded measurements into docs/performance.md, between its pairs of comments, and draws its chart."""

import re
from pathlib import Path

from benchmarks.catalogue import TABLES
from benchmarks.chart import chart

PAGE = Path(__file__).resolve().parents[1] / "docs/performance.md"
CHART = "images/performance.svg"
_PLACE = re.compile(r"(<!-- measured: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def write(records):
    bars = [row for record in records.values() for row in record.rows if row.chart]
    if bars:
        (PAGE.parent / CHART).parent.mkdir(exist_ok=True)
        (PAGE.parent / CHART).write_text(chart(bars), encoding="utf-8", newline="\n")
    PAGE.write_text(filled(PAGE.read_text(encoding="utf-8"), records), encoding="utf-8", newline="\n")


def filled(text, records):
    parts = {table: _table(names, records) for table, names in TABLES.items()} | {"machine": _machines(records)}
    drawn = any(row.chart for record in records.values() for row in record.rows)
    parts["chart"] = [f"![The time that thiele and each peer take for the same work]({CHART})"] if drawn else []
    return _PLACE.sub(lambda place: "\n".join([place[1], *parts[place[2]], "", place[3]]), text)


def _table(names, records):
    lines = ["| Benchmark | Work | Measured | Target |", "|---|---|--:|---|"]
    for name in names:
        rows = [(row.work, row.figure, row.target) for row in records[name].rows] if name in records else []
        for number, cells in enumerate(rows or [("Not measured", "", "")]):
            lines.append(f"| {'' if number else f'`{name}`'} | {' | '.join(cells)} |")
    return lines


def _machines(records):
    machines = {}
    for name, record in records.items():
        machines.setdefault(record.machine, []).append(f"`{name}`")
    if len(machines) == 1:
        return [f"Measured on {machine}." for machine in machines]
    return [f"- {', '.join(names)}: {machine}." for machine, names in machines.items()]
