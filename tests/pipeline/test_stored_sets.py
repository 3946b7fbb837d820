import json
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import thiele
from pipeline.stages import generate
from tests.support import CASE_II, EQUITY, checked, faults_of, invoke, make_run, paths_of

FULL = {
    "scenarios.paths": 1100,
    "scenarios.indices.equity": EQUITY,
    "scenarios.mortality": CASE_II,
    "assets.mix": {"equity": 0.3, "long_bond": 0.7},
}
POLICIES = [{"age": 60, "term": 3, "premium": 1, "annuity": 1, "annuity_term": 10}]


def cube(results, measure="risk_neutral"):
    return xr.open_zarr(results.scenarios[measure].url)


def forbid_simulation(monkeypatch):
    monkeypatch.setattr(generate, "simulate", lambda *_: pytest.fail("paths were simulated again"))


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_plain_xarray_reads_what_was_simulated(precision):
    run = make_run(FULL | {"scenarios.precision": precision})
    stored, paths = cube(thiele.generate(run)), paths_of(run)
    assert stored["value"].dims == ("time", "path", "factor")
    assert stored["value"].dtype == precision
    assert stored.attrs["measure"] == "risk_neutral"
    assert list(stored["factor"].values[:3]) == ["deflator", "cash", "zero_price_1y"]
    for factor in stored["factor"].values:
        assert np.array_equal(stored["value"].sel(factor=factor), paths[factor])


def test_workers_change_nothing():
    run = make_run(FULL, life=POLICIES)
    one, two = (thiele.value(run, store=f"store-{workers}", workers=workers) for workers in (1, 2))
    assert one.figures == two.figures
    assert all(cube(one, measure).equals(cube(two, measure)) for measure in ("risk_neutral", "real_world"))
    assert all(one.array(name).equals(two.array(name)) for name in [*one.arrays, *one.cubes])


def test_a_smaller_set_is_the_start_of_a_larger_one():
    small, large = (cube(thiele.generate(make_run(FULL | {"scenarios.paths": paths}))) for paths in (77, 1100))
    assert small["value"].equals(large["value"].isel(path=slice(77)))


def test_sets_and_results_are_reused(monkeypatch):
    run = make_run(FULL, life=POLICIES)
    first = thiele.value(run)
    forbid_simulation(monkeypatch)
    monkeypatch.setattr("pipeline.executor.Executor.fold", lambda *_: pytest.fail("a stage ran again"))
    assert thiele.generate(run).scenarios == first.scenarios
    again = thiele.value(run)
    assert (again.figures, again.notes, again.cubes) == (first.figures, first.notes, first.cubes)
    assert all(again.array(name).identical(first.array(name)) for name in first.arrays)


def test_a_changed_policy_file_cannot_hit_a_stale_result():
    first = thiele.value(make_run(FULL, life=POLICIES))
    doubled = thiele.value(make_run(FULL, life=[POLICIES[0] | {"count": 2}]))
    for name, labels in (
        ("reserve", {}),
        ("hedge", {"asset": "cash"}),
        ("barrier_tce", {"horizon": 1, "level": 0.995}),
    ):
        assert doubled.figure(name, **labels).value == pytest.approx(2 * first.figure(name, **labels).value)


def test_whatever_decides_the_numbers_changes_the_id():
    changes = [
        {},
        {"scenarios.seed": 2},
        {"scenarios.years": 6},
        {"scenarios.rates.volatility": 0.0120001},
        {"scenarios.mortality.trend": 0.009},
        {"scenarios.correlations.rates.equity": 0.1},
        {"curve.nelson_siegel.level": 0.04},
        {"valuation_date": "2026-01-31"},
    ]
    ids = [checked(make_run(FULL | change)).scenarios.ids["risk_neutral"] for change in changes]
    assert len(set(ids)) == len(changes)


def test_a_second_book_is_valued_on_a_set_chosen_by_id(monkeypatch):
    described = make_run(FULL, life=POLICIES)
    set_id = thiele.generate(described).scenarios["risk_neutral"].id
    forbid_simulation(monkeypatch)
    by_id = {key: table for key, table in described.items() if key != "curve"} | {"scenarios": {"id": set_id}}
    assert thiele.value(by_id).figures == thiele.value(described).figures
    assert "describes another set" in faults_of(make_run({"scenarios.id": set_id}))[0]
    assert "this set is of 2025-12-31" in faults_of(by_id | {"valuation_date": "2026-01-31"})[0]


def test_a_set_without_a_manifest_does_not_exist_and_its_blocks_are_kept(monkeypatch):
    run = make_run(FULL)
    reference = thiele.generate(run).scenarios["risk_neutral"]
    manifest = Path(reference.url).with_name("manifest.json")
    before = json.loads(manifest.read_text())
    manifest.unlink()
    shutil.rmtree(Path(reference.url) / "value/c/0/1")
    assert thiele.list_scenarios() == []
    simulated, simulate = [], generate.simulate
    monkeypatch.setattr(generate, "simulate", lambda *given: simulated.append(given[1]) or simulate(*given))
    thiele.generate(run)
    assert simulated == [range(512, 1024)]
    assert json.loads(manifest.read_text()) | {"created": ""} == before | {"created": ""}


@pytest.mark.parametrize("damage", ["flip", "truncate", "remove", "swap"])
def test_damage_is_found_and_refused(damage):
    run = make_run(FULL, life=POLICIES)
    reference = thiele.generate(run).scenarios["risk_neutral"]
    assert invoke("scenarios", "verify", reference.id).exit_code == 0
    chunk = Path(reference.url) / "value/c/0/1/0"
    data, other = chunk.read_bytes(), (Path(reference.url) / "value/c/0/0/0").read_bytes()
    chunk.unlink()
    if damage != "remove":
        flipped = data[:99] + bytes([data[99] ^ 1]) + data[100:]
        chunk.write_bytes({"flip": flipped, "truncate": data[:-9], "swap": other}[damage])
    assert invoke("scenarios", "verify", reference.id).exit_code == 1
    with pytest.raises(thiele.ThieleError, match="is damaged"):
        thiele.value(run)


def test_memory_does_not_grow_with_paths():
    def peak(paths):
        tracemalloc.start()
        thiele.generate(
            make_run({"scenarios.paths": paths, "scenarios.years": 20, "scenarios.steps_per_year": 12}), workers=1
        )
        highest = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return highest

    peak(2)
    assert peak(25_600) < 1.3 * peak(2560)
