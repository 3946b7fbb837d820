import json
from pathlib import Path

import pytest

from tests.support import SHARED, command, make_run, needs_shared, write_toml

pytestmark = pytest.mark.slow


@needs_shared
def test_real_files_close_among_a_user_s_own_modules():
    Path("flows").mkdir()
    for name in ("pipeline.py", "flows/__init__.py"):
        Path(name).write_text("raise SystemExit('the wrong module ran')")
    case = SHARED / "acceptance/real-files"
    done = command("close", case / "run.toml", "--json")
    assert done.returncode == 0, done.stderr
    reserve = next(row for row in json.loads(done.stdout)["figures"] if row["figure"] == "reserve")
    expected = json.loads((case / "expected.json").read_text())[0]
    assert reserve["value"] == pytest.approx(expected["value"], abs=expected["tolerance"])
    assert Path("thiele-results/report.html").exists()


def test_a_failed_martingale_test_stops_the_close():
    run = write_toml(make_run(life=[{"age": 60, "term": 3, "endowment": 1}]))
    url = json.loads(command("generate", run, "--json").stdout)["scenarios"]["risk_neutral"]["url"]
    path = Path(url).with_name("manifest.json")
    manifest = json.loads(path.read_text())
    manifest["validation"]["martingales"][0]["ratio"] = 1.2
    path.write_text(json.dumps(manifest))
    done = command("close", run, "--json")
    assert done.returncode == 1
    assert "Traceback" not in done.stderr
    assert json.loads(done.stdout)["figures"] == []
    assert "A gate failed" in Path("thiele-results/report.html").read_text(encoding="utf-8")
