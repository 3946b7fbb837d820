"""An indexed book's values side by side, and the real-world course of its fund."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from esg.numerics import Array
from esg.paths import Paths
from valuation.indexation.benefits import Expected
from valuation.indexation.exposures import Instruments, exposures
from valuation.indexation.indices import indices_of, linked_reach, prices_today
from valuation.indexation.settings import Indexation
from valuation.indexation.shifts import Shifts
from valuation.indexation.yearly import ASSETS_BUMP, BUMP, YearlyProjector
from valuation.outcome import Figure, Outcome, exhibit, fan, fan_sample, figure_of
from valuation.runner import BlockWork, Runner, Tally

_ACTUARIAL_RATE = 0.04
_RUN_OFF = 0.1  # fans end when this share of the payments is left; the funding ratio then loses its meaning


@dataclass(frozen=True, slots=True)
class Today:
    """What today's prices say of the expected payments. Yearly increases are not in it."""

    nominal: float
    value: float
    slopes: Array | None
    """Of `value`, by shift."""
    instruments: Instruments | None

    @classmethod
    def of(cls, expected: Expected, terms: Indexation, paths: Paths) -> Today:
        times, index = expected.times, terms.index
        discount = prices_today(paths, None, times)
        tied = None if terms.yearly else index
        indexed, fixed = expected.indexed * prices_today(paths, tied, times), expected.fixed * discount
        nominal, value = float((expected.indexed + expected.fixed) @ discount), float(indexed.sum() + fixed.sum())
        if not index or not indices_of(paths.definition)[index].linked:
            return cls(nominal, value, None, None)
        shifts = Shifts(paths, index)
        slopes = (shifts.linked if tied else shifts.nominal)(times) @ indexed + shifts.nominal(times) @ fixed
        return cls(
            nominal, value, slopes, Instruments.of(shifts, terms.replication, linked_reach(index, paths.economy))
        )


def values(
    name: str, terms: Indexation, expected: Expected, today: Today, runner: Runner, per_path: Mapping[str, Array]
) -> Outcome:
    definition = runner.definition()
    sampling, amounts = definition.sampling, expected.indexed + expected.fixed
    outcome = Outcome()
    value, in_fund = np.array([today.value]), None
    slopes = None if today.slopes is None else today.slopes[:, None]
    if terms.yearly:
        granted, control = per_path["granted"], per_path["control"]
        value = today.nominal + controlled(granted[0], control[0])
        outcome.figures.append(figure_of(name, "reserve", sampling.estimate(value)))
        paths = {"path": np.arange(len(value))}
        outcome.arrays[f"{name}/reserve_by_path"] = exhibit(f"Reserve of {name} by path", "books", "none", paths, value)
        for kind, shown in (("unconditional", terms.limited and terms.ladder), ("full", True)):
            if shown:
                estimate = sampling.estimate(today.nominal + controlled(per_path[kind], control[0]))
                outcome.figures.append(figure_of(name, "reserve", estimate, indexation=kind))
        if slopes is not None:
            moves, known = granted[1::2] - granted[2::2], control[1::2] - control[2::2]
            slopes = slopes + np.array(list(map(controlled, moves[:-1], known[:-1]))) / (2 * BUMP)
            if terms.fund:
                delta = moves[-1] / (2 * ASSETS_BUMP * today.nominal)
                outcome.figures.append(figure_of(name, "exposure_to_fund", sampling.estimate(delta), "ratio"))
                in_fund = delta * terms.fund.size(today.nominal)
    else:
        outcome.figures.append(figure_of(name, "reserve", today.value))
    if terms.index:
        outcome.figures.append(figure_of(name, "reserve", today.nominal, indexation="none"))
    rate = _ACTUARIAL_RATE if terms.actuarial_rate is None and terms.ladder else terms.actuarial_rate
    if rate is not None:
        actuarial = float(amounts @ (1 + rate) ** -expected.times)
        outcome.figures.append(figure_of(name, "reserve", actuarial, principle="actuarial", rate=rate))
    if len(outcome.figures) > 1:
        outcome.arrays[f"{name}/values"] = _side_by_side(name, outcome.figures)
    if terms.fund:
        assets = terms.fund.size(today.nominal)
        outcome.figures.append(figure_of(name, "fund_market_value", assets))
        outcome.figures.append(figure_of(name, "funding_ratio", assets / today.nominal, "ratio"))
    if today.nominal:
        duration = (expected.times * amounts) @ definition.economy.curve.discount(expected.times) / today.nominal
        outcome.figures.append(figure_of(name, "duration", float(duration), "years"))
    if slopes is not None and today.instruments:
        outcome.extend(exposures(name, value, slopes, in_fund, today.instruments, sampling))
    return outcome


def controlled(values: Array, control: Array) -> Array:
    """`values` less their regression on a control whose mean is 0."""
    centred = control - control.mean()
    spread = float(centred @ centred)
    # A control that is constant but for rounding explains nothing.
    if spread <= 1e-20 * float(values @ values):
        return values
    return values - float(centred @ values) / spread * control


def _side_by_side(name: str, figures: list[Figure]) -> xr.Dataset:
    titles = {"none": "nominal", "unconditional": "always granted", "full": "fully indexed"}
    shown = {
        f"actuarial, at {figure.labels['rate']:.2%}"
        if "rate" in figure.labels
        else titles.get(str(figure.labels.get("indexation")), "as promised"): figure
        for figure in figures
        if figure.figure == "reserve"
    }
    return exhibit(
        f"Values of {name}",
        "books",
        "table",
        {"basis": list(shown)},
        [figure.value for figure in shown.values()],
        standard_error=[figure.standard_error for figure in shown.values()],
    )


def fans(name: str, index: str, expected: Expected, prepare: Callable[[], YearlyProjector], runner: Runner) -> Outcome:
    """The funding ratio and the purchasing power of a pension, on the real-world set."""
    tally = runner.tally(f"Fund of {name}", partial(_prepare, prepare, index), "real_world")
    paid = np.cumsum(expected.indexed)
    end = expected.times[np.searchsorted(paid, (1 - _RUN_OFF) * paid[-1])]
    years = np.arange(min(len(tally["funding ratio"]), max(int(end), 1) + 1), dtype=np.float64)
    titles = {
        "funding ratio": f"Funding ratio of {name} before each year's increase, real-world",
        "purchasing power": f"Purchasing power of a pension of {name}, real-world",
    }
    arrays = {
        f"{name}/{key.replace(' ', '_')}_fan": fan(title, "books", years, tally[key][: len(years)], "ratio")
        for key, title in titles.items()
    }
    return Outcome(arrays=arrays)


def _prepare(prepare: Callable[[], YearlyProjector], index: str) -> BlockWork:
    return partial(_fan_block, prepare(), index)


def _fan_block(projector: YearlyProjector, index: str, paths: Paths) -> Tally:
    wanted = fan_sample(paths, np.zeros(1)).shape[1]
    if not wanted:
        return {}
    course = projector.working(paths).course
    assert course is not None
    power = course.level / paths[index][:: paths.grid.steps_per_year]
    return {"funding ratio": course.funding_ratio[:, :wanted], "purchasing power": power[:, :wanted]}
