"""EIOPA's monthly Term_Structures workbook."""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass

from storage.faults import Fault, InputError, refuse, suggestion
from storage.tables.reading import read_sheet

_NAME_ROW, _IDENTIFIER_ROW, _FIRST_RATE_ROW, _LABEL_COLUMN = 1, 2, 10, 1


@dataclass(frozen=True, slots=True)
class PublishedCurve:
    """Annually compounded spot rates."""

    identifier: str
    date: datetime.date
    maturities: tuple[float, ...]
    rates: tuple[float, ...]


def read_term_structure(data: bytes, file: str, name: str, *, volatility_adjustment: bool) -> PublishedCurve:
    sheet = "RFR_spot_with_VA" if volatility_adjustment else "RFR_spot_no_VA"
    rows = read_sheet(data, file, sheet)
    if len(rows) <= _FIRST_RATE_ROW:
        raise refuse(f"sheet {sheet} holds no curves", "Use EIOPA's Term_Structures workbook unchanged.", file=file)
    names = [str(cell).strip() for cell in rows[_NAME_ROW]]
    if not name or name not in names:
        raise refuse(f"the workbook has no curve {name!r}", suggestion(name, filter(None, names)), file=file)
    column = names.index(name)

    # The title on the menu sheet is stale in some months; the identifier is not.
    identifier = str(rows[_IDENTIFIER_ROW][column])
    dated = re.search(r"_(\d{1,2})_(\d{1,2})_(\d{4})_", identifier)
    if not dated:
        raise refuse(f"the identifier {identifier!r} of {name} holds no date", "Use the workbook unchanged.", file=file)
    day, month, year = map(int, dated.groups())

    maturities, rates = [], []
    for number, row in enumerate(rows[_FIRST_RATE_ROW:], _FIRST_RATE_ROW + 1):
        maturity, rate = row[_LABEL_COLUMN], row[column]
        if not isinstance(maturity, int | float):
            break
        if not isinstance(rate, int | float):
            raise InputError(Fault("this is not a rate", file=file, row=number, column=name, value=str(rate)))
        maturities.append(float(maturity))
        rates.append(float(rate))
    return PublishedCurve(identifier, datetime.date(year, month, day), tuple(maturities), tuple(rates))
