"""What benchmarks/projection.py leaves in the current folder for each peer, beside tables.csv and sample.csv.

The contract, in each month: the account grows and pays its fee; deaths get the larger of it and their guarantee;
lapses get the account; those who stay pay the next month's premium and expenses. In the last month the survivors
get the larger of the account and the maturity guarantee instead. All is paid at the month's end.
"""

import json
from pathlib import Path

import numpy as np

_basis = json.loads(Path("basis.json").read_text(encoding="utf-8"))
LAPSE, SLOPE = _basis["lapse"]["rate"], _basis["lapse"]["moneyness_slope"]
EXPENSE, INFLATION = _basis["expenses"]["per_policy"], _basis["expenses"]["inflation"]

_equity = np.load("equity.npy")
GROWTH = _equity[1:] / _equity[:-1]  # by (month, path)
DEFLATOR = np.load("deflator.npy")  # by (date, path)
MONTHS, PATHS = GROWTH.shape
