"""The close as operators run it, on a real Prefect server on loopback."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import thiele
from tests.closes import DECEMBER, NOVEMBER, closed, company, dated_company, moved, steps
from tests.support import SHARED, command, needs_shared, write_toml
from tests.system.servers import eventually, running
from thiele.closes import list_closes, open_close

pytestmark = pytest.mark.slow
MARKUP = "<img src=x> | [link](x) *bold* {brace} %s\n# heading"
HOOKED = """
import os, signal, sys
from pipeline.closing import steps
from storage.faults import StoreError
from storage.outages import OutageError
from thiele.__main__ import main

hedges, fault, calls = steps._STAGES["hedges"], sys.argv.pop(1), []

def failing(session):
    calls.append(fault)
    hedges(session)
    if fault == "kill":
        os.kill(os.getpid(), signal.SIGTERM if os.name == "nt" else signal.SIGKILL)
    if fault == "damage":
        raise StoreError("A chunk is damaged.")
    if fault == "down" or len(calls) < 3:
        raise OutageError("The store is down.")

steps._STAGES["hedges"] = failing
main()
"""
IN_A_NOTEBOOK = """
import asyncio, datetime, thiele

async def cell():
    overrides = {"scenarios.paths": 64, "close.previous": datetime.date(2025, 11, 30)}
    print(thiele.schedule("{date}.toml", name="pooled", cron="0 6 29 2 *", work_pool="closes", overrides=overrides))
    thiele.schedule("{date}.toml")

asyncio.run(cell())
"""


@pytest.fixture
def api(server, monkeypatch):
    """The server, for commands that run among a user's own `flows/` and `pipeline.py`."""
    monkeypatch.setenv("PREFECT_API_URL", str(server.base_url).rstrip("/"))
    monkeypatch.setenv("PREFECT_RUNNER_POLL_FREQUENCY", "1")
    monkeypatch.setenv("THIELE_RETRY_DELAY", "0.1")
    Path("flows").mkdir()
    for name in ("pipeline.py", "flows/__init__.py"):
        Path(name).write_text("raise SystemExit('the wrong module ran')")
    return server


def of_run(api, kind, run):
    return api.post(f"/{kind}/filter", json={"flow_runs": {"id": {"any_": [run["id"]]}}}).json()


def last_run(api):
    return api.post(
        "/flow_runs/filter", json={"sort": "START_TIME_DESC", "flow_runs": {"start_time": {"is_null_": False}}}
    ).json()[0]


def finished_task(api, run, name):
    def find():
        tasks = [task for task in of_run(api, "task_runs", run) if task["name"] == name]
        return tasks and tasks[0]["state_type"] in ("COMPLETED", "FAILED") and tasks[0]

    return eventually(find)


def test_a_triggered_deployment_publishes_the_close(api):
    run = dated_company()
    closed(run | {"valuation_date": NOVEMBER})
    run["gates"]["control_totals"] = {"life": {"rows": 3}}
    # Not due for a year or more, so that only the triggered run starts.
    with running("thiele", "schedule", write_toml(run), "--cron", "0 6 29 2 *") as serving:

        def deployed():
            assert serving.poll() is None
            return api.get("/deployments/name/thiele-close/monthly").json().get("id")

        deployment = eventually(deployed)
        request = {"parameters": {"valuation_date": DECEMBER, "gate_overrides": {"control_totals": MARKUP}}}
        started = api.post(f"/deployments/{deployment}/create_flow_run", json=request).raise_for_status().json()

        def ended():
            state = api.get(f"/flow_runs/{started['id']}").json()["state"]
            return state["type"] in ("COMPLETED", "FAILED", "CRASHED") and state

        state = eventually(ended)
        assert (state["type"], state["message"]) == ("COMPLETED", "Published company/2025-12-31@1")
        for name in (
            "inputs",
            "data",
            "scenarios",
            "reserves",
            "hedges",
            "risk",
            "capital",
            "change",
            "publish",
            "report",
        ):
            assert finished_task(api, started, name)["state_type"] == "COMPLETED"
        logs = {"logs": {"flow_run_id": {"any_": [started["id"]]}}}
        for entry in ("Gate martingale_tests passed", "Gate control_totals was overridden"):
            eventually(lambda entry=entry: entry in api.post("/logs/filter", json=logs).text)
    published = open_close(DECEMBER)
    assert (published.previous, published.gate_overrides) == ("company/2025-11-30@1", {"control_totals": MARKUP})
    assert Path(f"thiele-results/{DECEMBER}/report.html").exists()
    artifacts = {artifact["key"]: artifact["data"] for artifact in of_run(api, "artifacts", started)}
    assert set(artifacts) == {"company-gates", "company-figures", "company-change"}
    assert "overridden" in artifacts["company-gates"]
    assert not set(artifacts["company-gates"]) & set("<>[]*{}")


def test_a_scheduled_run_closes_the_month_before_it_was_due(api):
    with running(
        "thiele",
        "schedule",
        write_toml(dated_company()),
        "--name",
        "late",
        "--cron",
        "0 6 29 2 *",
        "--timezone",
        "Europe/Berlin",
    ):
        deployment = eventually(lambda: api.get("/deployments/name/thiele-close/late").json().get("id"))
        due = {"type": "SCHEDULED", "state_details": {"scheduled_time": "2025-11-30T23:30:00Z"}}
        started = api.post(f"/deployments/{deployment}/create_flow_run", json={"state": due}).json()
        eventually(
            lambda: api.get(f"/flow_runs/{started['id']}").json()["state_type"] in ("COMPLETED", "FAILED", "CRASHED")
        )
    assert [close.reference for close in list_closes()] == ["company/2025-11-30@1"]


def test_a_backfill_closes_each_months_run_file_against_the_month_before(api):
    run = dated_company()
    for date, name in ((NOVEMBER, "2025-11.toml"), (DECEMBER, "2025-12.toml")):
        rows = len(Path(f"life-{date}.csv").read_text().splitlines()) - 1
        write_toml(run | {"gates": run["gates"] | {"control_totals": {"life": {"rows": rows}}}}, name)
    done = command("backfill", "{date:%Y-%m}.toml", "--from", "2025-11", "--to", "2025-12", "--json")
    assert done.returncode == 0, done.stderr
    assert [month["close"] for month in json.loads(done.stdout)["closes"]] == [c.reference for c in list_closes()]
    assert steps(open_close(DECEMBER))["unwinding"] > 0


def test_a_notebook_can_deploy_to_a_work_pool_and_cannot_serve(api):
    api.post("/work_pools/", json={"name": "closes", "type": "process"}).raise_for_status()
    Path("cell").mkdir()
    Path("cell/main.py").write_text(IN_A_NOTEBOOK)
    done = subprocess.run([sys.executable, "cell/main.py"], capture_output=True, text=True, check=False)
    deployment = api.get(f"/deployments/{done.stdout.strip()}").json()
    assert deployment["parameters"]["overrides"] == {"scenarios.paths": 64, "close.previous": NOVEMBER}
    assert "A notebook cannot serve" in done.stderr


def hooked(fault, run):
    Path("hook").mkdir(exist_ok=True)
    Path("hook/main.py").write_text(HOOKED)
    call = [sys.executable, "hook/main.py", fault, "close", run, "--json"]
    return subprocess.run(call, capture_output=True, text=True, encoding="utf-8", check=False)


@pytest.mark.parametrize(("fault", "attempts", "status"), [("outage", 3, 0), ("down", 4, 1), ("damage", 1, 1)])
def test_only_passing_faults_are_retried(api, fault, attempts, status):
    done = hooked(fault, write_toml(company(NOVEMBER)))
    assert (done.returncode, "Traceback" in done.stderr) == (status, False), done.stderr
    assert finished_task(api, last_run(api), "hedges")["run_count"] == attempts
    assert len(list_closes()) == 1 - status
    if not status:
        assert open_close(NOVEMBER).figures == closed(company(NOVEMBER), store="apart").figures


def test_a_killed_close_resumes(api):
    run = write_toml(company(NOVEMBER))
    assert hooked("kill", run).returncode not in (0, 1, 2)
    assert list_closes() == []
    done = command("close", run)
    assert done.returncode == 0, done.stderr
    for kept in ("risk-neutral set", "reserves of life", "hedges"):
        assert f"Using the stored {kept}" in done.stderr
    assert open_close(NOVEMBER).figures == closed(run, store="apart").figures


def test_a_failed_martingale_test_stops_the_close():
    """On a temporary server."""
    run = write_toml(company(NOVEMBER))
    path = Path(thiele.generate(run).scenarios["risk_neutral"].url).with_name("manifest.json")
    manifest = json.loads(path.read_text())
    manifest["validation"]["martingales"][0]["ratio"] = 1.2
    path.write_text(json.dumps(manifest))
    done = command("close", run, "--json")
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)
    assert not [row for row in json.loads(done.stdout)["figures"] if row["book"] != "scenarios"]
    assert "A gate failed" in Path("thiele-results/report.html").read_text(encoding="utf-8")
    assert list_closes() == []


@needs_shared
def test_the_example_closes_november_and_december_and_only_the_curve_moves(monkeypatch):
    monkeypatch.chdir(thiele.init("example").parent)
    run = tomllib.loads(Path("run.toml").read_text())
    workbook = f"{SHARED.as_posix()}/data/eiopa/EIOPA_RFR_{{date:%Y%m%d}}_Term_Structures.xlsx"
    run["curve"] = {"file": workbook, "name": "Euro", "volatility_adjustment": False}
    # Fewer paths and no tail risk, to keep the test short.
    run["scenarios"]["paths"], run["gates"]["sampling_error"] = 200, 0.01
    del run["risk"], run["scenarios"]["real_world"], run["solvency"]["sensitivities"]
    november, december = (closed(run | {"valuation_date": date}) for date in (NOVEMBER, DECEMBER))
    assert december.close == "example/2025-12-31@1"
    for book in ("total", "protection", "annuities", "unit_linked", "with_profit"):
        change = december.figure("reserve", book).value - november.figure("reserve", book).value
        assert moved(december, book) == {"curve": pytest.approx(change)}
    change = december.figure("own_funds").value - november.figure("own_funds").value
    assert moved(december, figure="own_funds_movement") == {"curve": pytest.approx(change)}
    assert set(moved(december, figure="basic_own_funds_movement")) == {"curve", "risk_margin"}
    assert 1.5 < december.figure("solvency_ratio").value < 2.5
