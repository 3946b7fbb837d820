import datetime
import io
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

import thiele
from pipeline.inputs.run_file import parse_toml
from storage.cube import Label, Layout
from storage.faults import InputError
from storage.location import Location
from storage.quotes import read_quotes
from storage.room import check_room
from storage.spreadsheets import csv_bytes
from storage.tables.reading import read_header, read_table
from storage.tables.source import TableSource
from storage.tables.table import Column
from tests.support import checked, command, faults_of, invoke, make_run, write_toml

COLUMNS = (
    Column("id", "text", required=True, unique=True),
    Column("premium", default=0.0, total=True),
    Column("rate", "rate"),
    Column("start", "date"),
    Column("term", "tenor"),
    Column("kind", "text", choices=("single", "regular")),
    Column("lognormal", "volatility"),
    Column("normal", "normal-volatility"),
)


def read(content, **options):
    data = content.encode() if isinstance(content, str) else content
    table = read_table(data, TableSource.parse({"file": "t.csv", **options}), COLUMNS)
    if table.cell_faults:
        raise InputError(*table.cell_faults)
    return table


def refusal(content, **options):
    with pytest.raises(InputError) as caught:
        read(content, **options)
    return str(caught.value)


def workbook(fill):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["id", "premium"])
        sheet.write_row(1, 0, ["a", 1.234])
        sheet.write(2, 0, "b")
        fill(sheet)
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "message", "options", "column", "expected"),
    [
        ("id;premium\na;1.234\n", "Set decimal", {"decimal": ","}, "premium", [1234]),
        ('id,premium\na,"1,234"\n', "Set decimal", {"decimal": "."}, "premium", [1234]),
        ("id,start\na,01/02/2024\n", "Set dates", {"dates": "month-first"}, "start", ["2024-01-02"]),
        ("id,start\na,31/01/55\n", "century_start", {"century_start": 1930}, "start", ["1955-01-31"]),
        ("id,start\na,1960\n", "could be a year", {"dates": "excel"}, "start", ["1905-05-13"]),
        ("id\nŁoś\n".encode("cp1250"), "encoding", {"encoding": "cp1250"}, "id", ["Łoś"]),
        ("id,rate\na,3.2\n", 'rate = "percent"', {"units": {"rate": "percent"}}, "rate", [0.032]),
        ("id,rate\na,3%\nb,0.25\n", "has none", {"units": {"rate": "percent"}}, "rate", [0.03, 0.0025]),
        ("id,normal\na,76\n", "lognormal", {"units": {"normal": "basis-points"}}, "normal", [0.0076]),
        ("id,premum\na,5\n", "Did you mean 'premium'", {"columns": {"premium": "premum"}}, "premium", [5]),
        ("id,beitrag\na,5\n", 'ignore = ["beitrag"]', {"ignore": ["beitrag"]}, "premium", [0]),
        ("id,kind\na,S\nb,REGULAR\n", "codes", {"codes": {"kind": {"s": "single"}}}, "kind", ["single", "regular"]),
        ("id,premium\na,\nb,2\n", "defaults", {"defaults": {"premium": 7}}, "premium", [7, 2]),
        ("id,premium\na,-\n", "codes", {"codes": {"premium": {"-": 0}}}, "premium", [0]),
        ("a,5\nb,6\n", "missing", {"header": ["id", "premium"]}, "premium", [5, 6]),
        ("id,premium\na,1\nb,2\nTotal,30\n", "add up to 3.00", {"last_row": 3}, "premium", [1, 2]),
        (
            "id,x\na,1\na,2\n",
            "unknown column",
            {"where": {"x": 2.0}, "computed": {"premium": "x * 12"}},
            "premium",
            [24],
        ),
        ("id,mode\na,Single\n", "values of kind", {"columns": {"kind": "mode"}}, "kind", ["single"]),
        ("premium\n5\n5\n", "missing", {"computed": {"id": "row"}}, "id", ["2", "3"]),
    ],
)
def test_a_doubt_names_the_setting_that_settles_it(content, message, options, column, expected):
    assert message in refusal(content)
    values = read(content, **options)[column]
    assert values.tolist() == np.array(expected, values.dtype).tolist()


@pytest.mark.parametrize(
    ("content", "column", "expected"),
    [
        ("id;premium;rate\na;1.234;0,03\n", "premium", [1234]),
        ('id,premium\na,"(1,234.50)"\nb,5-\nc,\u22127\nd,"€ 1,00,000"\n', "premium", [-1234.5, -5, -7, 100000]),
        ("id,Rate (%)\na,3.2\n", "rate", [0.032]),
        ("id,term\na,6M\nb,1Y6M\nc,10\nd,73D\n", "term", [0.5, 1.5, 10, 0.2]),
        ('id,premium\n="007",1\n', "id", ["007"]),
        ('id , premium\n "a,b" , 1\n', "id", ["a,b"]),
        ("id,premium\na,1\n\nSource: our system\n", "premium", [1]),
        ("id,kind\na,single\nTotal,single\n", "id", ["a", "Total"]),
        ("id\nMu\u0308ller\0\n", "id", ["Müller"]),
        ("id,premium,,\na,1,,\n", "premium", [1]),
    ],
)
def test_ordinary_spellings(content, column, expected):
    assert read(content)[column].tolist() == expected


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("id,premium,note\na,1,000,\nb,2,\n", {}, "row 2: the row has 4 cells"),
        ('id,note\na,"open\nb,x\n', {}, "row 2: a quotation mark"),
        ("id,premium\na,1\nb\n", {}, "row 3: the row has 1 cells"),
        ("id,premium\n\na,1\n\na,2\n", {}, "row 5, column id, value 'a': an earlier row"),
        ("id,Prem\na,x\n", {"columns": {"premium": "prem"}}, "column Prem (premium), value 'x'"),
        ("id,premium\na,€5\nb,$6\nc,€7\n", {}, "value '$6'"),
        ("id,premium\na,inf\n", {}, "not a number"),
        ("id,premium\na,5%\nb,900\n", {}, "does not hold rates"),
        ("id,lognormal\na,0.0076\n", {}, "like normal volatilities"),
        ("id,start\na,13/01/2024\nb,01/13/2024\nc,01/02/2024\n", {}, "Set dates"),
        ("id,premium\n1.23457E+11,1\n", {}, "rounded this identifier"),
        ("id,premium,premium\na,1,2\n", {}, "appears twice"),
        ("id,premum\na,5\n", {"ignore": "*"}, "Did you mean"),
        ("id,rate\na,0.1\n", {"units": {"rat": "percent"}}, "Did you mean 'rate'"),
        ("id,rate\na,0.1\n", {"defaults": {"kind": "double"}}, "one of: single, regular"),
        ("id,x\na,1\n", {"where": {"x": [1, 2]}}, "no row has this value"),
        ("id,x\na,1\n", {"computed": {"premium": "open('f')"}}, "is not a formula"),
        ("id,x\na,0\n", {"computed": {"premium": "1 / x"}}, "gives no number"),
        ("NUMLINES,3\n!,id\n*,a\n*,b\n", {}, "NUMLINES is 3"),
        ("1,5\n2,6\n", {"columns": {"id": 1, "premium": 2}}, "header or data"),
        ("id,premium\na,0.1\n", {"columns": {"rate": "premium"}}, "meant as premium too"),
        ("<html><table>", {}, "HTML"),
        (b"PK\x03\x04broken", {}, "not a readable workbook"),
        (b"PAR1broken", {}, "not a readable Parquet"),
    ],
)
def test_faults(content, options, message):
    assert message in refusal(content, **options)


def test_workbook_cells_without_a_value():
    assert read(workbook(lambda sheet: sheet.write_formula(2, 1, "=B2*2", value=2.468)))["premium"].tolist() == [
        1.234,
        2.468,
    ]
    for value, message in ((0, "no stored value"), ("", "no stored value"), ("#N/A", "spreadsheet error")):
        assert message in refusal(workbook(lambda sheet, value=value: sheet.write_formula(2, 1, "=B2*2", value=value)))


def test_cells_formatted_as_percentages_are_not_divided_again():
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        book.add_worksheet("Notes").write(0, 0, "Read me")
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["id", "a", "b", "c", "d"])
        sheet.write_column(0, 1, ["Rate (%)", 3.2])
        for row, (value, style) in enumerate([(0.032, "0.0%"), (0.032, 10), (3.2, '0.0"%"')], 2):
            sheet.write(row, 1, value, book.add_format({"num_format": style}))
    assert read(content.getvalue())["rate"].tolist() == [0.032] * 4


def test_rows_are_chosen_by_date_however_it_is_written():
    table = read("id,start\na,30.11.2025\nb,31.12.2025\n", where={"start": datetime.date(2025, 12, 31)})
    assert table["id"].tolist() == ["b"]


def test_the_header_has_our_names_where_they_are_mapped():
    header = read_header(b"Title\nAGE;q\n1;0,5\n", TableSource(file="t", columns={"qx": "Q"}))
    assert header == ["AGE", "qx"] and "age" in header and "lx" not in header


def test_quotes_that_repeat_must_agree():
    data = b"date,key,value\n2025-12-31,A/1Y,1\n2025-12-31,A/1Y,1\n2025-12-31,B/1Y,1\n2025-12-31,B/1Y,2\n"
    assert read_quotes(data, TableSource(file="t"), "A/*", None).values.tolist() == [1]
    with pytest.raises(InputError, match="row 5"):
        read_quotes(data, TableSource(file="t"), "B/*", None)


def test_check_says_how_an_extract_was_understood():
    Path("data").mkdir()
    Path("data/new.csv").write_text(
        "Bestand\nNr;Sex;Alter;Laufzeit;VS;Name\n01;M;40,5;24;1.000;X\n02;M;50;36;2.500,5;Y\n"
    )
    policies = {
        "file": "data\\new.csv",
        "columns": {"policy_id": "Nr", "life_table": "Sex", "age": "Alter", "term": "Laufzeit", "death_benefit": "VS"},
        "codes": {"life_table": {"M": "base"}},
        "units": {"term": "months"},
    }
    run = make_run({"books.life": {"kind": "life", "policies": policies}})
    assert checked(run).books["life"].portfolio.policies["term"].tolist() == [2, 3]
    printed = invoke("check", write_toml(run)).stdout
    for part in ("2 rows", "semicolons", "header in row 2", "decimal commas", "totals 3,500.50", "not used: Name"):
        assert part in printed


def test_windows_paths_in_the_run_file():
    text = '\ufeffa = "data\\table.csv" # "x\\y.csv"\r\nb = "C:\\\\new.csv"\r\nc = \'d\\n.csv\'\r\nd = "\\u00e9.csv"'
    assert parse_toml(text.encode(), "run") == {
        "a": "data\\table.csv",
        "b": "C:\\new.csv",
        "c": "d\\n.csv",
        "d": "é.csv",
    }


def test_a_data_frame_stands_for_a_file_and_its_content_is_in_the_key():
    def run(last):
        frame = pd.DataFrame({"life_table": "base", "age": 40.125, "term": 3, "endowment": [1.0] * 199 + [last]})
        book = {"kind": "life", "policies": frame.rename_axis("policy_id")}
        return checked(
            make_run() | {"books": {"life": book}, "curve": {"file": pd.DataFrame({"maturity": [99], "rate": 0.02})}}
        )

    assert run(2).books["life"].portfolio.policies["endowment"].sum() == 201
    assert run(2).book_keys == run(2).book_keys != run(3).book_keys
    with pytest.raises(thiele.InputError, match="row 200, column endowment"):
        run("much")


def test_exported_text_is_not_a_formula():
    table = pd.DataFrame({"=name": ["=1+1", "@x", "ok", None], "value": -1.0})
    assert csv_bytes(table).decode("utf-8-sig").split() == [
        "'=name,value",
        "'=1+1,-1.0",
        "'@x,-1.0",
        "ok,-1.0",
        ",-1.0",
    ]


def test_a_cube_larger_than_the_disk_is_refused():
    labels = tuple(Label(name=f"f{number}", unit="", description="") for number in range(100))
    place = Location.of("not/yet/made")
    check_room(place, Layout(steps=12, steps_per_year=12, paths=100, labels=labels))
    with pytest.raises(InputError, match="GB free"):
        check_room(place, Layout(steps=50_000, steps_per_year=365, paths=100_000_000, labels=labels))


def test_deep_xml_is_refused():
    Path("deep.xml").write_text("<a>" * 100_000)
    assert "levels of XML" in faults_of(make_run({"life_tables.base": {"file": "deep.xml"}}))[0]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="caps the memory with setrlimit")
def test_oversized_files_are_refused_under_a_memory_cap():
    import resource

    with Path("huge.csv").open("wb") as sparse:
        sparse.truncate(3_000_000_000)
    Path("long.csv").write_bytes(b"1\n" * 20_000_001)
    Path("wide.csv").write_bytes(b"1," * 100_000)
    Path("stray.xlsx").write_bytes(workbook(lambda sheet: sheet.write(1_048_575, 16_383, "x")))
    with zipfile.ZipFile("packed.xlsx", "w") as archive:
        archive.writestr("xl/sharedStrings.xml", " ")
        archive.filelist[0].file_size = 3_000_000_000
    pd.DataFrame({"age": np.zeros(20_000_001, np.int8)}).to_parquet("long.parquet")
    files = ["huge.csv", "long.csv", "wide.csv", "stray.xlsx", "packed.xlsx", "long.parquet"]
    run = make_run({f"books.b{number}": {"kind": "life", "policies": file} for number, file in enumerate(files)})
    done = command(
        "check", write_toml(run), preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (10**9, 10**9))
    )
    assert done.returncode == 2, done.stderr
    assert done.stderr.count("and the limit is") == len(files), done.stderr
