"""Economic scenarios, market reserves, hedges and tail risk for life insurers and pension funds."""

import importlib as _importlib
import pathlib as _pathlib

# The stub beside this file lists the public names. Each is imported on first use, so that the command starts at once.
_STUB = _pathlib.Path(__file__).with_suffix(".pyi").read_text(encoding="utf-8")
_MODULES = {words[3]: words[1] for words in map(str.split, _STUB.splitlines()) if words[:1] == ["from"]}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> object:
    if name != "__version__" and name not in _MODULES:
        raise AttributeError(f"module 'thiele' has no attribute {name!r}")
    _importlib.import_module("thiele.packages").require_ours()
    if name == "__version__":
        return _importlib.import_module("storage.version").VERSION
    return getattr(_importlib.import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return __all__
