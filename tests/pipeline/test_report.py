"""The report shows every figure under the right heading, its totals add up, and it says what kind of run it was."""

import datetime
import re
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

import thiele
from pipeline.glossary import glossary
from pipeline.report import render_report, summary_html
from pipeline.report.amounts import Money
from pipeline.report.summary import Summary
from pipeline.results import Results
from tests.browser import CHROMIUM, chromium
from tests.closes import DECEMBER, NOVEMBER, POLICIES, as_expected, closed, company
from valuation.change.steps import STEPS
from valuation.outcome import TOTAL, Figure, Gate, exhibit, fan

HOSTILE = '<script>alert("&")</script><img src="x">{{7*7}}'
SOLVENT = {"assets": {"value": 900_000, "mix": {"bond_10y": 0.8, "equity": 0.2}}, "scenarios.years": 10}
SOLVENT |= {"solvency": {"capital_add_on": 5000, "compare": True, "sensitivities": {"up": {"rates": 0.01}}}}
SOLVENT |= {"solvency.own_funds.tier_2": 70_000, "solvency.own_funds.foreseeable_dividends": 3000}
SOLVENT |= {"solvency.balance_sheet.subordinated_liabilities": 70_000, "solvency.books.life.mass_lapse": False}


class Page(HTMLParser):
    """The text and the unrounded figures of each section, and each table's rows of cells by its caption."""

    def __init__(self, html):
        super().__init__()
        self.text, self.exact, self.tables, self.tags = {"": ""}, {}, {}, set()
        self._section, self._open, self._caption = "", None, ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.tags.add(tag)
        if tag == "section":
            self._section = attributes["id"]
        elif tag == "table":
            self._rows, self._caption = [], ""
        elif tag == "tr":
            self._rows.append([])
        elif tag in ("td", "th") and attributes.get("class") != "e":
            self._rows[-1].append("")
        if "title" in attributes:
            self.exact.setdefault(self._section, set()).add(attributes["title"])
        self._open = None if attributes.get("class") == "e" else tag

    def handle_endtag(self, tag):
        self._open = None
        if tag == "table":
            self.tables.setdefault(self._caption.strip(), self._rows)

    def handle_data(self, data):
        self.text[self._section] = self.text.get(self._section, "") + data
        if self._open == "caption":
            self._caption += data
        elif self._open in ("td", "th"):
            self._rows[-1][-1] += data

    def column(self, caption, at=1):
        return [(row[0], number(row[at])) for row in self.tables[caption] if re.fullmatch("[−–0-9,.]+", row[at])]


def number(text):
    return float(text.replace("–", "0").replace("−", "-").replace(",", ""))


def made(figures=(), arrays=None, gates=(), notes=(), **more):
    date = datetime.date(2025, 12, 31)
    return Results(date, {}, tuple(figures), tuple(gates), tuple(notes), arrays or {}, {}, (), {}, **more)


def assert_complete(results):
    """With the figures made distinct, so that none can stand in for another."""
    distinct = [replace(figure, value=1e6 + at) for at, figure in enumerate(results.figures)]
    for figures in (results.figures, distinct):
        page = Page(render_report(replace(results, figures=tuple(figures))))
        for figure in figures:
            assert f"{figure.value:.10g}" in page.exact[glossary().figures[figure.figure].section], figure


def many_books(count, name="book {}".format):
    random, figures, arrays = np.random.default_rng(1), [], {}
    steps, books = ("opening", *STEPS, "closing"), [name(at) for at in range(count)]
    values = random.normal(1e8, 1e8, (count, len(steps)))
    values[:, -1] = values[:, :-1].sum(axis=1)
    for book, row in zip([*books, TOTAL], [*values, values.sum(axis=0)], strict=True):
        figures.append(Figure(book, "reserve", row[-1], 1e6))
        figures += [Figure(book, "reserve_movement", v, 1e5, {"step": s}) for s, v in zip(steps, row, strict=True)]
        figures += [Figure(book, "hedge", row[-1] / 2, labels={"asset": asset}) for asset in ("cash", HOSTILE)]
        chart = fan(f"Reserve of {book}", "books", np.arange(101.0), random.normal(size=(101, 20)))
        arrays |= {f"{book}/fan_{at}": chart for at in range(5)}
    return made(figures, arrays, [Gate(f"leakage_{book}", True, "Fine.") for book in books])


def test_a_solvent_company_over_two_closes():
    november = closed(company(NOVEMBER, SOLVENT))
    assert "There is no earlier close of company" in Page(render_report(november)).text["summary"]
    december = closed(company(DECEMBER, SOLVENT | {"curve.flat": 0.035}, as_expected(POLICIES)))
    assert_complete(december)

    page = Page(render_report(december))
    assert f"{december.figure('solvency_ratio').value:,.1%}" in page.text["summary"]
    scr = page.column("Solvency capital requirement")
    names = [name for name, _ in scr]
    basic, last = names.index("Basic SCR"), names.index("SCR")
    assert sum(value for _, value in scr[:basic]) == scr[basic][1] == round(december.figure("basic_scr").value)
    assert sum(value for _, value in scr[basic:last]) == scr[last][1] == round(december.figure("scr").value)
    assert dict(scr)["Capital add-on"] == 5000

    sheet = page.column("Solvency II balance sheet")
    names, values = zip(*sheet, strict=True)
    assets, owed, excess = map(names.index, ("Total assets", "Total liabilities", "Excess of assets over liabilities"))
    assert sum(values[:assets]) == values[assets] == 900_000
    assert sum(values[assets + 1 : owed]) == values[owed]
    assert values[assets] - values[owed] + sum(values[owed + 1 : excess]) == values[excess]
    assert sum(values[excess:-1]) == values[-1] == round(december.figure("eligible_own_funds").value)

    for at, name in enumerate(("reserve", "basic_own_funds"), 1):
        (row,) = [row for row in page.tables[f"Movement since {NOVEMBER}"] if row[0] == "Step"]
        *steps, (_, closing) = page.column(f"Movement since {NOVEMBER}", at)
        assert steps[0] == ("Opening", round(november.figure(name).value)) and glossary().figures[name].title in row
        assert sum(value for _, value in steps) == closing == round(december.figure(name).value)


def test_a_run_says_what_it_lacks():
    run = company(DECEMBER)
    scenarios = Page(render_report(thiele.generate(run)))
    assert "valued no book" in scenarios.text["summary"] and "books" not in scenarios.text
    assert "Martingale test of equity" in scenarios.text["scenarios"]
    reserves = Page(render_report(thiele.value(run, only="reserves")))
    assert "no own funds" in reserves.text["summary"] and "not compared with a previous" in reserves.text["summary"]
    assert not {"capital", "hedges", "risk", "change"} & reserves.text.keys()


def test_failed_and_overridden_gates_are_on_the_first_page():
    run = company(DECEMBER, {"gates.control_totals.life.rows": 99})
    stopped = Page(render_report(closed(run))).text["summary"]
    assert "Do not use these figures" in stopped and "is not published" in stopped and "should have 99" in stopped
    allowed = Page(render_report(closed(run, gate_overrides={"control_totals": "A late file"}))).text["summary"]
    assert "was overridden" in allowed and "A late file" in allowed and "Do not use" not in allowed


def test_an_unknown_book_and_its_figures_are_laid_out_by_their_labels():
    parts = {"sun": 1_000_400, "rain": 2_000_400, "snow": 30_000_400}
    figures = [Figure("weather", "premium_income", value, labels={"peril": name}) for name, value in parts.items()]
    figures += [Figure("weather", "premium_income", 33_001_200), Figure("weather", "yield", 0.0325, unit="per year")]
    figures += [Figure("weather", "limit", value, labels={"layer": at}) for at, value in enumerate((5e5, 7e5))]
    figures.append(Figure("weather", "limit", 9e5))
    table = exhibit("Rainfall", "books", "table", {"month": ["may", "june"]}, [61.5, 48.25], "mm")
    page = Page(render_report(made(figures, {"weather/rainfall": table})))
    rows = [("Sun", 1000), ("Rain", 2000), ("Snow", 30000), ("Rounding", 1), ("Total", 33001)]
    assert page.column("Premium income by peril") == rows
    assert page.column("Limit by layer") == [("0", 500), ("1", 700)], "900 is not their total"
    assert page.column("Figures") == [("Yield", 3.25), ("Limit", 900)]
    assert page.column("Rainfall") == [("May", 61.5), ("June", 48.25)]


@pytest.mark.parametrize(
    ("largest", "figure", "shown"),
    [
        (4e8, Figure("", "reserve", -12_345_678, 4321), ("−12,346", "± 4", "thousands")),
        (4e8, Figure("", "reserve", 12_345_678, 3), ("12,346", "± <0.1", "thousands")),
        (4e11, Figure("", "reserve", 12_345_678_901), ("12,346", "", "millions")),
        (3400, Figure("", "reserve", 3364.7712, 0.31), ("3,364.77", "± 0.31", "currency units")),
        (1, Figure("", "solvency_ratio", 1.78612, 0.004, unit="ratio"), ("178.6", "± 0.4", "%")),
        (1, Figure("", "duration", 7.34812, 0.36, unit="years"), ("7.35", "± 0.36", "years")),
        (1, Figure("", "error", 3.2e-13, unit="decimal"), ("3.20e−13", "", "decimal")),
    ],
)
def test_rounding(largest, figure, shown):
    format = Money(largest).format_of([figure])
    assert (format.number(figure.value), format.error(figure.standard_error), format.unit) == shown


@pytest.mark.parametrize(
    ("amounts", "shown"),
    [
        ({"reserve": 3e7, "capital_at_risk": 2e10, "scr": 12_400_000}, ("12,400", "thousands")),
        ({"reserve": 1.2, "mcr": 4e6, "scr": 0.2772}, ("0.2772", "currency units")),
        ({"reserve": 2e10, "scr": 1_400_000}, ("1,400,000", "currency units")),
    ],
)
def test_a_key_figure_keeps_its_digits_beside_far_larger_amounts(amounts, shown):
    tile = Summary.of(made(Figure(TOTAL, name, value) for name, value in amounts.items())).tiles[0]
    assert (tile.value, tile.unit) == shown


def test_users_text_stays_text():
    gates = [Gate(HOSTILE, False, HOSTILE)]
    results = replace(many_books(2, lambda at: f"{HOSTILE}{at}"), notes=(HOSTILE,), gates=gates)
    results = replace(results, settings={HOSTILE: {HOSTILE: HOSTILE}, "close": {"name": HOSTILE}})
    table = exhibit(HOSTILE, "books", "table", {HOSTILE: [HOSTILE]}, [HOSTILE], HOSTILE)
    results = replace(results, arrays={**results.arrays, f"{HOSTILE}/table": table})
    for html in (render_report(results), summary_html(results)):
        page = Page(html)
        assert "script" not in page.tags and 'src="x"' not in html and HOSTILE in "".join(page.text.values())


@pytest.mark.slow
def test_hundreds_of_books_keep_every_figure_in_a_small_file():
    results = many_books(500)
    html = render_report(results)
    assert len(html.encode()) < 5e6 and "Not drawn, to keep this file small" in html
    assert {f"{figure.value:.10g}" for figure in results.figures} <= set().union(*Page(html).exact.values())


def crowded(results):
    """The fullest first page: every step, every line of the balance sheet, and many long gates that failed."""
    steps = ("opening", *STEPS, "other_assets", "risk_margin", "other_items", "closing")
    moved = [
        Figure(TOTAL, f"{name}_movement", 1400.0 * (len(steps) - 1 if step == "closing" else 1), 9e4, {"step": step})
        for name in ("reserve", "basic_own_funds")
        for step in steps
    ]
    sheet = results.arrays["total/S.02.01"]
    gates = [Gate(f"mass_lapse_of_a_long_name_{at}", at > 5, "Far too much to say. " * 40) for at in range(40)]
    return replace(
        results,
        figures=(*results.figures, *moved),
        gates=tuple(gates),
        notes=(*results.notes, "The close stopped after its step change, and is not published."),
        arrays={**results.arrays, "total/S.02.01": sheet.assign(value=sheet["value"] + 1234.5)},
    )


@pytest.mark.slow
@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on the PATH")
def test_in_a_browser():
    few = {"scenarios.paths": 64, "scenarios.real_world.paths": 256}
    insurer = thiele.value(thiele.init("insurer"), overrides=few | {"regression.paths": 1000})
    fund = thiele.value(thiele.init("fund", example="pension-fund"), overrides=few)
    product = thiele.value(thiele.init("product", example="own-product"), overrides={"scenarios.paths": 64})
    for results in (insurer, fund, product):
        assert_complete(results)
    long_names = many_books(30, "a_book_with_a_very_long_name_that_has_no_space_in_it_{}".format)
    with chromium() as browser:
        for results in (insurer, fund, product, crowded(insurer), long_names):
            Path("report.html").write_text(render_report(results), encoding="utf-8")
            assert_sound(browser.new_page(), Path("report.html").resolve().as_uri())


def assert_sound(page, address):
    events = []
    page.on("request", lambda request: events.append(request.url))
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", lambda error: events.append(str(error)))
    page.goto(address)
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert page.evaluate("[...document.links].every(link => document.getElementById(link.hash.slice(1)))")
    too_wide = """[document.documentElement, ...document.querySelectorAll(".block")]
        .filter(box => box.scrollWidth > box.clientWidth + 1).map(box => box.textContent.slice(0, 80))"""
    millimetre = 96 / 25.4
    for media, width in (("screen", 1280), ("print", round(182 * millimetre))):
        page.emulate_media(media=media)
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate(too_wide) == []
    assert page.locator("#summary").bounding_box()["height"] < 268 * millimetre
    assert [event for event in events if not event.startswith("data:")] == [address]
    page.close()
