"""Column names, whatever their case and spacing."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

_UNIT = re.compile(r"(.*\S)[\s_]*[(\[]\s*(?:in )?(%|bps?)\s*[)\]]|(.*?\S)[\s_]*(?:\bin )?(%)", re.IGNORECASE)
_SCALES = {
    "thousands": r"000s?|thousands?|tsd|[kt](?:eur|€|usd|gbp|chf)|(?:eur|€|usd|gbp|£|chf) ?k|k",
    "millions": r"millions?|mio|mn|m(?:eur|€|usd|gbp|chf)|(?:eur|€|usd|gbp|£|chf) ?m",
    "cents": r"cents?|pence",
    "per-month": r"monthly|mthly|months?|mths?",
    "per-quarter": r"quarterly",
}
_TIMES = {"months": r"months?|mths?|mois|monate?n?|m$"}
_SPACING = re.compile(r"[\s_\u200b\ufeff]|(?<=[^\W\d])[-.](?=[^\W\d])")


def plain(name: str) -> str:
    """The same for "Policy ID", "policy-id" and "policy_id"."""
    return _SPACING.sub("", unicodedata.normalize("NFKC", name).casefold())


def split_unit(name: str) -> tuple[str, str | None]:
    """The name and the unit in a heading such as "rate (%)"."""
    match = _UNIT.fullmatch(name) if len(name) < 100 else None
    if not match:
        return name, None
    return match[1] or match[3], "percent" if (match[2] or match[4]) == "%" else "basis-points"


def hinted_unit(name: str, *, amount: bool) -> str | None:
    """The unit that a heading such as "Term (months)" or "SA_000" suggests for an amount, or else for a time."""
    words = re.sub(r"[^a-z0-9€£]+", " ", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name[:100]).lower()).strip()
    hints = _SCALES if amount else _TIMES
    return next((unit for unit, word in hints.items() if re.search(rf"(?<!\S)(?:{word})(?!\S)", words)), None)


class Header(list[str]):
    """Column names. `name in header` disregards case and spacing, as reading a column does."""

    def __init__(self, names: Iterable[str]) -> None:
        super().__init__(names)
        # From the closest kind of match to the loosest.
        self._positions: tuple[dict[str, list[int]], ...] = ({}, {}, {})
        for position, name in enumerate(self):
            for index, key in zip(self._positions, (name, plain(name), plain(split_unit(name)[0])), strict=True):
                index.setdefault(key, []).append(position)

    def find(self, name: str) -> list[int]:
        exact, spaced, bare = self._positions
        return exact.get(name) or spaced.get(plain(name)) or bare.get(plain(name), [])

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and bool(self.find(name))
