"""Public files, as they were found, against the values that their publishers give."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import thiele
from storage.faults import InputError
from storage.quotes import read_quotes
from storage.tables.reading import read_header, read_table
from storage.tables.source import TableSource
from storage.tables.table import Column
from tests.support import EQUITY, SHARED, checked, make_run, needs_shared

pytestmark = needs_shared
DATA = SHARED / "data"


def read(file, *columns, **options):
    table = read_table((DATA / file).read_bytes(), TableSource(file=file, **options), columns, others=True)
    assert not table.cell_faults
    return table


@pytest.mark.parametrize(
    ("file", "column", "unit", "date", "expected"),
    [
        ("FRB_H15.csv", "RIFLGFCY10_N.B", "percent", "2008-12-31", 0.0225),
        ("FRB_H15.csv", "RIFLGFCM03_N.B", "percent", "2008-12-31", 0.0011),
        ("FED-SVENY.csv", "SVENY30", "percent", "2008-12-31", 0.025021),
        ("eur_sr_30y.csv", 2, "percent", "2008-12-31", 0.03674164),
        ("cpiai.csv", "Index", "decimal", "2020-01-01", 257.971),
        ("cpi.csv", "Euro area", "percent", "2022-10-01", 0.106),
        ("rates.csv", "IR3TIB01EZM156N", "percent", "2020-01-01", -0.00391136363636364),
    ],
)
def test_histories(file, column, unit, date, expected):
    columns = Column("date", "date", required=True, unique=True), Column("value", required=True, may_be_empty=True)
    table = read(f"history/{file}", *columns, columns={"date": 1, "value": column}, units={"value": unit})
    assert table["value"][table["date"] == np.datetime64(date)] == pytest.approx([expected], rel=1e-7)


@pytest.mark.parametrize(
    ("file", "start"),
    [
        ("history/FRB_H15.csv", ["Time Period", "RIFLGFCM01_N.B"]),
        ("mortality/Mx_1x1.txt", ["Year", "Age"]),
        ("mortality/mltper_1x1.txt", ["Year", "Age"]),
        ("mortality/USA_Annuities_2012IAM.csv", ["ANB", "qx(2012)"]),
        ("mortality/Table_Exp_H.csv", ["gen", "age"]),
        ("scenarios/simbel/ESG/Simulation_Deflateurs/Deflateur.csv", ["0", "1"]),
        ("prophet/my_table.fac", ["age", "sex"]),
    ],
)
def test_headers_are_found_unaided(file, start):
    assert read_header((DATA / file).read_bytes(), TableSource(file=file))[:2] == start


@pytest.mark.parametrize(
    ("file", "options", "age", "expected"),
    [
        ("Mx_1x1.txt", {"where": {"year": 2016}, "columns": {"x": "Male"}}, 110, 4.2),
        ("Exposures_1x1.txt", {"where": {"year": 2016}, "columns": {"x": "Male"}}, 65, 332707.61),
        ("mltper_1x1.txt", {"where": {"year": 2016}, "columns": {"x": "qx"}}, 65, 0.01245),
        ("USA_Annuities_2012IAM.csv", {"columns": {"age": "ANB", "x": 4}}, 65, 0.008106),
        ("TGF05_lx.csv", {"where": {"gen": 1960}, "columns": {"x": "valeur"}}, 65, 95488),
        ("Table_Exp_H.csv", {"columns": {"x": "valeur"}}, 65, 97144.00025),
    ],
)
def test_mortality_files(file, options, age, expected):
    table = read(f"mortality/{file}", Column("age", unique=True), Column("x", may_be_empty=True), **options)
    assert table["x"][table["age"] == age].tolist() == [expected]


def test_matrices_of_paths():
    stock = read("scenarios/matrix/esg_stock.csv", Column("11"), header_row=0)["11"]
    assert (len(stock), stock.mean()) == (1000, pytest.approx(153.143324))
    deflator = read("scenarios/simbel/ESG/Simulation_Deflateurs/Deflateur.csv", Column("10"))["10"]
    assert (deflator[0], deflator.mean()) == (0.940898048, pytest.approx(0.94501021))


def test_prophet_files_end_at_the_first_unmarked_line():
    rates = read("prophet/my_table.fac", Column("age"), Column("rate"), Column("sex", "text"))
    assert len(rates) == 20 and rates["rate"][(rates["age"] == 1) & (rates["sex"] == "F")] == [0.11]
    assert read("prophet/footer.rpt", Column("name", "text"))["name"].tolist() == ["Alice", "Bob"]
    assert read("prophet/schema.fac", Column("score"))["score"].tolist() == [98.5, 72]
    assert read("prophet/leading_metadata.rpt", Column("weight_kg"))["weight_kg"].tolist() == [8000, 56000, 15]
    paid = read("prophet/C123456.PRO", Column("paid_to_date", "date"), where={"policy_number": "B1198777"})
    assert paid["paid_to_date"].tolist() == [datetime.date(2022, 3, 11)]


def life_book(file, **options):
    policies = {"file": str(DATA / file), "ignore": "*", "defaults": {"life_table": "base"}, **options}
    return checked(make_run({"books.life": {"kind": "life", "policies": policies}})).books["life"].portfolio.policies


@pytest.mark.parametrize("file", ["C123456.PRO", "C123456.rpt"])
def test_prophet_model_points_as_a_book(file):
    policies = life_book(
        f"prophet/{file}",
        columns={"policy_id": "POLICY_NUMBER", "death_benefit": "SUM_ASSURED", "premium": "ANNUAL_PREM"},
        computed={"age": "AGE_AT_ENTRY + DURATIONIF_M / 12", "term": "POL_TERM_Y - DURATIONIF_M / 12"},
    )
    assert policies["death_benefit"].sum() == 1270000.5
    assert (policies["age"][0], policies["term"][0]) == (56, 14)


def test_lifelib_term_policies_as_a_book():
    policies = life_book(
        "model-points/BasicTerm_ME/model_point_table.xlsx",
        columns={"count": "policy_count", "death_benefit": "sum_assured"},
        computed={"age": "age_at_entry + duration_mth / 12", "term": "policy_term - duration_mth / 12"},
    )
    assert (len(policies), policies["count"].sum(), policies["death_benefit"].sum()) == (10000, 503346, 5060517000)


def test_french_annuities_as_a_book():
    defaults = {"life_table": "base", "term": 0}
    french = life_book(
        "model-points/ret_euro_rest1.csv",
        columns={"policy_id": "num_mp", "annuity": "rente", "count": "nb_contr"},
        defaults=defaults,
    )
    assert (len(french), french["age"][0], french["annuity"][0]) == (6, 82, 265.47)


def control_totals(kind, file, book, defaults, **options):
    policies = {
        "file": str(DATA / "model-points" / file),
        "ignore": "*",
        "defaults": {"life_table": "base", **defaults},
    }
    scenarios = {"scenarios.years": 50, "scenarios.steps_per_year": 12, "scenarios.indices.equity": EQUITY}
    run = make_run({"books.b": {"kind": kind, "policies": policies | options, **book}, **scenarios})
    return checked(run).files.records["books.b.policies"].summary


def test_lifelib_pension_annuities_as_a_book():
    columns = {"age": "annuitant_age", "annuity": "annual_income", "count": "pols_if_init"}
    options = {"columns": columns, "computed": {"guarantee_term": "guarantee_months / 12"}, "where": {"point_id": 1}}
    assert "annuity totals 5,400.00" in control_totals(
        "life", "pension_annuity/model_point_table.csv", {}, {"term": 0}, **options
    )


@pytest.mark.parametrize("file", ["CashValue_ME/model_point_samples.xlsx", "cashflower/model_point_samples.csv"])
def test_single_premium_savings_as_a_unit_linked_book(file):
    columns = {"policy_id": "poind_id", "age": "age_at_entry", "term": "policy_term", "count": "policy_count"}
    columns |= {"account_value": "premium_pp", "death_guarantee": "sum_assured"}
    totals = control_totals("unit-linked", file, {}, {"fund": "equity"}, columns=columns, where={"spec_id": ["A", "B"]})
    assert "account_value totals 1,000,000.00" in totals


def test_with_profit_points_as_books():
    french = control_totals(
        "with-profit",
        "ep_euro1.csv",
        {"fund": {}},
        {"premium_type": "single", "participation": 0.85},
        columns={"term": "terme", "sum_insured": "pm", "technical_rate": "tmg", "count": "nb_contr"},
        computed={"policy_id": "row"},
    )
    assert "sum_insured totals 233.92" in french
    british = control_totals(
        "with-profit",
        "with_profits/model_point_table.csv",
        {"fund": {}},
        {"premium_type": "yearly", "participation": 0.9, "technical_rate": 0},
        where={"chassis": "CWP_endowment"},
        columns={"initial_sum_insured": "sum_assured", "premium": "premium_regular", "elapsed": "duration_inforce"},
        computed={
            "age": "age_at_entry + duration_inforce",
            "term": "policy_term - duration_inforce",
            "sum_insured": "sum_assured + attaching_bonus",
        },
    )
    assert "sum_insured totals 46,900.00" in british


@pytest.mark.parametrize(
    ("file", "column", "rows", "first"),
    [
        ("CashValue_ME/model_point_samples.xlsx", "poind_id", 4, 1),
        ("cashflower/model_point_samples.csv", "sum_assured", 4, 500000),
        ("with_profits/model_point_table.csv", "asset_share_init", 6, 30000),
        ("pension_annuity/model_point_table.csv", "annual_income", 10, 5400),
        ("ep_euro1.csv", "pm", 2, 116.96),
        ("ep_euro1.csv", "tmg", 2, 0.005),
        ("BasicTerm_ME/disc_rate_ann.xlsx", "year", 151, 0),
        ("BasicTerm_ME/mort_table.xlsx", "age", 103, 18),
    ],
)
def test_other_model_points(file, column, rows, first):
    table = read(f"model-points/{file}", Column(column, required=True))
    assert (len(table), table[column][0]) == (rows, first)


@pytest.mark.parametrize(
    ("file", "date", "count", "expected"),
    [("market_20160205.txt", "2016-02-05", 14 * 11, 0.007611), ("marketdata.csv", "2025-02-10", 20 * 14, 0.00680606)],
)
def test_market_quotes(file, date, count, expected):
    data, source = (DATA / "market" / file).read_bytes(), TableSource(file=file)
    pattern = "SWAPTION/RATE_NVOL/EUR/*/*/ATM"
    quotes = read_quotes(data, source, pattern, datetime.date.fromisoformat(date))
    assert len(quotes.values) == count
    assert quotes.values[(quotes.years(0) == 10) & (quotes.years(1) == 10)].tolist() == [expected]
    with pytest.raises(InputError, match=f"the quotes are of {date}"):
        read_quotes(data, source, pattern, datetime.date(2025, 12, 31))


def test_a_prophet_table_as_a_life_table():
    table = {"file": str(DATA / "prophet/my_table.fac"), "column": "rate", "where": {"sex": "F"}}
    run = make_run({"life_tables.base": table, "curve": {"flat": 0}}, life=[{"age": 1, "term": 5, "endowment": 1}])
    assert thiele.value(run, only="reserves").figure("reserve").value == pytest.approx(0.89**5)


def test_lifelib_ultimate_mortality_as_a_life_table():
    file = DATA / "model-points/BasicTerm_ME/mort_table.xlsx"
    survival = (1 - pd.read_excel(file, engine="calamine", index_col=0).loc[60:64].iloc[:, -1]).prod()
    table = {"file": str(file), "column": "5"}
    run = make_run({"life_tables.base": table, "curve": {"flat": 0}}, life=[{"age": 60, "term": 5, "endowment": 1}])
    assert thiele.value(run, only="reserves").figure("reserve").value == pytest.approx(survival)


def test_lifelib_pension_annuities_with_their_dependants():
    options = {
        "columns": {"age": "annuitant_age", "annuity": "annual_income", "partner_age": "dependant_age"},
        "computed": {"guarantee_term": "guarantee_months / 12", "partner_annuity": "annual_income * dependant_pct"},
        "where": {"dependant_present": "True"},
    }
    defaults = {"term": 0, "partner_life_table": "base"}
    totals = control_totals("life", "pension_annuity/model_point_table.csv", {}, defaults, **options)
    assert "8 rows" in totals and "partner_annuity totals 21,600.00" in totals


def test_lifelib_product_specifications_as_a_product_s_table():
    Path("loads.py").write_text(
        "def periods(policy):\n    return 1\n\n\n"
        "def step(policy, basis, pay):\n    pay.loads = policy.premium_pp * basis.load(policy.poind_id)\n"
    )
    folder = DATA / "model-points/CashValue_ME"
    specifications = {"columns": {"spec": 1}, "codes": {"spec": {"A": 1, "B": 2, "C": 3, "D": 4}}}
    book = {
        "kind": "product",
        "product": "loads.py",
        "compiled": False,
        "policies": {"file": str(folder / "model_point_samples.xlsx"), "computed": {"policy_id": "row"}},
        "tables": {
            "load": {"file": str(folder / "product_spec_table.xlsx"), "keys": ["spec"], "column": "load_prem_rate"}
            | specifications
        },
    }
    scenarios = {"scenarios.steps_per_year": 12, "scenarios.rates": {"model": "deterministic"}}
    results = thiele.value(make_run({"books.b": book, "curve": {"flat": 0}, **scenarios}), only="reserves")
    loads = pd.read_excel(folder / "product_spec_table.xlsx", engine="calamine")["load_prem_rate"]
    assert results.figure("reserve").value == pytest.approx(loads @ [500_000, 500_000, 1000, 1000])
