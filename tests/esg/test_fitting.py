import numpy as np
import pytest

from esg.calibration.fitting import FitControls, Parameter, least_squares_fit
from storage.faults import InputError

X, Y = np.arange(6.0), np.array([1.02, 2.98, 5.01, 7.03, 8.96, 11.0])
LINE = [Parameter("level", 0, -10, 10, 1), Parameter("slope", 0, -10, 10, 1)]


def line(values):
    return values["level"] + values["slope"] * X - Y


def test_a_weighted_line_is_numpys():
    weights = np.array([1, 2, 0, 4, 1, 3.0])
    fit = least_squares_fit(line, LINE, weights)
    assert [fit.parameters["slope"], fit.parameters["level"]] == pytest.approx(np.polyfit(X, Y, 1, w=weights**0.5))
    assert fit.root_mean_square == pytest.approx(np.sqrt((weights * fit.errors**2).sum() / 11))
    assert fit.warnings == ()


def test_fixed_parameters_stay_and_a_bound_is_reported():
    fit = least_squares_fit(line, LINE, controls=FitControls(fixed={"level": 1}, bounds={"slope": (0, 1.5)}))
    assert fit.parameters == pytest.approx({"level": 1, "slope": 1.5})
    assert fit.warnings == ("slope is on its upper bound, 1.5.",)
    nothing_free = least_squares_fit(line, LINE, controls=FitControls(fixed={"level": 1, "slope": 2}))
    np.testing.assert_allclose(nothing_free.errors, 1 + 2 * X - Y)


def test_parameters_that_act_only_together_are_not_identified():
    fit = least_squares_fit(lambda values: line(values) + values["twin"], [*LINE, Parameter("twin", 0, -10, 10, 1)])
    assert [warning.split(":")[0] for warning in fit.warnings] == ["level is not identified", "twin is not identified"]


def test_another_start_finds_the_lower_minimum():
    def errors(values):
        return np.array([values["x"] ** 2 - 1, 0.1 * (values["x"] + 1)])

    fit = least_squares_fit(errors, [Parameter("x", 2, -3, 3, 1)], other_starts=[{"x": -2}])
    assert fit.parameters["x"] == pytest.approx(-1)


def test_every_fault_in_the_controls_is_raised():
    controls = FitControls(fixed={"levl": 1}, start={"slope": 3}, bounds={"slope": (0, 1), "level": (2, 1)})
    with pytest.raises(InputError) as caught:
        least_squares_fit(line, LINE, controls=controls)
    assert [fault.key for fault in caught.value.faults] == ["fixed.levl", "start.slope", "bounds.level"]
