"""QuantLib's paths of one model of benchmarks/paths.py. The argument is that model's case, as JSON.

Each path stays in C++ and only its last value is read, so Python costs it next to nothing.
"""

import json
import sys

import QuantLib as ql
from stopwatch import report

case = json.loads(sys.argv[1])
years, steps = case["years"], case["steps"]


def flat(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), rate, ql.Actual365Fixed()))


def normals(count):
    return ql.GaussianRandomSequenceGenerator(ql.UniformRandomSequenceGenerator(count, ql.UniformRandomGenerator(1)))


def one_series(process, less=0.0):
    generator = ql.GaussianPathGenerator(process, years, steps, normals(steps), False)
    return [[generator.next().value().back() - less for _ in range(case["paths"])]]


def black_scholes():
    volatility = ql.BlackConstantVol(0, ql.NullCalendar(), case["volatility"], ql.Actual365Fixed())
    volatility = ql.BlackVolTermStructureHandle(volatility)
    return one_series(ql.BlackScholesProcess(ql.makeQuoteHandle(1.0), flat(case["rate"]), volatility))


def hull_white():
    process = ql.HullWhiteProcess(flat(case["rate"]), case["mean_reversion"], case["volatility"])
    return one_series(process, less=process.expectation(0.0, process.x0(), years))


def heston():
    """With the quadratic-exponential step and its martingale correction, as in thiele."""
    variance = [case["volatility"] ** 2, case["mean_reversion"], case["long_run_volatility"] ** 2]
    noise = [case["volatility_of_variance"], case["correlation"]]
    process = ql.HestonProcess(flat(case["rate"]), flat(0.0), ql.makeQuoteHandle(1.0), *variance, *noise)
    generator = ql.GaussianMultiPathGenerator(process, ql.TimeGrid(years, steps), normals(2 * steps), False)
    ends = [[], []]
    for _ in range(case["paths"]):
        sample = generator.next()
        for series, values in enumerate(ends):
            values.append(sample.value()[series].back())
    return ends


report({"black-scholes": black_scholes, "hull-white": hull_white, "heston": heston}[case["model"]])
