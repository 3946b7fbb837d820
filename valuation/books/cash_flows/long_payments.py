"""A schedule whose payments after the longest traded bond take their best-estimate price."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss

from esg.definition import SetDefinition
from esg.models.discrete_vasicek import DiscreteVasicek
from esg.numerics import Array
from esg.paths import Paths
from storage.faults import refuse
from valuation.book import Book, Exposures, Projection, Projector, Request
from valuation.books.cash_flows.best_estimate import Recursion, converged
from valuation.books.cash_flows.schedule import Schedule
from valuation.books.cash_flows.stress import LongPaymentsRevaluation
from valuation.census import SAME_TIME
from valuation.outcome import Outcome, exhibit, fan, fan_sample, figure_of
from valuation.runner import Keep, Runner, Tally, ready
from valuation.stress import BookOptions, Revaluation
from valuation.working import working_of

_UNTRADABLE = 10.0  # gross exposure


@dataclass(frozen=True)
class LongPayments(Book):
    name: str
    schedule: Schedule
    """Its times are whole years."""
    traded: tuple[int, ...]

    @property
    def has_closed_form(self) -> bool:
        return True

    @property
    def amounts(self) -> Array:
        """By year, from today."""
        return np.bincount(np.round(self.schedule.times).astype(np.int64), self.schedule.amounts).astype(np.float64)

    def check(self, request: Request) -> None:
        self.schedule.check(request)
        self._recursion(request.definition)

    def _recursion(self, definition: SetDefinition, states: Array | None = None) -> Recursion:
        model = definition.economy.rates
        if not isinstance(model, DiscreteVasicek):
            raise refuse(
                "best-estimate prices are for the discrete-vasicek model",
                "Choose it under [scenarios.rates], or remove this key.",
                key="beyond_longest_bond",
            )
        states = np.array(model.start)[:, None] if states is None else states
        return converged(model, self.traded, round(self.schedule.years), states)

    def projector(self, request: Request) -> Projector:
        return partial(self._project, request.exposures)

    def _dates(self, paths: Paths) -> Iterator[tuple[int, Recursion, Array, Array]]:
        """For each date with later payments: the state by (factor, path), and those payments by term."""
        state = np.array(paths.rates_state())
        cloud = state.reshape(len(state), -1)
        directions = np.vstack([cloud, cloud.sum(axis=0)])
        recursion = self._recursion(
            paths.definition, cloud[:, [*directions.argmin(axis=1), *directions.argmax(axis=1)]]
        )
        for date in range(min(paths.grid.steps + 1, recursion.horizon)):
            yield date, recursion, state[:, date], self._later(paths.definition, date)

    def _project(self, exposures: bool, paths: Paths) -> Projection:
        amounts = self.amounts
        values = np.zeros((1 + len(paths.rates_state()), paths.grid.steps + 1, paths.count))
        for date, recursion, state, later in self._dates(paths):
            moments = later @ recursion.moments[: len(later)].sum(axis=1)
            values[:, date] = np.vstack([moments, recursion.gradient(moments)]) @ recursion.basis(state)
            terms = np.flatnonzero(later[: recursion.longest + 1])
            if len(terms):
                held = amounts[date + terms, None] * paths.zero_price(terms, date)
                values[0, date] += held.sum(axis=0)
                values[1:, date] += [(held * slope).sum(axis=0) for slope in paths.sensitivities(terms, date)]
        cash_flows = {"payments": self.schedule.due(paths.definition).payments()}
        return Projection(cash_flows, values[0], Exposures(list(values[1:])) if exposures else None)

    def hedge(self, paths: Paths) -> Array:
        """Money by (bond, date, path), held for the year from each date."""
        held = np.zeros((len(self.traded), paths.grid.steps + 1, paths.count))
        for date, recursion, state, later in self._dates(paths):
            held[:, date] = np.tensordot(later, recursion.moments[: len(later)], 1) @ recursion.basis(state)
            terms = np.flatnonzero(later[: recursion.longest + 1])
            if len(terms):
                held[:, date] += recursion.hedge_within(terms, later[terms], state)
        return held

    def analyse(self, runner: Runner, per_path: Mapping[str, Array]) -> Outcome:
        name, definition = self.name, runner.definition()
        labels = tuple(f"bond_{maturity}y" for maturity in self.traded)
        keep = Keep(f"{name}/bond_hedge_along_paths", "asset", labels, "Money held for the year from each date")
        tally = runner.tally(f"Bond hedge of {name}", ready(partial(_hedge_block, self, keep)), keep=[keep])
        held = tally["fan"][:, 0, 0]

        outcome = self.schedule.outcome(definition)
        years, model, best = self.curves(definition)
        reserve, at_model = float(self.amounts[1:] @ best), float(self.amounts[1:] @ model)
        outcome.figures.append(figure_of(name, "reserve", reserve))
        outcome.figures.append(figure_of(name, "reserve", at_model, principle="model"))
        for maturity, money in zip(self.traded, held, strict=True):
            outcome.figures.append(figure_of(name, "hedge", float(money), asset="bond", maturity=maturity))
        outcome.figures.append(figure_of(name, "hedge_value", float(held.sum())))
        error = self._hedge_error(definition, held)
        outcome.figures.append(figure_of(name, "hedge_error", error, horizon=1))
        if reserve:
            gross = float(np.abs(held).sum() / abs(reserve))
            outcome.figures.append(figure_of(name, "hedge_gross_exposure", gross, "ratio"))
            if gross > _UNTRADABLE:
                outcome.notes.append(
                    f"{name}: the bond hedge's gross positions are {gross:,.0f} times the reserve. The price is sound, "
                    "but the hedge may not be tradable: space bond_market.maturities more widely."
                )
        estimated = "the model's price, which differs from it"
        if len(years) > definition.grid.years + self.traded[-1]:
            estimated = "neither that nor the model's price: they use the model's up to the horizon only"
        outcome.notes.append(
            f"{name}: payments after year {self.traded[-1]} take their best-estimate price. The deflated cash flows "
            f"estimate {estimated}. What the bonds cannot hedge is in hedge_error, and not in the intrinsic risk."
        )
        outcome.arrays[f"{name}/best_estimate_curve"] = exhibit(
            f"Continuously compounded yields for {name}",
            "books",
            "lines",
            {"maturity": years, "curve": ["best estimate", "model"]},
            -np.log([best, model]).T / years[:, None],
            "per year",
            price=np.transpose([best, model]),
        )
        times = definition.grid.times[definition.grid.year_ends]
        for maturity, label, sample in zip(self.traded, labels, tally["fan"], strict=True):
            title = f"Money in the {maturity}-year bond to hedge {name}, risk-neutral"
            outcome.arrays[f"{name}/hedge_fan_{label}"] = fan(title, "hedges", times, sample)
        return outcome

    def _hedge_error(self, definition: SetDefinition, held: Array) -> float:
        """The real-world standard deviation of what the bonds miss after one year, by Gauss-Hermite quadrature."""
        model, recursion, curve = definition.economy.rates, self._recursion(definition), definition.economy.curve
        assert isinstance(model, DiscreteVasicek)
        factors = len(model.start)
        nodes, weights = hermegauss(8 if factors < 4 else 6 if factors == 4 else 4)
        chosen = np.indices((len(nodes),) * factors).reshape(factors, -1)
        mean = np.add(model.drift, np.multiply(model.real_world_persistence, model.start))
        state = mean[:, None] + np.array(model.volatility)[:, None] * nodes[chosen]

        def prices(terms: Array) -> Array:
            return model.zero_price(curve, np.ones((1, 1)), terms[:, None], list(state))

        traded, later = np.array(self.traded, np.float64), self._later(definition, 1)
        near = self.amounts[1 : recursion.longest + 2]
        owed = later @ recursion.moments[: len(later)].sum(axis=1) @ recursion.basis(state)
        owed += near @ prices(np.arange(len(near), dtype=np.float64))
        missed = owed - held / curve.discount(traded) @ prices(traded - 1)
        probabilities = (weights / weights.sum())[chosen].prod(axis=0)
        return float(np.sqrt(probabilities @ (missed - probabilities @ missed) ** 2))

    def _later(self, definition: SetDefinition, date: int) -> Array:
        """The payments after a date, by term. On a stressed curve they carry the ratio by which prices have moved."""
        amounts, economy = self.amounts[date:], definition.economy
        years = date + np.arange(len(amounts), dtype=np.float64)
        ratio = economy.curve.discount(years) / (economy.rates.own_curve() or economy.curve).discount(years)
        return np.append(0.0, amounts[1:] * ratio[1:] / ratio[0])

    def curves(self, definition: SetDefinition) -> tuple[Array, Array, Array]:
        """Years up to the last payment, and today's model and best-estimate prices."""
        recursion, rates, curve = self._recursion(definition), definition.economy.rates, definition.economy.curve
        assert isinstance(rates, DiscreteVasicek)
        years = np.arange(1.0, recursion.horizon + 1)
        model = curve.discount(years)
        best = recursion.moments[1:].sum(axis=1) @ recursion.basis(np.array(rates.start)[:, None])[:, 0]
        return (
            years,
            model,
            np.where(years > recursion.longest, best * model / rates.own_curve().discount(years), model),
        )

    def revaluation(self, definition: SetDefinition, options: BookOptions) -> Revaluation:
        return LongPaymentsRevaluation(self, options)

    def expected_outgo(self, definition: SetDefinition, years: float) -> float:
        """The forward path has no state on which to project."""
        due = self.schedule.times <= years + SAME_TIME
        return float(self.schedule.amounts[due] @ definition.economy.curve.discount(self.schedule.times[due]))

    def explain(self, policy_id: str, path: Paths) -> pd.DataFrame | None:
        """The book's own name stands for the book as a whole."""
        if policy_id != self.name:
            return None
        if not isinstance(path.economy.rates, DiscreteVasicek):
            raise refuse("best-estimate prices need the model's state", "Name a path of the set.")
        held = {f"bond_{maturity}y": money[:, 0] for maturity, money in zip(self.traded, self.hedge(path), strict=True)}
        return working_of(self._project(False, path), path, held)


def _hedge_block(book: LongPayments, keep: Keep, paths: Paths) -> Tally:
    held = book.hedge(paths)
    return {
        keep: dict(zip(keep.labels, held, strict=True)),
        "fan": np.array([fan_sample(paths, each) for each in held]),
    }
