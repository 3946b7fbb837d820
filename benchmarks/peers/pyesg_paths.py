"""pyesg's paths of one model of benchmarks/paths.py. The argument is that model's case, as JSON."""

import json
import sys

import pyesg
from stopwatch import report

case = json.loads(sys.argv[1])
if case["model"] == "black-scholes":
    process, start = pyesg.GeometricBrownianMotion(mu=case["rate"], sigma=case["volatility"]), 1.0
elif case["model"] == "hull-white":
    # The state of Hull-White, which is the short rate less its mean.
    process, start = pyesg.OrnsteinUhlenbeckProcess(mu=0.0, sigma=case["volatility"], theta=case["mean_reversion"]), 0.0
elif case["model"] == "cir++":
    process = pyesg.CoxIngersollRossProcess(case["long_run_mean"], case["volatility"], case["mean_reversion"])
    start = case["short_rate"]
else:
    process = pyesg.HestonProcess(
        mu=case["rate"],
        theta=case["long_run_volatility"] ** 2,
        kappa=case["mean_reversion"],
        sigma=case["volatility_of_variance"],
        rho=case["correlation"],
    )
    start = [1.0, case["volatility"] ** 2]


def last_values(paths):
    """By (series, path)."""
    return paths[:, -1].reshape(len(paths), -1).T.tolist()


report(lambda: process.scenarios(start, case["years"] / case["steps"], case["paths"], case["steps"], 1), last_values)
