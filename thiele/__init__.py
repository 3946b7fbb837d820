"""Economic scenarios, market reserves, hedges and tail risk for life insurers and pension funds."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipeline.closing.comparison import Comparison as Comparison
    from pipeline.closing.record import PublishedClose as PublishedClose
    from pipeline.exchange.exporting import Export as Export
    from pipeline.results import Results as Results
    from pipeline.results import SetReference as SetReference
    from storage.cleaning import Removal as Removal
    from storage.faults import Fault as Fault
    from storage.faults import InputError as InputError
    from storage.faults import ThieleError as ThieleError
    from storage.manifest import InputFile as InputFile
    from storage.names import SetName as SetName
    from thiele.bonus import fair_bonus as fair_bonus
    from thiele.calibration import calibrate as calibrate
    from thiele.closes import diff_closes as diff_closes
    from thiele.closes import list_closes as list_closes
    from thiele.closes import open_close as open_close
    from thiele.closes import reproduce_close as reproduce_close
    from thiele.examples import demo as demo
    from thiele.examples import init as init
    from thiele.exchange import export_scenarios as export_scenarios
    from thiele.exchange import import_scenarios as import_scenarios
    from thiele.explanation import explain as explain
    from thiele.runs import check as check
    from thiele.runs import close as close
    from thiele.runs import generate as generate
    from thiele.runs import value as value
    from thiele.scheduling import backfill as backfill
    from thiele.scheduling import schedule as schedule
    from thiele.sets import clean_store as clean_store
    from thiele.sets import copy_scenarios as copy_scenarios
    from thiele.sets import list_scenarios as list_scenarios
    from thiele.sets import name_scenarios as name_scenarios
    from thiele.sets import open_scenarios as open_scenarios
    from thiele.sets import repair_scenarios as repair_scenarios
    from thiele.sets import scenario_history as scenario_history
    from thiele.sets import verify_scenarios as verify_scenarios
    from valuation.fair_bonus import FairReturn as FairReturn
    from valuation.outcome import Figure as Figure
    from valuation.outcome import Gate as Gate

# Loaded on first use, so that the command line starts at once.
_MODULES = {
    "Comparison": "pipeline.closing.comparison",
    "Export": "pipeline.exchange.exporting",
    "FairReturn": "valuation.fair_bonus",
    "Fault": "storage.faults",
    "Figure": "valuation.outcome",
    "Gate": "valuation.outcome",
    "InputError": "storage.faults",
    "InputFile": "storage.manifest",
    "PublishedClose": "pipeline.closing.record",
    "Removal": "storage.cleaning",
    "Results": "pipeline.results",
    "SetName": "storage.names",
    "SetReference": "pipeline.results",
    "ThieleError": "storage.faults",
    "backfill": "thiele.scheduling",
    "calibrate": "thiele.calibration",
    "check": "thiele.runs",
    "clean_store": "thiele.sets",
    "close": "thiele.runs",
    "copy_scenarios": "thiele.sets",
    "demo": "thiele.examples",
    "diff_closes": "thiele.closes",
    "explain": "thiele.explanation",
    "export_scenarios": "thiele.exchange",
    "fair_bonus": "thiele.bonus",
    "generate": "thiele.runs",
    "import_scenarios": "thiele.exchange",
    "init": "thiele.examples",
    "list_closes": "thiele.closes",
    "list_scenarios": "thiele.sets",
    "name_scenarios": "thiele.sets",
    "open_close": "thiele.closes",
    "open_scenarios": "thiele.sets",
    "repair_scenarios": "thiele.sets",
    "reproduce_close": "thiele.closes",
    "scenario_history": "thiele.sets",
    "schedule": "thiele.scheduling",
    "value": "thiele.runs",
    "verify_scenarios": "thiele.sets",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name != "__version__" and name not in _MODULES:
        raise AttributeError(f"module 'thiele' has no attribute {name!r}")
    importlib.import_module("thiele.packages").require_ours()
    if name == "__version__":
        return importlib.import_module("storage.version").VERSION
    return getattr(importlib.import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return sorted(_MODULES)
