"""The gates whose limits are in `[gates]`. Those of the scenario sets and the books come with their stages."""

from __future__ import annotations

from collections.abc import Iterator

from pipeline.closing.settings import GateSettings
from pipeline.session import Session
from pipeline.studies.close import data_files
from valuation.outcome import TOTAL, Gate, Outcome

_LISTED = 8


def data_gates(session: Session, limits: GateSettings) -> Iterator[Gate]:
    files, tables = data_files(session.run), session.run.files.tables
    if limits.control_totals:
        wrong, count = [], 0
        for name, totals in limits.control_totals.items():
            found = {**tables[files[name]].sums, "rows": tables[files[name]].rows}
            count += len(totals)
            wrong += [
                f"{name} has {column} {_number(found[column])}, and should have {_number(total)}."
                for column, total in totals.items()
                if abs(found[column] - total) > (0 if column == "rows" else limits.control_tolerance)
            ]
        yield Gate("control_totals", not wrong, _listed(wrong) or f"{count} of {count} totals agree.")

    earlier = session.previous.totals if session.previous else {}
    changes = [
        (abs(now - then) / max(abs(now), abs(then)), f"{column} of {name} from {_number(then)} to {_number(now)}")
        for name, key in files.items()
        for column, then in earlier.get(key, {}).items()
        if (now := tables[key].control_totals.get(column, 0.0)) or then
    ]
    if changes:
        largest, where = max(changes)
        beyond = [f"{what}, by {change:.1%}." for change, what in sorted(changes)[::-1] if change > limits.data_change]
        detail = f"Changed: {_listed(beyond)}" if beyond else f"The largest change is {largest:.1%}: {where}."
        detail = detail if largest else "No total has changed."
        yield Gate("data_change", not beyond, f"{detail} The limit is {_percent(limits.data_change)}.")


def scenario_gates(session: Session, limits: GateSettings) -> Iterator[Gate]:
    for figure in session.outcome.figures:
        if figure.figure == "calibration_error":
            model = figure.labels["model"]
            limit = limits.calibration_error if model == "rates" else limits.index_calibration_error
            detail = f"The root mean square error in volatility is {figure.value:.6f}, and the limit {limit:g}."
            yield Gate(f"calibration_error_{model}", figure.value <= limit, detail)
    if limits.martingale_error is not None:
        tests = session.scenario_set("risk_neutral").manifest.validation["martingales"]
        worst = max((test for test in tests if test["kind"] == "level"), key=lambda test: abs(test["ratio"] - 1))
        detail = (
            f"The mean deflated price of {worst['asset']} at year {worst['time']:g} is {worst['ratio']:.5f} of "
            f"today's, and the limit 1 ± {limits.martingale_error:g}."
        )
        yield Gate("martingale_error", abs(worst["ratio"] - 1) <= limits.martingale_error, detail)


def reserve_gates(session: Session, limits: GateSettings) -> Iterator[Gate]:
    if reserve := session.outcome.find(TOTAL, "reserve"):
        error = reserve.standard_error
        yield _share("sampling_error", "The reserve's standard error is", error, limits.sampling_error, session.outcome)


def movement_gates(session: Session, limits: GateSettings) -> Iterator[Gate]:
    remainders = {
        figure.book: figure.value
        for figure in session.outcome.figures
        if figure.figure == "reserve_movement" and figure.labels["step"] == "remainder" and figure.book != TOTAL
    }
    if remainders:
        listed = ", ".join(f"{book} {value:,.0f}" for book, value in remainders.items() if value)
        what = f"Without their signs, the remainders ({listed or 'none'}) add up to"
        size = sum(map(abs, remainders.values()))
        yield _share("unexplained_movement", what, size, limits.unexplained_movement, session.outcome)


def _share(name: str, what: str, amount: float, limit: float, outcome: Outcome) -> Gate:
    """Books count without their signs, since a company's total may be near 0."""
    reserves = [figure for figure in outcome.figures if figure.figure == "reserve" and not figure.labels]
    size = sum(abs(figure.value) for figure in reserves if figure.book != TOTAL)
    share = f", {amount / size:.3%} of the books' reserves" if size else ""
    return Gate(name, amount <= limit * size, f"{what} {_number(amount)}{share}. The limit is {_percent(limit)}.")


def _number(value: float) -> str:
    return f"{value:,.2f}".removesuffix(".00")


def _percent(share: float) -> str:
    return f"{100 * share:g}%"


def _listed(sentences: list[str]) -> str:
    more = [f"And {len(sentences) - _LISTED} more."] if len(sentences) > _LISTED else []
    return " ".join([*sentences[:_LISTED], *more])
