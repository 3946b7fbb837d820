"""The decorators for compiled code, and where its machine code is kept."""

from __future__ import annotations

import functools
import hashlib
import os
import sys
import tempfile
import threading
import types
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numba.core.caching import UserProvidedCacheLocator

Function = TypeVar("Function", bound=Callable[..., Any])
_CONFIGURATION = threading.Lock()


@functools.cache
def cache_folder() -> Path | None:
    """Where kernels are kept between runs, or None if it cannot be written.

    numba notices a change only in a kernel's own file, so the name holds a hash of this package,
    whose functions are compiled into the kernels.
    """
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("thiele")
    folder = Path(root) / f"kernels-{hashlib.sha256(sources).hexdigest()[:12]}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


def kernel(function: Function) -> Function:
    """Compile a serial kernel that releases the interpreter lock, once per installation."""
    return _kernel(function, cache_folder())


class ContentLocator(UserProvidedCacheLocator):  # type: ignore[misc]
    """Files a kernel under what it is compiled from, not under its path, so that installations can share it."""

    def __init__(self, function: Callable[..., Any], file: str) -> None:
        super().__init__(function, file)
        self._folder = f"{cache_folder()}/{function.__module__}-{_fingerprint(function)}"

    def get_cache_path(self) -> str:
        return self._folder

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> ContentLocator:
        return cls(function, file)


def _fingerprint(function: Callable[..., Any]) -> str:
    """A hash of a function's module, with the constants and compiled functions that it has from other modules.

    numba freezes those into the machine code, and would not notice a change in them.
    """
    parts = [Path(function.__code__.co_filename).read_bytes()] if Path(function.__code__.co_filename).exists() else []
    borrowed = {}
    for name, value in function.__globals__.items():
        if compiled := getattr(value, "__dict__", {}).get("py_func"):
            borrowed[compiled.__module__] = compiled
        elif not name.startswith("__"):
            parts.append(f"{name}={_frozen(value)}".encode())
    borrowed.pop(function.__module__, None)
    parts += [_borrowed_fingerprint(other).encode() for other in borrowed.values()]
    return hashlib.sha256(b"\n".join(parts)).hexdigest()[:16]


_borrowed_fingerprint = functools.cache(_fingerprint)


def _frozen(value: object) -> object:
    if isinstance(value, tuple):
        return [_frozen(part) for part in value]
    if isinstance(value, np.ndarray):
        return value.tolist()
    return repr(value) if isinstance(value, int | float | str | np.generic | np.dtype) else None


def _kernel(function: Function, folder: Path | None, **options: Any) -> Function:
    configuration: Any = numba.config
    with _CONFIGURATION:  # the setting is global, and the user's own kernels should not follow it
        before = configuration.CACHE_LOCATOR_CLASSES
        configuration.CACHE_LOCATOR_CLASSES = f"{__name__}.{ContentLocator.__name__}"
        try:
            decorator = numba.njit(nogil=True, cache=folder is not None, error_model="numpy", **options)
            return cast(Function, decorator(function))
        finally:
            configuration.CACHE_LOCATOR_CLASSES = before


def inlined(function: Function) -> Function:
    """Compile a function that allocates no array into its callers, so that their loops still vectorise.

    Only compiled code can call it; `py_func` is the plain function. It must not return an array or a view of one,
    since it counts no references.
    """
    # Without `_nrt`, each array argument costs two atomic reference counts a call.
    options = {"forceinline": True, "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(nogil=True, error_model="numpy", **options)(function))


def generated_kernel(source: str, name: str) -> Any:
    """The function `name` of generated source as a kernel that allocates no array, compiled once for each text.

    numba caches only what has a file, so the source is written to the cache folder. It is never read from there.
    """
    module = types.ModuleType(f"thiele_generated_{hashlib.sha256(source.encode()).hexdigest()[:20]}")
    folder = cache_folder()
    file = (folder or Path()) / f"{module.__name__}.py"
    if folder and not file.exists():
        with suppress(OSError):
            draft = file.with_suffix(f".{os.getpid()}")
            draft.write_text(source, encoding="utf-8")
            draft.replace(file)
    sys.modules[module.__name__] = module
    exec(compile(source, file, "exec"), module.__dict__)
    return _kernel(getattr(module, name), folder if file.exists() else None, _nrt=False)
