"""The `[regression]` table of the run file."""

from __future__ import annotations

from pydantic import Field, field_validator

from storage.settings import Number, Settings, Whole
from valuation.book import Book


class RegressionSettings(Settings):
    """How the future reserves of books without a closed form are fitted and checked."""

    closed_forms: bool = True
    """With false, books that have a closed form are fitted too, to see how well the method does."""
    along_paths: bool = False
    """Whether to store the fitted reserves on the risk-neutral paths. Tail risk fits its own in any case."""
    paths: Whole = Field(default=8000, ge=1000, le=1_000_000)
    """How many paths the reserve is fitted on. Half as many fit the hedge, and a quarter as many judge the fit."""
    dates_per_year: Whole = Field(default=4, ge=1, le=52)
    """At most this many dates a year are fitted; in between, the reserve follows its hedge."""
    widening: Number = Field(default=1.5, ge=1, le=3)
    """The width of the fitting paths' shocks, as a multiple of the real world's."""
    nested_paths: Whole = Field(default=400, ge=0, le=100_000)
    """Risk-neutral paths from each point of the nested check; 0 leaves the check out."""
    tolerance: Number = Field(default=0.05, gt=0, le=1)
    """The largest error that is trusted, as a share of the one-year loss."""

    @field_validator("nested_paths")
    @classmethod
    def _enough(cls, paths: int) -> int:
        if 0 < paths < 50:
            raise ValueError("so few paths give no honest standard error. Use 50 or more, or 0.")
        return paths

    def applies_to(self, book: Book) -> bool:
        return not (book.has_closed_form and self.closed_forms)
