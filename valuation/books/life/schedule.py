"""The payments of a portfolio's cohorts at mean mortality, by the tick to which they need survival."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from esg.numerics import Array, Indices
from valuation.books.life.records import START


@dataclass(frozen=True, slots=True)
class Channels:
    """Kinds of payment: each is due `lags` ticks after its tick of survival, on one of `records.SIDES`."""

    types: Indices
    lags: Indices
    sides: Indices

    @property
    def delays(self) -> Indices:
        """Ticks from survival to payment."""
        return np.where(self.sides == START, self.lags - 1, self.lags)

    def take(self, chosen: NDArray[Any]) -> Channels:
        return Channels(self.types[chosen], self.lags[chosen], self.sides[chosen])


@dataclass(frozen=True, slots=True)
class Guarantees:
    """Payments by (slot, channel). A slot is a tick at which guarantees start, and a cohort; they rise by tick."""

    ticks: Indices
    cohorts: Indices
    amounts: Array
    channels: Channels


@dataclass(frozen=True, slots=True)
class Schedule:
    """Payments at mean mortality by (tick of survival, channel, cohort), and those of guarantee periods."""

    amounts: Array
    channels: Channels
    guarantees: Guarantees

    @property
    def longest_lag(self) -> int:
        return int(max(self.channels.lags.max(initial=0), self.guarantees.channels.lags.max(initial=0)))

    def of_types(self, types: Sequence[int]) -> Schedule:
        own, guaranteed = np.isin(self.channels.types, types), np.isin(self.guarantees.channels.types, types)
        amounts, channels = self.guarantees.amounts[:, guaranteed], self.guarantees.channels.take(guaranteed)
        guarantees = replace(self.guarantees, amounts=amounts, channels=channels)
        return Schedule(np.ascontiguousarray(self.amounts[:, own]), self.channels.take(own), guarantees)

    def expected(self, ratio: Array) -> Array:
        """Payments by the tick at which they are made, given survival over its mean by (cohort, tick)."""
        ticks, guarantees = np.arange(len(self.amounts)), self.guarantees
        total = np.zeros(len(ticks) + self.longest_lag + 1)
        np.add.at(total, ticks[:, None] + self.channels.delays, np.einsum("tkc,ct->tk", self.amounts, ratio))
        guaranteed = guarantees.amounts * ratio[guarantees.cohorts, guarantees.ticks][:, None]
        np.add.at(total, guarantees.ticks[:, None] + guarantees.channels.delays, guaranteed)
        return total[: len(ticks)]
