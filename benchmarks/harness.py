"""The bench on which a benchmark runs: a scratch folder, a scale, and clocks for thiele, functions and peers."""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil
from threadpoolctl import threadpool_limits

from benchmarks.environments import interpreter
from benchmarks.measurement import Failure, Measurement
from benchmarks.peers.stopwatch import best_of

ROOT = Path(__file__).resolve().parents[1]
_POOLS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "POLARS_MAX_THREADS", "RAYON_NUM_THREADS")


@dataclass(frozen=True)
class Timing:
    seconds: float
    result: Any
    """What a function returned, or the JSON that a process printed."""
    gigabytes: float | None = None
    """A process's peak resident memory."""

    def rows(self, work, seconds=None, gigabytes=None):
        """The time and the peak memory, each with the most that it should be."""
        yield Measurement(work, self.seconds, "s", at_most=seconds)
        yield Measurement("Its peak memory", self.gigabytes, "GB", at_most=gigabytes)

    def figure(self, name, book="total"):
        """The value of a headline figure, which has no other label."""
        keys = {"book", "figure", "value", "standard_error", "low", "high", "unit"}
        rows = (row for row in self.result["figures"] if set(row) <= keys)
        return next(row["value"] for row in rows if (row["book"], row["figure"]) == (book, name))


@dataclass(frozen=True)
class Bench:
    folder: Path
    scale: float = 1.0
    processor_time: bool = False
    """Whether seconds are the processor's, which a busy machine disturbs less, or the wall clock's."""

    def scaled(self, size, least=1):
        return max(round(size * self.scale), least)

    def write(self, name, content):
        """Save text, a mapping as TOML or a DataFrame as CSV, in the folder."""
        if isinstance(content, dict):
            content = "".join(f"{key} = {_toml(value)}\n" for key, value in content.items())
        if isinstance(content, str):
            (self.folder / name).write_text(content, encoding="utf-8")
        else:
            content.to_csv(self.folder / name, index=False)

    def thiele(self, *arguments, cores=None):
        """Time the command, from its start to its exit, on so many cores or on all."""
        workers = ("--workers", str(cores)) if cores else ()
        return self.python("-m", "thiele", *arguments, *workers, "--json", cores=cores)

    def function(self, function, repeats=3):
        """The best time of a function on one core, after a first call that may compile."""
        with _on_cores(1), threadpool_limits(1):
            function()
            return self._timing(best_of(function, repeats))

    def call(self, function):
        """The time of one call of a function, on all cores."""
        return self._timing(best_of(function, 1))

    def peer(self, name, script, *arguments):
        """`script` in that peer's environment. Raises Unavailable if the environment cannot be made."""
        return self.script(script, *arguments, program=interpreter(name))

    def script(self, name, *arguments, program=sys.executable):
        """The time that a script of benchmarks/peers reports for itself, on one core."""
        process = self.python(ROOT / "benchmarks/peers" / name, *arguments, cores=1, program=program)
        return self._timing(process.result, process.gigabytes)

    def python(self, *arguments, cores=None, program=sys.executable):
        """Time a Python process. The result is what it prints, parsed if that is a JSON object."""
        call = [str(part) for part in (program, *arguments)]
        environment = this_clone() | (dict.fromkeys(_POOLS, str(cores)) if cores else {})
        with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
            start, used = time.perf_counter(), _used_by_children()
            with _on_cores(cores):
                process = subprocess.Popen(call, cwd=self.folder, env=environment, stdout=output, stderr=errors)
            with process, peak_memory(process.pid) as peak:
                process.wait()
                seconds = _used_by_children() - used if self.processor_time else time.perf_counter() - start
            if process.returncode:
                raise Failure(f"{' '.join(call[1:])} ended with status {process.returncode}:\n{_text(errors)[-2000:]}")
            printed = _text(output)
        return Timing(seconds, json.loads(printed) if printed.startswith("{") else printed, peak())

    def _timing(self, report, gigabytes=None):
        return Timing(report["processor_seconds" if self.processor_time else "seconds"], report["result"], gigabytes)


def this_clone():
    """The environment of a process that runs this clone's thiele, and keeps to the store in its own folder."""
    return os.environ | {"PYTHONPATH": str(ROOT), "THIELE_STORE": "thiele-store"}


@contextmanager
def peak_memory(process_id):
    """Watch a process, and give a function for the most gigabytes that it has held."""
    done, sizes = threading.Event(), [0]

    def watch():
        with suppress(psutil.Error):
            process = psutil.Process(process_id)
            while not done.is_set():
                sizes.append(process.memory_info().rss)
                done.wait(0.02)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield lambda: max(sizes) / 1e9
    finally:
        done.set()
        watcher.join()


@contextmanager
def _on_cores(count):
    """Confine this thread, and what it starts, to so many cores. macOS cannot, and there only the pools are limited."""
    process = psutil.Process()
    if count is None or not hasattr(process, "cpu_affinity"):
        yield
        return
    allowed = process.cpu_affinity()
    process.cpu_affinity(allowed[-count:])
    try:
        yield
    finally:
        process.cpu_affinity(allowed)


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + "}"
    return json.dumps(value)


def _used_by_children():
    times = os.times()
    return times.children_user + times.children_system


def _text(file):
    file.seek(0)
    return file.read().decode("utf-8", "replace")
