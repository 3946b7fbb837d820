"""A set of parameters for each rates model, and paths from them."""

import datetime

from esg.components import INDICES, RATES
from esg.curves.basic import NelsonSiegel
from esg.definition import SetDefinition
from esg.economy import Economy
from esg.grid import Grid
from esg.simulation import simulate
from tests.support import NELSON_SIEGEL

CURVE = NelsonSiegel(**NELSON_SIEGEL)
CIR = {"short_rate": 0.01934, "mean_reversion": 0.21923, "long_run_mean": 0.05068, "volatility": 0.04918}
MODELS = {
    "hull-white": {
        "mean_reversion": 0.05,
        "volatility": [0.012, 0.004, 0.009],
        "volatility_breaks": [1.3, 3],
        "market_price_of_risk": 0.2,
    },
    "g2++": {
        "mean_reversion": [0.9, 0.04],
        "volatility": [0.015, 0.01],
        "correlation": -0.7,
        "market_price_of_risk": [0.1, 0.2],
    },
    "hjm": {
        "factors": [
            {"level": -0.0137, "market_price_of_risk": 0.2},
            {"level": 0.0121, "slope": -0.0282, "decay": 0.2144, "market_price_of_risk": 0.1},
        ]
    },
    "cir": CIR | {"real_world_long_run_mean": 0.042},
    "cir++": CIR | {"real_world_long_run_mean": 0.06},
    "market-model": {
        "shift": 0.03,
        "level": 0.08,
        "slope": 0.05,
        "curvature": 0.04,
        "decay": 0.3,
        "correlation": 0.3,
        "forwards": 15,
        "market_price_of_risk": [0.2, -0.1],
    },
    "discrete-vasicek": {
        "start": [0.0079, 0.0005, 0.0005],
        "drift": [0.006, 0.0005, 0.0005],
        "mean_reversion": [0.16, 0.5214, 0.2728],
        "volatility": [0.006, 0.0064, 0.0042],
        "risk_slope": [7.8704, 13.829, 4.6956],
    },
    "affine-inflation": {
        "one_year_rate": 0.05,
        "real_rate": {"mean": 0.04, "persistence": 0.94, "volatility": 0.011, "kernel_loading": -19.84},
        "inflation": {"last_year": 0.02, "mean": 0.02, "persistence": 0.9, "volatility": 0.008},
    },
}
YEARLY = ("discrete-vasicek", "affine-inflation")


def model_of(name, **changes):
    return RATES.parse({"model": name, **MODELS[name], **changes})


def definition_of(model, paths=8, years=5, frequency=None, measure="risk_neutral", curve=None, indices=None):
    frequency = frequency or (1 if model.model in YEARLY else 4)
    indices = {name: INDICES.parse(raw) for name, raw in (indices or {}).items()}
    economy = Economy(curve or model.own_curve() or CURVE, model, indices)
    return SetDefinition(datetime.date(2025, 12, 31), economy, Grid(years * frequency, frequency), paths, 1, measure)


def paths_from(model, paths=8, **settings):
    return simulate(definition_of(model, paths, **settings), range(paths))
