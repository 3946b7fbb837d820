"""Volatility quotes from a list, a matrix, or a file with one key and value a line."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from esg.calibration.equity import OptionQuote
from esg.calibration.instruments import Cap, Instrument, Swaption
from esg.curves import Curve
from pipeline.calibration.steps import Context
from storage.faults import Fault, Faults, InputError, refuse
from storage.settings import Number, Settings, Whole
from storage.tables.numbers import tenor_years
from storage.tables.plausibility import HIGHEST_NORMAL_VOLATILITY, unlike_lognormal
from storage.tables.reading import read_header
from storage.tables.source import TableSource, Texts
from storage.tables.table import ROWS_LISTED, Column, Table

_HIGHEST_LOGNORMAL, _HIGHEST_USUAL = 10.0, 3.0  # single quotes on rates near 0 reach several hundred percent
_CONVENTIONS = ("normal_volatility", "lognormal_volatility")


def _ordered(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] > ends[1]:
        raise ValueError("this must be the lowest value and then the highest")
    return ends


Span = Annotated[tuple[Number, Number], AfterValidator(_ordered)]


class Selection(Settings):
    """The lowest and the highest value, both included. A cap's maturity counts as its expiry."""

    expiries: Span | None = None
    """Select the quotes from the lowest to the highest expiry, in years. A cap's maturity counts as its expiry."""
    tenors: Span | None = None
    """Select the swaptions from the lowest to the highest tenor, in years."""
    strikes: Span | None = None
    """For swaptions and caps, as the file has them; for options, as shares of today's level."""

    def holds(self, row: Mapping[str, float]) -> bool:
        strike = row.get("strike", row.get("strike_offset"))
        pairs = (self.expiries, row.get("expiry", row.get("maturity"))), (self.tenors, row.get("tenor"))
        spans = (*pairs, (self.strikes, strike))
        return all(not span or value is None or span[0] - 1e-9 <= value <= span[1] + 1e-9 for span, value in spans)


class Weight(Selection):
    weight: Number = Field(ge=0)
    """Multiplies the weight of the quotes that are selected."""


class QuoteSource(TableSource, Selection):
    quotes: Texts = ()
    """For a file with one quote a line: patterns of the keys."""
    weights: tuple[Weight, ...] = ()
    """Each rule multiplies the weight of the quotes that it selects."""


class RateQuotes(QuoteSource):
    volatility: Literal["normal", "lognormal"] | None = None
    """Of a matrix, or of keys that do not say."""
    shift: Number | None = Field(default=None, ge=0, le=1)
    """Of the lognormal quotes that have none of their own."""
    payments_per_year: Whole | None = Field(default=None, ge=1, le=12)
    """Of the fixed leg or of caplets, where the file does not say; by default 1 for swaptions and 2 for caps."""


class OptionQuotes(QuoteSource):
    spot: Annotated[Number, Field(gt=0)] | str | None = None
    """Today's level, or its key in the file, if strikes are levels."""

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        if self.tenors or any(rule.tenors for rule in self.weights):
            raise ValueError("an option on an index has no tenor. Remove tenors.")
        if isinstance(self.spot, str) and (not self.quotes or "*" in self.spot):
            raise ValueError("spot is a number, or one key of a file that is read with quotes")
        return self


@dataclass(frozen=True, slots=True)
class _Row:
    number: int
    cells: dict[str, float]


def years_of(heading: str) -> float:
    """Of a column called 10, 0.5, 10Y or 6M; NaN for any other."""
    return float(heading) if re.fullmatch(r"\d+(\.\d+)?", heading) else tenor_years(heading)


def read_instruments(key: str, source: RateQuotes, kind: type[Swaption | Cap], context: Context) -> list[Instrument]:
    terms = ("expiry", "tenor") if kind is Swaption else ("maturity",)
    if source.quotes:
        rows = [row for pattern in source.quotes for row in _keyed_rates(key, source, pattern, terms, context)]
    else:
        header = read_header(context.files.read(key, source.file), source, (*terms, *_CONVENTIONS))
        tenors = {name: years for name in header[1:] if (years := years_of(name)) > 0}
        if kind is Swaption and tenors and "tenor" not in header:
            rows = list(_matrix(key, source, header[0], tenors, context))
        else:
            rows = _listed_rates(key, source, terms, context)
    given = source.model_dump(include={"shift", "payments_per_year"}, exclude_none=True)
    instruments: list[Instrument] = []
    found: list[Fault] = []
    for row in _chosen(source, rows):
        try:
            instruments.append(kind.parse(given | row.cells))
        except InputError as error:
            found += [replace(f, file=source.file, row=row.number, column=f.key, key=None) for f in error.faults]
    _raise(found)
    context.files.describe(key, f"{len(instruments):,} {kind.__name__.lower()}s are used")
    return instruments


def _convention(source: RateQuotes, stated: str | None = None) -> str:
    if stated and source.volatility not in (None, stated):
        raise refuse(f"the quotes are {stated} volatilities", "Correct this, or remove it.", key="volatility")
    if not (convention := stated or source.volatility):
        raise refuse("the kind of the quotes is not stated", 'Give "normal" or "lognormal".', key="volatility")
    return f"{convention}_volatility"


def _volatility_column(name: str, convention: str) -> Column:
    if convention == _CONVENTIONS[0]:
        return Column(name, "normal-volatility", may_be_empty=True)
    return Column(name, "volatility", may_be_empty=True, maximum=_HIGHEST_LOGNORMAL)


def _listed_rates(key: str, source: RateQuotes, terms: tuple[str, ...], context: Context) -> list[_Row]:
    columns = [
        *(Column(name, "tenor", required=True, minimum=0.001) for name in terms),
        *(_volatility_column(name, name) for name in _CONVENTIONS),
        *(Column(name, "rate", may_be_empty=True) for name in ("strike", "strike_offset")),
        Column("shift", may_be_empty=True, minimum=0, maximum=1),
        Column("payments_per_year", minimum=1, maximum=12),
    ]
    table, rows = _listed(key, source, columns, context)
    if not (conventions := table.present.intersection(_CONVENTIONS)):
        cure = 'Name it so, or set columns = { normal_volatility = "ITS NAME" }.'
        raise refuse("no column is called normal_volatility or lognormal_volatility", cure, file=source.file)
    for convention in conventions:
        _convention(source, convention.removesuffix("_volatility"))
    blank = [row for row in rows if not row.cells.keys() & conventions]
    _raise([Fault("this row has no volatility", "Give one, or remove it.", source.file, row=r.number) for r in blank])
    return rows


def _listed(key: str, source: QuoteSource, columns: list[Column], context: Context) -> tuple[Table, list[_Row]]:
    """The rows of the valuation date, without their empty cells."""
    columns = [*columns, Column("weight", minimum=0)]
    table = context.files.table(key, source, [*columns, Column("date", "date")])
    _raise(list(table.cell_faults))
    today = np.ones(len(table), np.bool_)
    if "date" in table.present and not (today := table["date"] == np.datetime64(context.valuation_date)).any():
        span = " to ".join(dict.fromkeys(map(str, (table["date"].min(), table["date"].max()))))
        problem = f"the quotes are of {span}, and the valuation date is {context.valuation_date}"
        raise refuse(problem, "Use that day's.", file=source.file)
    rows = _rows(table, {column.name: table[column.name] for column in columns if column.name in table.present})
    return table, list(compress(rows, today))


def _matrix(key: str, source: RateQuotes, first: str, tenors: dict[str, float], context: Context) -> Iterator[_Row]:
    """Expiries down the first column and tenors across. An empty cell is a swaption that is not quoted."""
    convention = _convention(source)
    units = dict.fromkeys(tenors, source.units["volatility"]) if "volatility" in source.units else {}
    units |= {name: unit for name, unit in source.units.items() if name != "volatility"}
    mapped = {} if first == "expiry" else {"expiry": 1}
    reading = source.model_copy(update={"units": units, "columns": mapped | source.columns})
    columns = [Column("expiry", "tenor", required=True), *(_volatility_column(name, convention) for name in tenors)]
    table = context.files.table(key, reading, columns)
    _raise(list(table.cell_faults))
    for name, tenor in tenors.items():
        for row in np.flatnonzero(np.isfinite(table[name])):
            cells = {"expiry": float(table["expiry"][row]), "tenor": tenor, convention: float(table[name][row])}
            yield _Row(int(table.rows[row]), cells)


def _keyed_rates(key: str, source: RateQuotes, pattern: str, terms: tuple[str, ...], context: Context) -> list[_Row]:
    strike = "strike" if terms == ("maturity",) else "strike_offset"
    if pattern.count("*") not in (len(terms), len(terms) + 1):
        cure = f"Give one for each of: {', '.join(terms)}, and perhaps {strike}."
        raise refuse("this pattern has the wrong number of *", cure, key="quotes")
    stated = re.search(r"RATE_(N|LN|SLN)VOL", pattern.upper())
    convention = _convention(source, stated and ("normal" if stated[1] == "N" else "lognormal"))
    if stated and stated[1] == "SLN" and source.shift is None:
        raise refuse("these quotes are shifted", "Give their shift.", key="shift")
    if pattern.count("*") == len(terms) and not re.search(r"(^|/)(ATM|1/1/0)(/|$)", pattern.upper()) and stated:
        raise refuse("this pattern fixes a strike", "Put a * in its place, and choose with strikes.", key="quotes")
    found = context.files.quotes(key, source, pattern, context.valuation_date)
    _check_volatilities(found.table, normal=convention == _CONVENTIONS[0])
    cells = {name: found.years(star) for star, name in enumerate(terms)} | {convention: found.values}
    if len(found.parts) > len(terms):
        cells[strike] = _strikes(found.table, found.parts[-1], "ATM")
    if index := re.match(r"CAPFLOOR/\w+/\w+/\*/(\d+[MY])/", pattern.upper()):
        cells["payments_per_year"] = np.full(len(found.values), round(1 / tenor_years(index[1])))
    return _rows(found.table, cells)


def _rows(table: Table, cells: Mapping[str, Any]) -> list[_Row]:
    return [
        _Row(int(number), {name: float(values[row]) for name, values in cells.items() if math.isfinite(values[row])})
        for row, number in enumerate(table.rows)
    ]


def _strikes(table: Table, parts: tuple[str, ...], money: str) -> Any:
    """NaN at the money."""
    numbers = np.array([float(part) if re.fullmatch(r"[-+]?\d*\.?\d+", part) else np.nan for part in parts])
    wrong = np.isnan(numbers) & np.array([part.upper() != money for part in parts])
    _raise(table.faults(wrong, "key", f"a * stands for what is neither a strike nor {money}", "Narrow the pattern."))
    return numbers


def _check_volatilities(table: Table, *, normal: bool) -> None:
    values, highest = table["value"], HIGHEST_NORMAL_VOLATILITY if normal else _HIGHEST_LOGNORMAL
    cure = ("It may be lognormal. " if normal else "") + 'If it is in percent, set units = { value = "percent" }.'
    found = table.faults((values <= 0) | (values > highest), "value", f"this is not from 0 to {highest:g}", cure)
    _raise(found if normal else found + unlike_lognormal(values, table.file))


def read_options(key: str, source: OptionQuotes, curve: Curve, dividends: float, context: Context) -> list[OptionQuote]:
    """Of a call and a put at one strike, the one that is out of the money is used."""
    files, spot = context.files, source.spot
    if isinstance(spot, str):
        spot = float(files.quotes(key, source, spot, context.valuation_date).values[0])
        if not spot > 0:
            raise refuse(f"today's level is {spot:g}", "Give the key of the index's price.", key="spot")
    if source.quotes:
        rows = [row for pattern in source.quotes for row in _keyed_options(key, source, pattern, context)]
    else:
        columns = [
            Column("expiry", "tenor", required=True, minimum=0.001, maximum=100),
            Column("volatility", "volatility", required=True, minimum=0.001, maximum=5),
            Column("strike", may_be_empty=True, minimum=1e-6),
        ]
        rows = _listed(key, source, columns, context)[1]
    strikes = [row.cells["strike"] / (spot or 1.0) for row in rows if "strike" in row.cells]
    if strikes and not (min(strikes) > 0 and 0.2 <= np.median(strikes) <= 5):
        cure = 'Give spot if they are levels, or units = { strike = "percent" }.'
        raise refuse("the strikes are not shares of today's level, such as 0.9", cure, file=source.file)
    curve.require(
        max((row.cells["expiry"] for row in rows if source.holds({"expiry": row.cells["expiry"]})), default=0.0),
        "an option expires",
    )
    for cells in (row.cells for row in rows if "strike" in row.cells):
        cells["strike"] /= spot or 1.0
    sides: dict[object, set[float]] = {}
    for cells in (row.cells for row in rows):
        sides.setdefault((cells["expiry"], cells.get("strike")), set()).add(cells.get("side", 0.0))

    def wanted(cells: dict[str, float]) -> bool:
        if len(sides[cells["expiry"], cells.get("strike")]) == 1 or not source.holds(cells):
            return True
        forward = math.exp(-dividends * cells["expiry"]) / float(curve.discount(cells["expiry"]))
        return cells.get("side") == (1.0 if cells.get("strike", forward) >= forward else -1.0)

    chosen = [row.cells for row in _chosen(source, [row for row in rows if wanted(row.cells)])]
    files.describe(key, f"{len(chosen):,} options are used" + (f", on a level of {spot:,.10g}" if spot else ""))
    return [OptionQuote(each["expiry"], each["volatility"], each.get("strike"), each["weight"]) for each in chosen]


def _keyed_options(key: str, source: OptionQuotes, pattern: str, context: Context) -> list[_Row]:
    stars = pattern.count("*")
    if not 1 <= stars <= 3 or (stars == 1 and "ATM" not in pattern.upper()):
        cure = "Give one for the expiry, one for the strike unless it is ATMF, and perhaps one for C or P."
        raise refuse("this pattern has the wrong number of *", cure, key="quotes")
    found = context.files.quotes(key, source, pattern, context.valuation_date)
    _check_volatilities(found.table, normal=False)
    cells = {"expiry": found.years(0), "volatility": found.values}
    if stars > 1:
        cells["strike"] = _strikes(found.table, found.parts[1], "ATMF")
    if stars > 2:
        cells["side"] = np.array([{"C": 1.0, "P": -1.0}.get(part.upper(), 0.0) for part in found.parts[2]])
        _raise(found.table.faults(cells["side"] == 0, "key", "the last * is neither C nor P", "Narrow the pattern."))
    return [row for row in _rows(found.table, cells) if row.cells["expiry"] > 0]


def _chosen(source: QuoteSource, rows: list[_Row]) -> list[_Row]:
    """The selected rows with their weights, in an order that does not depend on the file's."""
    levels = [row.cells[name] for row in rows for name in ("volatility", _CONVENTIONS[1]) if name in row.cells]
    if levels and np.median(levels) > _HIGHEST_USUAL:
        cure = 'If they are in percent, give their column the units "percent".'
        raise refuse(f"most volatilities are above {_HIGHEST_USUAL:.0%}", cure, file=source.file)
    chosen: dict[tuple[tuple[str, float], ...], _Row] = {}
    found = []
    for row in (row for row in rows if source.holds(row.cells)):
        weight = math.prod(rule.weight for rule in source.weights if rule.holds(row.cells))
        names = ("maturity", "expiry", "tenor", "strike", "strike_offset", "payments_per_year")
        terms = tuple(
            (name, row.cells[name]) for name in names if row.cells.get(name) or name in row.cells.keys() & {"strike"}
        )
        cells = row.cells | {"weight": row.cells.get("weight", 1.0) * weight}
        first = chosen.setdefault(terms, _Row(row.number, cells))
        if any(first.cells.get(name) != cells.get(name) for name in ("volatility", "weight", *_CONVENTIONS)):
            problem = f"row {first.number} quotes the same instrument otherwise"
            found.append(Fault(problem, "Remove one.", source.file, row=row.number))
    _raise(found)
    if not any(row.cells["weight"] for row in chosen.values()):
        cure = "Widen expiries, tenors and strikes, or raise a weight."
        raise refuse("no quote with a positive weight is left", cure, file=source.file)
    return [chosen[terms] for terms in sorted(chosen)]


def _raise(found: list[Fault]) -> None:
    faults = Faults()
    faults.add(*found[: 3 * ROWS_LISTED])
    if len(found) > 3 * ROWS_LISTED:
        faults.add(Fault(f"and {len(found) - 3 * ROWS_LISTED:,} more faults", file=found[0].file))
    faults.raise_any()
