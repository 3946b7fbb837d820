"""Random tables, written in random dialects, are read back exactly or refused with the setting that settles it."""

import csv
import datetime
import io
import random
import re

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

from storage.faults import InputError
from storage.tables.reading import read_table
from storage.tables.source import TableSource
from storage.tables.table import Column

COLUMNS = (
    Column("policy_id", "text", required=True, unique=True),
    Column("birth_date", "date", required=True),
    Column("sum_insured", required=True, total=True),
    Column("technical_rate", "rate", required=True),
    Column("term", may_be_empty=True),
)
DATES = {
    "%Y-%m-%d": None,
    "%Y%m%d": None,
    "%Y-%m-%d 00:00:00": None,
    "%d-%b-%Y": None,
    "%B %d, %Y": None,
    "serial": "excel",
    "%d/%m/%Y": "day-first",
    "%d.%m.%Y": "day-first",
    "%m/%d/%Y": "month-first",
}


def random_rows(draw):
    ids = draw.sample(["007", "0100", "A-1", "x;y", "a,b", 'say "hi"', "Müller", "=1+1", "NA", "1e5", "#9", "a b"], 6)
    return [
        (
            name,
            datetime.date(1920, 1, 1) + datetime.timedelta(draw.randrange(40_000)),
            draw.choice(
                [draw.randrange(1000, 999_999), draw.randrange(-(10**9), 10**9) / 100, draw.randrange(9999) / 1000]
            ),
            draw.randrange(-900, 9000) / 100_000,
            draw.choice([np.nan, draw.randrange(60)]),
        )
        for name in ids[: draw.randint(1, 6)]
    ]


def written(rows, draw):
    """The file, and the settings that describe it."""
    decimal, dates = draw.choice(".,"), draw.choice(list(DATES))
    group = draw.choice(["", "", "." if decimal == "," else ",", " ", "\xa0", "'"])
    sign, scale = draw.choice([("", 1), ("%", 100), (" %", 100), (" bp", 10_000)])

    def number(value):
        return f"{value:,.6f}".rstrip("0").rstrip(".").translate({ord(","): group, ord("."): decimal})

    def date(value):
        return str((value - datetime.date(1899, 12, 30)).days) if dates == "serial" else value.strftime(dates)

    spell = draw.choice([str, str.upper, lambda s: s.replace("_", " ").title(), lambda s: f" {s.replace('_', '')} "])
    lines = [[spell(column.name) for column in COLUMNS]]
    for name, born, amount, rate, term in rows:
        lines.append(
            [name, date(born), number(amount), number(rate * scale) + sign, "" if np.isnan(term) else str(term)]
        )
        lines += draw.choice([[], [], [], [[]], [[""] * 5]])
    lines += draw.choice([[], [["Total", "", number(sum(row[2] for row in rows)), "", ""]]])
    order = draw.sample(range(5), 5) if lines[-1][:1] != ["Total"] else range(5)
    lines = [[line[position] for position in order] if line else [] for line in lines]
    lines = draw.choice([[], [["In force; December, 2025"], []], [["Extract", "", "", "", ""]]]) + lines
    settings = {"decimal": decimal, "dates": DATES[dates]}
    if draw.random() < 0.1:
        return workbook(lines), settings
    separator, ending, text = draw.choice(",;\t|"), draw.choice(["\n", "\r\n", "\r"]), io.StringIO(newline="")
    text.write(draw.choice(["", "", f"sep={separator}{ending}"]))
    quoting = draw.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(text, delimiter=separator, lineterminator=ending, quoting=quoting).writerows(lines)
    encoding = draw.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "cp850"])
    return text.getvalue().encode(encoding), settings | {"encoding": encoding}


def workbook(lines):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"strings_to_formulas": False, "in_memory": True}) as book:
        sheet = book.add_worksheet()
        for number, line in enumerate(lines):
            sheet.write_row(number, 0, line)
    return content.getvalue()


def assert_rows(table, rows):
    for column, expected in zip(COLUMNS, zip(*rows, strict=True), strict=True):
        np.testing.assert_equal(table[column.name].tolist(), list(expected))


@pytest.mark.parametrize("seed", range(2))
def test_random_dialects(seed):
    draw, unaided = random.Random(seed), 0
    for _ in range(100):
        rows = random_rows(draw)
        data, settings = written(rows, draw)
        table = read_table(data, TableSource(file="t", **settings), COLUMNS)
        assert not table.cell_faults, data
        assert_rows(table, rows)

        table = read_table(data, TableSource(file="t"), COLUMNS)
        if table.cell_faults:
            assert re.search(
                r"(?i)set (decimal|dates|encoding)|settings decimal", str(InputError(*table.cell_faults))
            ), data
        else:
            assert_rows(table, rows)
            unaided += 1
    assert unaided > 60


@pytest.mark.parametrize("kind", ["xlsx", "parquet"])
def test_stored_numbers_and_dates_need_no_settings(kind):
    draw = random.Random(0)
    for _ in range(10):
        rows, content = random_rows(draw), io.BytesIO()
        frame = pd.DataFrame(rows, columns=[column.name for column in COLUMNS])
        if kind == "xlsx":
            frame.to_excel(content, engine="xlsxwriter", engine_kwargs={"options": {"strings_to_formulas": False}})
        else:
            frame.to_parquet(content)
        table = read_table(content.getvalue(), TableSource(file="t"), COLUMNS)
        assert not table.cell_faults
        assert_rows(table, rows)
