import json
import tomllib
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import thiele
from esg.models.imported import interpolation_weights
from esg.paths import Paths
from pipeline.stages.definitions import definition_of
from storage.store import Store
from tests.support import CASE_II, EQUITY, SHARED, faults_of, invoke, make_run, needs_shared, paths_of
from thiele.exchange import export_scenarios, import_scenarios

TENORS = [1, 2, 3, 5, 10, 20, 30]
SET = {"scenarios.paths": 600, "scenarios.indices.equity": EQUITY, "scenarios.tenors": TENORS}
BONDS = [f"zero_price_{tenor}y" for tenor in TENORS]
POLICIES = [{"age": 60, "term": 3, "premium": 1, "annuity": 1, "annuity_term": 20}]
MATRIX = {"valuation_date": "2025-12-31", "measure": "real_world", "layout": "matrix", "steps_per_year": 1}


def generated(overrides=None, measure="risk_neutral"):
    run = make_run(SET | (overrides or {}), life=POLICIES)
    return run, thiele.generate(run).scenarios[measure].id


def on_set(run, set_id, **keys):
    return {key: table for key, table in run.items() if key != "curve"} | {"scenarios": {"id": set_id, **keys}}


def stored_paths(set_id):
    stored = Store.at("thiele-store").open(set_id)
    return Paths(definition_of(stored), stored.cube.layout.paths_of(0), lambda name: stored.read(0, name))


def import_faults(description):
    with pytest.raises(thiele.InputError) as caught:
        import_scenarios(description)
    assert not Path("thiele-store/sets").exists()
    return str(caught.value)


def matrix(name, rows):
    Path(name).write_text("\n".join(",".join(map(str, row)) for row in rows))
    return name


@pytest.mark.parametrize("layout", ["wide", "matrix", "simbel", "academy", "parquet", "netcdf"])
def test_export_then_import_gives_the_same_figures_with_a_mortality_factor(layout):
    run, set_id = generated({"scenarios.mortality": CASE_II, "scenarios.sampling.method": "antithetic"})
    assert invoke("scenarios", "export", set_id, "out", "--layout", layout).exit_code == 0
    done = invoke("scenarios", "import", "out/import.toml", "--name", "theirs", "--json")
    assert done.exit_code == 0 and json.loads(done.stdout)["id"] != set_id
    before, after = thiele.value(run).table(), thiele.value(on_set(run, "theirs")).table()
    pd.testing.assert_frame_equal(before, after, check_exact=layout != "academy", rtol=1e-12)


def test_other_tools_read_the_chosen_factors_dates_and_paths():
    _, set_id = generated({"scenarios.steps_per_year": 4})
    expected = thiele.open_scenarios(set_id)["value"].sel(factor="equity").to_numpy()[0:13:2, 500:520]
    choice = ("--factors", "equity,cash", "--years", 3, "--steps-per-year", 2, "--paths", "501-520")
    for layout in ("wide", "parquet", "netcdf", "simbel"):
        assert invoke("scenarios", "export", set_id, layout, "--layout", layout, *choice).exit_code == 0
    for table in (
        pd.read_csv("wide/scenarios.csv"),
        pd.read_parquet("parquet/scenarios.parquet"),
    ):
        assert list(table) == ["Trial", "Timestep", "Time", "equity", "cash"] and table["Trial"][0] == 501
        assert np.array_equal(table.pivot(index="Time", columns="Trial", values="equity"), expected)
    with xr.open_dataset("netcdf/scenarios.nc") as dataset:
        assert np.array_equal(dataset["equity"], expected) and dataset["time"][-1] == 3
    assert np.allclose(pd.read_csv("simbel/equity.csv", sep=";", decimal=",").T, expected, rtol=1e-14)
    for wrong in (("--paths", "601"), ("--years", 9), ("--factors", "equty"), ("--steps-per-year", 3)):
        assert invoke("scenarios", "export", set_id, "bad", *wrong).exit_code == 2
    assert invoke("scenarios", "export", set_id, "wide").exit_code == 2
    assert not Path("bad").exists()


def test_without_its_model_a_set_prices_from_its_tenors_and_reports_the_error():
    run, set_id = generated({"scenarios.mortality": CASE_II})
    export = export_scenarios(set_id, "out", factors=["deflator", "equity", "mortality", *BONDS])
    assert "interpolates the exported bonds" in export.notes[0]
    imported = import_scenarios("out/import.toml")
    assert imported.validated and imported.model == "imported"
    before, after = thiele.value(run), thiele.value(on_set(run, imported.id))
    assert after.figure("reserve").value == pytest.approx(before.figure("reserve").value, rel=1e-12)
    assert after.figure("deflated_cash_flows").value == pytest.approx(
        before.figure("deflated_cash_flows").value, rel=1e-4
    )
    assert any("left out is recovered" in note for note in after.notes)

    reported = after.array("scenarios/risk_neutral/interpolation_error")["value"].sel(statistic="largest")
    truth, ours = stored_paths(set_id), stored_paths(imported.id)
    assert np.allclose(ours.zero_price(10), truth.zero_price(10), rtol=1e-13)
    worst = max(1e4 * np.abs(np.log(ours.zero_price(m) / truth.zero_price(m))).max() / m for m in (4, 7, 15, 25))
    assert 0 < worst < reported[2:-1].max()


@given(st.lists(st.integers(1, 100), min_size=1, max_size=8, unique=True), st.floats(0, 150))
def test_interpolation_meets_the_tenors_and_keeps_a_parallel_shift(tenors, wanted):
    tenors = tuple(map(float, sorted(tenors)))
    assert np.allclose(interpolation_weights(tenors, np.array(tenors)), np.eye(len(tenors)))
    assert interpolation_weights(tenors, np.array(wanted)) @ tenors == pytest.approx(wanted, abs=1e-8)


def test_what_an_imported_set_cannot_do_is_refused_at_check():
    mix = {"assets.mix": {"equity": 0.3, "long_bond": 0.7}}
    run, neutral = generated(mix)
    real = thiele.generate(run).scenarios["real_world"].id
    for name, set_id, factors in (
        ("bare", neutral, ["deflator", "equity"]),
        ("real", real, ["cash", "equity", *BONDS]),
    ):
        export_scenarios(set_id, name, factors=factors)
        import_scenarios(f"{name}/import.toml", name=name)
    faults = "\n".join(faults_of(on_set(run, "bare")))
    assert "need bond prices" in faults and "none can be generated from an imported set" in faults
    mixed = on_set(run, neutral, real_world={"id": "real"})
    assert 'rebalancing = "each-step"' in faults_of(mixed)[0]
    assert (
        "different curves"
        in faults_of(make_run({"curve.nelson_siegel.level": 0.04, "scenarios.real_world.id": "real"}))[0]
    )
    assert "cannot be simulated" in faults_of(make_run({"scenarios.rates": {"model": "imported"}}))[0]

    each_step = {"assets.rebalancing": "each-step"}
    ours, theirs = (thiele.value(given, only="risk", overrides=each_step) for given in (run, mixed))
    labels = {"horizon": 1, "level": 0.995}
    assert theirs.scenarios["real_world"].validated is None
    assert theirs.figure("terminal_var", **labels).value == pytest.approx(
        ours.figure("terminal_var", **labels).value, rel=1e-3
    )


@pytest.mark.parametrize("layout", ["wide", "by-parameter"])
def test_moodys_layouts_with_commas_in_names_and_returns(layout):
    paths = paths_of(make_run(SET | {"scenarios.paths": 40}))
    returns = np.vstack([np.full(40, np.nan), paths["equity"][1:] / paths["equity"][:-1] - 1])
    spot = "ESG.Economies.EUR.NominalSpotRate(Govt, 10, 3)"
    columns = {"ESG.Deflator": paths["deflator"], spot: 100 * (paths["zero_price_10y"] ** -0.1 - 1), "E": returns}
    index = pd.MultiIndex.from_product([range(1, 41), range(6)], names=["Trial", "Timestep"])
    table = pd.DataFrame({name: values.T.ravel() for name, values in columns.items()}, index)
    (table if layout == "wide" else table.rename_axis(columns="Parameter").stack().unstack("Timestep")).to_csv("m.csv")
    description = MATRIX | {"measure": "risk_neutral", "layout": layout, "file": "m.csv", "extend_curve": "implied"}
    description |= {
        "deflator": {"column": "ESG.Deflator", "unit": "level"},
        "indices": {"equity": {"column": "E", "unit": "return"}},
        "bonds": [{"tenor": 10, "column": spot, "unit": "zero-rate", "compounding": "yearly", "percent": True}],
    }
    lines = Path("m.csv").read_text().splitlines()
    Path("cut.csv").write_text("\n".join(lines[:-1]))
    assert ("trial 40 ends at step 4" if layout == "wide" else "disagree on the number of paths") in import_faults(
        description | {"file": "cut.csv"}
    )
    Path("typo.csv").write_text("\n".join([*lines[:2], lines[2] + "x", *lines[3:]]))
    assert "row 3, column" in import_faults(description | {"file": "typo.csv"})
    Path("mixed.csv").write_text("\n".join([lines[0], *lines[:0:-1]]))
    assert "Sort the rows" in import_faults(description | {"file": "mixed.csv"})
    set_id = import_scenarios(description).id
    pd.read_csv("m.csv").to_csv("french.csv", sep=";", decimal=",", index=False, encoding="utf-8-sig")
    assert import_scenarios(description | {"file": "french.csv"}).id == set_id
    ours = stored_paths(set_id)
    for name in ("cash", "equity", "zero_price_10y"):
        assert np.allclose(ours[name], paths[name], rtol=1e-12)
    assert ours.economy.curve.discount(13) == pytest.approx((paths["deflator"] * paths["zero_price_10y"])[3].mean())


def test_academy_par_yields_are_bootstrapped():
    _, set_id = generated({"scenarios.paths": 20, "scenarios.steps_per_year": 12, "scenarios.years": 2})
    export_scenarios(set_id, "out", layout="academy")
    par = {"unit": "par-yield", "compounding": "half-yearly"}
    tenors = {"3m": 0.25, "6m": 0.5} | {f"{years}y": years for years in (1, 2, 3, 5, 7, 10, 20, 30)}
    description = MATRIX | {"steps_per_year": 12, "header": False, "cash": {"file": "out/cash.csv", "unit": "growth"}}
    bonds = [par | {"tenor": tenor, "file": f"out/UST_{name}.csv"} for name, tenor in tenors.items()]
    ours, truth = stored_paths(import_scenarios(description | {"bonds": bonds}).id), stored_paths(set_id)
    for tenor, error in ((0.25, 1e-13), (1, 1e-13), (10, 1e-3)):
        assert np.allclose(ours[f"zero_price_{tenor:g}y"], truth.zero_price(tenor), rtol=error)
    flat = matrix("flat.csv", [[0.04] * 25] * 20)
    level = import_scenarios(description | {"bonds": [bond | {"file": flat} for bond in bonds]})
    assert np.allclose(stored_paths(level.id)["zero_price_30y"], 1.02**-60, rtol=1e-13)


def test_the_dnb_layout_goes_out_and_comes_back():
    _, set_id = generated({"scenarios.paths": 30, "scenarios.real_world": {}}, "real_world")
    export = export_scenarios(set_id, "out", layout="dnb")
    assert any("no bank account or deflator" in note for note in export.notes)
    ours, truth = stored_paths(import_scenarios("out/import.toml").id), stored_paths(set_id)
    assert np.allclose(ours["equity"], truth["equity"], rtol=1e-13)
    assert np.allclose(ours["zero_price_50y"], truth.zero_price(50), rtol=1e-11)
    assert np.allclose(ours["cash"][2], 1 / (truth.zero_price(1)[0] * truth.zero_price(1)[1]), rtol=1e-12)


@needs_shared
def test_the_dnb_workbook_with_its_published_parameters():
    folder = SHARED / "data/scenarios/dnb"
    essentials, returns = (next(folder.glob(pattern)) for pattern in ("*essentials*", "*verbeterd*"))
    description = MATRIX | {"layout": "dnb", "file": str(essentials)}
    assert "Use the whole set" in import_faults(description)
    sheets = pd.read_excel(
        essentials, ["7_Renteparameter_phi_N", "8_Renteparameter_Psi_N"], header=None, engine="calamine"
    )
    phi, psi = (sheet.to_numpy() for sheet in sheets.values())
    equity = pd.read_excel(returns, "4_Aandelenrendement", header=None, engine="calamine")[:3]
    state = np.array([0.018267144336, -0.00216893493533531, 0.01])
    sheets |= {f"{number}_X": pd.DataFrame(np.full((3, 101), x)) for number, x in enumerate(state, 1)}
    sheets |= {"4_Aandelenrendement": equity, "5_EU": 0 * equity, "6_NL": 0 * equity + 0.02}
    with pd.ExcelWriter("dnb.xlsx") as workbook:
        for name, sheet in sheets.items():
            sheet.to_excel(workbook, sheet_name=name, header=False, index=False)
    ours = stored_paths(import_scenarios(description | {"file": "dnb.xlsx"}).id)
    assert ours["equity"][1, 0] == pytest.approx(1.14178018558333894)
    assert ours["inflation_nl"][100, 0] == pytest.approx(1.02**100)
    assert ours["zero_price_10y"][7, 0] == pytest.approx(np.exp(phi[9, 7] + psi[9] @ state))


@needs_shared
def test_simbel_as_it_is_published():
    folder = SHARED / "data/scenarios/simbel/ESG"
    indices = {
        "equity": "ActionsGlobales",
        "other": "ActionsAutres",
        "property": "Immobilier",
        "inflation": "Inflation",
    }
    description = MATRIX | {
        "valuation_date": "2016-12-31",
        "measure": "risk_neutral",
        "header": True,
        "deflator": {"file": f"{folder}/Simulation_Deflateurs/Deflateur.csv", "unit": "level"},
        "indices": {
            name: {"file": f"{folder}/Simulation_Indices/{file}.csv", "unit": "level", "traded": name != "inflation"}
            for name, file in indices.items()
        },
        "curves": {
            "files": f"{folder}/Simulation_CourbeDesTaux/Courbe_Taux_dans_{{step}}_an_*.csv",
            "unit": "zero-rate",
            "compounding": "yearly",
        },
    }
    faults = import_faults(description)
    assert all(text in faults for text in ("30 in", "49 in", "50 in", "paths = 30", "years = 10"))
    description |= {"paths": 30, "years": 10}
    assert "extend_curve" in import_faults(description)
    imported = import_scenarios(description | {"extend_curve": "flat-forward"})
    ours = stored_paths(imported.id)
    assert ours["deflator"][10, 0] == 0.940898048
    assert ours.economy.curve.discount(10) == pytest.approx(1.00571**-10)
    run = make_run({"valuation_date": "2016-12-31"}, life=POLICIES)
    results = thiele.value(on_set(run, imported.id))
    simulated = results.figure("deflated_cash_flows")
    assert simulated.value == pytest.approx(results.figure("reserve").value, abs=4 * simulated.standard_error)


@needs_shared
def test_the_r_package_matrices():
    folder = SHARED / "data/scenarios/matrix"
    description = MATRIX | {
        "measure": "risk_neutral",
        "header": False,
        "extend_curve": "implied",
        "cash": {"file": f"{folder}/esg_shortrate.csv", "unit": "short-rate", "compounding": "continuous"},
        "indices": {"stock": {"file": f"{folder}/esg_stock.csv", "unit": "level"}},
    }
    cube = import_scenarios(description).open()["value"]
    assert float(cube.sel(factor="stock", time=10).mean()) == pytest.approx(1.53143324)
    assert float(cube.sel(factor="cash", time=1)[0]) == pytest.approx(np.exp(0.0034327))


@pytest.mark.parametrize(
    ("rows", "change", "message"),
    [
        ([[1, 1.02], [1, 1.03]], {"steps_per_year": None}, "steps_per_year"),
        ([[1, 1.02], [1, 1.03]], {"header": None}, "first row is a header"),
        ([[1, 1.02], [1, 1.03]], {"cash": {}}, "cash.unit: this key is missing"),
        ([[0.01, 0.02]] * 2, {"cash": {"unit": "short-rate"}}, "compounding must be stated"),
        ([[1.5, 1.9]] * 2, {"cash": {"unit": "short-rate", "compounding": "yearly"}}, "too large for a rate"),
        ([[1, 1.02], [1, 1.03]], {"cash": {"unit": "return"}}, "at time 0 must be 0"),
        ([[1, 1, 1.02], [2, 1, 1.03]], {}, "path_column"),
        ([[0, 1, 2], [1, 1.1, 1.2], [1, 1.1, 1.2]], {}, "header = true"),
        ([[0, 0.5, 1], [1, 1.1, 1.2], [1, 1.1, 1.2]], {"header": True}, "1 steps a year"),
        ([[1, 1.02, 1.1], [1, "x", 1.1]], {}, "row 2, column 2: 'x' is not a number"),
        ([[1, 1.02, 1.1], [1, "inf", 1.1]], {}, "row 2, column 2"),
        ([[1, 1.02, 1.1], [1, 1.03]], {}, "row 2: the row has 2 numbers"),
        ([[1, 1.02], [], [1, 1.03]], {}, "row 2: this row is empty"),
        ([[1, 1.02], [1, -1]], {}, "cannot be a level, on path 2 at step 1"),
        ([[1, 1.02], [1, 1.03]], {"paths": 3}, "too few paths"),
        (
            [[1, 1.02], [1, 1.03]],
            {"measure": "risk_neutral", "deflator": {"file": "cash.csv", "unit": "level"}},
            "1 / cash",
        ),
    ],
)
def test_nothing_is_guessed(rows, change, message):
    description = MATRIX | {"header": False, "curve": {"flat": 0.02}, "cash": {"unit": "level"}} | change
    description["cash"] = description["cash"] | {"file": matrix("cash.csv", rows)}
    assert message in import_faults({key: value for key, value in description.items() if value is not None})


def test_a_set_that_leaks_fails_validation_and_importing_again_mends_damage():
    _, set_id = generated()
    export_scenarios(set_id, "out", layout="matrix", factors=["deflator", "equity"])
    equity = pd.read_csv("out/equity.csv")
    (equity * 1.05 ** np.arange(6)).to_csv("out/equity.csv", index=False)
    done = invoke("scenarios", "import", "out/import.toml", "--json")
    reference = json.loads(done.stdout)
    assert (done.exit_code, reference["validated"]) == (1, False)
    Path(reference["url"], "value/c/0/1/0").unlink()
    assert "import its files again" in invoke("scenarios", "repair", reference["id"]).stderr
    import_scenarios("out/import.toml")
    assert thiele.verify_scenarios(reference["id"]) == []


@pytest.mark.slow
def test_export_and_import_stream(monkeypatch):
    monkeypatch.setattr("storage.exchange.readers._BATCH", 2**14)

    def peak(paths):
        _, set_id = generated({"scenarios.paths": paths, "scenarios.years": 2, "scenarios.steps_per_year": 12})
        tracemalloc.start()
        export_scenarios(set_id, f"out-{paths}", factors=["deflator", "equity"])
        assert tomllib.loads(Path(f"out-{paths}/import.toml").read_text())["layout"] == "wide"
        import_scenarios(f"out-{paths}/import.toml", workers=1)
        highest = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return highest

    peak(4)
    assert peak(3072) - peak(1024) < 2048 * 25 * 2 * 8 / 2  # half of what the further paths' numbers take


@pytest.mark.slow
@pytest.mark.parametrize(("example", "whole"), [("pension-fund", True), ("own-product", False)])
def test_other_books_are_valued_on_an_export_that_came_back(example, whole, monkeypatch):
    monkeypatch.chdir(thiele.init("example", example=example).parent)
    run = tomllib.loads(Path("run.toml").read_text())
    run["scenarios"] |= {"paths": 64, "tenors": TENORS, "real_world": {}}
    before, ids = thiele.value(run, only="reserves"), {}
    for measure, reference in thiele.generate(run).scenarios.items():
        factors = None if whole else ["deflator", "cash", "equity", *BONDS]
        export_scenarios(reference.id, measure, layout="parquet", factors=factors)
        ids[measure] = import_scenarios(f"{measure}/import.toml").id
    kept = {key: table for key, table in run["scenarios"].items() if key == "bond_market"}
    after = thiele.value(
        on_set(run, ids["risk_neutral"], real_world={"id": ids["real_world"]}, **kept), only="reserves"
    )
    for name in ("reserve", "deflated_cash_flows"):
        figure = before.figure(name)
        assert after.figure(name).value == pytest.approx(figure.value, abs=0 if whole else figure.standard_error / 20)


@pytest.mark.parametrize("file", ["wide.csv", "wide.parquet"])
def test_a_column_of_times_must_agree_with_the_step(file):
    table = pd.DataFrame({"Trial": [1, 1, 2, 2], "Timestep": [0, 1] * 2, "Time": [0, 0.0833] * 2, "cash": [1, 1.1] * 2})
    (table.to_csv if file.endswith("csv") else table.to_parquet)(file, index=False)
    description = MATRIX | {"layout": "wide", "file": file, "cash": {"column": "cash", "unit": "level"}}
    description["curve"] = {"flat": 0.02}
    assert "Set steps_per_year = 12" in import_faults(description)
    assert import_scenarios(description | {"steps_per_year": 12}).paths == 2
