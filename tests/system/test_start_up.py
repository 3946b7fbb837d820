"""What keeps the command quick to start. These tests count imports and compilations, not seconds."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import thiele
from tests.support import command
from tests.system.servers import dask_cluster

# Python runs this at the start of every process, workers included.
COUNTER = """
import os
from numba.core import event

class Counter(event.Listener):
    def on_start(self, compilation):
        with open(os.environ["COMPILATIONS"], "a", encoding="utf-8") as file:
            print(compilation.data["dispatcher"].py_func.__qualname__, file=file)

    def on_end(self, compilation):
        pass

event.register("numba:compile", Counter())
"""


def imported_by(*arguments):
    call = [sys.executable, "-X", "importtime", "-m", "thiele", *arguments]
    lines = subprocess.run(call, capture_output=True, encoding="utf-8", check=True).stderr.splitlines()
    return {line.rpartition("|")[2].strip() for line in lines if line.startswith("import time")}


def test_help_imports_no_numerical_library():
    modules = imported_by("--help")
    assert "typer" in modules and not modules & {"numpy", "pandas", "pydantic", "rich"}


def test_check_imports_nothing_that_only_computing_and_reporting_need():
    modules = imported_by("check", thiele.init("example"))
    unneeded = {"distributed", "matplotlib", "prefect", "scipy.optimize", "scipy.stats", "xlsxwriter", "zarr"}
    unneeded |= {"pipeline.report.page"}
    assert "pandas" in modules
    assert modules & unneeded == set()


@pytest.mark.slow
def test_kernels_compile_in_the_first_run_and_in_no_later_run_or_worker(tmp_path, monkeypatch):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/sitecustomize.py").write_text(COUNTER, encoding="utf-8")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"), prepend=os.pathsep)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    monkeypatch.setenv("COMPILATIONS", str(tmp_path / "compilations.txt"))

    def compilations(folder, *options):
        Path("compilations.txt").write_text("", encoding="utf-8")
        run = thiele.init(folder)
        done = command("value", run, "--only=reserves,hedges", f"--store={tmp_path / folder}-store", "--json", *options)
        assert '"figures"' in done.stdout, done.stderr
        return Path("compilations.txt").read_text(encoding="utf-8").splitlines()

    assert compilations("first", "--set=scenarios.paths=64")
    changes = ("scenarios.paths=600", "scenarios.seed=2", "books.unit_linked.lapse.rate=0.07")
    with dask_cluster(tmp_path / "cluster") as cluster:
        assert compilations("second", *(f"--set={change}" for change in changes), "--scheduler", cluster.address) == []
