"""Which parameters of each rates model are fitted to quotes, where the search starts, and its bounds."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from esg.calibration.fitting import Parameter

Place = tuple[str | int, ...]
"""The keys that lead to a parameter in a model's table."""
Table = Mapping[str, Any]


@dataclass(frozen=True, slots=True)
class Unknown:
    place: Place
    starts: Sequence[float]
    """The search runs once from each; the last serves for any further runs."""
    low: float
    high: float
    scale: float

    @property
    def name(self) -> str:
        return name_of(self.place)

    @property
    def parameter(self) -> Parameter:
        return Parameter(self.name, self.starts[0], self.low, self.high, self.scale)


def name_of(place: Place) -> str:
    """`volatility_2` for the second entry of the list `volatility`."""
    return "_".join(str(key + 1) if isinstance(key, int) else key for key in place)


def _length(table: Table, keys: Sequence[str], default: int) -> int:
    return next((len(table[key]) for key in keys if isinstance(table.get(key), list | tuple)), default)


def _hull_white(table: Table) -> list[Unknown]:
    breaks = _length(table, ["volatility_breaks"], 0)
    places: list[Place] = [("volatility", n) for n in range(breaks + 1)] if breaks else [("volatility",)]
    volatilities = [Unknown(place, [0.008], 0.0, 0.1, 0.002) for place in places]
    return [Unknown(("mean_reversion",), [0.03], 0.0, 5.0, 0.05), *volatilities]


def _g2(table: Table) -> list[Unknown]:
    """The slow factor starts first, so that the shock `rates` is usually the one that moves long bonds."""
    return [
        Unknown(("mean_reversion", 0), [0.02, 0.05, 0.01], 0.0, 5.0, 0.05),
        Unknown(("mean_reversion", 1), [0.5, 2.0, 0.1], 0.0, 5.0, 0.5),
        Unknown(("volatility", 0), [0.008, 0.01, 0.008], 0.0, 0.2, 0.005),
        Unknown(("volatility", 1), [0.008, 0.01, 0.006], 0.0, 0.2, 0.01),
        Unknown(("correlation",), [-0.7, -0.5, 0.2], -1.0, 1.0, 0.5),
    ]


def _hjm(table: Table) -> list[Unknown]:
    """The first factor's level is 0 unless its slope or decay is given: a slow decay does a level's work."""
    factors = table.get("factors")
    first = factors[0] if isinstance(factors, list | tuple) and factors and isinstance(factors[0], Mapping) else {}
    unknowns = []
    for n in range(_length(table, ["factors"], 2)):
        reach = 0.2 if n or "slope" in first or "decay" in first else 0.0
        decays = [0.03, 0.02] if n == 0 else [0.3 * n, 0.05 * n]
        unknowns += [
            Unknown(("factors", n, "level"), [reach / 100], -reach, reach, 0.005),
            Unknown(("factors", n, "slope"), [0.006 if n == 0 else -0.005], -0.2, 0.2, 0.005),
            Unknown(("factors", n, "decay"), decays, 0.0, 5.0, 0.5 if n else 0.05),
        ]
    return unknowns


def _square_root(table: Table) -> list[Unknown]:
    return [
        Unknown(("short_rate",), [0.03], 0.0, 0.3, 0.02),
        Unknown(("mean_reversion",), [0.05], 1e-4, 5.0, 0.05),
        Unknown(("long_run_mean",), [0.04], 1e-4, 0.3, 0.02),
        Unknown(("volatility",), [0.04], 0.002, 1.0, 0.02),
    ]


def _market_model(table: Table) -> list[Unknown]:
    shift = table.get("shift", 0.1)
    size = 0.007 / (0.025 + (shift if isinstance(shift, int | float) and shift > 0 else 0.0))
    return [
        Unknown(("shift",), [0.1], 0.0, 1.0, 0.05),
        Unknown(("level",), [0.6 * size], 0.0, 1.0, size / 2),
        Unknown(("slope",), [0.4 * size, 0.0], -1.0, 1.0, size / 2),
        Unknown(("curvature",), [0.0, 0.2 * size], -1.0, 1.0, size / 5),
        Unknown(("decay",), [0.1, 0.4], 0.0, 5.0, 0.2),
        Unknown(("correlation",), [0.6], -1.0, 1.0, 0.5),
    ]


def _discrete_vasicek(table: Table) -> list[Unknown]:
    """Prices depend on the factors' levels only through their sum, so one drift is enough."""
    unknowns = []
    for n in range(_length(table, ["start", "drift", "mean_reversion", "volatility", "risk_slope"], 2)):
        unknowns += [
            Unknown(("start", n), [0.0 if n else 0.025], -0.4, 0.4, 0.02),
            Unknown(("mean_reversion", n), [0.15 * n + 0.02], 0.0, 1.0, 0.2 if n else 0.05),
            Unknown(("volatility", n), [0.003 if n else 0.007], 0.0, 0.1, 0.005),
            Unknown(("drift", n), [0.0], 0.0, 0.0, 0.002) if n else Unknown(("drift", 0), [0.001], -0.1, 0.1, 0.002),
        ]
    return unknowns


def _affine_inflation(table: Table) -> list[Unknown]:
    """Nominal quotes say nothing of inflation or of the real rate's real-world mean, so those must be given."""
    real = table.get("real_rate")
    premium_given = isinstance(real, Mapping) and "term_premium" in real
    return [
        Unknown(("one_year_rate",), [0.025], -0.4, 0.4, 0.02),
        Unknown(("real_rate", "persistence"), [0.97], 0.0, 1.0, 0.05),
        Unknown(("real_rate", "volatility"), [0.007], 1e-4, 0.03, 0.005),
        *([] if premium_given else [Unknown(("real_rate", "kernel_loading"), [-10.0], -100.0, 100.0, 10.0)]),
    ]


UNKNOWNS: dict[str, Callable[[Table], list[Unknown]]] = {
    "hull-white": _hull_white,
    "g2++": _g2,
    "hjm": _hjm,
    "cir": _square_root,
    "cir++": _square_root,
    "market-model": _market_model,
    "discrete-vasicek": _discrete_vasicek,
    "affine-inflation": _affine_inflation,
}
"""An unknown whose bounds coincide is held there."""
