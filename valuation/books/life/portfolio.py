"""Checked policies, their stressed copies, and the legs in which they are valued."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from esg.numerics import Array, Indices
from valuation.books.life.records import PARTNER_ANNUITY, POLICY
from valuation.census import Census, outlasting
from valuation.lives import NO_TABLE, Lives


@dataclass(frozen=True, slots=True)
class Statuses:
    """Each is one life, or two while both are alive."""

    first: Lives
    second: Lives

    def take(self, rows: Indices) -> Statuses:
        return Statuses(self.first.take(rows), self.second.take(rows))

    @property
    def joint(self) -> NDArray[np.bool_]:
        return np.asarray(self.second.table != NO_TABLE)

    def hazard(self, times: Array) -> Array:
        return self.first.hazard(times) + self.second.hazard(times)

    def for_kernels(self) -> tuple[Array, NDArray[Any]]:
        """The curves of both lives end to end, and the places by (status, life)."""
        first, second = self.first.hazards, self.second.hazards
        places = np.empty((len(self.first), 2), first.places.dtype)
        places[:, 0], places[:, 1] = first.places, second.places
        places["start"][:, 1] += len(first.curves)
        return np.concatenate([first.curves, second.curves]), places


@dataclass(frozen=True, slots=True)
class Legs:
    """Payments that each hang on one status.

    A partner's pension is an annuity on the partner less one on both lives. The policies' own legs
    come first, then the partners', then the joint ones.
    """

    records: NDArray[Any]
    statuses: Statuses
    couples: Indices
    """The policies that have a partner's pension."""

    @property
    def of_couples(self) -> tuple[Indices, Indices, Indices]:
        """The legs on the member, on the partner and on both."""
        count = len(self.couples)
        partner = len(self.records) - 2 * count + np.arange(count)
        return self.couples, partner, partner + count

    def by_policy(self, by_leg: Array) -> Array:
        member, partner, joint = self.of_couples
        total = by_leg[: len(by_leg) - 2 * len(member)].copy()
        total[member] += by_leg[partner] + by_leg[joint]
        return total


@dataclass(frozen=True)
class Portfolio:
    """Policies in the order of their file, with everything that decides their payments."""

    ids: NDArray[Any]
    policies: NDArray[Any]
    """Records of `records.POLICY`."""
    lives: Lives
    partners: Lives
    by_year: NDArray[Any]
    """Records of `records.POLICY_YEAR` by (set of assumptions, policy year)."""
    loading: float = 1.0
    """The risk-neutral force of mortality over the real-world one, at the same mortality factor."""
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.policies)

    @property
    def years(self) -> float:
        """The time of the last payment, at the latest."""
        legs = self.legs.records
        last = np.minimum(legs["end"], legs["table_end"] + legs["period"])
        return float(np.maximum(last, legs["guarantee_end"]).max())

    @property
    def sums_insured(self) -> Array:
        return np.asarray(np.maximum(self.policies["death_benefit"], self.policies["endowment"]))

    @cached_property
    def legs(self) -> Legs:
        couples = np.flatnonzero(self.policies["partner_annuity"] > 0)
        policies, partners = self.policies[couples], self.partners.take(couples)
        on_partner = np.zeros(len(couples), POLICY)
        for field in ("count", "elapsed", "period", "anniversary", "log_inflation", "assumptions"):
            on_partner[field] = policies[field]
        on_partner["end"] = on_partner["boundary"] = np.inf
        on_partner["annuity"], on_partner["annuity_type"] = policies["partner_annuity"], PARTNER_ANNUITY
        on_partner["table_end"] = partners.end
        joint = on_partner.copy()
        joint["count"], joint["table_end"] = -policies["count"], np.minimum(policies["table_end"], partners.end)
        first = Lives.joined(self.lives, partners, self.lives.take(couples))
        second = Lives.joined(self.lives.nobody(len(self) + len(couples)), partners)
        return Legs(np.concatenate([self.policies, on_partner, joint], dtype=POLICY), Statuses(first, second), couples)

    def take(self, rows: Indices) -> Portfolio:
        lives, partners = self.lives.take(rows), self.partners.take(rows)
        return replace(self, ids=self.ids[rows], policies=self.policies[rows], lives=lives, partners=partners)

    def surrender_values(self) -> Array:
        """What each row's lives would receive if they all lapsed today; NaN if they cannot lapse."""
        policies = self.policies
        year = np.minimum((policies["elapsed"] + 1e-9).astype(np.int64), self.by_year.shape[1] - 1)
        scale = self.by_year["surrender_scale"][policies["assumptions"], year]
        return np.where(policies["term"] > 0, policies["count"] * policies["surrender_value"] * scale, np.nan)

    def census(self, years: float) -> Census:
        policies, by_year = self.policies, self.by_year
        year = np.minimum(policies["elapsed"] + years / 2, by_year.shape[1] - 1).astype(np.int64)
        lapses = by_year["lapse_force"][policies["assumptions"], year] * np.minimum(policies["term"], years)
        staying = self.lives.survival([years])[0] * np.exp(-lapses) * outlasting(policies["end"], years)
        return Census(self.ids, policies["count"], staying)

    def stressed(
        self,
        where: NDArray[np.bool_] | None = None,
        *,
        mortality: float = 1.0,
        catastrophe: float = 0.0,
        lapse: Callable[[Array], Array] | None = None,
        expenses: float = 1.0,
        inflation: float = 0.0,
    ) -> Portfolio:
        """A copy with other assumptions for the chosen policies, by default all.

        `mortality` multiplies q and `catastrophe` adds to the next twelve months' q, of members and partners alike.
        `lapse` maps yearly rates of lapse and of becoming paid up to new ones. `expenses` multiplies all
        expenses but commission, and `inflation` adds to their yearly growth.
        """
        chosen = np.ones(len(self), bool) if where is None else where
        policies, by_year = self.policies.copy(), self.by_year.copy()
        policies["log_inflation"][chosen] = np.log(np.exp(policies["log_inflation"][chosen]) + inflation)
        policies["assumptions"][chosen] += len(by_year)
        for field in ("per_policy", "per_claim", "of_premium"):
            by_year[field] *= expenses
        if lapse:
            for field in ("lapse_force", "paid_up_force"):
                by_year[field] = -np.log1p(-np.clip(lapse(-np.expm1(-by_year[field])), 0.0, 1 - 1e-16))
        return replace(
            self,
            policies=policies,
            lives=self.lives.stressed(mortality, catastrophe, chosen),
            partners=self.partners.stressed(mortality, catastrophe, chosen),
            by_year=np.concatenate([self.by_year, by_year]),
        )
