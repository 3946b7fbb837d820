"""thiele's working packages have common names, which a user's own modules may shadow."""

from __future__ import annotations

import importlib.util
import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

_PACKAGES = ("storage", "esg", "valuation", "pipeline", "flows")
_ROOT = Path(__file__).resolve().parents[1]


class _OursFirst:
    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [str(_ROOT)]) if name in _PACKAGES else None


def claim() -> None:
    """Make the names mean thiele's packages, in a process that runs for thiele: its command or a worker."""
    if _OursFirst not in sys.meta_path:
        sys.meta_path.insert(0, _OursFirst)
    for name in _shadowed():
        for module in [module for module in sys.modules if module.partition(".")[0] == name]:
            del sys.modules[module]


def require_ours() -> None:
    """In a user's own program the names are theirs to give, so a clash is reported."""
    for name, origin in _shadowed().items():
        raise ImportError(f"{origin} hides thiele's own package {name!r}. Rename it, or use the thiele command.")


def _shadowed() -> dict[str, str]:
    found = {}
    for name in _PACKAGES:
        if name in sys.modules:
            origin = getattr(sys.modules[name], "__file__", None)
        else:
            origin = getattr(importlib.util.find_spec(name), "origin", None)
        if origin is None or Path(origin).resolve().parent != _ROOT / name:
            found[name] = origin or f"A folder called {name}"
    return found
