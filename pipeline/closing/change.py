"""The analysis of change against the previous close, for reserves and own funds."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from esg.numerics import Array
from esg.sampling import Estimate
from pipeline.closing.books import BookHistory
from pipeline.closing.markets import MarketState, markets_between
from pipeline.closing.own_funds import own_funds_movement
from pipeline.closing.record import Record
from pipeline.session import Session
from storage.faults import InputError
from valuation.book import Book, Request
from valuation.change.run_off import growth_over
from valuation.change.steps import STATES, STEPS, Movement, RunOff, beyond_rounding, movement
from valuation.dates import years_between
from valuation.outcome import TOTAL, Outcome, exhibit, figure_of
from valuation.runner import Runner, Scenarios
from valuation.stress import Depth, Stress, Values, revaluation_of


def analyse_change(session: Session) -> None:
    run, previous, outcome = session.run, session.previous, session.outcome
    if previous is None or not (run.books or previous.find("reserve")):
        return
    years = float(years_between(previous.valuation_date, np.array([run.valuation_date], "datetime64[D]"))[0])
    before = MarketState.of(previous.store.open(previous.sets["risk_neutral"]))
    after = MarketState.of(session.scenario_set("risk_neutral"))
    outcome.notes.append(f"The analysis of change starts from the close {previous.reference}.")
    ends, movements = {}, {}
    for name in dict.fromkeys([*run.books, *previous.settings.get("books", ())]):
        figures = previous.find("reserve", name), outcome.find(name, "reserve")
        ends[name] = [Estimate(figure.value, figure.standard_error) if figure else Estimate(0.0) for figure in figures]
        opening, closing = (end.value for end in ends[name])
        if all(figures) and previous.settings["books"][name]["kind"] == run.settings["books"][name]["kind"]:
            history = BookHistory(name, previous, run, session.set_stores[run.scenarios.ids["risk_neutral"]])
            analysis = _BookAnalysis(history, before, after, years, opening, closing)
            inputs = [run.book_keys[name], previous.entry.fingerprint, closing]
            found = session.compute(f"analysis of change of {name}", inputs, ["risk_neutral"], analysis.run)
            movements[name] = _from_outcome(found)
            outcome.notes += found.notes
        else:
            movements[name] = _whole_book(name, previous, outcome, opening, closing)

    def estimate(values: Array) -> Estimate:
        by_path = len(values) == after.fitted.paths and np.ptp(values) > 0
        return after.fitted.sampling.estimate(values) if by_path else Estimate(float(values.mean()))

    def total(step: str) -> Array:
        parts = [moved.reserve.get(step, np.zeros(1)) for moved in movements.values()]
        return sum((part if len(part) == after.fitted.paths else part.mean() for part in parts), np.zeros(1))

    totals = previous.find("reserve"), outcome.find(TOTAL, "reserve")
    ends[TOTAL] = [Estimate(figure.value, figure.standard_error) if figure else Estimate(0.0) for figure in totals]
    steps = {TOTAL: {step: total(step) for step in STEPS}} | {name: moved.reserve for name, moved in movements.items()}
    table = {
        name: {
            "opening": ends[name][0],
            **{step: estimate(moved.get(step, np.zeros(1))) for step in STEPS},
            "closing": ends[name][1],
        }
        for name, moved in steps.items()
    }
    for name, column in table.items():
        outcome.figures += [figure_of(name, "reserve_movement", value, step=step) for step, value in column.items()]
    outcome.arrays[f"{TOTAL}/reserve_movement"] = exhibit(
        f"Analysis of change of the reserves since {previous.valuation_date}",
        "books",
        "table",
        {"step": list(table[TOTAL]), "book": list(table)},
        np.transpose([[value.value for value in column.values()] for column in table.values()]),
    )
    outcome.extend(own_funds_movement(session, table[TOTAL], list(movements.values()), before, after, years))


def _whole_book(name: str, previous: Record, outcome: Outcome, opening: float, closing: float) -> Movement:
    """One that is new, is gone, or is now of another kind."""
    then, now = previous.find("assets", name), outcome.find(name, "assets")
    assets = {"exits": -then.value if then else 0.0, "new_business": now.value if now else 0.0}
    return Movement({"exits": np.array([-opening]), "new_business": np.array([closing])}, assets)


@dataclass(frozen=True)
class _BookAnalysis:
    history: BookHistory
    before: MarketState
    after: MarketState
    years: float
    opening: float
    closing: float

    def run(self, runner: Runner) -> Outcome:
        history, name, notes = self.history, self.history.current.name, []
        years = self.years if history.aged else 0.0
        if not history.aged:
            notes.append(
                f"{name} has the same data as at the previous close, with times in years rather than dates. "
                "It has therefore not aged, and has no run-off. Check that this is this month's file."
            )
        markets, change = markets_between(self.before, self.after, years), self.closing - self.opening
        if history.unchanged and len({market.key for market in markets.values()}) == 1:
            moved = beyond_rounding(change, abs(self.opening))
            return _to_outcome(Movement({"model_changes": np.array([moved])}), notes)
        try:
            growth = growth_over(self.before.fitted.economy.curve, years)
            books = self._books(years, growth, notes)
            _check(books["opening"], markets["opening"])
        except InputError as error:
            notes.append(f"{name} cannot be valued as it was, so its whole movement is a remainder. {error.faults[0]}")
            return _to_outcome(Movement({"remainder": np.array([change])}), notes)
        run_off = RunOff()
        if years:
            outgo = books["opening"].expected_outgo(self.before.fitted, years)
            run_off = RunOff(growth, outgo, books["opening"].census(years), books["policy_data"].census(years))
        states = self._possible({state: (books[state], markets[state]) for state in STATES}, notes)
        values = _values(states, ("opening", "policy_data") if run_off.before else (), runner)
        return _to_outcome(movement(self.opening, self.closing, values, run_off), notes)

    def _books(self, years: float, growth: float, notes: list[str]) -> dict[str, Book]:
        history = self.history
        opening, current = history.opening, history.current
        data = expected = current.before_markets(opening, years, growth)
        if not years:
            data = opening
        elif not history.same_assumptions:
            try:
                data = history.on_old_assumptions().before_markets(opening, years, growth)
            except InputError as error:
                notes.append(_merged(current.name, "policy_data", error))
        between = dict.fromkeys(("assumptions", "curve", "volatilities"), expected)
        return {"opening": opening, "policy_data": data, **between, "other_markets": current}

    @staticmethod
    def _possible(states: dict[str, tuple[Book, MarketState]], notes: list[str]) -> dict[str, tuple[Book, MarketState]]:
        """A state that makes no sense, such as new policies beyond the old horizon, gives way to the next."""
        for state, later in zip(STATES[-2:0:-1], STATES[:1:-1], strict=True):
            try:
                _check(*states[state])
            except InputError as error:
                notes.append(_merged(states[state][0].name, state, error))
                states[state] = states[later]
        return states


def _merged(name: str, state: str, error: InputError) -> str:
    step = "remainder" if state == "policy_data" else state
    later = STATES[STATES.index(state) + 1]
    return f"{name}: the step {later} cannot be told apart, and is within {step}. {error.faults[0]}"


def _check(book: Book, market: MarketState) -> None:
    definition = market.scenarios().definition
    book.suited_to(definition).check(Request(definition))


def _values(
    states: Mapping[str, tuple[Book, MarketState]], by_policy: tuple[str, ...], runner: Runner
) -> dict[str, Values]:
    """States with the same inputs are valued once, so that the step between them is exactly 0."""
    keys = {state: (id(book), market.key) for state, (book, market) in states.items()}
    # Of two equal markets, the stored set is the one that the close's own reserve came from.
    distinct = {keys[state]: states[state] for state in sorted(states, key=lambda state: not states[state][1].curve)}
    deep = {keys[state] for state in by_policy}
    jobs = [partial(_value, *state, "policies" if key in deep else "total") for key, state in distinct.items()]
    values = dict(zip(distinct, runner.each(f"Change of {states['opening'][0].name}", jobs), strict=True))
    return {state: values[key] for state, key in keys.items()}


def _value(book: Book, market: MarketState, depth: Depth, _: Scenarios) -> Values:
    scenarios = market.scenarios()
    return revaluation_of(book, scenarios.definition).value(Stress(), scenarios, depth=depth)


def _to_outcome(moved: Movement, notes: list[str]) -> Outcome:
    """For the store."""
    figures = [figure_of(TOTAL, step, value) for step, value in moved.assets.items()]
    arrays = {
        step: exhibit(step, "books", "none", {"path": np.arange(len(values))}, values)
        for step, values in moved.reserve.items()
    }
    return Outcome(figures, arrays, notes=notes)


def _from_outcome(outcome: Outcome) -> Movement:
    reserve = {step: array["value"].to_numpy() for step, array in outcome.arrays.items()}
    return Movement(reserve, {figure.figure: figure.value for figure in outcome.figures})
