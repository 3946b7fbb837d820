"""Life tables through the run file. Rates are seen as the value of one year's death cover without interest."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from esg.simulation import simulate
from tests.support import CASE_II, SHARED, checked, faults_of, make_run, needs_shared
from valuation.book import Request
from valuation.books.life import pooling

FOLDER = SHARED / "data/mortality"
ANNUITANT = [{"age": 65, "term": 0, "annuity": 1}]
LONG = {"columns": {"birth_year": "gen"}, "column": "valeur", "values": "lx"}
SIDE_BY_SIDE = {"header_row": 4, "columns": {"age": 1, "qx": 4}}


def published(file, **options):
    return {"file": str(FOLDER / file), **options}


def rates(table, age, years=1, date="2025-12-31", **policy):
    """q for each of the next years."""
    policies = [{"age": age, "term": term, "endowment": 1, **policy} for term in range(1, years + 1)]
    overrides = {"life_tables.base": table, "curve": {"flat": 0}, "valuation_date": date}
    run = checked(make_run(overrides, life=policies))
    alive = run.books["life"].values_today(run.scenarios.definitions["risk_neutral"]).sum(axis=1)
    return 1 - alive / np.append(1.0, alive[:-1])


@needs_shared
@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (published("t2585.xml"), 0.008106),
        (published("t2585.xml", multiplier=0.8), 0.8 * 0.008106),
        (published("t1137.xml", select="ultimate"), 0.01547),
        (published("th_dc_00_02.csv", column="qx_dc"), 0.01719),
        (published("USA_Annuities_2012IAM.csv", **SIDE_BY_SIDE), 0.008106),
        (published("mltper_1x1.txt", where={"Year": 2016}), 0.01245),
        (published("mltper_1x1.txt", where={"Year": 2016}, column="mx"), -np.expm1(-0.01253)),
        (published("Mx_1x1.txt", where={"Year": 2016}, column="Male", values="mx"), -np.expm1(-0.012531)),
    ],
)
def test_published_rates_at_65(table, expected):
    assert rates(table, 65) == pytest.approx([expected], rel=1e-9)


@needs_shared
@pytest.mark.parametrize(
    ("table", "survivors"),
    [(published("TGF05_lx.csv", **LONG), 95488), (published("Table_Exp_H.csv", **LONG), 97144.00025)],
)
def test_published_survivors_of_the_generation_of_1960(table, survivors):
    run = checked(
        make_run({"life_tables.base": table, "valuation_date": "1960-12-31"}, life=[ANNUITANT[0] | {"age": 0}])
    )
    assert 1e5 * run.books["life"].portfolio.lives.survival([65.0])[0, 0] == pytest.approx(survivors, rel=1e-11)


@needs_shared
def test_italian_survivors():
    assert rates(published("italy-sim.csv", column="SIM81", values="lx"), 40) == pytest.approx([0.00225], abs=5e-6)


@needs_shared
def test_select_rates_in_both_conventions():
    american, british = published("t1137.xml", select="age-at-selection"), published("t2360.xml", select="attained-age")
    assert rates(american, 40, 3, elapsed=0) == pytest.approx([0.00073, 0.0009, 0.00105])
    assert rates(american, 42, elapsed=2) == pytest.approx([0.00105])
    assert rates(american, 65, elapsed=25) == pytest.approx([0.01547])
    assert rates(british, 40, 2, elapsed=0) == pytest.approx([0.000788, 0.000962])
    assert rates(british, 40, elapsed=1) == pytest.approx([0.000887])
    assert rates(british, 40, elapsed=2) == pytest.approx([0.000937])
    # Half a year to the anniversary, within one year of age.
    assert rates(british, 40, elapsed=0.5) == pytest.approx([1 - np.sqrt((1 - 0.000788) * (1 - 0.000887))])


@needs_shared
@pytest.mark.parametrize(
    "scale",
    [published("t2583.xml"), published("USA_Annuities_2012IAM.csv", header_row=4, columns={"age": 1}, column="G2x")],
)
def test_scale_g2_gives_the_published_generation_of_2025(scale):
    table = published("t2585.xml", improvement=scale | {"base_year": 2012})
    expected = pd.read_csv(FOLDER / "USA_Annuities_2012IAM.csv", header=3)["qx"].to_numpy()[:100]
    assert rates(table, 0, 100) == pytest.approx(expected, rel=1e-8)


@needs_shared
@pytest.mark.parametrize(
    ("table", "message"),
    [
        (published("t2583.xml"), "a scale of mortality improvement"),
        (published("t2585.xml", improvement=published("t2585.xml", base_year=2012)), "not a scale"),
        (published("t2360.xml"), "which age their rows go by"),
        (published("t1137.xml", select="attained-age"), "most select rates are above the ultimate"),
        (published("t2360.xml", select="attained-age"), "the years since selection are not known"),
        (published("Mx_1x1.txt", where={"Year": 2016}, column="Female"), "central rates m, not q"),
        (published("Exposures_1x1.txt", where={"Year": 2016}, column="Male"), "exposures"),
        (published("mltper_1x1.txt"), "Choose rows with where"),
        (published("TGF05_lx.csv", column="valeur", values="lx"), "columns.birth_year"),
        (published("Table_Exp_H.csv", column="valeur"), 'values = "lx"'),
        (
            published("USA_Annuities_2012IAM.csv", header_row=4, columns={"age": 1}, column="G2x"),
            "like rates of improv",
        ),
        (published("TGF05_lx.csv", **LONG, improvement={"rate": 0.01, "base_year": 2005}), "improvements in it"),
    ],
)
def test_other_things_given_as_q_are_caught(table, message):
    assert message in faults_of(make_run({"life_tables.base": table}, life=ANNUITANT))[0]


def test_a_table_with_lives_left_must_be_closed_on_purpose():
    Path("lx.csv").write_text("age,lx\n64,1000\n65,800\n66,600\n")
    assert "close = true" in faults_of(make_run({"life_tables.base": {"file": "lx.csv"}}, life=ANNUITANT))[0]
    assert rates({"file": "lx.csv", "close": True}, 65, 2) == pytest.approx([0.25, 1])


def test_improvements_by_calendar_year_go_on_at_the_last_rate():
    Path("q.csv").write_text("age,qx\n" + "".join(f"{age},0.1\n" for age in range(60, 70)))
    Path("scale.csv").write_text("age,year,improvement\n60,2024,0.15\n60,2025,0.1\n60,2026,0.05\n")
    table = {"file": "q.csv", "improvement": {"file": "scale.csv", "base_year": 2024}}
    assert rates(table, 60, 3) == pytest.approx([0.09, 0.09 * 0.95, 0.09 * 0.95**2])


def test_select_and_generational_tables_in_rows():
    rows = [f"{age},{duration},{(age - 50 + 10 * duration) / 1000}" for age in range(58, 66) for duration in range(3)]
    Path("select.csv").write_text("\n".join(["age,duration,qx", *rows]))
    by_entry, by_age = ({"file": "select.csv", "select": select} for select in ("age-at-selection", "attained-age"))
    assert rates(by_entry, 60, 4, elapsed=0) == pytest.approx([0.010, 0.020, 0.030, 0.031])
    assert rates(by_age, 60, 4, elapsed=0) == pytest.approx([0.010, 0.021, 0.032, 0.033])
    Path("born.csv").write_text("birth_year,age,qx\n1960,65,0.2\n1960,66,0.3\n1961,65,0.1\n1961,66,0.15\n")
    assert rates({"file": "born.csv"}, 65) == pytest.approx([0.2])
    assert rates({"file": "born.csv"}, 65, date="2026-01-01") == pytest.approx([0.1])
    late = make_run({"life_tables.base": {"file": "born.csv"}, "valuation_date": "2030-12-31"}, life=ANNUITANT)
    assert "covers 1960 to 1961" in faults_of(late)[0]


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize("table", [published("TGF05_lx.csv", **LONG), published("t2360.xml", select="attained-age")])
def test_pooled_lives_stand_for_exact_ones(table, monkeypatch):
    random = np.random.default_rng(7)
    policies = [
        {"age": age, "elapsed": random.uniform(0, 5), "term": 0, "annuity": 1, "payments": "yearly"}
        for age in random.uniform(60, 80, 200)
    ]
    overrides = {
        "life_tables.base": table,
        "scenarios.mortality": CASE_II,
        "scenarios.years": 20,
        "scenarios.paths": 64,
    }
    run = checked(make_run(overrides, life=policies))
    definition = run.scenarios.definitions["risk_neutral"]
    paths = simulate(definition, range(64))
    pooled = run.books["life"].projector(Request(definition))(paths).reserve
    monkeypatch.setattr(pooling, "_EXACT_AGES", 1000)
    errors = np.abs(pooled / run.books["life"].projector(Request(definition))(paths).reserve - 1)
    assert 0 < errors[0].max() < 1e-6 and errors.mean() < 1e-5 and errors.max() < 5e-5
