"""Places tables and charts down the page: wide ones alone, and narrow ones side by side."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import xarray as xr

from pipeline.report.amounts import Money
from pipeline.report.charts import data_uri, svg
from pipeline.report.tables import Sheet, Table, sheets

_CHART, _SLACK = 12, 4  # heights, in rows of a table


@dataclass
class Chart:
    """It has an `image` once the report has found room to draw it."""

    title: str
    draw: Callable[[], str]
    array: str = ""
    image: str = ""

    @classmethod
    def of(cls, array: xr.Dataset, name: str = "") -> Chart:
        return cls(array.attrs["title"], partial(svg, array), name)

    def drawn(self) -> Chart:
        return replace(self, image=data_uri(self.draw()))


def bands(blocks: Sequence[Table | Chart], money: Money) -> Iterator[list[list[Sheet | Chart]]]:
    """Each band is one wide table, or two columns that later narrow blocks fill to about the same height."""
    waiting: list[Sheet | Chart] = []
    for block in blocks:
        waiting += sheets(block, money) if isinstance(block, Table) else [block] if block.image else []
    while waiting:
        left, right = [waiting.pop(0)], list[Sheet | Chart]()
        if not _is_narrow(left[0]):
            yield [left]
            continue
        while (at := next((at for at, block in enumerate(waiting) if _is_narrow(block)), None)) is not None:
            shorter, taller = sorted((left, right), key=_height)
            if right and _height([*shorter, waiting[at]]) > _height(taller) + _SLACK:
                break
            shorter.append(waiting.pop(at))
        yield [left, right] if right or _height(left) <= 2 * _CHART else [left]


def _is_narrow(block: Sheet | Chart) -> bool:
    return isinstance(block, Chart) or block.narrow


def _height(column: Sequence[Sheet | Chart]) -> int:
    return sum(_CHART if isinstance(block, Chart) else len(block.rows) + 3 for block in column)
