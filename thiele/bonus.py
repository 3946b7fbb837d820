"""The fair extra return on equity capital, without a run file."""

from __future__ import annotations

from typing import Any

from valuation.fair_bonus import FairBonus, FairReturn


def fair_bonus(**keys: Any) -> FairReturn:
    """Takes the keys of a book's `fair_bonus` table, with `deposit` and `rate`. Raises InputError for bad ones."""
    return FairBonus.parse(keys).company().fair_return()
