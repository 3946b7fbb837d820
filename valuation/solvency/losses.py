"""The company's books and assets, and what each loses under a stress."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from esg.curves import Curve
from esg.numerics import Array
from valuation.holdings.general_account import GENERAL_ACCOUNT, GeneralAccount
from valuation.runner import Result, Runner, Scenarios
from valuation.solvency.reinsurance import Cession
from valuation.solvency.stresses import Scenario
from valuation.stress import Chosen, Depth, Revaluation, Stress, Values


@dataclass(frozen=True, slots=True)
class Loss:
    """By path, or one number if it is exact."""

    net: Array
    """The fall in own funds, after reinsurance."""
    gross: Array
    """The same with discretionary benefits held at their value."""
    best_estimate: Array
    """Its rise."""

    @classmethod
    def of(cls, rise: Array, assets: float = 0.0, discretionary: Array | float = 0.0) -> Loss:
        """From the changes in the best estimate, in assets and recoverables, and in discretionary benefits."""
        return cls(rise - assets, rise - assets - discretionary, rise)


@dataclass(frozen=True, slots=True)
class Insured:
    """A book with its reinsurance."""

    book: Revaluation
    cession: Cession
    group_pension: bool = False

    def loss(self, base: Values, stress: Stress, selective: bool, scenarios: Scenarios) -> Loss:
        selection = self.book.traits.selection if selective else "none"
        if stress.mass_lapse:
            return self._mass_lapse(base, stress, scenarios)
        stressed = self.book.value(stress, scenarios, depth="total" if selection == "none" else "policies")
        if selection == "none":
            return self._between(base, stressed)
        rises = stressed.policies - base.policies
        chosen = rises > 0
        if selection == "independent":
            ceded = self.cession.recoverables(stressed) - self.cession.recoverables(base)
            rise = _part(rises, chosen, stressed.best_estimate - base.best_estimate)
            return Loss.of(rise, float(np.sum(ceded * chosen)))
        if not (rises < 0).any():
            return self._between(base, stressed)
        return self._of_chosen(base, stress, chosen, scenarios)

    def _between(self, base: Values, stressed: Values) -> Loss:
        ceded = float(np.sum(self.cession.recoverables(stressed) - self.cession.recoverables(base)))
        rise = stressed.best_estimate - base.best_estimate
        return Loss.of(rise, stressed.assets - base.assets + ceded, stressed.discretionary - base.discretionary)

    def _of_chosen(self, base: Values, stress: Stress, chosen: Chosen, scenarios: Scenarios) -> Loss:
        if chosen is not None and not chosen.any():
            return Loss.of(np.zeros(1))
        return self._between(base, self.book.value(stress, scenarios, chosen))

    def _mass_lapse(self, base: Values, stress: Stress, scenarios: Scenarios) -> Loss:
        assert base.detail is not None and base.detail.surrender_values is not None
        paid = base.detail.surrender_values
        chosen = paid > base.policies
        if self.book.traits.selection == "together":
            return self._of_chosen(base, stress, chosen, scenarios)
        paid, nothing = np.where(chosen, paid, 0.0), np.zeros(len(paid))
        rise = paid.sum() - _part(base.policies, chosen, base.best_estimate)
        lapsed = replace(base, by_policy=paid, premiums=nothing, expenses=nothing)
        ceded = (self.cession.recoverables(lapsed) - self.cession.recoverables(base)) * chosen
        return Loss.of(stress.mass_lapse * rise, stress.mass_lapse * float(ceded.sum()))


def _part(by_policy: Array, chosen: Chosen, by_path: Array) -> Array:
    """The sum over the chosen policies, with their share of the whole book's sampling noise."""
    sizes = np.abs(by_policy)
    share = sizes[chosen].sum() / sizes.sum() if sizes.any() else 0.0
    return np.asarray(by_policy[chosen].sum() + share * (by_path - by_path.mean()))


@dataclass(frozen=True, slots=True)
class Company:
    books: Mapping[str, Insured]
    account: GeneralAccount | None
    curve: Curve | None = None
    """In place of the set's."""

    def values(self, runner: Runner, depth: Depth) -> dict[str, Values]:
        jobs = [partial(held.book.value, Stress(), depth=depth) for held in self.books.values()]
        return dict(zip(self.books, self._each(runner, "Best estimates", jobs), strict=True))

    def _each(self, runner: Runner, title: str, jobs: Iterable[Callable[[Scenarios], Result]]) -> list[Result]:
        return runner.each(title, [partial(_on, self.curve, job) for job in jobs])

    def losses(
        self,
        runner: Runner,
        base: Mapping[str, Values],
        scenarios: Sequence[Scenario],
        group_lapse: float = 0.0,
    ) -> dict[str, dict[str, Loss]]:
        """By scenario, then by each book that it moves and GENERAL_ACCOUNT."""
        books = {
            name: replace(held, book=held.book.for_differences(runner.definition()))
            for name, held in self.books.items()
        }
        cheaper = {name: held for name, held in books.items() if held.book is not self.books[name].book}
        anew = replace(self, books=cheaper).values(runner, "policies")
        anew = {name: replace(values, detail=base[name].detail) for name, values in anew.items()}
        jobs: dict[tuple[str, str], Callable[[Scenarios], Loss]] = {}
        for name, held in books.items():
            for scenario in scenarios:
                stress = scenario.stress
                if stress.mass_lapse and held.group_pension:
                    stress = replace(stress, mass_lapse=group_lapse)
                if held.book.moved_by(stress):
                    unprojected = stress.mass_lapse and held.book.traits.selection == "independent"
                    before = base[name] if unprojected else anew.get(name, base[name])
                    jobs[scenario.name, name] = partial(held.loss, before, stress, scenario.selective)
        for scenario in scenarios:
            stress = scenario.stress
            if self.account and (stress.curve or stress.holdings or stress.spreads):
                jobs[scenario.name, GENERAL_ACCOUNT] = partial(_loss_on, self.account, stress)
        losses: dict[str, dict[str, Loss]] = {scenario.name: {} for scenario in scenarios}
        results = self._each(runner, "Stresses", jobs.values())
        for (title, name), loss in zip(jobs, results, strict=True):
            losses[title][name] = loss
        return losses


def _loss_on(account: GeneralAccount, stress: Stress, scenarios: Scenarios) -> Loss:
    return Loss.of(np.zeros(1), account.gain(stress, scenarios))


def _on(curve: Curve | None, job: Callable[[Scenarios], Result], scenarios: Scenarios) -> Result:
    return job(scenarios.rebased(curve))
