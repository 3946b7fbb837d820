"""lifelib's CashValue_ME_EX4 as it is shipped, on its own policies and paths. It reports the size of that work."""

from pathlib import Path

import lifelib
import modelx
from stopwatch import report

PROJECTION = modelx.read_model(Path(lifelib.__file__).parent / "libraries/savings/CashValue_ME_EX4").Projection


def present_values():
    PROJECTION.clear_all()
    return PROJECTION.pv_net_cf()


def size(_):
    return [PROJECTION.point_size(), PROJECTION.scen_size, int(PROJECTION.max_proj_len()) - 1]


report(present_values, size)
