"""Numbers as people write them."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from storage.tables.grid import TEXT, Cells, Mask, Text, mask, matches

_GAPS = " \xa0\u2009\u202f'\u2019"
_SIGNS = {"%": 1e-2, "\u2030": 1e-3, "(?i:bps?)": 1e-4}
_CURRENCIES = ("€", "\\$", "£", "¥", "EUR", "USD", "GBP", "CHF", "DKK", "SEK", "NOK", "kr\\.?")
_TENOR = re.compile(r"(\d{1,5}(?:\.\d+)?)\s*(y(?:ears?|rs?)?|m(?:onths?|o)?|w(?:eeks?)?|d(?:ays?)?)\s*", re.IGNORECASE)
_DAYS = {"y": 365.0, "w": 7.0, "d": 1.0}


def tenor_years(text: str) -> float:
    """The years in "10Y", "6M", "1Y6M", "2W" or "90D", with 365 days a year; NaN for any other text."""
    parts = _TENOR.findall(text)
    if not parts or _TENOR.sub("", text).strip():
        return math.nan
    return sum(float(n) / 12 if unit[0] in "mM" else float(n) * _DAYS[unit[0].lower()] / 365 for n, unit in parts)


def _pattern(mark: str) -> str:
    """Digits with this decimal mark, and groups of three or the Indian two and three."""
    other = "," if mark == "." else "."
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+|[1-9]\d{{0,2}}(?:[{_GAPS}]\d{{3}})+"
    indian = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else ""
    return rf"[+-]?(?:(?:{whole}{indian})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d{{1,3}})?"


def _doubtful(marks: str) -> str:
    return rf"[+-]?[1-9]\d{{0,2}}[{marks}]\d{{3}}"


def _cast(text: Text) -> NDArray[np.float64]:
    """Empty cells are NaN."""
    return np.array(pc.if_else(pc.equal(text, ""), None, text).cast(pa.float64()).to_numpy(zero_copy_only=False))


def _try_cast(text: Text) -> NDArray[np.float64] | None:
    try:
        # Arrow is slow to fail on a whole column.
        _cast(text[:100])
        return _cast(text)
    except pa.ArrowInvalid:
        return None


def scaled(values: NDArray[np.float64], factor: float) -> NDArray[np.float64]:
    """A power of ten moves the decimal point, so that 3.2% is the very same number as 0.032."""
    if factor == 1:
        return values
    power = round(math.log10(abs(factor)))
    with np.errstate(over="ignore"):
        result = values / 12 if factor == 1 / 12 else values * factor
    if factor == float(f"1e{power}"):
        text = pa.array(values).cast(TEXT)
        simple = matches(text, r"-?[\d.]+")
        result[simple] = _cast(pc.replace_substring_regex(text.filter(simple), r"(.+)", rf"\1e{power}"))
    return result


@dataclass
class Numerals:
    """A column's cells, split into digits and what stands around them."""

    cells: Cells

    @cached_property
    def _simple(self) -> NDArray[np.float64] | None:
        return _try_cast(self.cells.text)

    @cached_property
    def _simple_with_comma(self) -> NDArray[np.float64] | None:
        text = self.cells.text
        return (
            None if pc.any(pc.match_substring(text, ".")).as_py() else _try_cast(pc.replace_substring(text, ",", "."))
        )

    @cached_property
    def _split(self) -> tuple[Text, NDArray[np.float64]]:
        text, factors = self.cells.text, np.ones(len(self.cells.text))
        if self._simple is not None or self._simple_with_comma is not None:
            return text, factors
        if matches(text, rf"|[+-]?[\d.,]+(?:[{_GAPS}][\d.,]+)*").all():
            return text, factors

        def change(pattern: str, replacement: str) -> Any:
            return pc.replace_substring_regex(text, pattern, replacement)

        text = change("[\u2212\u2013]", "-")
        for sign, factor in _SIGNS.items():
            signed = mask(pc.match_substring_regex(text, rf"\d[{_GAPS}]?{sign}\)?$"))
            if signed.any():
                factors[signed], text = factor, change(rf"(\d)[{_GAPS}]?{sign}(\)?)$", r"\1\2")
        if pc.any(pc.match_substring_regex(text, "|".join(_CURRENCIES))).as_py():
            # Only one currency is taken off, so that a mixture is not added up.
            currency = max(_CURRENCIES, key=lambda sign: mask(pc.match_substring_regex(text, sign)).sum())
            text = change(rf"^([-(]?){currency}[{_GAPS}]*(.)|(\d)[{_GAPS}]*{currency}(\)?)$", r"\1\2\3\4")
        text = change(r"^\((.*)\)$|^(\d.*)-$", r"-\1\2")
        return change(r"^(\d+)\+$", r"\1"), factors

    @property
    def factors(self) -> NDArray[np.float64]:
        """From each cell's percent sign or the like; 1 where it has none."""
        return self._split[1]

    @cached_property
    def _readable(self) -> dict[str, Mask]:
        return {mark: matches(self._split[0], _pattern(mark)) for mark in ".,"}

    @cached_property
    def mark(self) -> str | None:
        """The decimal mark that most of the cells that can be read in one way only have."""
        if self._simple is not None or self._simple_with_comma is not None:
            mark = "." if self._simple is not None else ","
            marked = self.cells.text.filter(mask(pc.match_substring(self.cells.text, mark)) & ~self.cells.stored)
            return None if all(matches(part, _doubtful(mark)).all() for part in (marked[:100], marked)) else mark
        point, comma = self._readable["."], self._readable[","]
        points, commas = (point & ~comma & ~self.cells.stored).sum(), (comma & ~point).sum()
        return None if points + commas == 0 else "." if points >= commas else ","

    def doubtful(self, marks: str) -> Mask:
        """Cells such as 1.234, with one of `marks` that could part decimals or thousands."""
        return matches(self._split[0], _doubtful(marks)) & ~self.cells.stored

    def oddly_padded(self, values: NDArray[np.float64], mark: str, highest: float) -> Mask:
        """Cells such as 100.000 beside 40.0 or 40, where `highest` allows thousands. `values` were read with `mark`.

        A program pads all numbers to the same decimals or the same digits, or pads none.
        """
        text, sizes = self._split[0], np.abs(values)
        odd: Mask = (sizes >= 1) & (sizes < 1000) & (1000 * sizes <= highest) & ~self.cells.stored & (self.factors == 1)
        odd &= mask(pc.ends_with(text, "0"))
        odd[odd] = matches(text.filter(odd), rf"[+-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}")
        if not odd.any():
            return odd
        # A cell that can only have three decimals or more shows that the column has such fractions.
        fractions = matches(text, rf".*[{mark}]\d{{4,}}|[+-]?(?:0?|.*\d{{4}}|.*\d\D\d{{3}})[{mark}]\d{{3}}")
        shorter = (sizes >= 1) & ~matches(text, rf".*[{mark}]\d{{3,}}")
        digits = pc.utf8_length(pc.replace_substring_regex(text.filter(sizes >= 1), r"\D", "")).unique()
        same_digits = len(digits) == 1 and not (shorter & ~mask(pc.match_substring(text, mark))).any()
        return odd & bool(shorter.any() and not fractions.any() and not same_digits)

    def values(self, mark: str) -> NDArray[np.float64]:
        """Without their factors. Cells that are no finite number are NaN."""
        if self._simple is not None and (mark == "." or self.cells.stored.all()):
            values = self._simple
        elif mark == "," and self._simple_with_comma is not None:
            values = self._simple_with_comma
        else:
            text = pc.replace_substring_regex(self._split[0], f"[{',' if mark == '.' else '.'}{_GAPS}]", "")
            text = pc.if_else(self._readable[mark], pc.replace_substring(text, ",", "."), "")
            values = _cast(pc.if_else(self.cells.stored & self._readable["."], self._split[0], text))
        return np.where(np.isfinite(values), values, np.nan)

    @property
    def is_simple(self) -> bool:
        """Whether every cell reads as a program would have written it."""
        return self._simple is not None
