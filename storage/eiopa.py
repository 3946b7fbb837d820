"""EIOPA's monthly Term_Structures and Qb_SW workbooks, and CSV exports of their parameters."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from storage.faults import Fault, Faults, InputError, refuse, suggestion
from storage.tables.names import Header
from storage.tables.reading import read_sheet, read_table
from storage.tables.source import TableSource
from storage.tables.table import Column

_NAME_ROW, _IDENTIFIER_ROW, _FIRST_RATE_ROW, _LABEL_COLUMN = 1, 2, 10, 1
_CODE_ROW = 9
_UNCHANGED = "Use EIOPA's workbook unchanged."


@dataclass(frozen=True, slots=True)
class Parameters:
    """Rates are decimals. What the file does not give is None."""

    last_liquid_point: float | None = None
    convergence_point: float | None = None
    ultimate_forward_rate: float | None = None
    alpha: float | None = None
    credit_risk_adjustment: float | None = None
    volatility_adjustment: float | None = None

    @classmethod
    def of(cls, rows: Mapping[str, Any]) -> Parameters:
        """From EIOPA's labelled rows, in its units and with its float noise."""
        given = {label.upper(): value for label, value in rows.items() if _is_number(value)}

        def read(label: str, per: float = 1.0) -> float | None:
            return round(given[label] / per, 12) if label in given else None

        last, period = read("LLP"), read("CONVERGENCE")
        point = None if last is None or period is None else last + period
        return cls(last, point, read("UFR", 100), read("ALPHA"), read("CRA", 1e4), read("VA", 1e4))


@dataclass(frozen=True, slots=True)
class PublishedCurve:
    """Annually compounded spot rates."""

    identifier: str
    date: datetime.date | None
    maturities: tuple[float, ...]
    rates: tuple[float, ...]
    parameters: Parameters


@dataclass(frozen=True, slots=True)
class PublishedQb:
    dates: tuple[float, ...]
    qb: tuple[float, ...]
    parameters: Parameters


def _is_number(cell: object) -> bool:
    return isinstance(cell, int | float) and math.isfinite(cell)


def read_term_structure(data: bytes, file: str, name: str, *, volatility_adjustment: bool) -> PublishedCurve:
    sheet = "RFR_spot_with_VA" if volatility_adjustment else "RFR_spot_no_VA"
    rows = read_sheet(data, file, sheet)
    if len(rows) <= _FIRST_RATE_ROW:
        raise refuse(f"sheet {sheet} holds no curves", _UNCHANGED, file=file)
    names = Header(str(cell).strip() for cell in rows[_NAME_ROW])
    if not name.strip() or name not in names:
        raise refuse(f"the workbook has no curve {name!r}", suggestion(name, filter(None, names)), file=file)
    column = names.find(name)[0]

    # The title on the menu sheet is stale in some months; the identifier is not.
    identifier = str(rows[_IDENTIFIER_ROW][column])
    try:
        date = datetime.datetime.strptime(re.findall(r"_\d\d?_\d\d?_\d{4}_", identifier)[0], "_%d_%m_%Y_").date()
    except (IndexError, ValueError):
        raise refuse(f"the identifier {identifier!r} of {name} holds no date", _UNCHANGED, file=file) from None

    rates: list[float] = []
    for number, row in enumerate(rows[_FIRST_RATE_ROW:], _FIRST_RATE_ROW + 1):
        maturity, rate = row[_LABEL_COLUMN], row[column]
        if not _is_number(maturity):
            break
        if not (_is_number(rate) and -0.1 <= rate <= 1) or maturity != len(rates) + 1:
            problem = f"this is not the rate of year {len(rates) + 1}"
            raise InputError(Fault(problem, _UNCHANGED, file=file, row=number, column=name, value=str(rate)))
        rates.append(float(rate))
    if not rates:
        raise refuse(f"sheet {sheet} holds no curves", _UNCHANGED, file=file)
    labelled = {str(row[_LABEL_COLUMN]).strip(): row[column] for row in rows[_IDENTIFIER_ROW + 1 : _FIRST_RATE_ROW]}
    maturities = tuple(map(float, range(1, len(rates) + 1)))
    return PublishedCurve(identifier, date, maturities, tuple(rates), Parameters.of(labelled))


def read_qb(data: bytes, file: str, published: PublishedCurve, *, volatility_adjustment: bool) -> PublishedQb:
    """The Qb_SW workbook has no parameters, and names a curve by the code that starts its identifier."""
    rows = read_sheet(data, file, "SW_Qb_with_VA" if volatility_adjustment else "SW_Qb_no_VA")
    codes: Sequence[Any] = rows[_CODE_ROW] if len(rows) > _CODE_ROW else ()
    code = published.identifier.partition("_")[0]
    code = "UK" if code == "GB" and code not in codes else code
    if not code or code not in codes[1:]:
        raise refuse(f"the workbook has no Qb for {code or 'this curve'}", "Use the same month's Qb_SW.", file=file)
    column = codes.index(code, 1)
    pairs = [(row[column - 1], row[column]) for row in rows[_CODE_ROW + 1 :] if _is_number(row[column])]
    if not pairs or not all(_is_number(date) and date > 0 for date, _ in pairs):
        raise refuse(f"the Qb of {code} have no dates beside them", _UNCHANGED, file=file)
    return PublishedQb(tuple(date for date, _ in pairs), tuple(qb for _, qb in pairs), published.parameters)


def read_exported_qb(data: bytes, file: str, name: str) -> PublishedQb:
    """Columns NAME_Maturities and NAME_Values: labelled rows of parameters, and then dates with their Qb."""
    source = TableSource(file=file, columns={"label": 1, "date": f"{name}_Maturities", "value": f"{name}_Values"})
    columns = [Column(name, "text" if name == "label" else "number", may_be_empty=True) for name in source.columns]
    table = read_table(data, source, columns, others=True)
    labelled = np.array([label[:1].isalpha() for label in table["label"]])
    used = ~labelled & ~np.isnan(table["value"])
    faults = Faults()
    faults.add(*table.cell_faults, *table.faults(used & ~(table["date"] > 0), "date", "this is not a date in years"))
    if not used.any():
        faults.add(Fault(f"the file has no Qb for {name}", file=file))
    faults.raise_any()
    parameters = Parameters.of(dict(zip(table["label"][labelled], table["value"][labelled].tolist(), strict=True)))
    return PublishedQb(tuple(table["date"][used]), tuple(table["value"][used]), parameters)
