"""The functions that products use. A compiled product gets versions that vectorise, with the same results."""

import math
from math import exp as exp
from math import log as log


def monthly_rate(yearly: float) -> float:
    """The share that leaves in a month, if the share `yearly` leaves in a year: 1 - (1 - yearly)^(1/12)."""
    if not 0 <= yearly <= 1:
        raise ValueError(f"monthly_rate takes a share between 0 and 1, not {yearly:g}")
    return 1.0 if yearly == 1 else -math.expm1(math.log1p(-yearly) / 12)
