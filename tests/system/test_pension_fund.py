import json
from pathlib import Path

import pytest

from tests.support import command
from valuation.outcome import Outcome, figure_from_dict

pytestmark = pytest.mark.slow


def test_the_example_pension_fund_closes():
    assert command("init", "fund", "--example", "pension-fund").returncode == 0
    done = command("close", "fund/run.toml", "--out", "out", "--json")
    assert done.returncode == 0, done.stderr
    results = Outcome([figure_from_dict(row) for row in json.loads(done.stdout)["figures"]])
    for book in ("members", "legacy"):
        reserve, simulated = results.find(book, "reserve"), results.find(book, "deflated_cash_flows")
        assert results.find(book, "reserve", indexation="none").value < reserve.value
        assert simulated.value == pytest.approx(reserve.value, abs=4 * simulated.standard_error)
    assert results.find("members", "reserve").value < results.find("members", "reserve", indexation="full").value
    assert "Funding ratio of members" in Path("out/report.html").read_text(encoding="utf-8")
