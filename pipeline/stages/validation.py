"""A set's validation: tallied as its blocks are written, kept in its manifest, and shown as an outcome."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from esg.definition import SetDefinition
from esg.paths import Paths
from esg.validation import martingales
from esg.validation.comparison import Comparison
from esg.validation.martingales import FALSE_ALARM, MartingaleTest, has_deflator
from pipeline.calibration.record import Calibration
from pipeline.stages.comparisons import comparison_outcome
from storage.manifest import Manifest
from valuation.outcome import Gate, Outcome, exhibit, fan, fan_sample
from valuation.runner import Tally

if TYPE_CHECKING:
    from esg.validation.suite import Suite


def validator(definition: SetDefinition, calibration: Calibration | None = None) -> Callable[[Paths], Tally]:
    """What gives each block's share of the validation."""
    return partial(_tally, _suite(definition, calibration))


def _suite(definition: SetDefinition, calibration: Calibration | None) -> Suite:
    from esg.validation.suite import Suite  # here, since a run on a stored set need not wait for the pricing formulas

    return Suite(definition, calibration.quotes if calibration else None)


def _tally(suite: Suite, paths: Paths) -> Tally:
    fans = {("fan", factor.name): fan_sample(paths, paths[factor.name]) for factor in paths.definition.factors}
    prices = martingales.tally(paths) if has_deflator(paths.definition) else {}
    return {**prices, **suite.tally(paths), **fans}


def validation_record(
    definition: SetDefinition, tally: Tally, calibration: Calibration | None = None
) -> dict[str, Any]:
    """The manifest's `validation`. `passed` is None if nothing could be judged."""
    tests = martingales.martingale_tests(definition, tally) if has_deflator(definition) else []
    rows = _suite(definition, calibration).comparisons(tally)
    verdicts = [test.passed for test in tests] + [row.passed for row in rows if row.judged]
    times = definition.grid.times[definition.grid.year_ends]
    fans = {factor.name: fan("", "scenarios", times, tally["fan", factor.name]) for factor in definition.factors}
    return {
        "passed": all(verdicts) if verdicts else None,
        "false_alarm": FALSE_ALARM,
        "martingales": [test.model_dump() for test in tests],
        "comparisons": [row.model_dump(exclude_none=True) for row in rows],
        **({"calibration": calibration.model_dump(mode="json")} if calibration else {}),
        "quantiles": {
            "paths": tally["fan", "cash"].shape[1],
            "time": times.tolist(),
            "probability": fans["cash"]["probability"].to_numpy().tolist(),
            "factors": {name: array["value"].to_numpy().tolist() for name, array in fans.items()},
        },
    }


def validation_outcome(manifest: Manifest) -> Outcome:
    """Only the risk-neutral set is gated: a real-world deflator is too noisy at long horizons."""
    record = manifest.validation
    outcome = _martingale_outcome(manifest) if record.get("martingales") else Outcome()
    rows = [Comparison.parse(row) for row in record.get("comparisons", ())]
    outcome.extend(comparison_outcome(rows, manifest.measure))
    if "quantiles" in record:
        outcome.extend(_fans(manifest))
    return outcome


def _martingale_outcome(manifest: Manifest) -> Outcome:
    measure, prefix = manifest.measure.replace("_", "-"), f"scenarios/{manifest.measure}"
    tests = [MartingaleTest.parse(test) for test in manifest.validation["martingales"]]
    failed = [test for test in tests if not test.passed]
    worst = max(tests, key=lambda test: abs(test.ratio - 1) / test.band)
    detail = (
        f"{len(tests) - len(failed)} of {len(tests)} tests pass. Farthest out: the {worst.kind} of {worst.asset} "
        f"at year {worst.time:g} is {worst.ratio:.5f}, against 1 ± {worst.band:.5f}."
    )
    outcome = Outcome()
    if manifest.measure == "risk_neutral":
        outcome.gates.append(Gate("martingale_tests", not failed, detail))
        for asset in dict.fromkeys(test.asset for test in tests):
            levels = [test for test in tests if test.asset == asset and test.kind == "level"]
            outcome.arrays[f"{prefix}/martingale_{asset}"] = exhibit(
                f"Martingale test of {asset}: mean deflated price over today's",
                "scenarios",
                "lines",
                {"time": [test.time for test in levels]},
                [test.ratio for test in levels],
                "ratio",
                standard_error=[test.standard_error for test in levels],
                low=[1 - test.band for test in levels],
                high=[1 + test.band for test in levels],
            )
    elif failed:
        outcome.notes.append(f"The real-world set's martingale tests, which are not a gate: {detail}")
    if manifest.measure == "real_world" and (warning := martingales.deflator_warning(tests)):
        outcome.notes.append(warning)

    if manifest.definition["sampling"].get("moment_matching"):
        outcome.notes.append(f"The {measure} set's draws are matched, closely, to mean 0 and variance 1 at each step.")
    return outcome


def _fans(manifest: Manifest) -> Outcome:
    measure, prefix = manifest.measure.replace("_", "-"), f"scenarios/{manifest.measure}"
    outcome, quantiles = Outcome(), manifest.validation["quantiles"]
    for label in manifest.layout.labels:
        if label.name != "deflator":
            outcome.arrays[f"{prefix}/fan_{label.name}"] = exhibit(
                f"{label.name}, {measure} (quantiles of {quantiles['paths']:,} paths)",
                "scenarios",
                "fan",
                {"time": quantiles["time"], "probability": quantiles["probability"]},
                np.array(quantiles["factors"][label.name]),
                label.unit,
            )
    return outcome
