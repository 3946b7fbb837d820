"""How public values look in a notebook. Whatever they hold is shown as text, never as markup."""

from __future__ import annotations

import dataclasses
import datetime
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any, TypeVar

_MOST_ROWS = 60


class Displayed:
    """Gives a dataclass a table of the fields in its `repr`, leaving out those that are empty."""

    __slots__ = ()

    def _cells(self) -> dict[str, object]:
        record: Any = self
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(record) if field.repr}

    def _repr_html_(self) -> str:
        return html_table(type(self).__name__, (), [cell for cell in self._cells().items() if _text(cell[1])])


Item = TypeVar("Item", bound=Displayed)


class Listing(list[Item]):
    """A list that a notebook shows as one table."""

    def _repr_html_(self) -> str | None:
        if not self or not all(isinstance(item, Displayed) for item in self):
            return None
        rows = [item._cells() for item in self]
        names = [name for name in rows[0] if any(_text(row.get(name)) for row in rows)]
        return html_table("", names, [[row.get(name) for name in names] for row in rows])


def html_table(title: str, header: Sequence[str], rows: Sequence[Iterable[object]], right: Sequence[int] = ()) -> str:
    """`right` are the columns that are aligned to the right."""

    def line(tag: str, cells: Iterable[object]) -> str:
        sides = (("right" if column in right else "left", escape(_text(cell))) for column, cell in enumerate(cells))
        return "<tr>" + "".join(f'<{tag} style="text-align:{side}">{text}</{tag}>' for side, text in sides) + "</tr>"

    heading = f"<p><b>{escape(title)}</b></p>" if title else ""
    head = f"<thead>{line('th', header)}</thead>" if header else ""
    body = "".join(line("td", row) for row in rows[:_MOST_ROWS])
    rest = f"<p>and {len(rows) - _MOST_ROWS:,} more</p>" if len(rows) > _MOST_ROWS else ""
    # Without these classes, Jupyter typesets whatever stands between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{heading}<table>{head}<tbody>{body}</tbody></table>{rest}</div>'


def _text(value: object) -> str:
    if isinstance(value, Mapping):
        return "; ".join(f"{key}: {_text(entry)}" for key, entry in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(_text, value))
    if isinstance(value, datetime.datetime):
        return f"{value:%Y-%m-%d %H:%M %Z}".strip()
    if isinstance(value, float):
        return f"{value:z,.8g}"
    return "" if value is None else str(value)
