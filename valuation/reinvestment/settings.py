"""The `[reinvestment]` table of the run file."""

from __future__ import annotations

from typing import Annotated, Self

from pydantic import Field, model_validator

from storage.settings import Number, Settings
from valuation.reinvestment.continuous import ContinuousModel
from valuation.reinvestment.tree import HoLee, TwoBonds


class Payment(Settings):
    """A fixed amount that is due at a fixed time."""

    time: Number = Field(gt=0, le=150)
    """Years from today."""
    amount: Number = Field(gt=-1e15, lt=1e15)
    """Money; outgo is positive."""


class ReinvestmentSettings(Settings):
    """Fixed payments, valued in models of their own and not on the scenario set."""

    book: str | None = None
    """The `life` or `cash-flows` book whose expected payments are valued."""
    payments: tuple[Payment, ...] | None = Field(default=None, min_length=1)
    """Fixed payments, in place of a book."""
    tree: Annotated[TwoBonds | HoLee, Field(discriminator="model")] | None = None
    """A tree in yearly steps, which gives the range of arbitrage-free values."""
    continuous: ContinuousModel | None = None
    """A model in continuous time, which shows what a level forward rate leaves out."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.book is None) == (self.payments is None):
            raise ValueError("the payments must come from one source. Give either book or payments.")
        if self.tree is None and self.continuous is None:
            raise ValueError("no model is given. Add [reinvestment.tree] or [reinvestment.continuous].")
        return self
