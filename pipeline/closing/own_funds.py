"""The movement of own funds: that of the assets less that of the reserves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from esg.curves import Curve
from esg.sampling import Estimate
from pipeline.closing.markets import MarketState
from pipeline.closing.record import Record
from pipeline.inputs.run import Run
from pipeline.session import Session
from valuation.change.run_off import forward_curve, growth_over
from valuation.change.steps import STEPS, Movement, beyond_rounding
from valuation.holdings.general_account import GeneralAccount
from valuation.holdings.pricing import price
from valuation.outcome import TOTAL, Figure, Outcome, exhibit, figure_of
from valuation.stress import Stress


def own_funds_movement(
    session: Session,
    reserve: Mapping[str, Estimate],
    books: Sequence[Movement],
    before: MarketState,
    after: MarketState,
    years: float,
) -> Outcome:
    """Nothing unless both closes have assets. `reserve` has the steps of the total reserve."""
    run, previous, now = session.run, session.previous, session.outcome
    assert previous is not None
    opening, closing = previous.find("own_funds"), now.find(TOTAL, "own_funds")
    if not (opening and closing):
        return Outcome()
    curve, years = before.fitted.economy.curve, years if _assets_aged(run, previous) else 0.0
    held = {figure.book: figure.value for figure in previous.figures if figure.figure == "assets" and not figure.labels}
    general = held[TOTAL] - sum(value for book, value in held.items() if book != TOTAL)
    assets = {step: sum(book.assets.get(step, 0.0) for book in books) for step in STEPS}
    assets["unwinding"] += general * (growth_over(curve, years) - 1)
    assets["cash_flows"] = reserve["cash_flows"].value
    assets["curve"] += _gain_from_curve(run, after, forward_curve(curve, years))

    steps = {step: Estimate(assets[step] - reserve[step].value, reserve[step].standard_error) for step in STEPS}
    rest = closing.value - opening.value - sum(step.value for step in steps.values())
    remainder = steps.pop("remainder")
    steps |= {"other_assets": Estimate(beyond_rounding(rest, abs(held[TOTAL]))), "remainder": remainder}
    outcome = _bridge("own_funds", "own funds", previous, opening, steps, closing)

    first, last = previous.find("basic_own_funds"), now.find(TOTAL, "basic_own_funds")
    margins = previous.find("risk_margin"), now.find(TOTAL, "risk_margin")
    if first and last and margins[0] and margins[1]:
        moved, margin = closing.value - opening.value, margins[0].value - margins[1].value
        other = beyond_rounding(last.value - first.value - moved - margin, abs(held[TOTAL]))
        steps |= {"risk_margin": Estimate(margin), "other_items": Estimate(other)}
        steps["remainder"] = steps.pop("remainder")
        outcome.extend(_bridge("basic_own_funds", "basic own funds", previous, first, steps, last))
    return outcome


def _assets_aged(run: Run, previous: Record) -> bool:
    """As for a book: the same holdings with maturities in years, or the same mix and value, have stood still."""
    if "assets.holdings" not in run.files.tables:
        return bool(run.settings.get("assets") != previous.settings.get("assets"))
    same = run.files.records["assets.holdings"].sha256 in {file.sha256 for file in previous.inputs}
    return run.files.tables["assets.holdings"].dated or not same


def _gain_from_curve(run: Run, after: MarketState, curve: Curve) -> float:
    """Today's value of the general account, less its value on `curve` at today's spreads."""
    assert run.assets is not None
    if curve == after.fitted.economy.curve:
        return 0.0
    scenarios = after.scenarios()
    account = GeneralAccount(
        price(run.holdings, scenarios.first()), run.assets.mix, run.assets.value or 0.0, run.market
    )
    return -account.gain(Stress(curve=curve), scenarios)


def _bridge(
    name: str, title: str, previous: Record, opening: Figure, steps: Mapping[str, Estimate], closing: Figure
) -> Outcome:
    first, last = (Estimate(figure.value, figure.standard_error) for figure in (opening, closing))
    rows = {"opening": first, **steps, "closing": last}
    table = exhibit(
        f"Analysis of change of {title} since {previous.valuation_date}",
        "books",
        "csv",
        {"step": list(rows)},
        [row.value for row in rows.values()],
    )
    figures = [figure_of(TOTAL, f"{name}_movement", row, step=step) for step, row in rows.items()]
    return Outcome(figures, {f"{TOTAL}/{name}_movement": table})
