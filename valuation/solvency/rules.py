"""The parameters of both rule sets, each with its article and how far it is confirmed.

DR is Delegated Regulation (EU) 2015/35, as amended by 2026/269 for the rules of 2027. Dir is Directive 2009/138/EC.
"""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np

from esg.numerics import Array
from storage.faults import Fault, Faults, suggestion

RuleSet: TypeAlias = Literal["2016", "2027"]
Value: TypeAlias = float | tuple[float, ...] | tuple[tuple[float, ...], ...]

MARKET = ("interest", "equity", "property", "spread", "concentration", "currency")
LIFE = ("mortality", "longevity", "disability", "expense", "revision", "lapse", "catastrophe")
BASIC = ("market", "default", "life", "health", "non_life")
"""The order of the correlation matrices."""

FIRST_DAY_OF_2027 = datetime.date(2027, 1, 30)
LEGAL, SECONDARY, RECALLED, OVERRIDDEN = "legal text", "secondary source", "not confirmed", "set in the run file"


@dataclass(frozen=True, slots=True)
class Parameter:
    value: Value
    article: str
    evidence: str = LEGAL


def _percent(text: str) -> tuple[float, ...]:
    return tuple(round(float(word) / 100, 6) for word in text.split())


def _group(article: str, evidence: str = LEGAL, **values: Value) -> dict[str, Parameter]:
    return {name: Parameter(value, article, evidence) for name, value in values.items()}


_BOTH = {
    **_group("DR 169", equity_type_1=0.39, equity_type_2=0.49, equity_strategic=0.22),
    **_group("DR 168", equity_correlation=0.75),
    **_group(
        "DR 169, 171a",
        SECONDARY,
        equity_long_term=0.22,
        equity_infrastructure=0.30,
        equity_infrastructure_weight=0.77,
        equity_infrastructure_corporate=0.36,
        equity_infrastructure_corporate_weight=0.92,
    ),
    **_group("DR 174", property=0.25),
    **_group("DR 188", currency=0.25),
    # Bands of duration: where each starts, the loss there, and the loss for each further year.
    **_group(
        "DR 176",
        spread_0=((0, 0, 0.009), (5, 0.045, 0.005), (10, 0.07, 0.005), (15, 0.095, 0.005), (20, 0.12, 0.005)),
        spread_2=((0, 0, 0.014), (5, 0.07, 0.007), (10, 0.105, 0.005), (15, 0.13, 0.005), (20, 0.155, 0.005)),
        spread_3=((0, 0, 0.025), (5, 0.125, 0.015), (10, 0.2, 0.01), (15, 0.25, 0.01), (20, 0.3, 0.005)),
        spread_5=((0, 0, 0.075), (5, 0.375, 0.042), (10, 0.585, 0.005), (15, 0.61, 0.005), (20, 0.635, 0.005)),
        spread_unrated=((0, 0, 0.03), (5, 0.15, 0.017), (10, 0.235, 0.012), (20, 0.355, 0.005)),
    ),
    **_group(
        "DR 176",
        SECONDARY,
        spread_1=((0, 0, 0.011), (5, 0.055, 0.006), (10, 0.085, 0.005), (15, 0.11, 0.005), (20, 0.135, 0.005)),
        spread_4=((0, 0, 0.045), (5, 0.225, 0.025), (10, 0.35, 0.018), (15, 0.44, 0.005), (20, 0.466, 0.005)),
    ),
    **_group(
        "DR 180(1)",
        spread_covered_0=((0, 0, 0.007), (5, 0.035, 0.005)),
        spread_covered_1=((0, 0, 0.009), (5, 0.045, 0.005)),
    ),
    **_group(
        "DR 164",
        market_correlation_up=(
            (1, 0, 0, 0, 0, 0.25),
            (0, 1, 0.75, 0.75, 0, 0.25),
            (0, 0.75, 1, 0.5, 0, 0.25),
            (0, 0.75, 0.5, 1, 0, 0.25),
            (0, 0, 0, 0, 1, 0),
            (0.25, 0.25, 0.25, 0.25, 0, 1),
        ),
    ),
    **_group("DR 137", mortality=0.15),
    **_group("DR 138", longevity=0.2),
    **_group("DR 139", SECONDARY, disability_first_year=0.35, disability_later=0.25, recovery=0.2),
    **_group("DR 140", expense_level=0.1, expense_inflation=0.01),
    **_group("DR 141", SECONDARY, revision=0.03),
    **_group(
        "DR 142", lapse_up=0.5, lapse_down=0.5, lapse_down_limit=0.2, mass_lapse=0.4, mass_lapse_group_pension=0.7
    ),
    **_group("DR 143", catastrophe=0.0015),
    **_group(
        "DR 136",
        life_correlation=(
            (1, -0.25, 0.25, 0.25, 0, 0, 0.25),
            (-0.25, 1, 0, 0.25, 0.25, 0.25, 0),
            (0.25, 0, 1, 0.5, 0, 0, 0.25),
            (0.25, 0.25, 0.5, 1, 0.5, 0.5, 0.25),
            (0, 0.25, 0, 0.5, 1, 0, 0),
            (0, 0.25, 0, 0.5, 0, 1, 0.25),
            (0.25, 0, 0.25, 0.25, 0, 0.25, 1),
        ),
    ),
    **_group(
        "Dir Annex IV",
        SECONDARY,
        basic_correlation=(
            (1, 0.25, 0.25, 0.25, 0.25),
            (0.25, 1, 0.25, 0.25, 0.5),
            (0.25, 0.25, 1, 0.25, 0),
            (0.25, 0.25, 0.25, 1, 0),
            (0.25, 0.5, 0, 0, 1),
        ),
    ),
    **_group(
        "DR 204",
        operational_cap=0.3,
        operational_unit_linked=0.25,
        operational_premiums=0.04,
        operational_growth=1.2,
        operational_provisions=0.0045,
    ),
    **_group(
        "DR 251",
        mcr_guaranteed=0.037,
        mcr_discretionary=0.052,
        mcr_unit_linked=0.007,
        mcr_other=0.021,
        mcr_capital_at_risk=0.0007,
    ),
    **_group("DR 248", mcr_floor=0.25, mcr_cap=0.45),
    **_group("Dir 129", SECONDARY, mcr_absolute_floor=4_000_000.0),
    **_group(
        "DR 82", RECALLED, restricted_tier_1_limit=0.2, lower_tiers_limit=0.5, tier_3_limit=0.15, mcr_tier_2_limit=0.2
    ),
}

_2016 = {
    **_group(
        "DR 166, 167",
        interest_maturities=(*range(1, 21), 90),
        interest_up=_percent("70 70 64 59 55 52 49 47 44 42 39 37 35 34 33 31 30 29 27 26 20"),
        interest_down=_percent("75 65 56 50 46 42 39 36 33 31 30 29 28 28 27 28 28 28 29 29 20"),
        interest_least_rise=0.01,
    ),
    **_group("DR 172", symmetric_adjustment_limit=0.1),
    **_group(
        "DR 164",
        market_correlation_down=(
            (1, 0.5, 0.5, 0.5, 0, 0.25),
            (0.5, 1, 0.75, 0.75, 0, 0.25),
            (0.5, 0.75, 1, 0.5, 0, 0.25),
            (0.5, 0.75, 0.5, 1, 0, 0.25),
            (0, 0, 0, 0, 1, 0),
            (0.25, 0.25, 0.25, 0.25, 0, 1),
        ),
    ),
    **_group("DR 37, 39", cost_of_capital=0.06, risk_margin_decay=1.0, risk_margin_floor=1.0),
    **_group("Dir 77d", SECONDARY, volatility_adjustment_ratio=0.65),
}

_2027 = {
    **_group(
        "DR 166, 167",
        SECONDARY,
        interest_maturities=(*range(1, 51), 90),
        interest_up=_percent(
            "61 53 49 46 45 41 37 34 32 30 30 30 30 29 28 28 27 26 26 25 25 24 24 23 22 22 21 21 20 20 20 20 20 "
            "20 20 20 21 21 21 21 21 21 21 21 21 21 21 21 21 21 20"
        ),
        interest_down=_percent(
            "58 51 44 40 40 38 37 38 39 40 41 42 43 44 45 47 48 49 49 50 49 50 51 51 52 52 53 53 53 53 53 53 54 "
            "54 54 54 55 55 56 57 57 58 59 61 62 62 63 64 64 65 20"
        ),
        interest_shift_maturities=(*range(1, 51), 60),
        interest_shift_up=_percent(
            "2.14 1.86 1.72 1.61 1.58 1.44 1.3 1.19 1.12 1.05 1.05 1.05 1.05 1.02 0.98 0.98 0.95 0.91 0.91 0.88 "
            "0.87 0.85 0.82 0.8 0.78 0.76 0.74 0.72 0.7 0.69 0.7 0.71 0.71 0.71 0.71 0.72 0.72 0.72 0.73 0.73 "
            "0.74 0.74 0.75 0.75 0.75 0.75 0.75 0.74 0.74 0.73 0"
        ),
        interest_shift_down=_percent(
            "1.16 0.99 0.83 0.74 0.71 0.67 0.63 0.62 0.61 0.61 0.6 0.6 0.59 0.58 0.57 0.56 0.55 0.54 0.52 0.5 "
            "0.49 0.49 0.48 0.48 0.47 0.46 0.45 0.44 0.42 0.41 0.4 0.39 0.37 0.36 0.35 0.34 0.33 0.32 0.31 0.3 "
            "0.29 0.28 0.27 0.26 0.25 0.23 0.22 0.21 0.19 0.18 0"
        ),
        interest_ufr_shift=0.0015,
        interest_floor_maturities=(7, 20),
        interest_floor=(-0.0125, -0.00893),
    ),
    **_group("DR 46", SECONDARY, extrapolation_alpha=0.11),
    **_group("DR 172", SECONDARY, symmetric_adjustment_limit=0.13),
    **_group(
        "DR 164",
        SECONDARY,
        market_correlation_down=(
            (1, 0.5, 0.5, 0.25, 0, 0.25),
            (0.5, 1, 0.75, 0.75, 0, 0.25),
            (0.5, 0.75, 1, 0.5, 0, 0.25),
            (0.25, 0.75, 0.5, 1, 0, 0.25),
            (0, 0, 0, 0, 1, 0),
            (0.25, 0.25, 0.25, 0.25, 0, 1),
        ),
    ),
    **_group("DR 37, 39", SECONDARY, cost_of_capital=0.0475, risk_margin_decay=0.96, risk_margin_floor=0.5),
    **_group("Dir 77d", SECONDARY, volatility_adjustment_ratio=0.85),
}


def rule_set_on(date: datetime.date) -> RuleSet:
    return "2027" if date >= FIRST_DAY_OF_2027 else "2016"


@dataclass(frozen=True, slots=True)
class Rules:
    """Sizes of shocks are positive, whichever way they go."""

    name: RuleSet
    parameters: Mapping[str, Parameter]

    @classmethod
    def of(cls, name: RuleSet, overrides: Mapping[str, Any] | None = None) -> Rules:
        parameters, faults = _BOTH | (_2016 if name == "2016" else _2027), Faults()
        for key, value in (overrides or {}).items():
            if key not in parameters:
                faults.add(Fault(f"the rules of {name} have no such parameter", suggestion(key, parameters), key=key))
            elif problem := _problem(key, value, np.array(parameters[key].value)):
                faults.add(Fault(problem, f"The rules have {parameters[key].value}.", key=key))
            else:
                parameters[key] = replace(parameters[key], value=value, evidence=OVERRIDDEN)
        faults.raise_any()
        return cls(name, parameters)

    def __getitem__(self, name: str) -> float:
        return float(self.array(name))

    def array(self, name: str) -> Array:
        return np.array(self.parameters[name].value, np.float64)


def _problem(key: str, value: Any, usual: Array) -> str | None:
    cells = np.array(value, object)
    if cells.shape != usual.shape or not all(type(cell) in (int, float) and np.isfinite(cell) for cell in cells.flat):
        return f"this must be {' by '.join(map(str, usual.shape))} numbers" if usual.ndim else "this must be a number"
    given = cells.astype(np.float64)
    if "correlation" in key and given.ndim:
        sound = (given == given.T).all() and (np.diag(given) == 1).all() and np.linalg.eigvalsh(given).min() > -1e-9
        return None if sound else "this is not a correlation matrix"
    if key.endswith("maturities") or key.startswith("spread"):
        if not (np.diff(given.reshape(len(given), -1)[:, 0]) > 0).all():
            return "the years must rise"
    elif usual.max() <= 1 < given.max():
        return "this is a decimal, of at most 1"
    return "this cannot be negative" if given.min() < 0 <= usual.min() else None
