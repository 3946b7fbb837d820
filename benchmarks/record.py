"""measurements.json: each benchmark's latest rows, and the machine on which they were measured."""

import json
import platform
from dataclasses import asdict, dataclass
from pathlib import Path

import psutil

from benchmarks.catalogue import NAMES
from benchmarks.measurement import Measurement

FILE = Path(__file__).with_name("measurements.json")


@dataclass(frozen=True)
class Record:
    machine: str
    rows: list[Measurement]


def read():
    stored = json.loads(FILE.read_text(encoding="utf-8")) if FILE.exists() else {}
    return {
        name: Record(stored[name]["machine"], [Measurement(**row) for row in stored[name]["rows"]])
        for name in NAMES
        if name in stored
    }


def update(name, rows):
    """Replace one benchmark's record, and return all."""
    records = read() | {name: Record(machine(), rows)}
    stored = {
        name: {"machine": record.machine, "rows": [_stated(row) for row in record.rows]}
        for name, record in records.items()
    }
    FILE.write_text(json.dumps(stored, indent=1, allow_nan=False) + "\n", encoding="utf-8", newline="\n")
    return read()


def _stated(row):
    stated = {key: value for key, value in asdict(row).items() if value not in (None, "")}
    return stated | {"value": None if row.value is None else float(f"{row.value:.5g}")}


def machine():
    description = Path("/proc/cpuinfo")
    lines = description.read_text(encoding="utf-8").splitlines() if description.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = models[0] if models else platform.processor() or platform.machine()
    memory, python = psutil.virtual_memory().total / 2**30, ".".join(platform.python_version_tuple()[:2])
    return f"{psutil.cpu_count()} cores of {processor} with {memory:.0f} GB, {platform.system()}, Python {python}"
