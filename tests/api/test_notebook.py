import asyncio
import dataclasses
import inspect
import re
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import thiele
from storage.display import Listing
from tests.api.public_names import sample_results
from tests.support import ROOT, make_run
from valuation.fair_bonus import FairBonus

MARKUP = '<img src=x onerror="alert(1)"> & $5 to $6'


@pytest.fixture
def pyplot():
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    yield pyplot
    pyplot.close("all")


class Shown(HTMLParser):
    def __init__(self, value):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(value._repr_html_())

    def handle_starttag(self, tag, attributes):
        self.tags |= {tag, *dict(attributes)}

    def handle_data(self, data):
        self.text += data


def cells():
    """Of the page, with the one that makes the set first."""
    text = (ROOT / "docs/notebook.md").read_text(encoding="utf-8")
    *others, setup = re.findall(r"^```i?python\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    return [setup, *others]


@pytest.mark.slow
def test_the_page_runs_inside_an_event_loop(pyplot):
    names = {}

    async def kernel():
        for cell in cells():
            if cell.startswith("%%writefile"):
                magic, _, content = cell.partition("\n")
                Path(magic.split()[1]).write_text(content, encoding="utf-8")
            else:
                exec(cell, names)

    asyncio.run(kernel())
    assert len(cells()[1].splitlines()) <= 10
    assert names["by_policy"]["value"].sum() == pytest.approx(names["results"].figure("reserve").value)
    assert [found.id for found in thiele.list_scenarios(store="team-store")] == [names["made"].id]
    assert thiele.list_scenarios() == []

    before = thiele.value(names["run"], only="reserves").figure("reserve").value
    product = Path("bonus.py")
    product.write_text(
        product.read_text(encoding="utf-8").replace("in_force = 1.0", "in_force = 2.0"), encoding="utf-8"
    )
    assert thiele.value(names["run"], only="reserves").figure("reserve").value == pytest.approx(2 * before)


def test_a_fan_shows_the_quantiles(pyplot):
    values = np.arange(101.0)[:, None, None] * np.array([1.0, 2.0])[:, None] * [1, -1]
    cube = xr.DataArray(values, {"path": range(101), "time": [0.0, 5.0], "factor": ["up", "$down$"]})
    axes = thiele.plot_fan(cube.to_dataset(name="value"), "$down$", bands=[0.5, 0.9])
    assert axes.lines[0].get_xydata().tolist() == [[0, -50], [5, -100]]
    wide, narrow = ({tuple(point) for point in band.get_paths()[0].vertices.round(9)} for band in axes.collections)
    assert wide == {(0, -5), (0, -95), (5, -10), (5, -190)} and narrow == {(0, -25), (0, -75), (5, -50), (5, -150)}
    assert axes.get_ylabel() == "$down$" and not axes.yaxis.label.get_parse_math()

    for arguments, message in [
        ((cube,), "Choose from: up"),
        ((cube, "across"), "no factor 'across'"),
        ((cube.isel(path=0),), "by time, factor"),
        ((cube.isel(factor=0), "$down$"), "those two dimensions"),
    ]:
        with pytest.raises(thiele.InputError, match=message):
            thiele.plot_fan(*arguments)
    with pytest.raises(thiele.InputError, match="90% as 0"):
        thiele.plot_fan(cube, "up", bands=[90])


def test_without_matplotlib_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(thiele.ThieleError, match=r"thiele\[plot\]"):
        thiele.plot_fan(xr.DataArray(np.ones((2, 2)), dims=("time", "path")))


def test_every_public_value_has_a_display():
    kinds = [kind for name in thiele.__all__ if isinstance(kind := getattr(thiele, name), type)]
    assert [k.__name__ for k in kinds if not hasattr(k, "_repr_html_") and not hasattr(k, "_render_traceback_")] == []


def test_users_text_stays_text():
    results = sample_results(MARKUP)
    values = [results, results.figures[1], *results.gates, *results.inputs, *results.scenarios.values()]
    values += [thiele.Fault(MARKUP), thiele.Comparison(MARKUP, "", 1, ({"book": MARKUP},)), Listing(results.inputs)]
    for value in values:
        shown = Shown(value)
        assert MARKUP in shown.text and "onerror" not in shown.tags and "mathjax_ignore" in value._repr_html_()


def test_results_say_at_once_that_a_gate_failed():
    results = sample_results("martingale")
    assert "martingale FAILED" in repr(results).splitlines()[0] and "1,234.5" in repr(results)
    assert "failed" in Shown(results).text.lower()
    assert "FAILED" not in repr(dataclasses.replace(results, gates=()))


def test_a_missing_figure_says_what_there_is():
    results = sample_results("pensions")
    for arguments, labels, message in [
        (("reserv",), {}, "Did you mean 'reserve'"),
        (("reserve", "pension"), {}, "Did you mean 'pensions'"),
        (("reserve",), {"type": "x"}, r"There are: \[\{\}\]"),
    ]:
        with pytest.raises(KeyError, match=message):
            results.figure(*arguments, **labels)
    assert list(dataclasses.replace(results, figures=()).table())[:3] == ["book", "figure", "value"]


def test_a_fault_names_the_data_frame_and_needs_no_traceback():
    policies = pd.DataFrame({"policy_id": [1], "life_table": "base", "age": -1, "term": 5, "endowment": 1})
    with pytest.raises(thiele.InputError) as caught:
        thiele.check(make_run({"books.savers": {"kind": "life", "policies": policies}}))
    _, line = caught.value._render_traceback_()
    assert line.startswith("DataFrame books.savers.policies") and "row 1, column age" in line


def test_fair_bonus_takes_the_keys_of_its_table():
    parameters = inspect.signature(thiele.fair_bonus).parameters
    assert parameters.keys() == FairBonus.model_fields.keys()
    assert all(each.default in (each.empty, FairBonus.model_fields[name].default) for name, each in parameters.items())


SCRIPT = """
from pathlib import Path
import pandas as pd
import xarray as xr
import thiele
from thiele.products import exp, monthly_rate

cube: xr.Dataset = thiele.open_scenarios("base", store=Path("store"))
thiele.plot_fan(cube, "equity").set_title("Equity")
results: thiele.Results = thiele.value({"books": {"a": {"policies": pd.DataFrame()}}}, only=["reserves"], workers=2)
reserve: float = results.figure("reserve", "a", type="annuities").value * exp(0.1) * monthly_rate(0.03)
table: pd.DataFrame = results.table()
years: list[int] = [found.valuation_date.year for found in thiele.list_scenarios(measure="real_world")]
version: str = thiele.__version__
try:
    thiele.check("run.toml", overrides={"scenarios.paths": 100})
except thiele.InputError as error:
    rows: list[int | None] = [fault.row for fault in error.faults]

thiele.value("run.toml", workers="2")  # wrong
thiele.value("run.toml", worker=2)  # wrong
thiele.valeu("run.toml")  # wrong
text: str = results.figure("reserve").value  # wrong
thiele.fair_bonus(deposit=100)  # wrong
exp("1")  # wrong
"""


@pytest.mark.slow
def test_a_users_script_is_type_checked():
    pytest.importorskip("mypy")
    Path("script.py").write_text(SCRIPT, encoding="utf-8")
    # Silent imports are how mypy treats an installed package.
    settings = f"[mypy]\nmypy_path = {ROOT}\nfollow_imports = silent\n"
    Path("mypy.ini").write_text(settings, encoding="utf-8")
    call = [sys.executable, "-m", "mypy", "--strict", "script.py"]
    output = subprocess.run(call, capture_output=True, text=True, encoding="utf-8", check=False).stdout
    wrong = {number for number, line in enumerate(SCRIPT.splitlines(), 1) if line.endswith("# wrong")}
    assert set(map(int, re.findall(r"^script.py:(\d+): error", output, re.MULTILINE))) == wrong, output
