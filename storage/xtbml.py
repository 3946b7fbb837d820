"""Life tables in the Society of Actuaries' XTbML format."""

from __future__ import annotations

from dataclasses import dataclass
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from storage.faults import Fault, InputError, refuse

_SCALE = "projection scale"


@dataclass(frozen=True, slots=True)
class XtbmlTable:
    name: str
    content_type: str
    by_age: dict[int, float]
    """The only table, or the ultimate one."""
    select: dict[tuple[int, int], float]
    """Rates by (row's age, duration from 1); for a scale with two axes, by (age, calendar year)."""

    @property
    def holds_improvements(self) -> bool:
        return _SCALE in self.content_type.lower()


def read_xtbml(data: bytes, file: str) -> XtbmlTable:
    try:
        root = ElementTree.fromstring(data)
    except (ParseError, DefusedXmlException, LookupError, ValueError) as error:
        raise refuse(f"this is not readable XML ({error})", "Download the table again.", file=file) from error
    by_age: list[dict[int, float]] = []
    select: dict[tuple[int, int], float] = {}
    for table in root.findall("Table"):
        if table.findtext("MetaData/ScalingFactor", "0").strip() not in ("0", ""):
            raise refuse("the table has a scaling factor", "Export its rates to CSV as decimals.", file=file)
        rows = table.findall("Values/Axis[@t]")
        for row in rows:
            age = _key(row, file)
            select |= {(age, duration): rate for duration, rate in _rates(row.findall("Axis/Y"), file).items()}
        if not rows:
            by_age.append(_rates(table.findall("Values/Axis/Y"), file))
    content_type = root.findtext("ContentClassification/ContentType", "").strip()
    if select and not by_age and _SCALE in content_type.lower():
        by_age.append({})
    elif len(by_age) != 1 or not by_age[0]:
        raise refuse("the file does not hold exactly one table by age", "Export the one you need to CSV.", file=file)
    return XtbmlTable(
        root.findtext("ContentClassification/TableName", "").strip(),
        content_type,
        by_age[0],
        select,
    )


def _key(element: Element, file: str) -> int:
    try:
        return int(element.get("t", ""))
    except ValueError:
        raise InputError(Fault("an age or duration is not whole", file=file, value=element.get("t"))) from None


def _rates(cells: list[Element], file: str) -> dict[int, float]:
    rates = {}
    for cell in cells:
        if cell.text and cell.text.strip():
            try:
                rates[_key(cell, file)] = float(cell.text)
            except ValueError:
                problem = f"the rate at {cell.get('t')} is not a number"
                raise InputError(Fault(problem, file=file, value=cell.text)) from None
    return rates
