"""From the bytes of a file to a checked table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from storage.faults import Fault, InputError, refuse
from storage.tables.layout import Layout, find_table
from storage.tables.mapping import ColumnMap, map_columns, option_for
from storage.tables.names import Header
from storage.tables.source import TableSource
from storage.tables.table import Column, Table
from storage.tables.values import Converter, is_among, spelt
from storage.tables.workbook import read_sheet

__all__ = ["read_header", "read_sheet", "read_table"]


def read_table(data: bytes, source: TableSource, columns: Sequence[Column], *, others: bool = False) -> Table:
    """Read `columns`. Set `others` if the file is expected to have more, so that none of them is suspect."""
    try:
        layout = find_table(data, source, [*_headings(source), *(column.name for column in columns)])
        found = map_columns(layout, source, columns, others=others)
        layout = _filtered(layout, source, found)
        converter = Converter(layout, source, columns, found)
        values = {column.name: converter.convert(column) for column in columns}
    except MemoryError:
        raise refuse(
            "there is not enough memory to read the file", "Split it, or free some.", file=source.file
        ) from None
    defaulted = [column.name for column in columns if option_for(source.defaults, column.name) is not None]
    present = frozenset((*found.positions, *found.formulas, *defaulted))
    renamed = [name for name, label in converter.labels.items() if label != name]
    notes = [*layout.body.notes, *(f"{name} from {layout.header[found.positions[name]]}" for name in renamed)]
    notes += list(converter.notes)[:30]
    if found.unused:
        notes.append(f"not used: {', '.join(found.unused)}")
    faults = tuple(dict.fromkeys(converter.faults))
    return Table(source.file, values, present, layout.body.rows, faults, tuple(notes), converter.labels)


def read_header(data: bytes, source: TableSource, expected: Sequence[str] = ()) -> Header:
    """The names that can be asked for, for a caller that must choose among them.

    They are the file's, with ours where the run file maps one. `expected` names help to find the header's row.
    """
    header = find_table(data, source, [*_headings(source), *expected], header_only=True).header
    names, added = list(header), []
    for ours, theirs in source.columns.items():
        place = next(iter(header.find(theirs)), len(names)) if isinstance(theirs, str) else theirs - 1
        if place < len(names) and names[place] == header[place]:
            names[place] = ours
        else:
            added.append(ours)
    known = Header([*names, *added])
    return Header([*known, *(name for name in {**source.computed, **source.defaults} if name not in known)])


def _headings(source: TableSource) -> list[str]:
    return [name for name in (*source.columns.values(), *source.where) if isinstance(name, str)]


def _filtered(layout: Layout, source: TableSource, found: ColumnMap) -> Layout:
    if not source.where:
        return layout
    body = layout.body
    for name, values in source.where.items():
        text = body.columns[found.filters[name]].text
        kept = is_among(text, values, source)
        for value in values:
            if not is_among(text, [value], source).any():
                seen = text.unique().to_pylist()
                cure = f"Correct `where`. The column has: {', '.join(seen[:12])}{', ...' * (len(seen) > 12)}."
                raise InputError(Fault("no row has this value", cure, source.file, column=name, value=spelt(value)))
        body = body.take(np.flatnonzero(kept))
    conditions = " and ".join(f"{name} is {' or '.join(map(spelt, values))}" for name, values in source.where.items())
    return replace(layout, body=body.noting(f"kept from {len(layout.body):,} where {conditions}"))
