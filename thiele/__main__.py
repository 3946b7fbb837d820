"""The `thiele` command."""

import atexit
import ctypes
import gc
import sys
from contextlib import suppress

from thiele.packages import claim

_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD = -1, -2, -3  # glibc's numbers for them


def _tune_process() -> None:
    """Settings that a library must leave to its user, but the command may choose."""
    # Imports make a million lasting objects, which the collector would walk again and again, and at exit.
    gc.set_threshold(200_000, 50, 100)
    atexit.register(gc.freeze)
    if sys.platform == "linux":
        # Memory that goes back to the system after each block costs more to map again than to fill.
        with suppress(OSError, AttributeError):
            library = ctypes.CDLL(None)
            for setting, megabytes in ((_TRIM_THRESHOLD, 256), (_TOP_PAD, 64), (_MMAP_THRESHOLD, 32)):
                library.mallopt(setting, megabytes << 20)


def main() -> None:
    _tune_process()
    claim()
    from thiele.commands import app

    app(prog_name="thiele")


if __name__ == "__main__":
    main()
