"""Times the `thiele` command as a user runs it."""

import json
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil


@contextmanager
def scratch_folder():
    with tempfile.TemporaryDirectory(prefix="thiele-benchmark-") as name:
        yield Path(name)


def timed(title, folder, *arguments):
    """Run a command in `folder`, print its time and peak memory, and return its JSON output."""
    with tempfile.TemporaryFile() as output:
        start = time.perf_counter()
        process = psutil.Popen([sys.executable, "-m", "thiele", *arguments, "--json"], cwd=folder, stdout=output)
        peak, processor = 0, 0.0
        while process.poll() is None:
            with suppress(psutil.Error):
                peak, processor = max(peak, process.memory_info().rss), sum(process.cpu_times()[:2])
            time.sleep(0.01)
        seconds = time.perf_counter() - start
        if process.returncode:
            sys.exit(f"{title}: exit status {process.returncode}")
        print(f"{title}: {seconds:.1f} s, {processor:.1f} s of processor time, {peak / 1e9:.2f} GB")
        output.seek(0)
        return json.load(output)
