"""From the values on every real-world path to figures and arrays."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from esg.definition import SetDefinition
from esg.numerics import Array
from esg.sampling import Estimate
from valuation.holdings.general_account import GENERAL_ACCOUNT
from valuation.outcome import TOTAL, Figure, Label, Outcome, exhibit, fan
from valuation.risk.contributions import DRIVER, contributions, driver_contributions
from valuation.risk.settings import SOLVENCY_LEVEL, RiskSettings
from valuation.runner import Tally
from valuation.tail import TailEstimate, tail_expectation, value_at_risk

ONE_YEAR: Mapping[str, Label] = {"horizon": 1, "level": SOLVENCY_LEVEL}
_FEW_TAIL_PATHS = 50
_FEWEST_FOR_CONTRIBUTIONS = 200
_ESTIMATORS = {"var": value_at_risk, "tce": tail_expectation}


def horizon_label(horizon: float) -> Label:
    return int(horizon) if horizon == int(horizon) else horizon


@dataclass(frozen=True)
class Gathered:
    """The tally of `blocks.Projections`. A strategy is known by its number, and 0 is the company's own."""

    tally: Tally
    definition: SetDefinition
    risk: RiskSettings
    books: Sequence[str]
    assets: float | None
    """Outside the books, if known."""
    errors: Mapping[str, float]
    """The standard error of today's reserve, for the fitted books."""

    @property
    def horizons(self) -> list[float]:
        return sorted(set(self.risk.horizons))

    @property
    def levels(self) -> list[float]:
        return sorted(set(self.risk.levels))

    @property
    def has_one_year(self) -> bool:
        return (TOTAL, 0, "one year") in self.tally

    def today(self, book: str = TOTAL) -> tuple[float, float]:
        """The reserve and the own assets."""
        reserve, own = self.tally[book, "today"][:, 0]
        return float(reserve), float(own)

    def invested(self) -> float:
        reserve, own = self.today()
        return max(reserve - own, 0.0) if self.assets is None else self.assets

    def loss(self, strategy: int = 0, book: str = TOTAL, assets: float | None = None) -> Array:
        """Own funds today less those in a year, discounted at today's rate."""
        (reserve, own), (need, growth) = self.today(book), self.tally[book, strategy, "one year"]
        assets = own + (self.invested() if assets is None else assets)
        return np.asarray(assets - reserve - self.definition.economy.curve.discount(1.0) * growth * (assets - need))

    def measures(self, strategy: int, book: str = TOTAL, /, **labels: Label) -> list[Figure]:
        figures = [
            _figure(
                book,
                f"{kind}_{name}",
                estimator(self.tally[book, strategy, kind][row], level),
                {"horizon": horizon_label(horizon), "level": level, **labels},
            )
            for row, horizon in enumerate(self.horizons)
            for level in self.levels
            for kind in ("terminal", "barrier")
            for name, estimator in _ESTIMATORS.items()
        ]
        if self.has_one_year:
            reserve, own = self.today(book)
            loss = self.loss(strategy, book, None if book == TOTAL else max(reserve - own, 0.0))
            error = math.hypot(*self.errors.values()) if book == TOTAL else self.errors.get(book, 0.0)
            for name, estimator in (("own_funds_loss", value_at_risk), ("own_funds_loss_tce", tail_expectation)):
                figures.append(
                    _figure(book, name, estimator(loss, SOLVENCY_LEVEL).widened(error), {**ONE_YEAR, **labels})
                )
        return figures

    def by_path(self) -> Outcome:
        outcome, grid, paths = Outcome(), self.definition.grid, np.arange(self.definition.paths)
        outcome.arrays[f"{TOTAL}/assets_needed"] = exhibit(
            "Initial assets needed on each path",
            "risk",
            "none",
            {"horizon": self.horizons, "path": paths},
            self.tally[TOTAL, 0, "terminal"],
            barrier=self.tally[TOTAL, 0, "barrier"],
        )
        if len(times := grid.times[grid.year_ends]) > 2:
            title = "Initial assets needed to be solvent at each date, real-world"
            outcome.arrays[f"{TOTAL}/assets_needed_fan"] = fan(title, "risk", times, self.tally["fan"])
        if self.has_one_year:
            loss = self.loss()
            array = exhibit("One-year loss in own funds, real-world", "risk", "histogram", {"path": paths}, loss)
            marked = value_at_risk(loss, SOLVENCY_LEVEL).value
            outcome.arrays[f"{TOTAL}/own_funds_loss"] = array.assign_attrs(marked=marked)
        return outcome

    def explained(self) -> Outcome:
        """The one-year loss by book and by driver, and its worst paths."""
        outcome, loss = Outcome(), self.loss()
        books = {name: self.loss(book=name, assets=0.0) for name in self.books}
        books[TOTAL] = loss - np.sum(list(books.values()), axis=0)  # the assets outside the books
        moves = {key[1]: values for key, values in self.tally.items() if isinstance(key, tuple) and key[0] == DRIVER}
        if len(loss) >= _FEWEST_FOR_CONTRIBUTIONS:
            for name, part in contributions(books, SOLVENCY_LEVEL).items():
                outcome.figures.append(_contribution(name, part, {"part": "assets"} if name == TOTAL else {}))
            for driver, part in driver_contributions(loss, moves, SOLVENCY_LEVEL).items():
                outcome.figures.append(_contribution(TOTAL, part, {"driver": driver}))
        if len(worst := np.argsort(-loss, kind="stable")[: self.risk.worst_paths]):
            parts = {"total": loss, GENERAL_ACCOUNT: books.pop(TOTAL), **books}
            outcome.arrays[f"{TOTAL}/worst_paths"] = exhibit(
                "The real-world paths with the largest one-year loss, and its parts",
                "risk",
                "table",
                {"path": worst, "part": list(parts)},
                np.transpose([values[worst] for values in parts.values()]),
            )
            outcome.arrays[f"{TOTAL}/worst_path_moves"] = exhibit(
                "The year on those paths: the change in the 10-year rate, in returns over cash, and in other levels",
                "risk",
                "table",
                {"path": worst, "driver": list(moves)},
                np.transpose([values[0, worst] for values in moves.values()]),
                "change",
            )
        return outcome

    def grid(self, first: int, mixes: Sequence[Mapping[str, float]]) -> Outcome:
        """For the strategies from `first` on."""
        names = [", ".join(f"{asset} {100 * w:g}%" for asset, w in mix.items() if w) for mix in mixes]
        rows = [self.measures(first + number) for number in range(len(mixes))]
        columns = [f"{f.figure} {f.labels['horizon']}y {100 * float(f.labels['level']):g}%" for f in rows[0]]
        values, errors = np.array([[(f.value, f.standard_error) for f in row] for row in rows]).transpose(2, 0, 1)
        array = exhibit(
            "Tail risk of each mix", "risk", "csv", {"mix": names, "measure": columns}, values, standard_error=errors
        )
        # The report shows each VaR at the highest level.
        shown = [
            column
            for column, figure in zip(columns, rows[0], strict=True)
            if figure.figure == "own_funds_loss"
            or (figure.figure.endswith("_var") and figure.labels["level"] == self.levels[-1])
        ]
        summary = array.sel(measure=shown).assign_attrs(chart="table")
        return Outcome(arrays={f"{TOTAL}/mix_grid": array, f"{TOTAL}/mix_grid_summary": summary})

    def few_paths(self) -> list[str]:
        notes, paths = [], self.definition.paths
        for level in sorted({*self.levels, *([SOLVENCY_LEVEL] if self.has_one_year else [])}):
            if paths * (1 - level) < _FEW_TAIL_PATHS - 1e-9:
                unbounded = " VaR has no upper confidence bound." if level**paths > 0.025 else ""
                notes.append(
                    f"Only {paths * (1 - level):.3g} real-world paths lie beyond the {level:.2%} level, so its TCE "
                    f"interval is too narrow.{unbounded} Use {_FEW_TAIL_PATHS / (1 - level):,.0f} paths or more."
                )
        return notes


def _figure(book: str, name: str, estimate: TailEstimate, labels: Mapping[str, Label]) -> Figure:
    return Figure(book, name, estimate.value, estimate.standard_error, labels, low=estimate.low, high=estimate.high)


def _contribution(book: str, part: Estimate, labels: Mapping[str, Label]) -> Figure:
    return Figure(book, "loss_contribution", part.value, part.standard_error, {**ONE_YEAR, **labels})
