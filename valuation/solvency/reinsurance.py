"""What proportional treaties take of each policy."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from esg.numerics import Array
from valuation.solvency.settings import Treaty
from valuation.stress import Values


@dataclass(frozen=True, slots=True)
class Cession:
    """One book's treaties, each with its share of every policy. Expenses stay with the insurer."""

    treaties: tuple[tuple[Treaty, Array], ...] = ()

    @classmethod
    def of(cls, treaties: Iterable[Treaty], sums_insured: Array) -> Cession:
        kept, shares = np.ones(len(sums_insured)), []
        for treaty in treaties:
            if treaty.retention is None:
                share = kept * (treaty.share or 0.0)
            else:
                ceded = np.clip(kept * sums_insured - treaty.retention, 0, treaty.retention * (treaty.lines or np.inf))
                share = np.divide(ceded, sums_insured, out=np.zeros(len(kept)), where=sums_insured > 0)
            kept = kept - share
            shares.append((treaty, share))
        return cls(tuple(shares))

    @property
    def share(self) -> Array | float:
        return sum((share for _, share in self.treaties), 0.0)

    def recoverables(self, values: Values) -> Array | float:
        """By policy: the ceded benefits less the ceded premiums, after commission and expected default."""
        if not self.treaties:
            return 0.0
        assert values.premiums is not None and values.expenses is not None
        benefits, total = values.policies - values.premiums - values.expenses, np.zeros(len(values.policies))
        for treaty, share in self.treaties:
            due = share * (benefits + (1 - treaty.commission) * values.premiums)
            total += due - treaty.default_loss * np.maximum(due, 0.0)
        return total
