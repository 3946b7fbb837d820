"""Sizes beyond which a file is refused before it is unpacked. They lie well above real use."""

from __future__ import annotations

from contextlib import suppress
from xml.parsers import expat

from storage.faults import refuse

FILE_BYTES = 2_000_000_000
UNPACKED_BYTES = 2_000_000_000
XML_BYTES = 100_000_000
XML_DEPTH = 50
ROWS = 20_000_000
COLUMNS = 20_000
CELLS = 250_000_000
SHEET_CELLS = 50_000_000


def check_size(
    count: int, limit: int, what: str, file: str, cure: str = "Split it, or leave out what is not needed."
) -> None:
    if count > limit:
        raise refuse(f"the file has {count:,} {what}, and the limit is {limit:,}", cure, file=file)


def check_shape(rows: int, columns: int, file: str) -> None:
    check_size(rows, ROWS, "rows", file)
    check_size(columns, COLUMNS, "columns", file)
    check_size(rows * columns, CELLS, "cells", file)


def check_xml(data: bytes, file: str) -> None:
    """Refuse XML that is too large or too deep to build a tree from. Its reader reports any other fault."""
    check_size(len(data), XML_BYTES, "bytes of XML", file)
    depth = 0

    def enter(*_: object) -> None:
        nonlocal depth
        depth += 1
        check_size(depth, XML_DEPTH, "or more levels of XML", file, "Download it again.")

    def leave(*_: object) -> None:
        nonlocal depth
        depth -= 1

    def entity(*_: object) -> None:
        raise refuse("this is not readable XML (it declares entities)", "Download it again.", file=file)

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler, parser.EntityDeclHandler = enter, leave, entity
    with suppress(expat.ExpatError, LookupError, ValueError):
        parser.Parse(data, True)
