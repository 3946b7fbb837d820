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

from storage.faults import Fault, InputError, refuse
from storage.tables.grid import Grid, grid_of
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
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
_LONGEST_LINE = 5_000_000


def read_text(data: bytes, source: TableSource, wanted: Collection[str], head: int | None) -> Grid:
    """`wanted` are plain names that the header may have. With `head`, only so many rows are read."""
    file = source.file
    check_size(max(data.count(b"\n"), data.count(b"\r")), ROWS, "rows", file)
    encoding, guessed = find_encoding(data, source.encoding, file)
    errors = "replace" if guessed else "strict"
    lines = _lines(io.TextIOWrapper(io.BytesIO(data), encoding, errors, newline=""), file)
    note = encoding.removesuffix("-sig").upper() + (" assumed" if guessed else "")
    try:
        sample = list(islice(lines, SAMPLE + (source.header_row or 0) if (source.header_row or 0) < ROWS else 0))
        if is_prophet(sample):
            grid = read_prophet(_records(chain(sample, lines), ",", file, strict=False), file)
            return replace(grid, separator=",", encoding_guessed=guessed, notes=(f"Prophet text, {note}", *grid.notes))
        if re.match(r"\s*(<\?xml|<!doctype|<html|<table|[{\[]\s*[\"{])", "".join(sample[:3]), re.IGNORECASE):
            raise refuse("this is HTML, XML or JSON, not a table", "Save it as CSV or .xlsx.", file=file)
        separator = {"tab": "\t", "space": " "}.get(source.separator or "", source.separator)
        if sample and (declared := _DECLARED.fullmatch(sample[0].rstrip("\r\n"))):
            separator, sample[0] = separator or declared[1].replace('"', ","), "\n"
        kept: Iterable[str] = chain(sample, lines)
        if comment := source.comment:
            kept = ("\n" if line.lstrip().startswith(comment) else line for line in kept)
        sample = list(islice(kept, len(sample)))
        separator = separator or _find_separator(sample, wanted)
        grid = grid_of(islice(_records(chain(sample, kept), separator, file), head), file)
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
    if b"\0" in data:
        raise refuse("this is neither text, a workbook nor Parquet", "Save it as CSV UTF-8.", file=file)
    try:
        if not data.isascii():
            data.decode("utf-8")
    except UnicodeDecodeError:
        return "windows-1252", True
    return "utf-8", False


def _lines(stream: io.TextIOWrapper, file: str) -> Iterator[str]:
    while line := stream.readline(_LONGEST_LINE + 1):
        if len(line) > _LONGEST_LINE:
            check_size(len(line), _LONGEST_LINE, "or more characters in one line", file)
        yield line


def _records(lines: Iterable[str], separator: str, file: str, *, strict: bool = True) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    elif strict:
        padding = re.compile(rf'(?<=[^"{re.escape(separator)}]") +(?={re.escape(separator)}|[\r\n]*$)')
        lines = (padding.sub("", line) if '" ' in line else line for line in lines)
    count = 0
    try:
        for record in csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict):
            count += 1
            yield record
    except (csv.Error, ValueError) as error:
        if isinstance(error, UnicodeError):
            raise
        problem = f"a quotation mark is misplaced or never closed, or a cell is too long ({error})"
        raise InputError(Fault(problem, "Correct the row, or set separator.", file=file, row=count + 1)) from error


def _find_separator(sample: list[str], wanted: Collection[str]) -> str:
    """The one that shows most of the wanted names, and then the first that splits most lines alike."""
    named, regular = {}, {}
    for separator in _SEPARATORS:
        try:
            records = [record for record in _records(sample, separator, "", strict=False) if record]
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
