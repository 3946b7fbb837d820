"""The paths on which a regression is fitted and judged. No two stages share any."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, TypeAlias

import numpy as np

from esg.definition import SetDefinition
from esg.imported import ImportedDefinition
from esg.numerics import Indices
from esg.paths import Paths
from esg.splicing import widened, with_fresh_draws
from storage.faults import refuse
from valuation.book import Book, Projector, Request
from valuation.regression.settings import RegressionSettings
from valuation.runner import BlockWork, Runner, Tally, merge

Stage: TypeAlias = Literal["pilot", "hedge", "value", "judge"]

_SHARES = 8  # tasks per stage: each returns normal equations, which are large
_WIDTH = 1024  # paths held at once
_PILOT = 768
_RELATIVE_SIZE = {"hedge": 0.5, "value": 1.0, "judge": 0.25}
_PART_OF_STORED = {"pilot": (0.0, 0.3), "hedge": (0.0, 0.3), "value": (0.3, 0.85), "judge": (0.85, 1.0)}
_FEWEST_STORED = 1000


@dataclass(frozen=True, slots=True)
class Sample:
    paths: Paths
    neutral_from: Indices
    """By path: the date from which it is risk-neutral. Only from then on may it be used."""


StageWork: TypeAlias = Callable[[Projector, Sample], Tally]


@dataclass(frozen=True)
class Samples:
    """Fresh paths of a risk-neutral set's model. An imported set cannot be simulated, and its own paths are split."""

    definition: SetDefinition
    settings: RegressionSettings
    horizons: tuple[int, ...] = ()
    """The dates at which real-world states will be valued."""
    dates: tuple[int, ...] | None = None
    """Those of the regression, once the pilot has fixed them. A book need give its state at no others."""

    @property
    def simulated(self) -> bool:
        return not isinstance(self.definition, ImportedDefinition)

    @property
    def seen_by_hedge(self) -> int:
        """How many of the stored set's first paths a hedge is fitted on, at most."""
        return 0 if self.simulated else round(_PART_OF_STORED["hedge"][1] * self.definition.paths)

    def check(self) -> None:
        if not self.simulated and self.definition.paths < _FEWEST_STORED:
            problem = f"a regression needs {_FEWEST_STORED:,} paths, and the imported set has {self.definition.paths:,}"
            raise refuse(problem, "Import a larger set.")

    def at(self, dates: Indices) -> Samples:
        """For a regression at these dates. The paths end with the last."""
        last = int(dates[-1])
        definition = replace(self.definition, grid=self.definition.grid.until(last))
        horizons = tuple(min(horizon, last) for horizon in self.horizons)
        return replace(self, definition=definition, horizons=horizons, dates=tuple(dates.tolist()))

    def projector(self, book: Book) -> Projector:
        return book.projector(Request(self.definition, state=True, reserve_dates=self.dates, state_dates=self.dates))

    def tally(self, runner: Runner, title: str, stage: Stage, book: Book, work: StageWork) -> Tally:
        return runner.tally(title, partial(_prepare, self, stage, book, work))

    def of(self, stage: Stage, stored: Paths) -> Iterator[Sample]:
        """The part of a stage's paths that falls to one block of the stored set."""
        size = _PILOT if stage == "pilot" else round(self.settings.paths * _RELATIVE_SIZE[stage])
        if not self.simulated:
            yield from self._stored(stage, size, stored)
            return
        definition = with_fresh_draws(self.definition, "regression", stage)
        shares = min(_SHARES, max(-(-size // _WIDTH), 2))
        for share in range(shares):
            if share * self.definition.paths // shares in stored.paths:
                end = (share + 1) * size // shares
                for first in range(share * size // shares, end, _WIDTH):
                    paths = range(first, min(first + _WIDTH, end))
                    dates = self._neutral_from(np.array(paths))
                    yield Sample(widened(definition, paths, dates, self.settings.widening), dates)

    def _neutral_from(self, paths: Indices) -> Indices:
        """A third from today, a third from the first horizon, and a third spread up to the later ones."""
        if not self.horizons:
            return np.zeros(len(paths), np.int64)
        first = min(self.horizons)
        later = sorted({date for end in self.horizons for date in (end // 2, end) if date > first}) or [first]
        return np.choose(paths % 3, [0, first, np.array(later)[paths // 3 % len(later)]]).astype(np.int64)

    def _stored(self, stage: Stage, size: int, stored: Paths) -> Iterator[Sample]:
        first, end = (round(part * self.definition.paths) for part in _PART_OF_STORED[stage])
        paths = range(max(first, stored.paths.start), min(end, first + size, stored.paths.stop))
        if len(paths):
            columns = slice(paths.start - stored.paths.start, paths.stop - stored.paths.start)
            dates = self.definition.grid.steps + 1
            part = Paths(self.definition, paths, lambda name: np.ascontiguousarray(stored[name][:dates, columns]))
            yield Sample(part, np.zeros(len(paths), np.int64))


def _prepare(samples: Samples, stage: Stage, book: Book, work: StageWork) -> BlockWork:
    return partial(_block, samples, stage, samples.projector(book), work)


def _block(samples: Samples, stage: Stage, projector: Projector, work: StageWork, stored: Paths) -> Tally:
    return merge(work(projector, sample) for sample in samples.of(stage, stored))
