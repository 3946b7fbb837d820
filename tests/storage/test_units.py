"""Numbers that are not in the unit that their column is read in."""

import datetime
from pathlib import Path

import pandas as pd
import pytest
import xlsxwriter

from tests.storage.test_tables import read, refusal
from tests.support import EQUITY, checked, faults_of, make_run

LIFE = {"age": 40, "term": 10, "death_benefit": 1000}
UNIT_LINKED = {"fund": "equity", "age": 40, "term": 5, "account_value": 100}
WITH_PROFIT = {"age": 40, "term": 5, "premium_type": "single", "sum_insured": 100}
WITH_PROFIT |= {"technical_rate": 0.01, "participation": 0.8}


def book_run(kind, row, **options):
    pd.DataFrame([{"policy_id": 1, "life_table": "base", **row}]).to_csv("p.csv", index=False)
    book = {"kind": kind, "policies": {"file": "p.csv", **options}} | ({"fund": {}} if kind == "with-profit" else {})
    return make_run({"books.b": book, "scenarios.indices.equity": EQUITY, "scenarios.steps_per_year": 12})


def summary(run):
    return checked(run).files.records["books.b.policies"].summary


@pytest.mark.parametrize(
    ("kind", "row", "column", "percent"),
    [
        ("with-profit", WITH_PROFIT, "technical_rate", 0.25),
        ("with-profit", WITH_PROFIT, "participation", 85),
        ("with-profit", WITH_PROFIT, "retained_return", 0.2),
        ("with-profit", WITH_PROFIT, "minimum_bonus", 0.25),
        ("unit-linked", UNIT_LINKED, "fee", 1.5),
        ("unit-linked", UNIT_LINKED, "premium_charge", 3.2),
        ("unit-linked", UNIT_LINKED, "death_guarantee_of_premium", 100),
    ],
)
def test_a_book_s_rates_in_percent(kind, row, column, percent):
    assert f'{column} = "percent"' in faults_of(book_run(kind, row | {column: percent}))[0]
    understood = f"{column} from {percent:.4f}%"
    assert understood in summary(book_run(kind, row | {column: f"{percent}%"}))
    assert understood in summary(book_run(kind, row | {column: percent}, units={column: "percent"}))


@pytest.mark.parametrize("cells", [{"endowment": "60%"}, {"Endowment (%)": 60}, {"term": "50%"}])
def test_amounts_and_terms_are_not_percentages(cells):
    assert "does not hold rates" in faults_of(book_run("life", LIFE | cells))[0]


def test_a_share_of_a_policy_is_read_once_its_unit_is_given():
    assert "count totals 0.50" in summary(book_run("life", LIFE | {"count": "50%"}, units={"count": "percent"}))


def test_an_amount_formatted_as_a_percentage_is_refused():
    with xlsxwriter.Workbook("p.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["id", "a"])
        sheet.write(0, 1, "premium")
        sheet.write(1, 1, 0.6, book.add_format({"num_format": "0%"}))
    assert "row 2, column premium" in refusal(Path("p.xlsx").read_bytes())


@pytest.mark.parametrize(
    ("column", "heading", "unit", "expected"),
    [
        ("term", "Term (months)", "months", 2),
        ("term", "TERM_M", "months", 2),
        ("term", "TermMonths", "months", 2),
        ("death_benefit", "Death benefit ('000)", "thousands", 24_000),
        ("death_benefit", "VS in TEUR", "thousands", 24_000),
        ("death_benefit", "Sum (EURm)", "millions", 24_000_000),
        ("premium", "MONTHLY_PREM", "per-month", 288),
    ],
)
def test_a_heading_that_names_a_unit_needs_it_confirmed(column, heading, unit, expected):
    row, columns = {name: v for name, v in LIFE.items() if name != column} | {heading: 24}, {column: heading}
    assert f'{column} = "{unit}"' in faults_of(book_run("life", row, columns=columns))[0]
    for given, value in ((unit, expected), (1, 24)):
        run = checked(book_run("life", row, columns=columns, units={column: given}))
        assert run.books["b"].portfolio.policies[column].tolist() == [value]


def test_a_formula_needs_the_unit_of_a_heading_confirmed():
    content, computed = "id,pension,Share (%)\na,1000,60\n", {"premium": "pension * share"}
    assert '"Share (%)" = "percent"' in refusal(content, computed=computed)
    assert read(content, computed=computed, units={"Share (%)": "percent"})["premium"].tolist() == [600]
    assert read(content, computed={"premium": "pension * share / 100"}, units={"Share (%)": 1})["premium"] == [600]


def test_ditto_marks_do_not_swallow_a_row():
    assert "row 2: a quoted cell runs on" in refusal('id,premium,name\na,1,"\nb,2,"\nc,3,Kim\n')
    assert read('id,premium,name\na,1,"Kim\nLane 1, Town"\nb,2,Lee\n')["premium"].tolist() == [1, 2]


def test_a_workbook_of_excel_97():
    """Its rates are formatted as percentages, and its dates are day numbers with a format."""
    data = Path(__file__).with_name("policies.xls").read_bytes()
    assert "Set `sheet`" in refusal(data)
    table = read(data, sheet="Policies")
    assert (table["id"].tolist(), table.rows.tolist()) == (["007", "Müller"], [4, 5])
    assert (table["premium"].tolist(), table["rate"].tolist()) == ([1234.5, 1.234], [0.032, 0.005])
    assert table["start"].tolist() == [datetime.date(2020, 2, 1), datetime.date(1999, 12, 31)]
    assert read(data, sheet="Doubtful")["rate"].tolist() == [0.032]
    assert read(data, sheet="Policies", units={"rate": "percent"})["rate"].tolist() == [0.032, 0.005]
    assert read(data, sheet="Doubtful", units={"rate": "decimal"})["rate"].tolist() == [0.032]
    assert "not a readable workbook" in refusal(data[:2000], sheet="Policies")
