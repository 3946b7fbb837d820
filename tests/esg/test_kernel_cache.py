import os
import subprocess
import sys
from pathlib import Path

from tests.support import ROOT

CALLER = """
from constants import FACTOR, shift
from esg.numerics.compiled import kernel

@kernel
def scaled(x):
    return shift(FACTOR * x)

print(scaled(1.0), sum(scaled.stats.cache_hits.values()))
"""


def run(factor, offset):
    constants = f"from esg.numerics.compiled import inlined\nFACTOR = {factor}\nshift = inlined(lambda x: x + {offset})"
    Path("constants.py").write_text(constants)
    Path("caller.py").write_text(CALLER)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(Path("cache").absolute()), "PYTHONPATH": str(ROOT)}
    return subprocess.check_output([sys.executable, "-B", "caller.py"], env=environment, text=True).split()


def test_a_kernel_is_reused_until_something_compiled_into_it_changes():
    assert [run(2, 0), run(2, 0), run(3, 0), run(3, 1)] == [["2.0", "0"], ["2.0", "1"], ["3.0", "0"], ["4.0", "0"]]
