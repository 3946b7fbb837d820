"""Files that would give a plausible wrong number, beside the ordinary ones that look like them."""

import datetime
import io
import random
import zipfile
from pathlib import Path

import pytest
import xlsxwriter

from storage.faults import InputError
from storage.tables.reading import read_table
from storage.tables.source import TableSource
from storage.tables.table import Column
from tests.storage.test_fuzzing import damaged
from tests.storage.test_tables import read, refusal

XLS = Path(__file__).with_name("errors-1904.xls").read_bytes()
LAST_OF_2025 = [datetime.date(2025, 12, 31)]


def column_of(name, cells, separator=","):
    return f"id{separator}{name}\n" + "".join(f"p{row}{separator}{cell}\n" for row, cell in enumerate(cells.split()))


def test_low_percentages_need_their_unit():
    content = column_of("rate", "-0.05 0.01 0.12 0.28 0.45")
    assert 'rate = "percent"' in refusal(content)
    assert read(content, units={"rate": "percent"})["rate"][-1] == 0.0045
    assert read(content, units={"rate": "decimal"})["rate"][-1] == 0.45


@pytest.mark.parametrize("cells", ["0.15 0.16 0.17", "0.03 0.08 0.24 0.12 0.05", "35% 30% 25%", "0 0"])
def test_high_rates_that_need_no_unit(cells):
    assert len(read(column_of("rate", cells))) == len(cells.split())


def test_shares_are_not_taken_for_percentages():
    share = Column("share", "rate", minimum=0, maximum=1)
    assert not read_table(b"share\n0.3\n0.4\n", TableSource(file="t"), [share]).cell_faults


@pytest.mark.parametrize(
    ("cells", "separator"),
    [("40.0 100.000", ","), ("40 100.000", ","), ("40.25 12.500 7.125", ";"), ("40,0 100,000", ";")],
)
def test_thousands_among_decimals_are_refused(cells, separator):
    assert "row 3, column premium" in refusal(column_of("premium", cells, separator))


def test_the_decimal_mark_settles_padded_numbers():
    assert read(column_of("premium", "40.0 100.000"), decimal=".")["premium"].tolist() == [40, 100]


@pytest.mark.parametrize(
    "cells",
    ["40.000 100.000 0", "40.0 100.125", "100.000 1000.00 10000.0", "2.5 0.125 1.000", "40 1234.500 100.000"],
)
def test_numbers_as_programs_pad_them(cells):
    assert read(column_of("premium", cells))["premium"].tolist() == list(map(float, cells.split()))


def test_an_age_has_no_thousands():
    age = Column("age", minimum=0, maximum=130)
    table = read_table(column_of("age", "40.5 45.250").encode(), TableSource(file="t"), [age], others=True)
    assert table["age"].tolist() == [40.5, 45.25]


def test_errors_of_excel_97_do_not_take_the_default():
    message = refusal(XLS, sheet="Errors", defaults={"premium": 0})
    assert "row 3, column premium, value '#N/A'" in message and "row 4, column premium, value '#DIV/0!'" in message
    table = read(XLS, sheet="Errors", defaults={"premium": 0}, missing=["#N/A", "#DIV/0!"])
    assert table["premium"].tolist() == [5, 0, 0]


def test_a_damaged_workbook_of_excel_97_is_read_or_refused():
    draw, refused = random.Random(0), 0
    for _ in range(20):
        try:
            read(damaged(XLS, draw), sheet="Dates", last_row=2)
        except InputError:
            refused += 1
    assert refused


def test_day_numbers_are_in_doubt_where_days_count_from_1904():
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"date_1904": True, "in_memory": True}) as book:
        sheet = book.add_worksheet("Dates")
        sheet.write_column(0, 0, ["id", "a", "b"])
        sheet.write_column(0, 1, ["start", 0, 44560])
        sheet.write_datetime(1, 1, LAST_OF_2025[0], book.add_format({"num_format": "dd.mm.yyyy"}))
    for data in (XLS, content.getvalue()):
        assert "row 3, column start, value '44560': the workbook counts days from 1904" in refusal(data, sheet="Dates")
        assert read(data, sheet="Dates", last_row=2)["start"].tolist() == LAST_OF_2025


def test_a_file_that_excel_may_have_cut_off():
    lines = ["id,premium", *(f"p{row},1" for row in range(65_535))]
    assert "set last_row = 65536" in refusal("\n".join(lines))
    assert len(read("\n".join(lines), last_row=65_536)) == 65_535
    assert len(read("\n".join([*lines, "more,1"]))) == 65_536


def test_a_workbook_whose_formats_are_not_read_must_state_its_unit():
    text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'.format
    share = '<table:table-cell office:value-type="percentage" office:value="0.032"/>'
    rows = "".join(
        f"<table:table-row>{row}</table:table-row>" for row in (text("id") + text("Rate (%)"), text("a") + share)
    )
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="Rates">{rows}</table:table>')
    assert "does not tell the unit" in refusal(content.getvalue())
    assert read(content.getvalue(), units={"rate": "decimal"})["rate"].tolist() == [0.032]
