"""What a result's `warnings` hold is what was warned."""

import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from examples import UNIT, assert_evidence, point
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bvmlib as bvm

X = np.array([1.0, 2.0, 4.0])
TWO = bvm.Data.certain(X, {"left": 0.5 * X, "right": 0.52 * X})
MODELS = [
    lambda x, a: np.stack([a * x, a * x], axis=-1),
    lambda x, a: a * x,  # one curve for two columns
    lambda x, a: np.emath.sqrt(float(a) ** 2 - 0.04) * x,  # also complex for some a
    lambda x, a: pd.DataFrame({"first": a * x, "second": a * x}),
]


@settings(derandomize=True, deadline=None, max_examples=20)
@given(
    model=st.sampled_from(MODELS),
    rule=st.sampled_from([bvm.Within(0.3), bvm.Within(0.3) & bvm.Coverage(0.01, 0.9, 1)]),
    budget=st.sampled_from([100, 400]),
    seed=st.integers(0, 100),
)
def test_a_fit_holds_each_warning_that_was_issued(model, rule, budget, seed):
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = bvm.calibrate(model, TWO, UNIT, rule, seed=seed, max_evaluations=budget)
    assert sorted(str(warning.message) for warning in caught) == sorted(fit.warnings)
    assert all(warning.category is bvm.UnreliableWarning for warning in caught)


def test_a_warning_of_the_model_is_saved_and_not_repeated(tmp_path):
    with pytest.warns(bvm.UnreliableWarning, match="replicates"):
        fit = bvm.calibrate(MODELS[1], TWO, UNIT, bvm.Within(0.3), seed=0)
    fit.save(tmp_path / "fit.nc")
    (text,) = bvm.load(tmp_path / "fit.nc").warnings
    assert "replicates" in text
    with warnings.catch_warnings(action="error"):
        assert fit.predict([5], draws=3).shape == (3, 1, 2)


def test_a_warning_in_a_worker_process_reaches_the_fit():
    def model(x, a):
        return (float(a) - 0.02) ** 0.5

    with ProcessPoolExecutor(1) as pool, pytest.warns(bvm.UnreliableWarning, match="complex"):
        fit = bvm.calibrate(
            model, point(0), UNIT, bvm.Within(0.9), seed=0, max_evaluations=1000, executor=pool
        )
    assert ["complex" in text for text in fit.warnings] == [True]


LINE = bvm.Data.certain([0, 1, 2], [0, 2, 4])
FIVE_PERCENT = bvm.Within(0.05 * LINE.y)
SLOPE = {"a": stats.uniform(0, 4)}


def line(x, a, b):
    return a * x + b


def test_a_tolerance_of_zero_on_a_continuous_output_names_its_point():
    with pytest.warns(bvm.UnreliableWarning, match="rounding.*tolerance is 0 at position 0"):
        bvm.calibrate(line, LINE, SLOPE | {"b": stats.uniform(-1, 2)}, FIVE_PERCENT, seed=0)
    with pytest.raises(bvm.NoAgreementError, match="tolerance is 0 at position 0") as caught:
        bvm.calibrate(line, LINE, SLOPE | {"b": stats.uniform(1, 2)}, FIVE_PERCENT, seed=0)
    assert "would work" not in str(caught.value)
    with pytest.warns(bvm.UnreliableWarning, match="tolerance is 0 at position 0"):
        bvm.smallest_tolerance(line, LINE, SLOPE | {"b": 1}, FIVE_PERCENT, seed=0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("model", "b", "mass"),
    [
        (line, 0, 1),
        (line, stats.randint(-1, 3), 1 / 4),
        (lambda x, a, b: a * x + np.round(b), stats.uniform(-1, 2), 1 / 2),
        (lambda x, a, b: a * x + np.maximum(b, 0), stats.uniform(-1, 2), 1 / 2),
    ],
)
def test_a_tolerance_of_zero_serves_an_output_that_can_equal_the_data(model, b, mass):
    fit = bvm.calibrate(model, LINE, SLOPE | {"b": b}, FIVE_PERCENT, seed=0)
    assert_evidence(fit, np.log(mass * 0.05))
