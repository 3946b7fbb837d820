"""Text files: their encoding, their separator and their records."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from storage.faults import Fault, InputError, refuse
from storage.tables.grid import TEXT, Grid, grid_of, packed_grid
from storage.tables.limits import ROWS, check_size
from storage.tables.names import plain
from storage.tables.prophet import is_prophet, read_prophet
from storage.tables.source import TableSource

SAMPLE = 200
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# In order of preference: a comma may be a decimal mark, and a space part of a text.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*(?=[\r\n])', re.IGNORECASE)
_BLOCK = 2_000_000
_LONGEST_LINE = 5_000_000


def read_text(data: bytes, source: TableSource, wanted: Collection[str], head: int | None) -> Grid:
    """`wanted` are plain names that the header may have. With `head`, only so many rows are read."""
    file = source.file
    check_size(max(data.count(b"\n"), data.count(b"\r")), ROWS, "rows", file)
    encoding, guessed = find_encoding(data, source.encoding, file)
    errors = "replace" if guessed else "strict"
    blocks = _blocks(io.TextIOWrapper(io.BytesIO(data), encoding, errors, newline=""), file)
    note = encoding.removesuffix("-sig").upper() + (" assumed" if guessed else "")
    try:
        first = next(blocks, "")
        if is_prophet(list(islice(_lines([first]), SAMPLE))):
            grid = read_prophet(_records(chain([first], blocks), ",", file, strict=False), file)
            return replace(grid, separator=",", encoding_guessed=guessed, notes=(f"Prophet text, {note}", *grid.notes))
        if re.match(r"\s*(<\?xml|<!doctype|<html|<table|[{\[]\s*[\"{])", first, re.IGNORECASE):
            raise refuse("this is HTML, XML or JSON, not a table", "Save it as CSV or .xlsx.", file=file)
        separator = {"tab": "\t", "space": " "}.get(source.separator or "", source.separator)
        if declared := _DECLARED.match(first):
            separator, first = separator or declared[1].replace('"', ","), first[declared.end() :]
        if source.comment:
            # A space stays, so that a CR above and an LF below do not join into one line end.
            comment = re.compile(rf"(?<![^\r\n])[ \t]*{re.escape(source.comment)}[^\r\n]*")
            first, blocks = comment.sub(" ", first), (comment.sub(" ", block) for block in blocks)
        skipped = max((source.header_row or 0) - 1, 0)
        separator = separator or _find_separator(list(islice(_lines([first]), skipped, skipped + SAMPLE)), wanted)
        blocks = chain([first], blocks)
        if head is None and separator != " " and b'"' not in data:
            grid = packed_grid((_split(block, separator) for block in blocks), file)
        else:
            grid = grid_of(islice(_records(blocks, separator, file), head), file)
    except UnicodeError as error:
        raise refuse(f"the text is not {encoding}", "Set encoding, or save it as CSV UTF-8.", file=file) from error
    note = f"text with {_SEPARATORS.get(separator, repr(separator))}, {note}"
    return replace(grid, separator=separator, encoding_guessed=guessed, notes=(note,))


def find_encoding(data: bytes, given: str | None, file: str) -> tuple[str, bool]:
    """The encoding, and whether it is a guess. A byte-order mark outranks the setting."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name, False
    if given:
        return given, False
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > min(len(data), 2000) / 4 > 2 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be", False
    if b"\0" in data[:2000].partition(b"\n")[0] or data.startswith(b"\x1f\x8b"):
        raise refuse("this is neither text, a workbook nor Parquet", "Save it as CSV UTF-8.", file=file)
    try:
        if not data.isascii():
            data.decode("utf-8")
    except UnicodeDecodeError:
        return "windows-1252", True
    return "utf-8", False


def _blocks(stream: io.TextIOWrapper, file: str) -> Iterator[str]:
    """The text in pieces of whole lines."""
    while block := stream.read(_BLOCK):
        rest = stream.readline(_LONGEST_LINE + 1)
        check_size(len(rest), _LONGEST_LINE, "or more characters in one line", file)
        yield block + rest


def _lines(blocks: Iterable[str]) -> Iterator[str]:
    return chain.from_iterable(io.StringIO(block, newline="") for block in blocks)


def _split(block: str, separator: str) -> Any:
    """Without quotation marks, lines and cells end at every line end and separator, which Arrow finds fastest."""
    text = block.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\n")
    return pc.split_pattern(pc.split_pattern(pa.array([text], TEXT), "\n").flatten(), separator)


def _records(blocks: Iterable[str], separator: str, file: str, *, strict: bool = True) -> Iterator[list[str]]:
    if strict and separator != " ":
        padding = re.compile(rf'" +(?={re.escape(separator)}|[\r\n]|$)')
        blocks = (padding.sub('"', block) for block in blocks)
    lines = _lines(blocks)
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    count = line = 0
    try:
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
        for record in reader:
            count += 1
            breaks, line = reader.line_num - line - 1, reader.line_num
            if strict and breaks and _holds_rows(record, separator, breaks):
                cure = "Remove the stray quotation mark here and the next one, or else the line break in the cell."
                raise InputError(Fault("a quoted cell runs on over whole rows", cure, file=file, row=count))
            yield record
    except (csv.Error, ValueError) as error:
        if isinstance(error, UnicodeError):
            raise
        problem = f"a quotation mark is misplaced or never closed, or a cell is too long ({error})"
        raise InputError(Fault(problem, "Correct the row, or set separator.", file=file, row=count + 1)) from error


def _holds_rows(record: list[str], separator: str, breaks: int) -> bool:
    """Two stray quotation marks in a column, such as ditto marks, make one valid cell of the rows between them."""
    return len(record) > 2 and any(cell.count(separator) == breaks * (len(record) - 1) for cell in record)


def _find_separator(sample: list[str], wanted: Collection[str]) -> str:
    """The one that shows most of the wanted names, and then the first that splits most lines alike."""
    named, regular = {}, {}
    for separator in _SEPARATORS:
        try:
            records = [record for record in _records(["".join(sample)], separator, "", strict=False) if record]
        except InputError:
            records = []
        found = (len({plain(cell) for cell in record[:200]}.intersection(wanted)) for record in records[:30])
        named[separator] = max(found, default=0) if wanted else 0
        regular[separator] = max(Counter(len(record) for record in records if len(record) > 1).values(), default=0)
    best = [separator for separator in _SEPARATORS if named[separator] == max(named.values())]
    lines, most = sum(bool(line.strip()) for line in sample), max(regular[separator] for separator in best)
    for separator in best:
        if 2 * regular[separator] > (lines if separator == " " and len(best) > 1 else most):
            return separator
    return "," if "," in best else best[0]
