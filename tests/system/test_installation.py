"""The demo from an installed copy, outside the checkout."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.slow


def run(*call, **options):
    done = subprocess.run(list(map(str, call)), capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_demo_runs_from_an_installed_copy(source, tmp_path):
    requirement = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--outdir", "dist", ROOT)
        requirement = next(Path("dist").glob("*.whl"))
    # Dependencies come from this environment; the copy stands before the checkout on the path.
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--target", "site", requirement)
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    assert str(tmp_path) in run(sys.executable, "-c", "import thiele; print(thiele.__file__)", env=environment)
    results = json.loads(run(sys.executable, "-m", "thiele", "demo", "--json", env=environment))
    assert results["passed"]
    assert {"reserve", "hedge", "own_funds_loss"} <= {row["figure"] for row in results["figures"]}
    assert Path("thiele-demo/report.html").stat().st_size < 5e6
