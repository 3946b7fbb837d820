"""The `[close]` and `[gates]` tables of the run file."""

from __future__ import annotations

import datetime
from typing import Annotated

from pydantic import Field, StrictBool

from storage.settings import Number, Settings

Limit = Annotated[Number, Field(ge=0)]


class CloseSettings(Settings):
    """How `thiele close` publishes, and what it compares with."""

    name: str = "company"
    """What the closes of this run file are published under."""
    previous: StrictBool | datetime.date = True
    """The close to compare with: the latest earlier one if there is any, that of a date, or with false none."""


class GateSettings(Settings):
    """The limits beyond which a close stops and is not published."""

    control_totals: dict[str, dict[str, Number]] = Field(default_factory=dict)
    """For a book or `holdings`: the `rows` and the sums of columns that the source system reported."""
    control_tolerance: Limit = 0.5
    """How far a sum may be from its control total, in the column's unit. Rows must agree exactly."""
    data_change: Limit = 0.25
    """The change in a data file's rows or totals since the previous close, as a share of the larger."""
    calibration_error: Limit = 0.002
    """The root mean square of the rates model's errors in normal volatility, per year."""
    index_calibration_error: Limit = 0.02
    """The same for an index, in lognormal volatility."""
    martingale_error: Limit | None = None
    """A bound on |mean deflated price / today's price - 1|, besides the statistical tests."""
    sampling_error: Limit = 0.01
    """The total reserve's standard error, as a share of the books' reserves."""
    unexplained_movement: Limit = 0.01
    """The books' remainders in the analysis of change, as a share of their reserves."""
