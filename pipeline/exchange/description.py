"""The import file: where each variable of another generator's set is, and in what unit."""

from __future__ import annotations

import datetime
from collections.abc import Iterator
from typing import Literal, TypeAlias

from pydantic import Field

from esg.definition import Measure
from esg.economy import NAME
from esg.mortality import MortalityFactor
from esg.sampling import Sampling
from pipeline.inputs.curves import CurveSettings
from pipeline.inputs.scenarios import PathCount, Years
from storage.exchange.readers import DNB_BLOCKS
from storage.faults import Fault
from storage.settings import Number, Settings, Whole

Compounding: TypeAlias = Literal["yearly", "half-yearly", "quarterly", "monthly", "continuous"]
_TAKEN = ("deflator", "cash", "rates", "mortality", "long_bond")
_LAYOUT_KEYS = {
    "file": ("wide", "by-parameter", "netcdf", "dnb"),
    "header": ("matrix",),
    "path_column": ("matrix",),
    "curves": ("matrix",),
    "trial_column": ("wide", "by-parameter"),
    "step_column": ("wide",),
    "parameter_column": ("by-parameter",),
}


class Quoted(Settings):
    unit: str
    compounding: Compounding | None = None
    """Of a rate; for a par yield, also how often coupons are paid."""
    percent: bool = False


class Series(Quoted):
    """One variable: a matrix's `file`, or else a `column` of the set's file."""

    file: str | None = None
    sheet: str | None = None
    column: str | None = None
    time_zero: bool = True
    """False for returns whose first column is the first step's."""


class Level(Series):
    unit: Literal["level", "growth", "return", "log-return"]


class Cash(Series):
    unit: Literal["level", "growth", "return", "log-return", "short-rate"]


class Index(Level):
    traded: bool = True
    """False for an index that is not a total return, such as consumer prices."""


class Bond(Series):
    unit: Literal["price", "zero-rate", "par-yield"]
    tenor: Years


class Curves(Quoted):
    """A file for each date, with maturities in years as its header."""

    unit: Literal["price", "zero-rate", "par-yield"]
    files: str
    """Their names, with {step} for the date's number from 0. `*` stands for any characters."""


class Verbatim(Series):
    unit: Literal["as-is", "growth"] = "as-is"


class Mortality(Verbatim):
    model: MortalityFactor
    """The model that the factor follows, which gives survival beyond each date."""


class ImportFile(Settings):
    valuation_date: datetime.date
    measure: Measure
    layout: Literal["wide", "by-parameter", "matrix", "dnb", "netcdf"]
    steps_per_year: Whole = Field(ge=1, le=366)
    file: str | None = None
    separator: Literal[",", ";", "|", "tab"] | None = None
    header: bool | None = None
    path_column: bool = False
    trial_column: str = "Trial"
    step_column: str = "Timestep"
    parameter_column: str = "Parameter"
    paths: PathCount | None = None
    """Take the first so many. Without it, the files must agree."""
    years: Years | None = None
    tenors: tuple[Years, ...] | None = None
    """The bonds to store, of those in the files."""
    precision: Literal["float64", "float32"] = "float64"
    sampling: Sampling = Sampling()
    tolerance: Number = Field(default=1e-5, ge=0, le=1e-3)
    """The relative error that the files' digits allow."""
    curve: CurveSettings | None = None
    """Today's curve. Without it, the bonds at time 0 give it."""
    extend_curve: Literal["flat-forward", "implied"] | None = None
    deflator: Level | None = None
    cash: Cash | None = None
    indices: dict[str, Index] = Field(default_factory=dict)
    bonds: tuple[Bond, ...] = ()
    curves: Curves | None = None
    mortality: Mortality | None = None
    model: str | None = None
    """The model.json of an export, which `factors` then fill."""
    factors: dict[str, Verbatim] = Field(default_factory=dict)

    @property
    def levels(self) -> dict[str, Series]:
        """Every variable but the bonds, by its name in the cube."""
        named = {"deflator": self.deflator, "cash": self.cash, "mortality": self.mortality}
        return {**self.indices, **{name: series for name, series in named.items() if series}, **self.factors}

    @property
    def series(self) -> dict[str, Series]:
        """Every variable, by its key in the import file."""
        levels = {self.key_of(name): series for name, series in self.levels.items()}
        return levels | {f"bonds.{number}": bond for number, bond in enumerate(self.bonds)}

    def key_of(self, name: str) -> str:
        return f"factors.{name}" if name in self.factors else f"indices.{name}" if name in self.indices else name

    def faults(self) -> Iterator[Fault]:
        """Keys that do not go together."""
        given, layout = self.model_fields_set, self.layout
        for key, layouts in _LAYOUT_KEYS.items():
            if key in given and layout not in layouts:
                yield Fault(f"the layout {layout} has no use for this key", "Remove it.", key=key)
        if layout == "matrix" and self.header is None:
            yield Fault("this key is missing", "Say whether the files' first row is a header.", key="header")
        if layout != "matrix" and self.file is None:
            yield Fault("this key is missing", "Add it.", key="file")
        for key, series in self.series.items():
            yield from self._series_faults(key, series)
        if self.curves:
            yield from _unit_faults("curves", self.curves)
            if "{step}" not in self.curves.files or self.bonds:
                yield Fault("this needs {step} in its files' name, and no [[bonds]] beside it", key="curves")
        if len({f"{bond.tenor:g}" for bond in self.bonds}) < len(self.bonds):
            yield Fault("two bonds have the same tenor", key="bonds")
        quotes = {(bond.unit, bond.compounding) for bond in self.bonds}
        if len(quotes) > 1 and any(unit == "par-yield" for unit, _ in quotes):
            yield Fault("par yields cannot be mixed with other quotes", key="bonds")
        for name in self.indices:
            if not NAME.fullmatch(name) or name in _TAKEN or name.startswith(("bond_", "zero_price_", "rates_")):
                yield Fault("an index cannot have this name", "Use letters, digits and _.", key=f"indices.{name}")
        own = {"deflator", "cash", "indices", "bonds", "curves", "mortality", "curve", "extend_curve", "tenors"}
        if (self.model is None) == bool(self.factors) or (self.model and (given & own or layout == "dnb")):
            yield Fault("model and factors go together, and describe the whole set", "Use the export's import.toml.")
        if self.curve and self.extend_curve:
            yield Fault("[curve] is given", "Remove this key, or use curve.extrapolate.", key="extend_curve")
        if layout == "dnb" and (self.steps_per_year != 1 or given & {"bonds", "deflator", "cash", "mortality"}):
            yield Fault("this layout is yearly, with its own bonds and only indices beside them", key="layout")

    def _series_faults(self, key: str, series: Series) -> Iterator[Fault]:
        needed, idle = ("file", ("column",)) if self.layout == "matrix" else ("column", ("file", "sheet"))
        if getattr(series, needed) is None:
            yield Fault("this key is missing", "Add it.", key=f"{key}.{needed}")
        for name in series.model_fields_set.intersection(idle):
            yield Fault(f"the layout {self.layout} has no use for this key", "Remove it.", key=f"{key}.{name}")
        if not series.time_zero and (series.unit not in ("growth", "return", "log-return") or self.layout == "wide"):
            yield Fault("only a matrix of returns or growth can lack time 0", key=f"{key}.time_zero")
        if self.layout == "dnb" and (series.column not in DNB_BLOCKS[3:] or series.unit != "return"):
            yield Fault(f"this layout has returns of {', '.join(DNB_BLOCKS[3:])}", key=key)
        yield from _unit_faults(key, series)


def _unit_faults(key: str, quoted: Quoted) -> Iterator[Fault]:
    is_rate = quoted.unit in ("short-rate", "zero-rate", "par-yield")
    if is_rate and quoted.compounding is None:
        cure = "Choose from: yearly, half-yearly, quarterly, monthly, continuous."
        yield Fault("a rate's compounding must be stated", cure, key=f"{key}.compounding")
    if quoted.compounding and (not is_rate or (quoted.unit, quoted.compounding) == ("par-yield", "continuous")):
        yield Fault(f"a {quoted.unit} cannot have this compounding", key=f"{key}.compounding")
