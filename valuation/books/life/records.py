"""The records and arrays that the kernels of a life book take."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from esg.numerics import Array, Indices

TYPES = (
    "premiums",
    "commission",
    "expenses",
    "surrenders",
    "maturity_benefits",
    "annuities",
    "partner_annuities",
    "death_benefits",
)
PREMIUM, COMMISSION, EXPENSE, SURRENDER, ENDOWMENT, ANNUITY, PARTNER_ANNUITY, DEATH = range(len(TYPES))

INDEXED = (ANNUITY, PARTNER_ANNUITY)

SIDES = START, END, ON_TICK = range(3)
"""A payment inside a tick is shared between its start and its end. Indexation needs those on the tick apart."""

AMOUNTS = ("premium", "death_benefit", "endowment", "annuity", "partner_annuity", "surrender_value")
_TIMES = ("age", "term", "end", "guarantee_end", "elapsed", "period", "anniversary", "boundary", "table_end")
POLICY = np.dtype(
    [
        *((name, np.float64) for name in ("count", *AMOUNTS, *_TIMES, "log_inflation")),
        ("assumptions", np.int64),
        ("annuity_type", np.int64),
        ("paid_up_at_boundary", np.bool_),
    ],
    align=True,
)
"""Times are in years from now. `end` is when the annuity or else the term ends; `period` 0 is continuous.

`guarantee_end` is 0 without a guarantee, and `assumptions` is the policy's row of `Basis.by_year`.
"""
_ASSUMPTIONS = (
    "lapse_force",
    "paid_up_force",
    "surrender_scale",
    "per_policy",
    "per_claim",
    "of_premium",
    "commission",
)
POLICY_YEAR = np.dtype([(name, np.float64) for name in _ASSUMPTIONS])
PAYMENT = np.dtype(
    [("type", np.int64), ("due", np.int64), ("amount", np.float64), ("alive", np.float64), ("paid", np.float64)]
)


class Basis(NamedTuple):
    """What all policies share."""

    by_year: NDArray[Any]
    """Records of POLICY_YEAR by (set of assumptions, policy year)."""
    ticks_per_year: int
    curves: Array
    """The life tables' cumulative hazards, as in `valuation.lives.Hazards`."""
    mean_factor: Array
    """What multiplies the tables' hazard over each tick, at mean risk-neutral mortality."""
    log_discount: Array
    """Today's curve at each tick."""


class Sums(NamedTuple):
    """What `accumulate` fills in. It skips arrays of no size."""

    schedule: Array = np.zeros((0, 0, 0))
    """Payments at mean mortality by (cohort, channel, tick of survival); see `channel_of`."""
    guaranteed: Array = np.zeros((0, 0, 0, 0))
    """Those that a guarantee puts off further, by (slot, annuity or expense, lag, side)."""
    slots: Indices = np.zeros((0, 0), np.int64)
    """By (tick of survival, cohort), where a guarantee starts. Only few do, so they are not in `schedule`."""
    on_tick: int = END
    """The side of a payment that falls exactly on a tick."""
    values: Array = np.zeros((0, 0))
    """Present values by (leg, type)."""
    lives: Array = np.zeros((0, 0))
    """Lives in force at mean mortality, by (leg, tick)."""
    variances: Array = np.zeros(0)
    """Each leg's variance from random deaths on today's curve."""
