"""From the cells of the mapped columns to checked values."""

from __future__ import annotations

import datetime
import math
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from storage.faults import Fault
from storage.tables.dates import Dates
from storage.tables.grid import NO_VALUE, TEXT, Cells, Mask, Text, mask, matches
from storage.tables.layout import Layout
from storage.tables.mapping import ROW, ColumnMap, option_for
from storage.tables.names import Header, hinted_unit, plain, split_unit
from storage.tables.numbers import Numerals, scaled, tenor_years
from storage.tables.plausibility import RANGES, bounds, like_low_percentages, unlike_lognormal
from storage.tables.source import UNITS, TableSource
from storage.tables.table import Column, row_faults

_MISSING = (".", "NA", "N/A", "n/a", "n.a.", "na", "ND", "NaN", "nan", "NaT", "NULL", "null", "None", "\\N")
_ERRORS = r"#(?:N/A|NAME\?|GETTING_DATA|(?:REF|VALUE|DIV/0|NUM|NULL|SPILL|CALC|FIELD|BLOCKED|CONNECT|BUSY|UNKNOWN)!)"
_NOT_A_SHARE = "Give the number itself. A share of another column goes under `computed`."


def spelt(value: object) -> str:
    """A value of the run file as the text of a cell."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def is_among(text: Text, values: Sequence[object], options: TableSource) -> Mask:
    """Case does not count, and a number or a date equals any plain spelling of it."""
    found = mask(pc.is_in(pc.utf8_lower(text), pa.array([spelt(value).strip().lower() for value in values], TEXT)))
    if numbers := [value for value in values if isinstance(value, int | float) and not isinstance(value, bool)]:
        numerals = Numerals(Cells(text, np.zeros(len(text), np.bool_)))
        found |= np.isin(numerals.values("." if numerals.is_simple else numerals.mark or "."), numbers)
    if days := [value for value in values if isinstance(value, datetime.date)]:
        dates = Dates(text)
        order = options.dates or (min(dates.orders) if len(dates.orders) == 1 else None)
        found |= np.isin(dates.read(order, options)[0], np.array(days, "datetime64[D]"))
    return found


class Converter:
    """Converts the kept rows of one table. The decimal mark and the order of dates are judged on all its columns."""

    def __init__(self, layout: Layout, source: TableSource, columns: Sequence[Column], found: ColumnMap) -> None:
        self.layout, self.source, self.found, self.body = layout, source, found, layout.body
        self.faults: list[Fault] = []
        self.notes: dict[str, None] = {}
        self.labels = {
            name: name if place in layout.header.find(name) else f"{layout.header[place]} ({name})"
            for name, place in found.positions.items()
        }
        read = [column for column in columns if column.name in found.positions]
        self._cells = {c.name: self._prepared(c.name, found.positions[c.name], c.kind == "text") for c in read}
        self._numerals = {c.name: Numerals(self._cells[c.name]) for c in read if c.is_numeric}
        self._operands = {name: Numerals(self._prepared(name, place, False)) for name, place in found.operands.items()}
        self._dates = {c.name: Dates(self._cells[c.name].text) for c in read if c.kind == "date"}
        numerals = [*self._numerals.values(), *self._operands.values()]
        # Programs that separate with commas or spaces write a decimal point.
        self._point_is_usual = self.body.separator in (",", " ")
        simple = all(n.is_simple and (self._point_is_usual or n.cells.stored.all()) for n in numerals)
        self._given_mark = source.decimal or ("." if simple else None)
        self._marks = set() if self._given_mark else {n.mark for n in numerals} - {None}

    def convert(self, column: Column) -> NDArray[Any]:
        name, default = column.name, option_for(self.source.defaults, column.name)
        if name in self.found.formulas:
            values, empty = self._computed(column)
        elif name in self.found.positions:
            empty = ~self._cells[name].filled
            read = self._text if column.kind == "text" else self._date if column.kind == "date" else self._number
            values = read(column)
        else:
            values, empty = _absent(column, len(self.body)), np.ones(len(self.body), np.bool_)
            if default is None:
                return values
        if default is not None and empty.any():
            values[empty] = self._default(column, default)
            self.notes[f"{name} is {spelt(default)} by default in {empty.sum():,} rows"] = None
        elif not column.may_be_empty:
            self._report(name, empty, "the cell is empty", "Fill it in, or give a value under `defaults`.")
        if column.unique:
            self._check_unique(name, values)
        return values

    def _prepared(self, name: str, place: int, is_text: bool) -> Cells:
        """The cells with their codes replaced, and with what stands for nothing made empty."""
        text, stored = self.body.columns[place].text, self.body.columns[place].stored
        if is_text and not pc.all(pc.string_is_ascii(text)).as_py():
            # macOS stores an accent apart from its letter.
            text = pa.array([unicodedata.normalize("NFC", cell) for cell in text.to_pylist()], TEXT)
        if codes := option_for(self.source.codes, name, self.layout.header[place]):
            places = _places(text, list(codes))
            text = pc.coalesce(pa.array(map(spelt, codes.values()), TEXT).take(places), text)
            numeric = pa.array([isinstance(meaning, int | float) for meaning in codes.values()])
            stored = mask(pc.coalesce(numeric.take(places), pa.array(stored)))
        if missing := (*self.source.missing, *(() if is_text else _MISSING)):
            text = pc.if_else(pc.is_in(text, pa.array(missing, TEXT)), "", text)
        if pc.any(pc.starts_with(text, '="')).as_py():
            # The spelling with which exports keep Excel from dropping leading zeros.
            text = pc.replace_substring_regex(text, r'^="([^"]*)"$', r"\1")
        return Cells(text, stored, self.body.columns[place].percent)

    def _report(self, name: str, wrong: Mask, problem: str, cure: str, shown: Any = None) -> None:
        if wrong.any():
            place = self.found.positions.get(name, self.found.operands.get(name))
            if shown is None:
                shown = np.full(len(wrong), "") if place is None else self.body.columns[place].text
            label = self.labels.get(name, name)
            self.faults += row_faults(self.source.file, self.body.rows, shown, wrong, label, problem, cure)

    def _broken(self, name: str, text: Text) -> Mask:
        """Report the cells in which a spreadsheet has no value."""
        if not pc.any(pc.starts_with(text, "#")).as_py():
            return np.zeros(len(text), np.bool_)
        formulas, errors = mask(pc.equal(text, NO_VALUE)), matches(text, _ERRORS)
        self._report(name, formulas, "the formula has no stored value", "Open the workbook in Excel and save it.")
        self._report(name, errors, "the cell holds a spreadsheet error", "Correct it, or list it under `missing`.")
        return formulas | errors

    def _text(self, column: Column) -> NDArray[Any]:
        name, cells = column.name, self._cells[column.name]
        text, wrong = cells.text, self._broken(name, cells.text)
        if column.choices:
            text = pa.array(column.choices, TEXT).take(_places(text, column.choices)).fill_null("")
            unknown = mask(pc.equal(text, "")) & cells.filled & ~wrong
            cure = f"Choose from: {', '.join(column.choices)}. The file's own codes go under `codes`."
            self._report(name, unknown, "unknown value", cure)
            wrong |= unknown
        elif self.body.encoding_guessed:
            foreign = ~mask(pc.string_is_ascii(text)) & ~mask(pc.string_is_ascii(self._written(name)))
            cure = 'If it reads right here, set encoding = "windows-1252"; if not, name its code page.'
            self._report(name, foreign & (foreign.cumsum() == 1), "the file does not say how it is encoded", cure)
        if column.unique:
            rounded = matches(text, r"\d[.,]\d+E\+\d\d") & ~cells.stored
            self._report(name, rounded, "a spreadsheet has rounded this identifier", "Export the column as text.")
        encoded = pc.if_else(wrong, "", text).dictionary_encode()
        return np.asarray(encoded.dictionary.to_numpy(zero_copy_only=False)[encoded.indices.to_numpy()], object)

    def _written(self, name: str) -> Text:
        return self.body.columns[self.found.positions[name]].text

    def _date(self, column: Column) -> NDArray[Any]:
        name, dates = column.name, self._dates[column.name]
        proven = dates.orders or set().union(*(other.orders for other in self._dates.values()))
        order: str | None = self.source.dates if self.source.dates != "excel" else None
        order = order or self.body.date_orders.get(self.found.positions[name])
        if order is None and (len(proven) == 1 or (not proven and dates.dotted)):
            order = min(proven, default="day-first")
        if order and dates.depends_on_order:
            self.notes[f"dates {order}"] = None
        values, problems = dates.read(order, self.source)
        broken = self._broken(name, self._cells[name].text)
        if self.body.counts_from_1904:
            # It may be this workbook's own number, or one pasted from a system that counts from 1900.
            problem = "the workbook counts days from 1904, so this number could be either of two dates"
            problems[problem, "Format the cells as dates, and check them."] = dates.day_numbers
        for (problem, cure), wrong in problems.items():
            self._report(name, wrong & ~broken, problem, cure)
        return values

    def _mark(self, numerals: Numerals) -> str | None:
        return self._given_mark or numerals.mark or (next(iter(self._marks)) if len(self._marks) == 1 else None)

    def _plain_numbers(self, column: Column, numerals: Numerals) -> NDArray[np.float64]:
        name, mark, cells = column.name, self._mark(numerals), numerals.cells
        values, explained = numerals.values(mark or "."), self._broken(name, cells.text)
        doubtful = np.zeros(len(values), np.bool_)
        if mark is None:
            doubtful = numerals.doubtful("," if self._point_is_usual and not self._marks else ".,")
        elif mark == ",":
            self.notes["decimal commas"] = None
        if self.source.decimal is None and column.kind == "number":
            doubtful |= numerals.oddly_padded(values, mark or ".", column.maximum)
        if doubtful.any():
            problem = "the mark could part decimals or thousands"
            self._report(name, doubtful & (doubtful.cumsum() == 1), problem, 'Set decimal = "." or ",".')
            values[doubtful] = np.nan
            explained |= doubtful
        unread = np.isnan(values) & cells.filled & ~explained
        if column.kind == "tenor" and unread.any():
            values[unread] = [tenor_years(text) for text in cells.text.filter(unread).to_pylist()]
            unread &= np.isnan(values)
        cure = f"Write it as 1234{mark or '.'}5, or see the settings decimal, codes and missing."
        self._report(name, unread, "this is not a number", cure)
        return values

    def _number(self, column: Column) -> NDArray[np.float64]:
        name, numerals = column.name, self._numerals[column.name]
        heading = self.layout.header[self.found.positions[name]]
        values = self._plain_numbers(column, numerals)
        given = option_for(self.source.units, name, heading)
        unit = given or split_unit(heading)[1]
        if unit and not given and self.body.formats_hidden:
            cure = f'Set units = {{ {name} = "{unit}" }}, or "decimal" if the cells are formatted as percentages.'
            self.faults.append(Fault("the workbook does not tell the unit", cure, self.source.file, column=heading))
        factors, signed = numerals.factors, numerals.factors != 1
        if column.is_amount_or_years and not given:
            self._check_no_other_unit(column, heading, values)
        if signed.any():
            bare = ~signed & ~numerals.cells.stored & (np.nan_to_num(values) != 0) & (unit is None)
            cure = f'Set units = {{ {name} = "percent" }} or "decimal" for the cells without one.'
            mixed = column.total and (~signed & (np.nan_to_num(values) != 0)).any()
            if column.kind == "tenor" or mixed or (column.is_amount_or_years and not given):
                self._report(name, signed, "this column does not hold rates", _NOT_A_SHARE)
                values[signed] = np.nan
            else:
                self._report(name, bare, "other cells have a percent sign or bp, and this has none", cure)
                values[bare] = np.nan
        if unit is not None:
            self.notes[f"{name} in {unit}" if isinstance(unit, str) else f"{name} times {unit:g}"] = None
            own_unit = signed | (column.kind == "tenor" and matches(numerals.cells.text, r".*\pL"))
            own_unit |= _shown_in_percent(numerals.cells, unit)
            factors = np.where(own_unit, factors, _factor(unit))
        self._check_total(column, values)
        for factor in np.unique(factors[factors != 1]):
            values[factors == factor] = scaled(values[factors == factor], float(factor))
        count = len(self.faults)
        values = self._plausible(column, values)
        if unit is None and len(self.faults) == count:
            unstated = ~signed & ~np.asarray(_shown_in_percent(numerals.cells, "percent"))
            self.faults += like_low_percentages(values[unstated], self.source.file, column)
        return values

    def _check_no_other_unit(self, column: Column, heading: str, values: NDArray[np.float64]) -> None:
        """The heading or a cell's format may show that the numbers are not in our unit."""
        name, cells = column.name, self._cells[column.name]
        if cells.percent is not None:
            shown = cells.percent & (np.nan_to_num(values) != 0)
            self._report(name, shown, "the cell is a percentage, and this column does not hold rates", _NOT_A_SHARE)
        if split_unit(heading)[1]:
            problem, cure = "this column does not hold rates", _NOT_A_SHARE
        elif (hint := hinted_unit(heading, amount=column.total)) and plain(heading) != plain(name):
            problem = "the heading suggests another unit"
            cure = f'Set units = {{ {name} = "{hint}" }}, or {{ {name} = 1 }} to take the numbers as they are.'
        else:
            return
        self.faults.append(Fault(problem, cure, self.source.file, column=self.labels[name]))

    def _check_total(self, column: Column, values: NDArray[np.float64]) -> None:
        total = self.layout.total
        if total is None or not column.total or self.source.where:
            return
        if (np.isnan(values) & self._cells[column.name].filled).any():
            return
        cells = total.columns[self.found.positions[column.name]]
        written = Numerals(cells)
        stated = written.values(written.mark or self._mark(self._numerals[column.name]) or ".")[0]
        # Each row may have been rounded for display.
        if abs(stated - np.nansum(values)) > 0.5 + math.sqrt(len(values)) + 1e-9 * abs(stated):
            problem = f"the rows add up to {np.nansum(values):,.2f}, not to this total"
            cure = "Look for missing rows, or leave the total out with last_row."
            label, row = self.labels[column.name], int(total.rows[0])
            self.faults.append(Fault(problem, cure, self.source.file, None, row, label, cells.text[0].as_py()))

    def _computed(self, column: Column) -> tuple[NDArray[Any], Mask]:
        formula, empty = self.found.formulas[column.name], np.zeros(len(self.body), np.bool_)
        operands, unread = {ROW: self.body.rows.astype(np.float64)}, empty.copy()
        for name in set(formula.names) & self._operands.keys():
            numerals, heading = self._operands[name], self.layout.header[self.found.operands[name]]
            # A unit under the name of a computed column is that of the result.
            is_result = heading in Header(self.found.formulas)
            given = option_for(self.source.units, heading)
            if (headed := split_unit(heading)[1]) and not given and (numerals.factors == 1).all():
                problem = "the heading has a unit, which the formula may or may not allow for"
                cure = f'Set units = {{ "{heading}" = "{headed}" }}, or 1 in its place if the formula divides.'
                self.faults.append(Fault(problem, cure, self.source.file, column=heading))
            unit = (None if is_result else given) or 1.0
            factors = np.where(
                (numerals.factors != 1) | _shown_in_percent(numerals.cells, unit), numerals.factors, _factor(unit)
            )
            operands[name] = self._plain_numbers(Column(name), numerals) * factors
            empty |= ~numerals.cells.filled
            unread |= np.isnan(operands[name])
        unit = option_for(self.source.units, column.name) or 1.0
        values = scaled(np.array(np.broadcast_to(formula(operands), len(empty)), np.float64), _factor(unit))
        self._report(column.name, ~np.isfinite(values) & ~unread, "the formula gives no number", "Check its divisor.")
        values[~np.isfinite(values)] = np.nan
        self.notes[f"{column.name} = {option_for(self.source.computed, column.name)}"] = None
        if column.kind == "text":
            return np.array(["" if math.isnan(value) else spelt(value) for value in values.tolist()], object), empty
        return self._plausible(column, values, values), empty

    def _plausible(self, column: Column, values: NDArray[np.float64], shown: Any = None) -> NDArray[np.float64]:
        name, (low, high) = column.name, bounds(column)
        cure = "Check its unit; rates are decimals."
        if column.kind in RANGES or high <= 5:
            cure += f' If the file has 3.2 for 3.2%, set units = {{ {name} = "percent" }}.'
        if column.kind == "normal-volatility":
            cure = f'It may be lognormal. If it is normal, set units = {{ {name} = "basis-points" }} or "percent".'
        self._report(name, values < low, f"this is below {low:g}", "Check its sign and unit.", shown)
        self._report(name, (values > high) | np.isinf(values), f"this is above {high:g}", cure, shown)
        values = np.where((values < low) | (values > high) | np.isinf(values), np.nan, values)
        if column.kind == "volatility":
            self.faults += unlike_lognormal(values, self.source.file, name)
        if column.kind in RANGES and len(known := values[~np.isnan(values)]):
            self.notes[f"{name} from {known.min():.4%} to {known.max():.4%}"] = None
        return values

    def _default(self, column: Column, default: object) -> Any:
        text, (low, high) = spelt(default), bounds(column)
        if column.kind == "date":
            date = Dates(pa.array([text], TEXT)).read(None, self.source)[0][0]
            if not np.isnat(date):
                return date
            expected = "a date"
        elif column.kind == "text":
            if not column.choices or text in column.choices:
                return text
            expected = f"one of: {', '.join(column.choices)}"
        elif isinstance(default, int | float) and low <= default <= high and abs(default) < 1e300:
            return default
        else:
            expected = f"a number from {low:g} to {high:g}"
        key = f"defaults.{column.name}"
        self.faults.append(Fault(f"this must be {expected}", file=self.source.file, key=key, value=text))
        return _absent(column, 1)[0]

    def _check_unique(self, name: str, values: NDArray[Any]) -> None:
        array = pa.array(values, from_pandas=True)
        if values.dtype == object:
            array = pc.if_else(pc.equal(array, ""), None, array)
        # Values are numbered as they first appear, so a number that is no new highest is a repeat.
        numbers = array.dictionary_encode().indices.fill_null(-1).to_numpy()
        repeated = (numbers >= 0) & (numbers <= np.maximum.accumulate(np.append(-1, numbers[:-1])))
        shown = None if name in self.found.positions else values
        self._report(name, repeated, "an earlier row has the same value", "Make it unique.", shown)


def _places(text: Text, known: Sequence[str]) -> Any:
    """Each cell's place among `known`, or null. Case counts only where two of them differ in nothing else."""
    names = pa.array(known, TEXT)
    return pc.coalesce(pc.index_in(text, names), pc.index_in(pc.utf8_lower(text), pc.utf8_lower(names)))


def _shown_in_percent(cells: Cells, unit: str | float) -> Any:
    """Such cells hold decimals already, so a unit of rates does not apply to them again."""
    return cells.percent if cells.percent is not None and unit in ("percent", "per-mille", "basis-points") else False


def _factor(unit: str | float) -> float:
    return UNITS[unit] if isinstance(unit, str) else unit


def _absent(column: Column, length: int) -> NDArray[Any]:
    if column.is_numeric:
        return np.full(length, np.nan if column.default is None else column.default, np.float64)
    if column.kind == "date":
        return np.full(length, "NaT", "datetime64[D]")
    values = np.empty(length, object)
    values[:] = column.default or ""
    return values
