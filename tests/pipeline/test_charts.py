"""Charts are well-formed for any values, keep users' text as text, and put shapes where their axes say."""

import base64
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.report.charts import draw
from valuation.outcome import exhibit

HOSTILE = '</text><script>"&\x01'


def drawn(chart, coordinates, values):
    uri = draw(exhibit("", "books", chart, coordinates, values, HOSTILE))
    return list(ElementTree.fromstring(base64.b64decode(uri.partition(",")[2])).iter())


@pytest.mark.parametrize("chart", ["lines", "bars", "heatmap"])
@given(st.lists(st.floats(-1e15, 1e15) | st.just(np.nan), min_size=1, max_size=4), st.sampled_from(["time", "name"]))
def test_any_values_give_a_sound_chart(chart, values, first):
    labels = np.arange(len(values)) / 2 if first == "time" else [f"{HOSTILE}{n}" for n in range(len(values))]
    parts = drawn(chart, {first: labels, "series": [HOSTILE]}, np.array(values)[:, None])
    assert not any(part.tag.endswith("script") or re.search("nan|inf", str(part.attrib)) for part in parts)
    assert any("<script>" in (part.text or "") for part in parts)


def test_a_line_ends_level_with_its_ticks():
    parts = drawn("lines", {"time": [0, 5, 10]}, [0, 1e6, 3e6])
    heights = {part.text: float(part.get("y")) - 4 for part in parts if part.get("text-anchor") == "end"}
    (line,) = [part.get("d") for part in parts if part.get("stroke-linejoin")]
    ups = np.cumsum([int(number) for number in re.findall(r"-?\d+", line)][1::2]) / 10
    np.testing.assert_allclose(ups, [heights["0"], heights["1 m"], heights["3 m"]], atol=0.11)


def test_constant_and_widely_spread_fans():
    levels = {"time": [0, 1], "probability": [0.05, 0.5, 0.95]}
    assert "1" in [part.text for part in drawn("fan", levels, np.ones((2, 3)))]
    assert any("log scale" in (part.text or "") for part in drawn("fan", levels, [[1, 1, 1], [0.1, 3, 900]]))
