"""The valuation stages, in the order in which they run."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial

from esg.definition import Measure
from pipeline.session import Session
from storage.faults import refuse, suggestion
from valuation.hedges import hedge_books
from valuation.reserves import total_reserves, value_book

Stage = Callable[[Session], None]


def scenarios(session: Session) -> None:
    for measure in session.run.measures:
        session.scenario_set(measure)


def reserves(session: Session) -> None:
    run, outcomes = session.run, {}
    for name, book in run.books.items():
        measures: list[Measure] = ["risk_neutral", "real_world"] if book.needs_real_world else ["risk_neutral"]
        outcomes[name] = session.compute(
            f"reserves of {name}", [run.book_keys[name]], measures, partial(value_book, book)
        )
    if outcomes:
        session.outcome.extend(total_reserves(outcomes, run.scenarios.definitions["risk_neutral"].sampling))
    for outcome in outcomes.values():
        session.outcome.extend(outcome)


def hedges(session: Session) -> None:
    run = session.run
    if run.books:
        calculation = partial(hedge_books, list(run.books.values()), run.market)
        session.outcome.extend(session.compute("hedges", list(run.book_keys.values()), ["risk_neutral"], calculation))


def _stage(name: str, first: Stage | None, session: Session) -> None:
    if first:
        first(session)
    for study in session.run.studies:
        if study.stage == name:
            study.run(session)


_ALWAYS: dict[str, Stage | None] = {"reserves": reserves, "hedges": hedges, "risk": None, "capital": None}
STAGES: dict[str, Stage] = {name: partial(_stage, name, first) for name, first in _ALWAYS.items()}


def chosen_stages(only: str | Iterable[str] | None) -> dict[str, Stage]:
    """The stages named in `only`, a list or a text with commas; all if it is None."""
    if only is None:
        return STAGES
    names = [name.strip() for name in (only.split(",") if isinstance(only, str) else only)]
    for name in names:
        if name not in STAGES:
            raise refuse(f"no stage is called {name!r}", suggestion(name, STAGES), key="only")
    return {name: stage for name, stage in STAGES.items() if name in names}
