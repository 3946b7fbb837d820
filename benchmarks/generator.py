"""10,000 paths of 60 years monthly with every family of model: generated, stored and validated.

The target is 8 s and 2 GB on two cores, with kernels compiled. An argument scales the number of paths.
"""

import resource
import sys
import time

from benchmarks.harness import scratch_folder, timed

RUN = """
valuation_date = 2025-12-31
curve.nelson_siegel = { level = 0.033, slope = -0.013, curvature = 0.005, time_scale = 4 }

[scenarios]
paths = 2
years = 60
steps_per_year = 12
rates = { model = "g2++", mean_reversion = [0.5, 0.03], volatility = [0.009, 0.008], correlation = -0.6 }
credit.BBB = { spread = 0.012, mean_reversion = 0.2, long_run_mean = 0.016, volatility = 0.07 }
mortality = { model = "cir", trend = 0.008, volatility = 0.02 }

[scenarios.indices.prices]
model = "jarrow-yildirim"
inflation_swaps = { maturities = [1, 10, 30], rates = [0.018, 0.02, 0.022], extrapolate = "flat-forward" }
real_rates = { mean_reversion = 0.08, volatility = 0.006 }
volatility = 0.012

[scenarios.indices.europe]
model = "heston"
volatility = 0.16
long_run_volatility = 0.2
mean_reversion = 1.5
volatility_of_variance = 0.4
correlation = -0.7
jumps = { intensity = 0.1, mean = -0.15, volatility = 0.1 }

[scenarios.indices.world]
model = "black-scholes"
volatility = [0.15, 0.17, 0.19]
volatility_breaks = [1, 5]

[scenarios.indices.property]
model = "black-scholes"
volatility = 0.11

[scenarios.correlations]
rates = { prices_real_rates = 0.5, prices = 0.2, world = -0.1 }
europe = { world = 0.7, property = 0.3, BBB = -0.3 }
world = { europe_variance = -0.5, property = 0.3, BBB = -0.3 }
"""


def main(scale=1.0):
    paths = round(10_000 * scale)
    with scratch_folder() as folder:
        (folder / "run.toml").write_text(RUN)
        timed("Compiling the kernels, if need be", folder, "generate", "run.toml", "--set", "scenarios.paths=200")
        title = f"{paths:,} paths of 60 years monthly, generated, stored and validated"

        start = time.perf_counter()
        import thiele  # here, so that importing is timed too

        results = thiele.generate(folder / "run.toml", store=folder / "second", overrides={"scenarios.paths": paths})
        seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
        print(f"{title}: {seconds:.1f} s, {time.process_time():.1f} s of processor time, {peak / 1e9:.2f} GB")
        print(*results.gates, sep="\n")
        timed(
            "The same by the command, with its report", folder, "generate", "run.toml", f"--set=scenarios.paths={paths}"
        )


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
