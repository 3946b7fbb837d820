"""What the run file's keys hold where their annotations do not say, because they are parsed by hand."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Annotated, Any, Literal, get_args

from pydantic import BaseModel, Field

from esg.components import INDICES, RATES
from esg.curves import CURVES
from esg.curves.basic import NelsonSiegel
from esg.curves.svensson import Svensson
from esg.models.inflation import JarrowYildirim
from esg.mortality import MortalityFactor
from pipeline.calibration.correlations import CorrelationFitSettings
from pipeline.calibration.histories import CurveHistory, YieldHistory
from pipeline.calibration.indices import FIT_SETTINGS
from pipeline.calibration.mortality import MortalityFitSettings
from pipeline.calibration.rates import RatesFitSettings
from pipeline.inputs.curves import CurveSettings
from pipeline.inputs.economy import CurrencySettings, EconomySettings, ListedRates
from pipeline.inputs.run import RunFile
from pipeline.study import study_kinds
from storage.tables.source import UNITS, FileOptions
from valuation.book import BOOKS
from valuation.solvency.rules import Rules, RuleSet
from valuation.solvency.settings import SolvencySettings

_Cell = str | float | bool | datetime.date
_FITTED = "Fit the model to quotes or histories. The keys that the fit gives are then left out."


@dataclass(frozen=True)
class Key:
    annotation: Any
    description: str = ""
    required: bool = False
    default: object = None


@dataclass(frozen=True, eq=False)
class Form:
    """A table with the keys of `settings`, and with `keys` added or, where None, taken out."""

    settings: type[BaseModel] | None
    keys: Mapping[str, Key | None] = field(default_factory=dict)
    tag: str | None = None
    """The key whose value chooses this form among others."""
    others: Any = None
    """What keys of any other name hold, if they are allowed."""


@dataclass(frozen=True)
class Choice:
    options: tuple[Any, ...]


def study_keys() -> dict[str, Key]:
    tables = {name: table for kind in study_kinds() for name, table in kind.tables.items()}
    return {name: Key(table, " ".join((table.__doc__ or "").split())) for name, table in tables.items()}


@cache
def holds() -> dict[tuple[type[BaseModel], str], Any]:
    """By the class that declares the key, and its name."""
    table: Any = dict  # to subscript with values
    one_of: Any = Literal
    rates, indices = Choice(tuple(_rates())), table[str, Choice(tuple(_indices()))]
    separators, _ = get_args(FileOptions.model_fields["separator"].annotation)
    curve = CurveSettings | ListedRates
    correlations = Form(
        None, {"calibrate": Key(CorrelationFitSettings, "Estimate them from histories.")}, others=dict[str, float]
    )
    return {
        (RunFile, "books"): table[str, Choice(tuple(Form(kind, tag=BOOKS.tag) for kind in BOOKS.classes().values()))],
        (EconomySettings, "rates"): rates,
        (EconomySettings, "indices"): indices,
        (EconomySettings, "mortality"): Form(MortalityFactor, {"calibrate": Key(MortalityFitSettings, _FITTED)}),
        (EconomySettings, "correlations"): correlations,
        (CurrencySettings, "curve"): curve,
        (CurrencySettings, "rates"): rates,
        (CurrencySettings, "indices"): indices,
        (RatesFitSettings, "history"): CurveHistory | YieldHistory,
        (CurveSettings, "volatility_adjustment"): bool | float,
        (CurveSettings, "nelson_siegel"): Form(NelsonSiegel, {CURVES.tag: None}),
        (CurveSettings, "svensson"): Form(Svensson, {CURVES.tag: None}),
        (FileOptions, "separator"): one_of[*get_args(separators), "\t", " "],
        (FileOptions, "where"): dict[str, _Cell | list[_Cell]],
        (FileOptions, "columns"): dict[str, str | Annotated[int, Field(ge=1)]],
        (FileOptions, "codes"): dict[str, dict[str, _Cell]],
        (FileOptions, "units"): table[str, Choice((one_of[*UNITS], float))],
        (FileOptions, "defaults"): dict[str, _Cell],
        (SolvencySettings, "rules"): one_of[*get_args(RuleSet), *map(int, get_args(RuleSet))],
        (SolvencySettings, "parameters"): _solvency_parameters(),
        (SolvencySettings, "other_parameters"): _solvency_parameters(),
    }


def _rates() -> list[Form]:
    fit = {"calibrate": Key(RatesFitSettings, _FITTED)}
    return [Form(model, fit, RATES.tag) for name, model in RATES.classes().items() if name != "imported"]


def _indices() -> list[Form]:
    forms = []
    for name, model in INDICES.classes().items():
        keys: dict[str, Key | None] = {"calibrate": Key(FIT_SETTINGS[name], _FITTED)} if name in FIT_SETTINGS else {}
        if model is JarrowYildirim:
            curve = str | CurveSettings | ListedRates
            keys["breakeven"] = None
            keys["real_curve"] = Key(curve, "Today's real zero rates. Give this or `inflation_swaps`.")
            keys["inflation_swaps"] = Key(curve, "Today's rates of zero-coupon inflation swaps.")
        if name != "imported":
            forms.append(Form(model, keys, INDICES.tag))
    return forms


def _solvency_parameters() -> Form:
    keys = {}
    for rules in map(Rules.of, get_args(RuleSet)):
        for name, parameter in rules.parameters.items():
            shape = (float, list[float], list[list[float]])[rules.array(name).ndim]
            keys[name] = Key(shape, f"See {parameter.article}.")
    return Form(None, keys)
