"""The one way in which thiele's functions and the peers' are timed. It needs only the standard library."""

import json
import sys
import time
from contextlib import redirect_stdout


def best_of(function, repeats):
    """The least time of so many calls, by the wall clock and by the processor's, and the last call's result."""
    wall, processor = [], []
    for _ in range(repeats):
        result = None  # or two results would be in memory at once
        starts = time.perf_counter(), time.process_time()
        result = function()
        wall.append(time.perf_counter() - starts[0])
        processor.append(time.process_time() - starts[1])
    return {"seconds": min(wall), "processor_seconds": min(processor), "result": result}


def report(function, summary=lambda result: result, repeats=3):
    """Time a peer's work and print that for the harness. `summary` turns its result into JSON, and is not timed."""
    with redirect_stdout(sys.stderr):
        timing = best_of(function, repeats)
        timing["result"] = summary(timing["result"])
    print(json.dumps(timing))
