"""Two of lifelib's models, run beside the same contracts written as thiele products."""

import warnings
from contextlib import closing
from importlib.metadata import version

import modelx
import numpy as np

import thiele
from benchmarks.validation.comparison import Comparison, Source, computed
from benchmarks.validation.runs import reserves
from tests.products.test_lifelib import basic_term, cash_value, library

PATHS, MONTHS = 1000, 120


def largest_gaps(labels, theirs, ours, **tolerances):
    """Every pair that disagrees, or else the ten that come nearest to it. The rest would swamp the table of figures."""
    pairs = sorted(computed(labels, theirs, ours, **tolerances), key=lambda pair: -abs(pair.difference) / pair.allowed)
    return pairs[: max(10, sum(not pair.agrees for pair in pairs))]


def term_assurance():
    folder = library("basiclife/BasicTerm_ME")
    with closing(modelx.read_model(folder)) as model:
        theirs = np.asarray(model.Projection.pv_net_cf())
    results = basic_term(folder)
    total = computed(["all policies"], [theirs.sum()], [-results.figure("reserve", "term").value], absolute=0.01)
    yield Comparison("BasicTerm_ME, in total", total)
    ours = -results.array("term/reserve_by_policy")["value"].to_numpy()
    pairs = largest_gaps([f"policy {n + 1}" for n in range(len(ours))], theirs, ours, relative=1e-8, absolute=1e-6)
    yield Comparison(f"BasicTerm_ME, the worst of {len(ours):,} policies", pairs)


def imported(returns):
    """lifelib's own monthly returns, and its discount rate of 2%, as a stored set."""
    np.savetxt("equity.csv", np.hstack([np.ones((PATHS, 1)), np.cumprod(1 + returns, axis=1)]), "%.17g", ",")
    np.savetxt("deflator.csv", np.tile(np.exp(-0.02 * np.arange(MONTHS + 1) / 12), (PATHS, 1)), "%.17g", ",")
    description = {"valuation_date": "2025-12-31", "measure": "risk_neutral", "layout": "matrix", "header": False}
    description |= {"steps_per_year": 12, "curve": {"flat": float(np.expm1(0.02))}}
    description |= {"deflator": {"file": "deflator.csv", "unit": "level"}}
    return thiele.import_scenarios(description | {"indices": {"equity": {"file": "equity.csv", "unit": "level"}}})


def savings():
    folder = library("savings/CashValue_ME_EX4")
    with closing(modelx.read_model(folder)) as model:
        returns = model.Projection.inv_return_table()[:PATHS, :MONTHS]
        theirs = model.Projection.pv_net_cf().reshape(-1, PATHS)
        guarantee = model.Projection.pv_claims_over_av("MATURITY").sum() / PATHS
    run = cash_value(folder) | {"scenarios": {"id": imported(returns).id}}
    del run["curve"]
    results = reserves(run)
    ours = results.figure("deflated_cash_flows", "savings", type="guarantee").value
    yield Comparison(
        "CashValue_ME_EX4, the maturity guarantee", computed(["all policies"], [guarantee], [ours], relative=1e-8)
    )
    ours = -results.array("savings/reserve_by_policy")["value"].to_numpy()
    pairs = computed([f"policy {n + 1}" for n in range(len(ours))], theirs.mean(axis=1), ours, relative=1e-8)
    yield Comparison("CashValue_ME_EX4, by policy", pairs)
    ours = -results.array("savings/value_by_path")["value"].to_numpy()
    pairs = largest_gaps([f"path {n + 1}" for n in range(PATHS)], theirs.sum(axis=0), ours, relative=1e-8)
    yield Comparison(f"CashValue_ME_EX4, the worst of {PATHS:,} paths", pairs)


def compare():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="modelx|pandas")
        comparisons = [*term_assurance(), *savings()]
    return Source(
        "lifelib",
        "Projections of policies",
        f"""lifelib {version("lifelib")}, run by this command: the models BasicTerm_ME and CashValue_ME_EX4.""",
        """Present values of net cash flows. Each model is written as [a product](your-own-product.md), in
        `tests/products/`, and reads lifelib's own files. The savings model is valued on lifelib's own paths,
        [imported](import-export.md) as a set, so there is no sampling error. This tests the product language and the
        projection, and not the built-in books, whose conventions differ from lifelib's.""",
        comparisons,
        "lifelib's other models.",
    )
