"""The `thiele` command."""

import atexit
import gc

from thiele.packages import claim


def main() -> None:
    # Imports make half a million lasting objects, which the collector would walk again and again, and at exit.
    gc.set_threshold(1_000_000, 10, 10)
    atexit.register(gc.freeze)
    claim()
    from thiele.commands import app

    app(prog_name="thiele")


if __name__ == "__main__":
    main()
