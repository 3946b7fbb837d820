"""Damaged files give a table or a message, never another exception. THIELE_FUZZ sets the number of trials."""

import io
import os
import random
import zipfile
from contextlib import suppress

import pandas as pd
import pytest

from pipeline.inputs.run_file import parse_toml
from storage.faults import InputError
from storage.quotes import read_quotes
from storage.tables.limits import check_xml
from storage.tables.reading import read_header, read_table
from storage.tables.source import TableSource
from storage.tables.table import Column

TRIALS = int(os.environ.get("THIELE_FUZZ", "60"))
COLUMNS = (
    Column("id", "text", unique=True),
    Column("amount", default=0.0, total=True),
    Column("rate", "rate", may_be_empty=True),
    Column("start", "date", unique=True),
    Column("term", "tenor", unique=True),
    Column("kind", "text", choices=("single", "regular")),
)
TEXTS = [
    b'id,amount,rate,start,term,kind\n"a,b","1,234.5",3%,2024-01-31,6M,single\nc,(5),12bp,1-Feb-2020,2,REGULAR\n',
    b"sep=;\r\nTitle\r\nid;amount;Rate (%);start\r\na;1.000,5;3,2;31.12.99\r\nb;7;ND;45000\r\nTotal;1.007,5;;\r\n",
    b"Title, of a table\n\n  term   rate\n  1  0.01\n  110+  .\n\nSource: none\n",
    b"NUMLINES,2\nVARIABLE_TYPES,T1,T8,Dmm/dd/yyyy\n!2,id,start\n&,id,start\n*,a,3/11/2022\n*,b,1/2/2020\nend\n",
    b"# quotes\n20251231 A/B/10Y 0.01\n20251231 A/B/2026-06-30 0.02\n",
    "id\tamount\nMüller\t€ 1 000\n".encode("utf-16"),
    b'a = "x\\y.csv" # note\n[b]\nc = { d = [1, 2025-12-31] }\n',
    b'<?xml version="1.0" encoding="utf-8"?><a><b t="1">2</b></a>',
]
PIECES = [
    *(bytes([byte]) for byte in b'",;\t|\r\n .-+%e#!*/\\0\0\xff\xe9'),
    b"1e999",
    b"9" * 30,
    b"\xef\xbb\xbf",
    b"Total",
    b"\xd9\xa3",
]
OPTIONS = [
    {"header_row": 0},
    {"header_row": 2},
    {"header_row": 10**30},
    {"header": ["id", "amount"]},
    {"last_row": 2},
    {"separator": "space"},
    {"decimal": ","},
    {"encoding": "utf-16"},
    {"encoding": "idna"},
    {"comment": "#"},
    {"dates": "excel", "century_start": 1950},
    {"where": {"id": ["a", 1]}},
    {"columns": {"amount": 2}},
    {"computed": {"term": "amount / rate", "id": "row"}},
    {"codes": {"amount": {"7": True, "(5)": 1e300}}, "units": {"amount": "millions"}},
    {"defaults": {"rate": 0.01, "start": "x", "kind": 3}},
    {"ignore": "*", "missing": "-"},
]


def damaged(data, draw):
    data = bytearray(data)
    for _ in range(draw.randint(0, 4)):
        start = draw.randrange(len(data) + 1)
        end, origin = start + draw.choice([0, 0, 1, 1, 3, 20]), draw.randrange(len(data) + 1)
        data[start:end] = draw.choice([b"", draw.choice(PIECES), draw.choice(PIECES), data[origin : origin + 9]])
    return bytes(data[: draw.randrange(len(data) + 1)] if draw.random() < 0.1 else data)


def damaged_inside(data, draw):
    source, content = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO()
    victim = draw.choice(
        ["xl/worksheets/sheet1.xml"] * 4 + ["xl/workbook.xml", "xl/styles.xml", "xl/_rels/workbook.xml.rels"]
    )
    with zipfile.ZipFile(content, "w") as archive:
        for name in source.namelist():
            archive.writestr(name, damaged(source.read(name), draw) if name == victim else source.read(name))
    return content.getvalue()


def try_every_reader(data, draw):
    options = {
        key: value for chosen in draw.sample(OPTIONS, draw.choice([0, 0, 1, 2])) for key, value in chosen.items()
    }
    for read in (
        lambda: read_table(data, TableSource.parse({"file": "f", **options}), COLUMNS),
        lambda: read_header(data, TableSource.parse({"file": "f", **options})),
        lambda: b"A/B" in data and read_quotes(data, TableSource(file="f"), "A/B/*", None).years(0),
        lambda: parse_toml(data, "f"),
        lambda: check_xml(data, "f"),
    ):
        try:
            with suppress(InputError):
                read()
        except Exception as error:
            error.add_note(f"{data[:300]!r} with {options}")
            raise


@pytest.mark.parametrize("text", range(len(TEXTS)))
def test_damaged_text(text):
    draw = random.Random(text)
    for _ in range(TRIALS):
        try_every_reader(damaged(TEXTS[text], draw), draw)


@pytest.mark.parametrize("kind", ["parquet", "xlsx", "inside xlsx"])
def test_damaged_binary_files(kind):
    draw, content = random.Random(kind), io.BytesIO()
    frame = pd.DataFrame({"id": ["a", "=1+1"], "amount": [1.5, 2], "start": pd.to_datetime(["2020-01-01", None])})
    frame.to_parquet(content) if kind == "parquet" else frame.to_excel(content, engine="xlsxwriter")
    for _ in range(TRIALS // 2):
        try_every_reader((damaged_inside if kind == "inside xlsx" else damaged)(content.getvalue(), draw), draw)
