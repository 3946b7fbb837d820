"""The `thiele` command with a clock around each chunk's checksum and write. A line of writes.txt has both its times."""

import time
from pathlib import Path

from thiele.__main__ import main


def clocked(write, log):
    def timed_write(*arguments):
        wall, processor = time.perf_counter(), time.thread_time()
        checksum = write(*arguments)
        print(time.perf_counter() - wall, time.thread_time() - processor, file=log, flush=True)
        return checksum

    return timed_write


if __name__ == "__main__":
    from storage.cube import Cube

    with Path("writes.txt").open("w", encoding="utf-8") as log:
        Cube.write = clocked(Cube.write, log)
        main()
