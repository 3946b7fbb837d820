"""The figures, arrays and gate of a with-profit valuation."""

from __future__ import annotations

from functools import partial

import numpy as np

from esg.numerics import Array
from esg.paths import forward_path
from esg.sampling import Estimate
from valuation.books.with_profit.cohorts import BASE, policy_values
from valuation.books.with_profit.margins import discount_margins
from valuation.books.with_profit.policies import TYPES, Portfolio
from valuation.books.with_profit.settings import Leakage
from valuation.books.with_profit.values import BALANCES, Valuation, real_world_returns
from valuation.outcome import MONEY, Gate, Label, Outcome, exhibit, fan, figure_of
from valuation.runner import Runner, Tally, ready

RATE = "per year"
_ROUNDING = 1e-9  # of the fund's value
_EXTREME_RETURN = 0.5


class Analysis:
    def __init__(self, name: str, valuation: Valuation, runner: Runner) -> None:
        self._name, self._valuation, self._model, self._runner = name, valuation, valuation.model, runner
        self._definition = runner.definition()
        self._tally = runner.tally(f"Guarantees of {name}", ready(valuation))
        self._forward_path = forward_path(self._definition)
        self._forward_accounts = self._model.project(self._forward_path, detail=True)
        self._forward = valuation.guarantees(self._forward_path, self._forward_accounts)
        self.outcome = Outcome()

    def _estimate(self, values: Array | float) -> Estimate:
        if not isinstance(values, np.ndarray):
            return Estimate(values)
        return Estimate(float(values[0])) if len(values) == 1 else self._definition.sampling.estimate(values)

    def _add(self, figure: str, values: Array | float, unit: str = MONEY, **labels: Label) -> None:
        self.outcome.figures.append(figure_of(self._name, figure, self._estimate(values), unit, **labels))

    def values(self) -> None:
        tally, forward, add = self._tally, self._forward, self._add
        reserve = tally["full", "reserve"]
        add("reserve", reserve)
        add("guaranteed_benefits", tally["guaranteed"])
        add("discretionary_benefits", reserve - tally["guaranteed"])
        add("statutory_reserve", self._model.reserve)
        for figure in ("fund_market_value", "free_surplus"):
            add(figure, forward["full", figure])
        add("unrealised_gains", forward["full", "fund_market_value"] - self._forward_accounts["book_value"][0])
        self._components()
        add("required_capital", self._valuation.capital.of_reserve * self._model.reserve)
        for figure in ("cost_of_capital", "embedded_value"):
            add(figure, tally["full", figure])
        add("reserve", forward["full", "reserve"], path="forward")
        add("guaranteed_benefits", forward["guaranteed"], path="forward")
        for figure, projection in _COMPONENTS.items():
            add(figure, forward[projection, "value_in_force"], path="forward")
        if self._model.plan:
            self._components(business="ongoing")
            add("new_business_value", tally["new full", "value_in_force"])

    def _components(self, **labels: Label) -> None:
        def profits(tally: Tally, projection: str) -> Array:
            if not labels:
                return np.asarray(tally[projection, "value_in_force"])
            whole, new = (tally[f"{business} {projection}", "value_in_force"] for business in ("ongoing", "new"))
            return np.asarray(whole - new)

        full, base, plain = (profits(self._tally, projection) for projection in _COMPONENTS.values())
        intrinsic = profits(self._forward, "base") - profits(self._forward, "full")
        figures = dict(zip(_COMPONENTS, (full, base, plain), strict=True)) | {
            "guarantee_cost": base - full,
            "guarantee_intrinsic_value": intrinsic,
            "guarantee_time_value": base - full - intrinsic,
            "participation_cost": plain - full,
        }
        for figure, values in figures.items():
            self._add(figure, values, MONEY, **labels)

    def leakage(self, limits: Leakage) -> None:
        """Tests apart the accounts on every path, the prices on the forward path, and the scenarios on average."""

        def leak(tally: Tally, projection: str) -> Array:
            paid = tally[projection, "reserve"] + tally[projection, "value_in_force"]
            return np.asarray(tally[projection, "fund_market_value"] - paid)

        tally, forward = self._tally, self._forward
        size = abs(float(forward["full", "fund_market_value"][0])) + self._model.reserve
        projections = [key[0] for key in tally if key[1:] == ("investment_gain",)]
        gains = {name: tally[name, "investment_gain"] for name in projections}
        accounts = max(
            float((abs(leak(tally, name) + gain) / (size + abs(gain))).max()) for name, gain in gains.items()
        )
        prices = max(abs(float(leak(forward, key[0])[0])) for key in forward if key[1:] == ("reserve",)) / size
        mean = self._estimate(leak(tally, "full"))
        assets = float(forward["full", "fund_market_value"][0])
        allowed = limits.standard_errors * mean.standard_error + limits.tolerance * abs(assets) + _ROUNDING * size
        problems = {
            "The accounts do not balance on every path.": not accounts <= _ROUNDING,
            "Value leaks on the forward path, so the fund's assets are mispriced.": not prices <= _ROUNDING,
            "The fund does not earn the risk-free rate on these paths: check the set.": not abs(mean.value) <= allowed,
        }
        detail = (
            f"{self._name}: the fund's market value of {assets:,.2f} less reserve and value in force is "
            f"{mean.value:z,.2f}, and {allowed:,.2f} is allowed. The relative error is {accounts:.0e} in any path's "
            f"accounts and {prices:.0e} on the forward path."
        )
        found = [problem for problem, failed in problems.items() if failed]
        self.outcome.gates.append(Gate(f"leakage_{self._name}", not found, " ".join([detail, *found])))
        self._add("leakage", leak(tally, "full"))

    def margins(self) -> None:
        tally, forward = self._tally, self._forward
        base = tally["base", "value_in_force"]
        intrinsic = float((forward["base", "value_in_force"] - forward["full", "value_in_force"])[0])
        short_rate = -float(np.log(self._definition.economy.curve.discount(1.0)))
        profits = self._model.project(self._forward_path, BASE)["profit"][:, 0]
        time_value = base - tally["full", "value_in_force"] - intrinsic
        margins = discount_margins(profits, short_rate, base, intrinsic, time_value, tally["full", "cost_of_capital"])
        if margins is None:
            self.outcome.notes.append(
                f"{self._name}: no single rate discounts the best-estimate profits to the value in force and its "
                "components, so there are no discount margins."
            )
            return
        total = np.sum(list(margins.values()), axis=0)
        self._add("risk_discount_rate", short_rate + total, RATE)
        self._add("discount_margin", total, RATE)
        for name, margin in margins.items():
            self._add("discount_margin", margin, RATE, source=name)

    def sensitivities(self) -> None:
        tally, shocks = self._tally, self._valuation.shocks()
        for figure in ("reserve", "fund_market_value", "value_in_force", "embedded_value"):
            for name in shocks:
                change = tally[name, figure] - tally["full", figure]
                exact = figure == "fund_market_value"
                self._add(f"{figure}_change", change[:1] if exact else change, sensitivity=name, shock=shocks[name])
        if "rates_up" not in shocks:
            return
        for name, figure, count in (("reserve", "reserve", None), ("fund", "fund_market_value", 1)):
            up, down = tally["rates_up", figure][:count], tally["rates_down", figure][:count]
            if up.mean() * down.mean() > 0:
                # To first order by path, for the standard error.
                fall = np.log(down.mean() / up.mean()) + down / down.mean() - up / up.mean()
                self._add("stochastic_duration", fall / (2 * shocks["rates_up"]), "years", part=name)

    def arrays(self, portfolio: Portfolio) -> None:
        name, tally, arrays = self._name, self._tally, self.outcome.arrays
        years = np.arange(portfolio.years + 1)
        shares = [tally["shares", year].value / self._definition.paths for year in years[1:]]
        values = policy_values(portfolio, self._model.cohorts, shares)
        arrays[f"{name}/reserve_by_policy"] = exhibit(
            f"Reserve of each policy of {name}",
            "books",
            "csv",
            {"policy_id": portfolio.ids},
            values.sum(axis=0),
            MONEY,
            **dict(zip(TYPES, values, strict=True)),
            statutory_reserve=portfolio.policies["reserve"],
        )
        balances = tally["balances"]
        shown = [row for row in range(len(BALANCES)) if balances.mean[row].any()]
        arrays[f"{name}/fund"] = exhibit(
            f"Mean accounts of the fund of {name}, risk-neutral",
            "books",
            "lines",
            {"time": years, "account": [BALANCES[row] for row in shown]},
            balances.mean[shown].T,
            standard_error=balances.standard_error[shown].T,
            forward_path=np.column_stack([self._forward_accounts[BALANCES[row]] for row in shown]),
        )
        title = f"Fund return of {name}, risk-neutral"
        arrays[f"{name}/fund_return_fan"] = fan(title, "books", years[1:].astype(float), tally["returns"], RATE)
        lowest, highest = tally["return range"]
        if (extreme := np.maximum(-lowest, highest) > _EXTREME_RETURN).any():
            self.outcome.notes.append(
                f"{name}: on {extreme.sum():,} of {len(extreme):,} paths a year's fund return is beyond "
                f"{_EXTREME_RETURN:.0%} either way (from {lowest.min():.0%} to {highest.max():.0%}). Gains and losses "
                "that were never taken come out as the reserve runs off; see fund.gains."
            )

    def real_world(self) -> None:
        name, work = self._name, partial(real_world_returns, self._model)
        tally = self._runner.tally(f"Real-world fund returns of {name}", ready(work), "real_world")
        mean, errors = tally["mean"].mean, tally["mean"].standard_error
        years = np.arange(1, len(mean) + 1)
        for year in (year for year in (1, 5, 10) if year <= len(mean)):
            estimate = Estimate(mean[year - 1], errors[year - 1])
            self.outcome.figures.append(figure_of(name, "expected_fund_return", estimate, RATE, year=year))
        self.outcome.arrays[f"{name}/expected_fund_return"] = exhibit(
            f"Expected fund return of {name}",
            "books",
            "lines",
            {"time": years, "basis": ["real_world", "forward_path"]},
            np.column_stack([mean, self._forward_accounts["fund_return"][years, 0]]),
            RATE,
            standard_error=np.column_stack([errors, np.zeros(len(years))]),
        )
        title = f"Fund return of {name}, real-world"
        chart = fan(title, "books", years.astype(float), tally["returns"], RATE)
        self.outcome.arrays[f"{name}/real_world_fund_return_fan"] = chart


_COMPONENTS = {"value_in_force": "full", "base_value": "base", "non_participating_value": "non-participating"}
