"""Economic scenarios, market reserves, hedges and tail risk for life insurers and pension funds."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipeline.results import Results as Results
    from pipeline.results import SetReference as SetReference
    from storage.faults import Fault as Fault
    from storage.faults import InputError as InputError
    from storage.faults import ThieleError as ThieleError
    from storage.manifest import InputFile as InputFile
    from thiele.examples import demo as demo
    from thiele.examples import init as init
    from thiele.runs import check as check
    from thiele.runs import close as close
    from thiele.runs import generate as generate
    from thiele.runs import value as value
    from thiele.sets import list_scenarios as list_scenarios
    from thiele.sets import open_scenarios as open_scenarios
    from thiele.sets import verify_scenarios as verify_scenarios
    from valuation.outcome import Figure as Figure
    from valuation.outcome import Gate as Gate

# Loaded on first use, so that the command line starts at once.
_MODULES = {
    "Fault": "storage.faults",
    "Figure": "valuation.outcome",
    "Gate": "valuation.outcome",
    "InputError": "storage.faults",
    "InputFile": "storage.manifest",
    "Results": "pipeline.results",
    "SetReference": "pipeline.results",
    "ThieleError": "storage.faults",
    "check": "thiele.runs",
    "close": "thiele.runs",
    "demo": "thiele.examples",
    "generate": "thiele.runs",
    "init": "thiele.examples",
    "list_scenarios": "thiele.sets",
    "open_scenarios": "thiele.sets",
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
